//! Gateway API in the private cluster.

mod chart;
mod conformance;
mod guides;
mod lifecycle;
pub mod setup;
mod under_load;
