//! The metrics port: `/metrics`, `/healthz`, `/readyz` and `/lb-health`.

mod connections;
mod scrape;
mod skip_proxy_protocol;
mod watchdog;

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
use tokio::{net::TcpListener, runtime::Handle};
use tokio_util::task::AbortOnDropHandle;

use self::{
    connections::{Activity, Connections},
    watchdog::Watchdog,
};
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

/// Serves on `runtime` until the returned handle is dropped. Call it from the main thread: probes are then answered
/// while that thread compiles, and the liveness probe notices if it hangs.
pub fn spawn(
    socket: &socket2::Socket,
    source: Arc<dyn MetricsSource>,
    runtime: &Handle,
) -> std::io::Result<AbortOnDropHandle<()>> {
    let watchdog = Watchdog::new(Handle::current());
    let _entered = runtime.enter();
    listen(socket, true, move |_| {
        let (source, watchdog) = (source.clone(), watchdog.clone());
        service_fn(move |request: http::Request<_>| respond(request.into_parts().0, source.clone(), watchdog.clone()))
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
                if skips_proxy_header && skip_proxy_protocol::skip(&mut stream).await.is_err() {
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
    watchdog: Watchdog,
) -> Result<Response<impl Body<Data = Bytes, Error = Infallible>>, Infallible> {
    let line = |text: &str| vec![format!("{text}\n").into()];
    let probe_result = |probe_result: Result<(), String>| match probe_result {
        Ok(()) => (StatusCode::OK, line("ok")),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, line(&why)),
    };
    let (path, mut encoding) = (request.uri.path(), None);
    let (status, parts) = match path {
        "/healthz" => probe_result(source.health().and(watchdog.check().await)),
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

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};

    use super::*;

    struct Healthy;

    impl MetricsSource for Healthy {
        fn health(&self) -> Result<(), String> {
            Ok(())
        }
        fn readiness(&self) -> Result<(), String> {
            Ok(())
        }
        fn load_balancer_health(&self) -> Result<(), String> {
            Ok(())
        }
        fn collect(&self, _: &mut MetricFamilies) {}
    }

    #[test]
    fn the_port_answers_while_the_main_thread_is_busy() {
        let main = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let other = tokio::runtime::Runtime::new().unwrap();
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap();
        main.block_on(async {
            let _server = spawn(&listener.into(), Arc::new(Healthy), other.handle()).unwrap();
            for path in ["/healthz", "/readyz", "/lb-health", "/metrics"] {
                // These calls block the main thread, as compiling does.
                let (mut client, mut response) = (std::net::TcpStream::connect(address).unwrap(), String::new());
                client.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
                write!(client, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
                client.read_to_string(&mut response).unwrap();
                assert!(response.starts_with("HTTP/1.0 200"), "{path}: {response}");
            }
        });
    }
}
