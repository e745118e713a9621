//! Endless downloads, and clients that stop reading them.

use std::{
    convert::Infallible,
    net::{Ipv4Addr, SocketAddr},
    sync::atomic::Ordering::SeqCst,
};

use bytes::Bytes;
use http_body::Frame;
use http_body_util::StreamBody;
use hyper::{server::conn, service::service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpSocket, TcpStream},
};

use super::{Http, Server, frame, http2_head};

impl Server {
    /// Answers every request with an endless body, in chunks of this size.
    pub fn endless(version: Http, chunk: usize) -> Self {
        Self::endless_at((Ipv4Addr::LOCALHOST, 0).into(), version, chunk)
    }

    pub fn endless_at(address: SocketAddr, version: Http, chunk: usize) -> Self {
        // The tests hold thousands of sockets.
        let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
        let raised = rustix::process::Rlimit { current: limit.maximum, ..limit };
        rustix::process::setrlimit(rustix::process::Resource::Nofile, raised).unwrap();
        let chunk = Bytes::from(vec![b'x'; chunk]);
        Self::build("endless", address, move |stream, state| {
            socket2::SockRef::from(&stream).set_send_buffer_size(64 * 1024).unwrap();
            let chunk = chunk.clone();
            let service = service_fn(move |_| {
                state.requests.fetch_add(1, SeqCst);
                let chunk = chunk.clone();
                let frames = futures_util::stream::repeat_with(move || Ok::<_, Infallible>(Frame::data(chunk.clone())));
                async { Ok::<_, Infallible>(http::Response::new(StreamBody::new(frames))) }
            });
            async move {
                let io = TokioIo::new(stream);
                let _ = match version {
                    Http::One => conn::http1::Builder::new().serve_connection(io, service).await,
                    Http::Two => conn::http2::Builder::new(TokioExecutor::new()).serve_connection(io, service).await,
                };
            }
        })
    }
}

/// A connection whose receive buffer is small, so that it soon stalls.
pub async fn connect_narrow(address: SocketAddr) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(8 * 1024).unwrap();
    socket.connect(address).await.unwrap()
}

/// Requests one download over HTTP/1, and does not read it.
pub async fn stalled_download(address: SocketAddr) -> TcpStream {
    let mut stream = connect_narrow(address).await;
    let _ = stream.write_all(b"GET / HTTP/1.1\r\nHost: test\r\n\r\n").await;
    stream
}

/// Requests `count` downloads on one HTTP/2 connection, and never opens its windows further than the default.
pub async fn stalled_streams(address: SocketAddr, count: u32) -> TcpStream {
    let mut stream = TcpStream::connect(address).await.unwrap();
    let mut bytes = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec(), frame(4, 0, 0, b"")].concat();
    bytes.extend((0..count).flat_map(|n| http2_head(2 * n + 1, "/", &[], true)));
    let _ = stream.write_all(&bytes).await;
    stream
}
