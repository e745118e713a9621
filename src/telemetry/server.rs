//! The metrics port: `/metrics`, `/healthz`, `/readyz` and `/lb-health`.

mod connections;
mod proxy_header;
mod scrape;

use std::{convert::Infallible, net::SocketAddr, sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::stream;
use http::{HeaderValue, Response, StatusCode, header};
use http_body::Frame;
use http_body_util::StreamBody;
use hyper::{
    body::{Body, Incoming},
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use self::connections::{Activity, Connections};
use super::MetricFamilies;

/// Supplies the metrics and probe results.
pub trait MetricsSource: Send + Sync + 'static {
    /// The liveness probe. An error says why the process should be restarted.
    fn health(&self) -> Result<(), String>;
    /// The readiness probe. An error says why the process should not receive traffic.
    fn readiness(&self) -> Result<(), String>;
    /// Like the readiness probe, but it fails as soon as a shutdown begins. It is for load balancers that probe the pod.
    fn load_balancer_health(&self) -> Result<(), String>;
    fn collect(&self, out: &mut MetricFamilies);
}

/// Serves until the returned handle is dropped.
pub fn spawn(socket: &socket2::Socket, source: Arc<dyn MetricsSource>) -> std::io::Result<AbortOnDropHandle<()>> {
    listen(socket, true, move |_| {
        let source = source.clone();
        service_fn(move |request: http::Request<_>| respond(request.into_parts().0, source.clone()))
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
    listen(socket, false, service)
}

fn listen<S, B>(
    socket: &socket2::Socket,
    skips_proxy_header: bool,
    service: impl Fn(SocketAddr) -> S + Send + 'static,
) -> std::io::Result<AbortOnDropHandle<()>>
where
    S: Service<http::Request<Incoming>, Response = Response<B>, Error = Infallible, Future: Send> + Send + 'static,
    B: Body<Data: Send, Error: std::error::Error + Send + Sync> + Send + 'static,
{
    let (listener, mut connections) = (TcpListener::from_std(socket.try_clone()?.into())?, Connections::default());
    Ok(AbortOnDropHandle::new(tokio::spawn(async move {
        loop {
            let Ok((mut stream, peer)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let (service, activity) = (service(peer), Activity::new());
            let tracked = activity.clone();
            let service = service_fn(move |request| tracked.clone().busy_with(service.call(request)));
            let serving = async move {
                if skips_proxy_header && proxy_header::skip(&mut stream).await.is_err() {
                    return;
                }
                let _ = http1::Builder::new()
                    .timer(TokioTimer::new())
                    .serve_connection(TokioIo::new(stream), service)
                    .await;
            };
            connections.add(tokio::spawn(serving).abort_handle(), activity);
            // Lets the new connection be read, and a closed one free its descriptor, before a flood brings more.
            tokio::task::yield_now().await;
        }
    })))
}

async fn respond(
    request: http::request::Parts,
    source: Arc<dyn MetricsSource>,
) -> Result<Response<impl Body<Data = Bytes, Error = Infallible>>, Infallible> {
    let line = |text: &str| vec![format!("{text}\n").into()];
    let probe_result = |probe_result: Result<(), String>| match probe_result {
        Ok(()) => (StatusCode::OK, line("ok")),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, line(&why)),
    };
    let (path, mut encoding) = (request.uri.path(), None);
    let (status, parts) = match path {
        "/healthz" => probe_result(source.health()),
        "/readyz" => probe_result(source.readiness()),
        "/lb-health" => probe_result(source.load_balancer_health()),
        "/metrics" => match scrape::run(source, scrape::accepts_gzip(&request.headers)).await {
            Ok(scrape) => {
                encoding = scrape.is_gzipped.then_some((header::CONTENT_ENCODING, HeaderValue::from_static("gzip")));
                (StatusCode::OK, scrape.parts)
            }
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, line(&error.to_string())),
        },
        _ => (StatusCode::NOT_FOUND, line("this port serves /metrics, /healthz, /readyz and /lb-health")),
    };
    let length = parts.iter().map(Bytes::len).sum::<usize>();
    let mut response = Response::new(StreamBody::new(stream::iter(parts.into_iter().map(Frame::data).map(Ok))));
    *response.status_mut() = status;
    let format = HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");
    response
        .headers_mut()
        .extend([(header::CONTENT_TYPE, format), (header::CONTENT_LENGTH, length.into())].into_iter().chain(encoding));
    Ok(response)
}
