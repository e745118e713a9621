//! Clients: one connection of either HTTP version, a WebSocket, or bare bytes.

use std::net::SocketAddr;

use futures_util::{FutureExt, SinkExt, StreamExt, future::BoxFuture};
use http::{HeaderMap, Request, Response};
use http_body_util::BodyExt;
use hyper::{body::Incoming, client::conn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::Value;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
};
use tokio_tungstenite::WebSocketStream;
use tokio_util::task::AbortOnDropHandle;

use super::{Body, Http, full, patiently};

/// Dropping it closes the connection.
pub struct Client {
    sender: Sender,
    connection: AbortOnDropHandle<()>,
}

enum Sender {
    One(conn::http1::SendRequest<Body>),
    Two(conn::http2::SendRequest<Body>),
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    pub trailers: HeaderMap,
}

impl Answer {
    pub async fn read(response: Response<Incoming>) -> hyper::Result<Self> {
        let (head, body) = response.into_parts();
        let body = patiently(body.collect()).await?;
        let trailers = body.trailers().cloned().unwrap_or_default();
        let text = String::from_utf8_lossy(&body.to_bytes()).into();
        Ok(Self { status: head.status.as_u16(), headers: head.headers, text, trailers })
    }

    /// The request as the server described it.
    #[track_caller]
    pub fn seen(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("no server described this request: {self:?}"))
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    /// The server's name, or the status if none answered.
    pub fn by(&self) -> String {
        self.header("x-server").map_or_else(|| self.status.to_string(), str::to_owned)
    }
}

/// `line` is a method and a target, such as `GET /a`. The host is `test` unless `headers` give one.
pub fn request(line: &str, headers: &[(&str, &str)], body: Body) -> Request<Body> {
    let (method, target) = line.split_once(' ').unwrap();
    let head = Request::builder().method(method).uri(target);
    let mut request = headers.iter().fold(head, |head, (name, value)| head.header(*name, *value)).body(body).unwrap();
    request.headers_mut().entry("host").or_insert("test".parse().unwrap());
    request
}

impl Client {
    pub async fn connect(address: SocketAddr, version: Http) -> std::io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        Self::over(stream, version).await.map_err(std::io::Error::other)
    }

    pub async fn over(
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        version: Http,
    ) -> hyper::Result<Self> {
        let (sender, connection) = match version {
            Http::One => {
                let (sender, connection) = conn::http1::handshake(TokioIo::new(stream)).await?;
                (Sender::One(sender), tokio::spawn(connection.map(drop)))
            }
            Http::Two => {
                let (sender, connection) = conn::http2::handshake(TokioExecutor::new(), TokioIo::new(stream)).await?;
                (Sender::Two(sender), tokio::spawn(connection.map(drop)))
            }
        };
        Ok(Self { sender, connection: AbortOnDropHandle::new(connection) })
    }

    /// Sends the request now; the response can be awaited later.
    pub async fn start(&mut self, mut request: Request<Body>) -> BoxFuture<'static, hyper::Result<Response<Incoming>>> {
        match &mut self.sender {
            Sender::One(sender) => {
                let _ = patiently(sender.ready()).await;
                patiently(sender.send_request(request)).boxed()
            }
            Sender::Two(sender) => {
                let host = request.headers_mut().remove("host").unwrap();
                *request.uri_mut() = format!("http://{}{}", host.to_str().unwrap(), request.uri()).parse().unwrap();
                patiently(sender.send_request(request)).boxed()
            }
        }
    }

    pub async fn try_send(&mut self, request: Request<Body>) -> hyper::Result<Answer> {
        Answer::read(self.start(request).await.await?).await
    }

    pub async fn send(&mut self, line: &str, headers: &[(&str, &str)], body: &str) -> Answer {
        self.try_send(request(line, headers, full(body.to_owned()))).await.unwrap()
    }

    pub async fn get(&mut self, target: &str) -> Answer {
        self.send(&format!("GET {target}"), &[], "").await
    }

    /// Starts a GET for the server's test to answer.
    pub async fn call(&mut self) -> BoxFuture<'static, hyper::Result<Response<Incoming>>> {
        self.start(request("GET /manual", &[], full(""))).await
    }

    /// Who answered each of `count` requests, in order.
    pub async fn sample(&mut self, count: usize) -> Vec<String> {
        let mut names = Vec::new();
        for _ in 0..count {
            names.push(self.get("/").await.by());
        }
        names
    }

    /// The same, counted, as in `a=2 b=1`.
    pub async fn spread(&mut self, count: usize) -> String {
        let mut counts = std::collections::BTreeMap::<_, usize>::new();
        self.sample(count).await.into_iter().for_each(|name| *counts.entry(name).or_default() += 1);
        counts.iter().map(|(name, count)| format!("{name}={count}")).collect::<Vec<_>>().join(" ")
    }

    pub fn is_closed(&self) -> bool {
        self.connection.is_finished()
    }
}

pub struct Socket {
    pub stream: WebSocketStream<TcpStream>,
    pub headers: HeaderMap,
}

impl Socket {
    pub async fn connect(address: SocketAddr, host: &str) -> Self {
        let stream = TcpStream::connect(address).await.unwrap();
        let (stream, response) =
            patiently(tokio_tungstenite::client_async(format!("ws://{host}/ws"), stream)).await.unwrap();
        Self { stream, headers: response.headers().clone() }
    }

    pub async fn echoes(&mut self, text: &str) -> bool {
        let _ = self.stream.send(text.into()).await;
        patiently(self.stream.next()).await.and_then(Result::ok) == Some(text.into())
    }
}

/// Sends bytes, and returns all that comes back until the proxy closes the connection.
pub async fn exchange(address: SocketAddr, bytes: &str) -> String {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(bytes.as_bytes()).await.unwrap();
    read_all(&mut stream).await.unwrap()
}

pub async fn read_all(stream: &mut (impl AsyncRead + Unpin)) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    patiently(stream.read_to_end(&mut bytes)).await.map(|_| String::from_utf8_lossy(&bytes).into())
}

/// Reads up to the blank line that ends a head, or to the end of the stream.
pub async fn read_head(stream: &mut (impl AsyncRead + Unpin)) -> String {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n")
        && let Ok(byte) = patiently(stream.read_u8()).await
    {
        head.push(byte);
    }
    String::from_utf8_lossy(&head).into()
}
