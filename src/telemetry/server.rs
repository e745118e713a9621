//! The metrics port: `/metrics`, `/healthz` and `/readyz`.

use std::{convert::Infallible, net::SocketAddr, sync::Arc, time::Duration};

use http::{HeaderValue, Response, StatusCode, header};
use hyper::{
    body::{Body, Incoming},
    server::conn::http1,
    service::{Service, service_fn},
};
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
    spawn_service(socket, move |_| {
        let observed = observed.clone();
        service_fn(move |request: http::Request<_>| answer(request.uri().path().into(), observed.clone()))
    })
}

/// Serves HTTP/1 to a bounded number of clients, each with a service that is made for its address.
pub fn spawn_service<S, B>(
    socket: &socket2::Socket,
    service: impl Fn(SocketAddr) -> S + Send + 'static,
) -> std::io::Result<AbortOnDropHandle<()>>
where
    S: Service<http::Request<Incoming>, Response = Response<B>, Error = Infallible, Future: Send> + Send + 'static,
    B: Body<Data: Send, Error: std::error::Error + Send + Sync> + Send + 'static,
{
    let (listener, connections) =
        (TcpListener::from_std(socket.try_clone()?.into())?, Arc::new(Semaphore::new(MAX_CONNECTIONS)));
    Ok(AbortOnDropHandle::new(tokio::spawn(async move {
        while let Ok(permit) = connections.clone().acquire_owned().await {
            let Ok((stream, peer)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let serving =
                http1::Builder::new().timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service(peer));
            tokio::spawn(async move { drop((serving.await, permit)) });
        }
    })))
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
        prometheus::TextEncoder::new().encode_to_string(&families.finish())
    });
    text.await?.map_err(std::io::Error::other)
}
