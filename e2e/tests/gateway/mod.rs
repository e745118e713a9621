//! Gateway API in the private cluster.

mod chart;
mod conformance;
mod guides;
mod lifecycle;
mod setup;
mod under_load;
