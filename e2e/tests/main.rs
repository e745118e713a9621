//! Brolly against a real cluster, driven with kubectl and Helm. Run these with `e2e/run`.

#[path = "../../tests/harness/mod.rs"]
mod harness;

mod admin;
mod api_proxy;
mod browser;
mod certificates;
mod chart;
mod chart_values;
mod clickhouse;
mod clients;
mod cluster;
mod compression;
mod controller;
mod dashboard;
mod edge;
mod election;
mod fleet;
mod full_volume;
mod gateway;
mod git;
mod guide;
mod guides;
mod h2spec;
mod http3;
mod ingress;
mod jwt;
mod kubectl_streams;
mod migrate;
mod monitoring;
mod nginx;
mod oauth2_proxy;
mod oidc_provider;
mod outage;
mod pools;
mod rate_limit_store;
mod redis;
mod release;
mod replicated;
mod resilience;
mod rollout;
mod schema;
mod tcp_udp;
mod tracing;
mod upgrade;
mod watching;
