//! The demo's sample backends and traffic generator.

use std::{
    convert::Infallible,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use http::{Request, Response, StatusCode};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    time::sleep,
};

const PATHS: [&str; 6] = ["/", "/", "/about", "/api/cart", "/api/orders", "/api/search"];

pub async fn serve(name: &'static str, listener: TcpListener) {
    let failing = Arc::new(AtomicBool::new(false));
    while let Ok((stream, _)) = listener.accept().await {
        let failing = failing.clone();
        let service = service_fn(move |request: Request<_>| answer(name, request.uri().path().into(), failing.clone()));
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}

async fn answer(name: &str, path: String, failing: Arc<AtomicBool>) -> Result<Response<String>, Infallible> {
    let is_canary = name.ends_with("canary");
    let (status, text) = match path.as_str() {
        "/toggle" if failing.fetch_not(Relaxed) => (StatusCode::OK, format!("{name} passes its health check again")),
        "/toggle" => (StatusCode::OK, format!("{name} now fails its health check")),
        "/healthz" if failing.load(Relaxed) => (StatusCode::SERVICE_UNAVAILABLE, "failing".into()),
        "/api/orders" if is_canary => (StatusCode::INTERNAL_SERVER_ERROR, "the canary has a bug".into()),
        "/favicon.ico" => (StatusCode::NOT_FOUND, "not found".into()),
        _ => (StatusCode::OK, format!("hello from {name}")),
    };
    if path.starts_with("/api") {
        sleep(Duration::from_millis(if is_canary { fastrand::u64(40..90) } else { fastrand::u64(3..15) })).await;
    }
    let mut response = Response::new(text + "\n");
    *response.status_mut() = status;
    Ok(response)
}

/// Sends about ten requests per second, at a varying rate, so that the dashboard has data.
pub async fn send_traffic(proxy: SocketAddr) {
    let visit = async |path: &str| {
        let mut stream = TcpStream::connect(proxy).await?;
        stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: demo\r\nConnection: close\r\n\r\n").as_bytes()).await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    let began = std::time::Instant::now();
    loop {
        sleep(Duration::from_secs_f64(0.09 + 0.03 * (began.elapsed().as_secs_f64() / 100.0).sin())).await;
        let _ = visit(fastrand::choice(PATHS).filter(|_| fastrand::u8(..50) > 0).unwrap_or("/favicon.ico")).await;
    }
}
