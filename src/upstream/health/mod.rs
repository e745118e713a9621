//! The state machines that decide whether an endpoint is healthy. They do no I/O and read no clock.

pub mod circuit_breaker;
pub mod connect_error;
pub mod health_check;
pub mod latency_ejection;
pub mod outlier;
