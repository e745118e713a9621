//! Servers that stand behind the proxy.

use std::{
    convert::Infallible,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::{
        Arc, Mutex,
        atomic::{AtomicU16, AtomicUsize, Ordering::SeqCst},
    },
};

use futures_util::{FutureExt, SinkExt, StreamExt, future::BoxFuture};
use http::{Request, Response, StatusCode};
use http_body_util::BodyExt;
use hyper::{body::Incoming, server::conn, service::service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::json;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpSocket, TcpStream},
    sync::{Mutex as AsyncMutex, mpsc, oneshot},
    task::JoinSet,
};
use tokio_tungstenite::{WebSocketStream, tungstenite};
use tokio_util::task::AbortOnDropHandle;

use super::{Body, Feed, Http, full, patiently, streamed};

type Accept = Arc<dyn Fn(TcpStream) -> BoxFuture<'static, ()> + Send + Sync>;

/// Speaks both versions of HTTP. `/healthz` answers with [`Server::set_health`], paths under `/manual` wait for the
/// test to take them with [`Server::next_call`], a WebSocket echoes, and the rest describe the request in JSON.
pub struct Server {
    pub name: &'static str,
    pub address: SocketAddr,
    pub scheme: &'static str,
    pub state: Arc<State>,
    calls: AsyncMutex<mpsc::UnboundedReceiver<Call>>,
    accept: Accept,
    running: Mutex<Option<AbortOnDropHandle<()>>>,
    /// Keeps the port from other tests while the server is stopped.
    _reserved: TcpSocket,
}

pub struct State {
    name: &'static str,
    calls: mpsc::UnboundedSender<Call>,
    health: AtomicU16,
    status: AtomicU16,
    delay_ms: AtomicU16,
    pub max_streams: AtomicU16,
    pub accepted: AtomicUsize,
    pub open: AtomicUsize,
    pub requests: AtomicUsize,
    pub probes: Mutex<Vec<serde_json::Value>>,
    pub handshakes: Mutex<Vec<serde_json::Value>>,
}

/// A request that the test answers itself.
pub struct Call {
    pub request: Request<Incoming>,
    pub respond: oneshot::Sender<Response<Body>>,
}

impl Call {
    pub fn answer(self, status: u16, text: &'static str) {
        let _ = self.respond.send(Response::builder().status(status).body(full(text)).unwrap());
    }

    /// Sends a head, and leaves both bodies to the test.
    pub fn stream(self, headers: &[(&str, &str)]) -> (Incoming, Feed) {
        let (feed, body) = streamed();
        let head = headers.iter().fold(Response::builder(), |head, (name, value)| head.header(*name, *value));
        let _ = self.respond.send(head.body(body).unwrap());
        (self.request.into_body(), feed)
    }
}

impl Server {
    pub fn start(name: &'static str) -> Self {
        Self::start_at(name, (Ipv4Addr::LOCALHOST, 0).into())
    }

    pub fn start_at(name: &'static str, address: SocketAddr) -> Self {
        Self::build(name, address, |stream, state| async move {
            let mut first = [0; 3];
            let _ = stream.peek(&mut first).await;
            serve_http(stream, if &first == b"PRI" { Http::Two } else { Http::One }, state).await;
        })
    }

    /// A server that the test writes at the level of bytes.
    pub fn raw<F: Future<Output = ()> + Send + 'static>(
        serve: impl Fn(TcpStream) -> F + Send + Sync + 'static,
    ) -> Self {
        Self::build("raw", (Ipv4Addr::LOCALHOST, 0).into(), move |stream, _| serve(stream))
    }

    pub fn build<F: Future<Output = ()> + Send + 'static>(
        name: &'static str,
        address: SocketAddr,
        serve: impl Fn(TcpStream, Arc<State>) -> F + Send + Sync + 'static,
    ) -> Self {
        let (sender, calls) = mpsc::unbounded_channel();
        let state = Arc::new(State {
            name,
            calls: sender,
            health: 200.into(),
            status: 200.into(),
            delay_ms: 0.into(),
            max_streams: 200.into(),
            accepted: 0.into(),
            open: 0.into(),
            requests: 0.into(),
            probes: Mutex::default(),
            handshakes: Mutex::default(),
        });
        let shared = state.clone();
        let accept: Accept = Arc::new(move |stream| {
            let state = shared.clone();
            state.accepted.fetch_add(1, SeqCst);
            state.open.fetch_add(1, SeqCst);
            stream.set_nodelay(true).unwrap();
            serve(stream, state.clone()).map(move |()| _ = state.open.fetch_sub(1, SeqCst)).boxed()
        });
        // Shared only once it is bound, or the kernel might pick a port that another test has.
        let reserved = socket(address.ip());
        reserved.bind(address).unwrap();
        reserved.set_reuseport(true).unwrap();
        let address = reserved.local_addr().unwrap();
        let server = Self {
            name,
            address,
            scheme: "http",
            state,
            calls: calls.into(),
            accept,
            running: Mutex::default(),
            _reserved: reserved,
        };
        server.resume();
        server
    }

    pub fn resume(&self) {
        let socket = socket(self.address.ip());
        socket.set_reuseport(true).unwrap();
        socket.bind(self.address).unwrap();
        let (listener, accept) = (socket.listen(1024).unwrap(), self.accept.clone());
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                connections.spawn(accept(stream));
                while connections.try_join_next().is_some() {}
            }
        });
        *self.running.lock().unwrap() = Some(AbortOnDropHandle::new(task));
    }

    /// Closes the port and every connection, as a killed process would.
    pub async fn stop(&self) {
        let task = self.running.lock().unwrap().take().unwrap();
        task.abort();
        let _ = task.await;
        tokio::task::yield_now().await;
    }

    pub fn url(&self) -> String {
        format!("{}://{}", self.scheme, self.address)
    }

    pub fn set_health(&self, status: u16) {
        self.state.health.store(status, SeqCst);
    }

    /// The status of every described request.
    pub fn set_status(&self, status: u16) {
        self.state.status.store(status, SeqCst);
    }

    pub fn set_delay(&self, milliseconds: u16) {
        self.state.delay_ms.store(milliseconds, SeqCst);
    }

    pub async fn next_call(&self) -> Call {
        patiently(async { self.calls.lock().await.recv().await.unwrap() }).await
    }

    pub fn accepted(&self) -> usize {
        self.state.accepted.load(SeqCst)
    }

    pub fn open(&self) -> usize {
        self.state.open.load(SeqCst)
    }

    /// Probes aside.
    pub fn requests(&self) -> usize {
        self.state.requests.load(SeqCst)
    }

    pub fn probes(&self) -> Vec<serde_json::Value> {
        self.state.probes.lock().unwrap().clone()
    }
}

fn socket(ip: IpAddr) -> TcpSocket {
    if ip.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }.unwrap()
}

pub async fn serve_http(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    version: Http,
    state: Arc<State>,
) {
    let max_streams = u32::from(state.max_streams.load(SeqCst));
    let (io, service) =
        (TokioIo::new(stream), service_fn(move |request| answer(request, state.clone()).map(Ok::<_, Infallible>)));
    let _ = match version {
        Http::One => conn::http1::Builder::new().serve_connection(io, service).with_upgrades().await,
        Http::Two => {
            let mut builder = conn::http2::Builder::new(TokioExecutor::new());
            builder
                .max_concurrent_streams(max_streams)
                .max_header_list_size(1 << 20)
                .serve_connection(io, service)
                .await
        }
    };
}

async fn answer(request: Request<Incoming>, state: Arc<State>) -> Response<Body> {
    if request.uri().path() == "/healthz" {
        let description = describe(request, &state).await;
        state.probes.lock().unwrap().push(description);
        return Response::builder().status(state.health.load(SeqCst)).body(full("")).unwrap();
    }
    state.requests.fetch_add(1, SeqCst);
    if request.uri().path().starts_with("/manual") {
        let (respond, response) = oneshot::channel();
        let _ = state.calls.send(Call { request, respond });
        return response.await.unwrap_or_else(|_| Response::new(full("dropped")));
    }
    if request.headers().contains_key("sec-websocket-key") && request.headers().contains_key("upgrade") {
        return accept_websocket(request);
    }
    if let delay @ 1.. = state.delay_ms.load(SeqCst) {
        tokio::time::sleep(std::time::Duration::from_millis(delay.into())).await;
    }
    let body = full(describe(request, &state).await.to_string());
    Response::builder().status(state.status.load(SeqCst)).header("x-server", state.name).body(body).unwrap()
}

async fn describe(request: Request<Incoming>, state: &State) -> serde_json::Value {
    let (head, body) = request.into_parts();
    let (trailers, body) =
        body.collect().await.map(|all| (all.trailers().cloned(), all.to_bytes())).unwrap_or_default();
    // Repeated lines are joined with a |.
    let as_json = |map: &http::HeaderMap| -> serde_json::Map<_, _> {
        let lines =
            |name| map.get_all(name).iter().map(|line| String::from_utf8_lossy(line.as_bytes())).collect::<Vec<_>>();
        map.keys().map(|name| (name.to_string(), lines(name).join("|").into())).collect()
    };
    let host =
        head.uri.authority().map(|authority| authority.as_str()).or_else(|| head.headers.get("host")?.to_str().ok());
    json!({
        "server": state.name,
        "version": format!("{:?}", head.version),
        "method": head.method.as_str(),
        "host": host,
        "target": head.uri.path_and_query().map(|target| target.as_str()),
        "headers": as_json(&head.headers),
        "body": String::from_utf8_lossy(&body),
        "trailers": trailers.as_ref().map(as_json),
    })
}

fn accept_websocket(mut request: Request<Incoming>) -> Response<Body> {
    let accept = tungstenite::handshake::derive_accept_key(request.headers()["sec-websocket-key"].as_bytes());
    let seen = request.headers().get("x-forwarded-for").cloned().unwrap_or("none".parse().unwrap());
    tokio::spawn(async move {
        let Ok(io) = hyper::upgrade::on(&mut request).await else { return };
        let mut socket =
            WebSocketStream::from_raw_socket(TokioIo::new(io), tungstenite::protocol::Role::Server, None).await;
        while let Some(Ok(message)) = socket.next().await {
            if message.is_text() || message.is_binary() {
                let _ = socket.send(message).await;
            }
        }
    });
    let head = Response::builder().status(StatusCode::SWITCHING_PROTOCOLS).header("connection", "Upgrade");
    let head =
        head.header("upgrade", "websocket").header("sec-websocket-accept", accept).header("x-saw-forwarded-for", seen);
    head.body(full("")).unwrap()
}
