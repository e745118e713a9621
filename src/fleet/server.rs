//! The peer port, which answers the calls of other replicas. No byte of HTTP is read before the caller has proved that
//! it has the fleet's key.

use std::{convert::Infallible, io, net::IpAddr, sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{HeaderValue, Request, Response, StatusCode};
use http_body_util::Full;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
    task::JoinSet,
    time::timeout,
};
use tokio_util::task::AbortOnDropHandle;

use super::{Call, Fleet, MAX_MESSAGE_BYTES, REPLICA_HEADER};
use crate::{mutex::lock, wire::read_whole};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(3);
/// The limits on unfinished handshakes. Unknown addresses have their own, so that they cannot lock the peers out.
const MAX_PEER_HANDSHAKES: usize = 256;
const MAX_STRANGER_HANDSHAKES: usize = 16;
const MAX_CONNECTIONS: usize = 2048;

pub(super) type Handler = Arc<dyn Fn(Bytes) -> BoxFuture<'static, Result<Vec<u8>, String>> + Send + Sync>;

impl Fleet {
    /// Answers calls of the type `C` from now on. An error reaches the caller as the cause.
    pub fn answer<C: Call, F>(&self, handler: impl Fn(C) -> F + Send + Sync + 'static)
    where
        F: Future<Output = Result<C::Answer, String>> + Send + 'static,
    {
        let handler: Handler = Arc::new(move |body| {
            let answer = serde_json::from_slice(&body).map(&handler);
            Box::pin(async move {
                let answer =
                    answer.map_err(|error| format!("it runs another release, and cannot read the call: {error}"));
                serde_json::to_vec(&answer?.await?).map_err(|error| error.to_string())
            })
        });
        lock(&self.0.handlers).insert(C::NAME, handler);
    }

    /// Serves until the result is dropped.
    pub fn serve(&self, socket: &socket2::Socket) -> io::Result<AbortOnDropHandle<()>> {
        let _entered = self.0.runtime.enter();
        let listener = TcpListener::from_std(socket.try_clone()?.into())?;
        Ok(AbortOnDropHandle::new(tokio::spawn(self.clone().accept(listener))))
    }

    async fn accept(self, listener: TcpListener) {
        let [peers, strangers] = [MAX_PEER_HANDSHAKES, MAX_STRANGER_HANDSHAKES].map(Semaphore::new).map(Arc::new);
        let mut connections = JoinSet::new();
        loop {
            let Ok((stream, from)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            while connections.try_join_next().is_some() {}
            let handshakes = if self.is_peer(from.ip().to_canonical()) { &peers } else { &strangers };
            match handshakes.clone().try_acquire_owned() {
                Ok(permit) if connections.len() < MAX_CONNECTIONS => {
                    connections.spawn(self.clone().serve_connection(stream, permit));
                }
                _ => self.0.metrics.record_refusal(),
            }
        }
    }

    fn is_peer(&self, address: IpAddr) -> bool {
        self.0.peers.borrow().iter().any(|peer| peer.address.ip() == address)
    }

    async fn serve_connection(self, stream: TcpStream, handshake: OwnedSemaphorePermit) {
        let mut secret = self.secret();
        let Ok(acceptor) = self.0.transport.load().as_ref().as_ref().map(|it| it.acceptor.clone()).map_err(drop) else {
            return;
        };
        let _ = stream.set_nodelay(true);
        let Ok(Ok(stream)) = timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream)).await else {
            return self.0.metrics.record_refusal();
        };
        drop(handshake);
        let service = service_fn(move |request| self.clone().respond(request));
        let serving = http1::Builder::new().timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service);
        // A new secret ends the connections that the previous one authenticated.
        tokio::select! { _ = serving => {}, _ = secret.changed() => {} }
    }

    async fn respond(self, request: Request<Incoming>) -> Result<Response<Full<Bytes>>, Infallible> {
        let name = request.uri().path().strip_prefix("/v1/").unwrap_or_default().to_owned();
        let handler = lock(&self.0.handlers).get(&*name).cloned();
        let body = read_whole(request.into_body(), MAX_MESSAGE_BYTES).await.map_err(|error| error.to_string());
        let answer = match (handler, body) {
            (Some(handler), Ok(body)) => handler(body).await,
            (None, _) => {
                Err(format!("it does not answer `{name}`: it is starting, or has other flags or another release"))
            }
            (_, Err(cause)) => Err(cause),
        };
        let (status, body) = match answer {
            Ok(body) => (StatusCode::OK, body),
            Err(cause) => (StatusCode::SERVICE_UNAVAILABLE, cause.into_bytes()),
        };
        let mut response = Response::new(Full::from(body));
        *response.status_mut() = status;
        if let Ok(name) = HeaderValue::from_str(self.name()) {
            response.headers_mut().insert(REPLICA_HEADER, name);
        }
        Ok(response)
    }
}
