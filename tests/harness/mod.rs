//! What the integration and cluster tests share: the real binary, real servers and real clients.
#![allow(dead_code, unused_imports, reason = "each test binary uses a part")]

mod admin;
mod body;
mod breakages;
mod brolly;
mod cases;
mod client;
mod dns;
mod downloads;
mod fleet;
mod frames;
mod gateway;
mod http3;
mod ingress;
mod load;
mod markdown;
mod pki;
mod server;

use std::time::{Duration, Instant};

pub use admin::*;
pub use body::*;
pub use breakages::*;
pub use brolly::*;
pub use cases::*;
pub use client::*;
pub use dns::*;
pub use downloads::*;
pub use fleet::*;
pub use frames::*;
pub use gateway::*;
pub use http3::*;
pub use ingress::*;
pub use load::*;
pub use markdown::*;
pub use pki::*;
pub use server::*;

/// How long anything may take before a test gives up. No test relies on things being quicker than this.
pub const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Http {
    One,
    Two,
}

pub const VERSIONS: [Http; 2] = [Http::One, Http::Two];
/// The client's version and the endpoint's.
pub const PAIRINGS: [(Http, Http); 4] =
    [(Http::One, Http::One), (Http::One, Http::Two), (Http::Two, Http::One), (Http::Two, Http::Two)];

/// All five, in a form that spreads one client's requests.
pub const STRATEGIES: [&str; 5] = ["RoundRobin", "Weighted", "LeastConn", "IpHash, hashOn: {header: absent}", "Random"];

/// Polls until `check` yields a value.
pub async fn eventually<T>(what: &str, check: impl AsyncFnMut() -> Option<T>) -> T {
    within(PATIENCE, what, check).await
}

pub async fn within<T>(limit: Duration, what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = check().await {
            return value;
        }
        assert!(began.elapsed() < limit, "never happened: {what}");
        tokio::time::sleep((began.elapsed() / 10).clamp(Duration::from_millis(2), Duration::from_millis(250))).await;
    }
}

pub async fn until(what: &str, mut check: impl AsyncFnMut() -> bool) {
    eventually(what, async || check().await.then_some(())).await;
}

pub async fn patiently<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("timed out")
}

/// One of Brolly's objects. `spec` is the inside of a YAML flow map.
pub fn object(kind: &str, name: &str, spec: &str) -> String {
    format!("---\napiVersion: brolly.dev/v1alpha1\nkind: {kind}\nmetadata: {{name: {name}}}\nspec: {{{spec}}}\n")
}

pub fn route(name: &str, spec: &str) -> String {
    object("Route", name, spec)
}

/// A Pool with a Backend, named after it, for each server.
pub fn pool(name: &str, spec: &str, servers: &[&Server]) -> String {
    let backends = servers.iter().map(|server| backend(name, server, ""));
    object("Pool", name, spec) + &backends.collect::<String>()
}

pub fn backend(pool: &str, server: &Server, spec: &str) -> String {
    object("Backend", &format!("{pool}-{}", server.name), &format!("pool: {pool}, url: '{}', {spec}", server.url()))
}

/// A Lease that was renewed just now.
pub fn lease(name: &str, seconds: u32) -> String {
    let spec = format!("renewTime: '{:.6}', leaseDurationSeconds: {seconds}", jiff::Timestamp::now());
    object("Lease", name, &spec).replace("brolly.dev/v1alpha1", "coordination.k8s.io/v1")
}

/// The Pool `web`, and a Route that sends it everything.
pub fn site(pool_spec: &str, servers: &[&Server]) -> String {
    pool("web", pool_spec, servers) + &route("web", "pool: web")
}

/// The part of a Pool's spec that picks this version towards its endpoints.
pub fn speaking(version: Http) -> &'static str {
    match version {
        Http::One => "protocol: HTTP1",
        Http::Two => "protocol: HTTP2",
    }
}

/// Asserts that a generated file holds `text`. With `BROLLY_REWRITE` set, it is written first.
pub fn assert_generated(file: &std::path::Path, text: &str) {
    if std::env::var_os("BROLLY_REWRITE").is_some() {
        std::fs::write(file, text).unwrap();
    }
    let current = std::fs::read_to_string(file).is_ok_and(|stored| stored == text);
    assert!(current, "{} is out of date; run this test with BROLLY_REWRITE=1", file.display());
}
