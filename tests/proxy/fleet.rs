//! Replicas that form a fleet: the peer port, and its flags.
