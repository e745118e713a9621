//! One health probe of an endpoint, on a new connection.

use std::time::Duration;

use http::{HeaderValue, Request, StatusCode, Uri, header};
use hyper_util::rt::TokioIo;

use super::grpc_probe;
use crate::{
    upstream::{
        config::{Address, Connector, HealthCheck, ProbeKind, Protocol, Target, Transport},
        connection::{
            dial::{KeepaliveOptions, dial, negotiate},
            http1::lenient_builder,
            http2,
        },
        health::connect_error::{ConnectError, ConnectErrorKind},
    },
    wire::Stream,
};

const RECONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const USER_AGENT: &str = concat!("brolly-probe/", env!("CARGO_PKG_VERSION"));

/// Runs the health check. Without one, only tests that the endpoint accepts a connection.
pub async fn probe(target: &Target, check: Option<&HealthCheck>, tls: Option<&Connector>) -> Result<(), ConnectError> {
    let limit = check.map_or(RECONNECT_TIMEOUT, |check| check.timeout);
    let probing = async {
        match check {
            Some(check) => run_check(target, check, tls).await,
            None => {
                let Transport { protocol, secure } = target.transport;
                negotiate(
                    dial(&target.address, target.fallback, KeepaliveOptions::default()).await?,
                    target,
                    protocol,
                    secure,
                    tls,
                )
                .await
                .map(drop)
            }
        }
    };
    tokio::time::timeout(limit, probing).await.unwrap_or_else(|_| Err(ConnectError::timeout(limit)))
}

async fn run_check(target: &Target, check: &HealthCheck, tls: Option<&Connector>) -> Result<(), ConnectError> {
    let mut address = target.address.clone();
    if let (Address::Tcp(address), Some(port)) = (&mut address, check.port) {
        address.set_port(port);
    }
    let host = check.host.clone().or_else(|| target.name.clone()).unwrap_or_else(|| match &address {
        Address::Tcp(address) => {
            HeaderValue::try_from(address.to_string()).expect("an address is a valid header value")
        }
        Address::Unix(_) => HeaderValue::from_static("localhost"),
    });
    let mut request = Request::new(());
    *request.method_mut() = check.method.clone();
    *request.uri_mut() = match check.kind {
        ProbeKind::Grpc(_) => Uri::from_static(grpc_probe::PATH),
        _ => check.path.clone().into(),
    };
    request.headers_mut().extend([(header::HOST, host), (header::USER_AGENT, HeaderValue::from_static(USER_AGENT))]);

    let secure = check.secure.unwrap_or(target.transport.secure);
    let stream = dial(&address, target.fallback, KeepaliveOptions::default()).await?;
    let protocol = target.transport.protocol;
    let (stream, is_http2) = match &check.kind {
        ProbeKind::Http => negotiate(stream, target, protocol, secure, tls).await?,
        // A TLS handshake is part of a TCP check only if the check itself asks for one.
        ProbeKind::Tcp => return negotiate(stream, target, protocol, check.secure == Some(true), tls).await.map(drop),
        ProbeKind::Grpc(service) => {
            let (stream, _) = negotiate(stream, target, Protocol::Http2, secure, tls).await?;
            set_authority(&mut request, secure)?;
            let (sender, connection) = h2::client::handshake(stream).await?;
            return with_connection(connection, grpc_probe::check(sender, request, service)).await;
        }
    };
    let status = match (stream, is_http2) {
        (stream, true) => request_http2(stream, request, secure).await?,
        (stream, false) => request_http1(stream, request).await?,
    };
    if check.expected.iter().any(|range| range.contains(&status.as_u16())) {
        return Ok(());
    }
    Err(ConnectError::new(
        ConnectErrorKind::Status,
        format_args!("{} {} answered {}", check.method, check.path, status.as_u16()),
    ))
}

async fn request_http1(stream: Stream, mut request: Request<()>) -> Result<StatusCode, ConnectError> {
    request.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    let (mut sender, connection) = lenient_builder().handshake(TokioIo::new(stream)).await?;
    let response = sender.send_request(request.map(|()| String::new()));
    Ok(with_connection(connection, response).await?.status())
}

async fn request_http2(stream: Stream, mut request: Request<()>, secure: bool) -> Result<StatusCode, ConnectError> {
    set_authority(&mut request, secure)?;
    let (mut sender, connection) = h2::client::handshake(stream).await?;
    let (response, _) = sender.send_request(request, true)?;
    Ok(with_connection(connection, response).await?.status())
}

fn set_authority(request: &mut Request<()>, secure: bool) -> Result<(), ConnectError> {
    http2::set_authority(request, secure).map_err(|failure| ConnectError::new(ConnectErrorKind::Error, failure))
}

/// Awaits `response` while polling its connection. If the connection ends, the response fails.
pub async fn with_connection<T>(connection: impl Future, response: impl Future<Output = T>) -> T {
    let connection = async {
        connection.await;
        std::future::pending().await
    };
    tokio::select! { response = response => response, never = connection => never }
}
