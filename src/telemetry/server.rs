//! The metrics port: `/metrics`, `/healthz` and `/readyz`.

use std::{convert::Infallible, sync::Arc, time::Duration};

use http::{HeaderValue, Response, StatusCode, header};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{net::TcpListener, sync::Semaphore};
use tokio_util::task::AbortOnDropHandle;

use super::Families;

const MAX_CONNECTIONS: usize = 128;

/// What the port reports on.
pub trait Observed: Send + Sync + 'static {
    /// Why the process should be restarted, if it should.
    fn health(&self) -> Result<(), String>;
    /// Why the process should get no traffic, if it should not.
    fn readiness(&self) -> Result<(), String>;
    fn collect(&self, out: &mut Families);
}

/// Serves until the result is dropped.
pub fn spawn(socket: &socket2::Socket, observed: Arc<dyn Observed>) -> std::io::Result<AbortOnDropHandle<()>> {
    let listener = TcpListener::from_std(socket.try_clone()?.into())?;
    Ok(AbortOnDropHandle::new(tokio::spawn(serve(listener, observed))))
}

async fn serve(listener: TcpListener, observed: Arc<dyn Observed>) {
    let connections = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = connections.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let observed = observed.clone();
        let service =
            service_fn(move |request: http::Request<_>| answer(request.uri().path().into(), observed.clone()));
        tokio::spawn(async move {
            let _ =
                http1::Builder::new().timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service).await;
            drop(permit);
        });
    }
}

async fn answer(path: String, observed: Arc<dyn Observed>) -> Result<Response<String>, Infallible> {
    let verdict = |verdict: Result<(), String>| match verdict {
        Ok(()) => (StatusCode::OK, "ok\n".into()),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, why + "\n"),
    };
    let (status, body) = match path.as_str() {
        "/healthz" => verdict(observed.health()),
        "/readyz" => verdict(observed.readiness()),
        "/metrics" => match scrape(observed).await {
            Ok(text) => (StatusCode::OK, text),
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
        },
        _ => (StatusCode::NOT_FOUND, "this port serves /metrics, /healthz and /readyz\n".into()),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"));
    Ok(response)
}

/// A large scrape takes tens of milliseconds, which would hold up reconciling if done on its thread.
async fn scrape(observed: Arc<dyn Observed>) -> std::io::Result<String> {
    static ONE_AT_A_TIME: Semaphore = Semaphore::const_new(1);
    let turn = ONE_AT_A_TIME.acquire().await;
    let text = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        let mut families = Families::default();
        observed.collect(&mut families);
        families.encode()
    });
    text.await?.map_err(std::io::Error::other)
}
