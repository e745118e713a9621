//! The binary, run from files, between real clients and real servers on loopback.

#[path = "../harness/mod.rs"]
mod harness;

mod balancing;
mod commands;
mod connections;
mod failover;
mod files;
mod framing;
mod headers;
mod health;
mod project;
mod routing;
mod shutdown;
mod streams;
mod telemetry;
mod timeouts;
mod upstreams;
