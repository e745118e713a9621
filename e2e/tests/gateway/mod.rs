//! Gateway API in the private cluster.

mod chart;
