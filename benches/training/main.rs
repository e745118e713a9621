//! The training run for profile-guided optimisation: `brolly-training BINARY PROFILE_FOLDER`. `benches/pgo` runs it.
//!
//! The compiler optimises for size whatever this run never reaches. So the traffic is mixed as that of real sites is,
//! and touches every feature whose speed matters. It shares no request with the benchmarks.

mod backend;
mod clients;
mod proxy;
mod traffic;

use std::path::PathBuf;

use anyhow::Context;
use clients::{Clients, Protocol};
use futures_util::future::try_join_all;
use proxy::Proxy;

/// Each protocol with its number of connections, and of requests at a time on each.
const CONNECTIONS: [(Protocol, usize, usize); 5] = [
    (Protocol::Http1, 12, 1),
    (Protocol::Http1OverTls, 8, 1),
    (Protocol::Http2, 4, 5),
    (Protocol::Http3, 1, 3),
    (Protocol::Tcp, 3, 1),
];
const REQUESTS_PER_STREAM: usize = 300;
/// Connections are opened anew for each round, so that handshakes are trained too.
const ROUNDS: usize = 3;

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let argument = |at| std::env::args_os().nth(at).map(PathBuf::from).context("usage: brolly-training BINARY FOLDER");
    let (binary, profiles, backends) = (argument(1)?, argument(2)?, backend::start().await?);
    // Every build gets the same traffic.
    fastrand::seed(1);
    let certified = rcgen::generate_simple_self_signed(traffic::HOSTS.map(String::from))?;
    let tracing = format!("--otlp-endpoint=http://{}", backends.http1);
    let installations: [&[&str]; 4] = [
        &[],
        &["--access-log=off", "--analytics=off"],
        &["--nginx-configmap=default/nginx", "--memory-limit=1Gi"],
        &["--compress=zstd,br,gzip", &tracing, "--otlp-sample-rate=0.2", "--trusted-proxies=127.0.0.1/32"],
    ];
    for flags in installations {
        let proxy = Proxy::start(&binary, &profiles, &backends, &certified, flags)?;
        let clients = Clients::new(certified.cert.der(), proxy.ports)?;
        for _ in 0..ROUNDS {
            let connections =
                CONNECTIONS.iter().flat_map(|(protocol, count, streams)| vec![(*protocol, *streams); *count]);
            let visits = connections.map(|(protocol, streams)| clients.visit(protocol, streams, REQUESTS_PER_STREAM));
            try_join_all(visits).await.with_context(|| format!("with the flags {flags:?}"))?;
            clients.scrape().await?;
        }
        proxy.stop()?;
    }
    Ok(())
}
