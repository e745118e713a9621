//! `brolly demo`: the real proxy in front of three sample backends, with a manifest to edit.

use std::{
    convert::Infallible,
    fmt::Write,
    net::{Ipv4Addr, SocketAddr},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use clap::Parser;
use http::{Request, Response, StatusCode};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
};

use super::{flags, run};

const BACKENDS: [&str; 3] = ["amber", "blue", "coral"];
const TRAFFIC_INTERVAL: Duration = Duration::from_millis(700);

#[derive(clap::Args)]
pub struct Flags {
    /// Where to serve HTTP
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:8080")]
    http: SocketAddr,
    /// Where to serve /metrics, /healthz and /readyz
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:9090")]
    metrics: SocketAddr,
}

pub fn run(flags: Flags) -> anyhow::Result<()> {
    let samples = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut backends = Vec::new();
    for name in BACKENDS {
        let listener = samples.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))?;
        backends.push((name, listener.local_addr()?));
        samples.spawn(serve_backend(name, listener));
    }
    let spawner = samples.handle().clone();
    std::thread::spawn(move || samples.block_on(std::future::pending::<()>()));

    let folder = tempfile::Builder::new().prefix("brolly-demo-").tempdir()?;
    let file = folder.path().join("demo.yaml");
    std::fs::write(&file, manifest(&backends))?;
    let (http, metrics) = (format!("--http={}", flags.http), format!("--metrics={}", flags.metrics));
    let mut run_flags = flags::Run::try_parse_from(["run", &http, &metrics, "--https=off", "--access-log=off"])?;
    (run_flags.scope.from, run_flags.is_demo) = (Some(file.clone()), true);
    run::run(run_flags, |bound| {
        if let Some((http, metrics)) = bound.http.zip(bound.metrics) {
            eprintln!("{}", guide(http, metrics, backends[1], &file));
            spawner.spawn(send_traffic(http));
        }
    })
}

fn manifest(backends: &[(&str, SocketAddr)]) -> String {
    let mut text = String::from(
        "apiVersion: brolly.dev/v1alpha1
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
",
    );
    for (name, address) in backends {
        let _ = write!(
            text,
            "---
apiVersion: brolly.dev/v1alpha1
kind: Backend
metadata: {{name: {name}}}
spec:
  pool: demo
  url: http://{address}
  weight: 1
"
        );
    }
    text
}

fn guide(http: SocketAddr, metrics: SocketAddr, (name, backend): (&str, SocketAddr), file: &Path) -> String {
    format!(
        "
Brolly is serving three sample backends. In another terminal, try:

  curl http://{http}/
      A few times: the backends take turns.
  curl http://{backend}/toggle
      {name} now fails its health check and is taken out. Once more brings it back.
  curl -s http://{metrics}/metrics | grep brolly_backend_up
      What Brolly knows of each backend.
  $EDITOR {}
      Change the strategy or a weight; saving applies it.

Ctrl-C stops it.
",
        file.display()
    )
}

async fn serve_backend(name: &'static str, listener: TcpListener) {
    let failing = Arc::new(AtomicBool::new(false));
    while let Ok((stream, _)) = listener.accept().await {
        let failing = failing.clone();
        let service = service_fn(move |request: Request<_>| {
            let (status, text) = match request.uri().path() {
                "/toggle" if failing.fetch_not(Relaxed) => {
                    (StatusCode::OK, format!("{name} passes its health check again"))
                }
                "/toggle" => (StatusCode::OK, format!("{name} now fails its health check")),
                "/healthz" if failing.load(Relaxed) => (StatusCode::SERVICE_UNAVAILABLE, "failing".into()),
                _ => (StatusCode::OK, format!("hello from {name}")),
            };
            let mut response = Response::new(text + "\n");
            *response.status_mut() = status;
            std::future::ready(Ok::<_, Infallible>(response))
        });
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}

/// Keeps the metrics moving.
async fn send_traffic(proxy: SocketAddr) {
    let request = async || {
        let mut stream = TcpStream::connect(proxy).await?;
        stream.write_all(b"GET / HTTP/1.1\r\nHost: demo\r\nConnection: close\r\n\r\n").await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    loop {
        tokio::time::sleep(TRAFFIC_INTERVAL).await;
        let _ = request().await;
    }
}
