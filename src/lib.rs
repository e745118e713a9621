//! Brolly, a Kubernetes ingress controller. `docs/architecture.md` is the map of these modules.

mod admin;
mod analytics;
mod api;
pub mod cli;
mod compile;
mod controller;
mod cow_map;
mod explain;
mod expr;
mod filter;
mod fleet;
mod http_client;
mod migrate;
mod multimap;
mod mutex;
mod object_key;
mod otlp;
#[cfg(any(test, feature = "fuzzing"))]
pub mod parser_property_tests;
mod proxy;
mod replication;
mod report;
mod routing;
mod snapshot;
mod source;
mod telemetry;
mod tls;
mod upstream;
mod wire;
