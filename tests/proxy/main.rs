//! The binary, run from files, between real clients and real servers on loopback.

#[path = "../harness/mod.rs"]
mod harness;

mod admin;
mod analytics;
mod annotation_guards;
mod annotations;
mod balancing;
mod breakers;
mod bulkheads;
mod certificates;
mod commands;
mod connections;
mod docs;
mod explain;
mod failover;
mod faults;
mod files;
mod filters;
mod framing;
mod headers;
mod health;
mod heartbeats;
mod ingress;
mod layering;
mod listeners;
mod manifests;
mod migrate;
mod passthrough;
mod path_spellings;
mod project;
mod publish_address;
mod reference;
mod released_crds;
mod retries;
mod routing;
mod shutdown;
mod streams;
mod tcp_udp;
mod telemetry;
mod timeouts;
mod tls;
mod upstream_tls;
mod upstreams;
