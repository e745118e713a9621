//! Layer-4 proxying: TCP connections, UDP sessions, and TLS connections that are passed through.

mod relay;
mod session;
pub mod tcp;
pub mod udp;
mod udp_socket;
