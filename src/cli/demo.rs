//! `brolly demo`: the real proxy in front of sample backends, with a manifest to edit.

mod samples;

use std::{
    fmt::Write,
    net::{Ipv4Addr, SocketAddr},
    path::Path,
};

use clap::Parser;
use tokio::net::TcpListener;

use super::{flags, run};

/// Each backend's name and Pool.
const BACKENDS: [(&str, &str); 5] =
    [("amber", "demo"), ("blue", "demo"), ("coral", "demo"), ("api-stable", "api"), ("api-canary", "api")];
const MANIFEST: &str = "apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: demo}
spec:
  pool: demo
---
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: demo}
spec:
  strategy: RoundRobin  # or Weighted, LeastConn, IpHash, Random
  healthCheck: {path: /healthz, interval: 1s, unhealthyThreshold: 2}
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: api}
spec:
  match: {path: {prefix: /api}}
  pool: api
---
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: api}
spec:
  strategy: Weighted
";

#[derive(clap::Args)]
pub struct Flags {
    /// Address for HTTP
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:8080")]
    http: SocketAddr,
    /// Address for /metrics, /healthz and /readyz
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:9090")]
    metrics: SocketAddr,
    /// Address for the dashboard. Must be a loopback address
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:9091")]
    admin: SocketAddr,
}

pub fn run(Flags { http, metrics, admin }: Flags) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (mut manifest, mut addresses) = (MANIFEST.to_owned(), Vec::new());
    for (name, pool) in BACKENDS {
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))?;
        let (address, weight) = (listener.local_addr()?, if name == "api-stable" { 4 } else { 1 });
        write!(
            manifest,
            "---
apiVersion: brolly.dev/v1alpha1
kind: Backend
metadata: {{name: {name}}}
spec:
  pool: {pool}
  url: http://{address}
  weight: {weight}
"
        )?;
        addresses.push((name, address));
        runtime.spawn(samples::serve(name, listener));
    }
    let spawner = runtime.handle().clone();
    std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));

    let folder = tempfile::Builder::new().prefix("brolly-demo-").tempdir()?;
    let file = folder.path().join("demo.yaml");
    std::fs::write(&file, manifest)?;
    let line = format!("run --http={http} --metrics={metrics} --admin={admin} --https=off --access-log=off");
    let mut flags = flags::Run::try_parse_from(line.split(' '))?;
    (flags.scope.from, flags.is_demo) = (Some(file.clone()), true);
    anyhow::ensure!(admin.ip().is_loopback(), "the demo has no login, so --admin must be on loopback");
    run::run(flags, |bound| {
        if let (Some(http), Some(admin)) = (bound.http, bound.admin) {
            eprintln!("{}", guide(http, admin, addresses[1], &file));
            spawner.spawn(samples::send_traffic(http));
        }
    })
}

fn guide(http: SocketAddr, admin: SocketAddr, (name, backend): (&str, SocketAddr), file: &Path) -> String {
    format!(
        "
Brolly is serving sample backends. Its dashboard is at http://{admin}/, where
you can find the failing canary of the Pool api and drain it. In another terminal, try:

  curl http://{http}/
      Repeat it to see the backends take turns.
  curl http://{backend}/toggle
      {name} now fails its health check and gets no traffic. Repeat to bring it back.
  {} top --admin {admin}
      The last ten seconds of each route and endpoint.
  $EDITOR {}
      Change the strategy or a weight; saving applies it.

Ctrl-C stops it.
",
        std::env::args().next().unwrap_or_default(),
        file.display()
    )
}
