//! A pool of HTTP/2 connections to the API server.
//!
//! A watch occupies a stream permanently, so a request must never queue for one. The pool opens another connection
//! when the existing ones have no free stream. hyper's pool does not do that.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Context;
use bytes::Bytes;
use futures_util::{FutureExt, stream};
use h2::{Ping, PingPong, client::SendRequest};
use http::{Request, Response, Uri};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use hyper_util::client::legacy::connect::HttpConnector;
use kube::{
    Config,
    client::{Body, ConfigExt},
};
use rustls::pki_types::ServerName;
use tokio::{
    sync::{Mutex, OwnedSemaphorePermit, Semaphore},
    time::{sleep, timeout},
};
use tokio_rustls::TlsConnector;
use tower::{BoxError, ServiceExt};

use super::{CONNECT_TIMEOUT, ResponseBody};

/// The API server's default limit. A lower limit in its SETTINGS takes precedence.
const MAX_STREAMS: usize = 100;
const STREAM_WINDOW: u32 = 512 * 1024;
/// A connection that does not answer a PING within this time is closed. The next PING follows after the same time.
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// How long to use HTTP/1.1 after the server declined HTTP/2, before offering HTTP/2 again.
const HTTP1_PERIOD: Duration = Duration::from_secs(300);

pub struct Http2Pool {
    url: Uri,
    tcp: HttpConnector,
    tls: TlsConnector,
    server_name: ServerName<'static>,
    /// Locked while connecting, so that concurrent requests wait for the new connection and then share it.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    connections: Vec<Connection>,
    declined_at: Option<Instant>,
}

struct Connection {
    sender: SendRequest<Bytes>,
    free_streams: Arc<Semaphore>,
}

/// The right to send one request on a connection.
pub struct ReservedStream {
    sender: SendRequest<Bytes>,
    permit: OwnedSemaphorePermit,
}

impl Http2Pool {
    pub fn new(config: &Config, tcp: HttpConnector) -> anyhow::Result<Self> {
        let mut tls = config.rustls_client_config()?;
        tls.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        let host = config.tls_server_name.as_deref().or(config.cluster_url.host()).unwrap_or_default();
        let server_name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
            .with_context(|| format!("the API server's name {host:?} is invalid"))?;
        Ok(Self {
            url: config.cluster_url.clone(),
            tcp,
            tls: Arc::new(tls).into(),
            server_name,
            state: Mutex::default(),
        })
    }

    /// `None` if the server does not speak HTTP/2.
    pub async fn reserve(&self) -> Result<Option<ReservedStream>, BoxError> {
        let mut state = self.state.lock().await;
        if state.declined_at.is_some_and(|time| time.elapsed() < HTTP1_PERIOD) {
            return Ok(None);
        }
        state.connections.retain(Connection::is_open);
        if let Some(stream) = state.connections.iter().find_map(Connection::reserve) {
            return Ok(Some(stream));
        }
        let Some(connection) = timeout(CONNECT_TIMEOUT, self.connect()).await.or(Err("connecting timed out"))?? else {
            state.declined_at = Some(Instant::now());
            return Ok(None);
        };
        let stream = connection.reserve().ok_or("the API server allows no HTTP/2 streams")?;
        state.connections.push(connection);
        Ok(Some(stream))
    }

    async fn connect(&self) -> Result<Option<Connection>, BoxError> {
        let tcp = self.tcp.clone().oneshot(self.url.clone()).await?.into_inner();
        tcp.set_nodelay(true)?;
        let tls = self.tls.connect(self.server_name.clone(), tcp).await?;
        if tls.get_ref().1.alpn_protocol() != Some(b"h2") {
            return Ok(None);
        }
        // The connection's window covers every stream's, so a watch that is not being read blocks no other.
        let (sender, mut connection) = h2::client::Builder::new()
            .enable_push(false)
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(STREAM_WINDOW * MAX_STREAMS as u32)
            .handshake(tls)
            .await?;
        let mut pings = connection.ping_pong().ok_or("cannot send a PING")?;
        // The server's SETTINGS, with its limit on streams, arrive before its answer to the first PING.
        tokio::select! {
            pong = pings.ping(Ping::opaque()) => { pong?; }
            closed = &mut connection => return closed.map_err(Into::into).and(Err("the connection was closed".into())),
        }
        let free_streams = Arc::new(Semaphore::new(connection.max_concurrent_send_streams().min(MAX_STREAMS)));
        tokio::spawn(async move {
            tokio::select! { biased; _ = connection => {}, () = keep_alive(pings) => {} }
        });
        Ok(Some(Connection { sender, free_streams }))
    }
}

/// Returns when the server stops answering.
async fn keep_alive(mut pings: PingPong) {
    while let Ok(Ok(_)) = timeout(PING_INTERVAL, pings.ping(Ping::opaque())).await {
        sleep(PING_INTERVAL).await;
    }
}

impl Connection {
    /// False once the connection has failed, or the server has sent GOAWAY.
    fn is_open(&self) -> bool {
        !matches!(self.sender.clone().ready().now_or_never(), Some(Err(_)))
    }

    fn reserve(&self) -> Option<ReservedStream> {
        let permit = self.free_streams.clone().try_acquire_owned().ok()?;
        Some(ReservedStream { sender: self.sender.clone(), permit })
    }
}

impl ReservedStream {
    pub async fn send(self, request: Request<Body>) -> Result<Response<ResponseBody>, BoxError> {
        let (head, body) = request.into_parts();
        let body = body.collect().await?.to_bytes();
        let (response, mut request_body) =
            self.sender.ready().await?.send_request(Request::from_parts(head, ()), body.is_empty())?;
        if !body.is_empty() {
            request_body.send_data(body, true)?;
        }
        // The permit moves into the body, because the stream is in use until the body is dropped.
        Ok(response.await?.map(|body| {
            let frames = stream::try_unfold((body, self.permit), async |(mut body, permit)| {
                let Some(data) = body.data().await.transpose()? else { return Ok(None) };
                body.flow_control().release_capacity(data.len())?;
                Ok(Some((Frame::data(data), (body, permit))))
            });
            StreamBody::new(frames).boxed_unsync()
        }))
    }
}
