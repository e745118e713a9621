//! The Services behind both proxies. They record each request, and answer as its headers tell them to.
//!
//! For the Service `app`, those headers are `App-Status`, `App-Header`, `App-Body` and `App-Delay`, in seconds.
//! `App-First-Status` applies only to the first try.

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, SocketAddr},
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufReader},
    net::{TcpSocket, TcpStream},
};
use tokio_rustls::TlsAcceptor;

use super::{message::Message, secrets::Secrets};
use crate::harness::Server;

pub struct Backends {
    /// The endpoints of each Service.
    pub services: BTreeMap<&'static str, Vec<SocketAddr>>,
    log: Log,
    _servers: Vec<Server>,
    /// Bound and not listening, so that it refuses connections.
    _down: TcpSocket,
}

/// Each request with the Service that received it.
type Log = Arc<Mutex<Vec<(&'static str, Message)>>>;

impl Backends {
    pub fn start(secrets: &Secrets) -> Self {
        let (log, loopback) = (Log::default(), SocketAddr::from((Ipv4Addr::LOCALHOST, 0)));
        let down = TcpSocket::new_v4().unwrap();
        down.bind(loopback).unwrap();
        let mut services = BTreeMap::from([("empty", Vec::new()), ("down", vec![down.local_addr().unwrap()])]);
        let start = |name: &'static str| {
            let mut config = secrets.backend.server_config((name == "mutual").then_some(&secrets.authority));
            config.alpn_protocols.clear();
            let (log, acceptor) = (log.clone(), TlsAcceptor::from(Arc::new(config)));
            let server = Server::build(name, loopback, move |stream, _| {
                let (log, acceptor) = (log.clone(), acceptor.clone());
                async move {
                    match name {
                        "grpc" => _ = serve_http2(name, stream, &log).await,
                        "secure" | "mutual" => {
                            if let Ok(stream) = acceptor.accept(stream).await {
                                serve(name, stream, &log).await;
                            }
                        }
                        _ => serve(name, stream, &log).await,
                    }
                }
            });
            services.entry(name).or_default().push(server.address);
            server
        };
        let names = ["app", "other", "auth", "errors", "mirror", "pair", "pair", "secure", "mutual", "grpc"];
        let servers = names.map(start).into();
        Self { services, log, _servers: servers, _down: down }
    }

    pub fn has_received(&self, service: &str) -> bool {
        self.log.lock().unwrap().iter().any(|(name, _)| *name == service)
    }

    /// The requests since the last call.
    pub fn take_requests(&self) -> Vec<(&'static str, Message)> {
        std::mem::take(&mut self.log.lock().unwrap())
    }
}

async fn serve(name: &'static str, stream: impl AsyncRead + AsyncWrite + Unpin, log: &Log) {
    let mut stream = BufReader::new(stream);
    let Some(mut request) = Message::read_head(&mut stream).await else { return };
    request.read_body(&mut stream).await;
    let is_head = request.start.starts_with("HEAD ");
    let Message { start, headers, body } = answer(name, request, log).await;
    let lines: String = headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    let framing = format!("Content-Length: {}\r\nConnection: close", body.len());
    let response = format!("HTTP/1.1 {start} Reply\r\n{lines}{framing}\r\n\r\n{}", if is_head { "" } else { &body });
    // The proxy may have given up waiting.
    let _ = stream.write_all(response.as_bytes()).await;
    let _ = stream.shutdown().await;
}

async fn serve_http2(name: &'static str, stream: TcpStream, log: &Log) -> Result<(), h2::Error> {
    let mut connection = h2::server::handshake(stream).await?;
    while let Some((request, mut sender)) = connection.accept().await.transpose()? {
        let headers = request.headers().iter().map(|(name, value)| (name.to_string(), value.to_str().unwrap().into()));
        let authority = request.uri().authority().map(|authority| ("host".into(), authority.to_string()));
        let headers = headers.filter(|(name, _)| name != "host" || authority.is_none()).chain(authority.clone());
        let start = format!("{} {}", request.method(), request.uri().path());
        let reply = answer(name, Message { start, headers: headers.collect(), body: String::new() }, log).await;
        let head = http::Response::builder().status(&*reply.start);
        let head = reply.headers.iter().fold(head, |head, (name, value)| head.header(name, value));
        sender.send_response(head.body(()).unwrap(), false)?.send_data(reply.body.into(), true)?;
    }
    Ok(())
}

/// The response's `start` is its status alone.
async fn answer(name: &'static str, request: Message, log: &Log) -> Message {
    let is_first = log.lock().unwrap().iter().all(|(earlier, _)| *earlier != name);
    log.lock().unwrap().push((name, request.clone()));
    let told = |what: &str| request.header(&format!("{name}-{what}"));
    if let Some(seconds) = told("delay") {
        tokio::time::sleep(Duration::from_secs(seconds.parse().unwrap())).await;
    }
    let status = told("first-status").filter(|_| is_first).or(told("status")).unwrap_or("200");
    let asked = request.headers.iter().filter(|(own, _)| own.eq_ignore_ascii_case(&format!("{name}-header")));
    let headers =
        asked.map(|(_, line)| line.split_once(": ").unwrap()).map(|(name, value)| (name.into(), value.into()));
    let body = match status {
        "204" | "304" => String::new(),
        _ => told("body").map_or_else(|| format!("from {name}"), Into::into),
    };
    let mut reply = Message { start: status.into(), headers: headers.collect(), body };
    for (name, usual) in [("Content-Type", "text/html"), ("Server", "echo")] {
        if reply.header(name).is_none() {
            reply.headers.push((name.into(), usual.into()));
        }
    }
    reply
}
