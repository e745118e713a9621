//! A test connection that finds out whether an endpoint speaks the protocol that its pool uses, for `brolly explain`.
//!
//! It sends `OPTIONS *`, HTTP/2's preface or a TLS ClientHello, none of which asks an application to do anything. The
//! result does not affect the endpoint's health.

use std::{sync::Arc, time::Duration};

use rustls::{ClientConfig, ClientConnection, RootCertStore, crypto::aws_lc_rs, pki_types::ServerName};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::timeout,
};

use super::{Member, Pool};
use crate::{
    upstream::{
        config::{Protocol, Target},
        connection::dial::{KeepaliveOptions, dial, negotiate},
        health::connect_error::{ConnectError, ConnectErrorKind},
    },
    wire::Stream,
};

/// Long enough for a lost SYN to be sent again.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1500);
const REPLY_TIMEOUT: Duration = Duration::from_millis(600);
/// The preface, and an empty SETTINGS frame.
const HTTP2_GREETING: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

/// What the endpoint must be able to take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Check {
    /// A TCP connection, whatever is sent on it.
    Connection,
    Http,
    Grpc,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ProtocolFault {
    Refused,
    Unreachable(String),
    SpeaksTls,
    NoTls,
    Http2Only,
    Http1Only,
    Handshake(String),
    NotHttp,
}

/// The start of what an endpoint sends back.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Reply {
    Http1,
    /// Many TLS servers answer a plain request with this.
    Http1BadRequest,
    Http2,
    Tls,
    Other,
    Closed,
    Silent,
}

impl Pool {
    /// Succeeds unless there is proof of a fault. An endpoint that is slow to reply passes.
    pub async fn check_protocol(&self, member: &Member, check: Check) -> Result<(), ProtocolFault> {
        let target = &member.endpoint.target;
        let stream = connect(target).await?;
        let (secure, protocol) = match (target.transport.protocol, check) {
            (_, Check::Connection) => return Ok(()),
            (Protocol::Unspecified, Check::Grpc) => (target.transport.secure, Protocol::Http2),
            (protocol, _) => (target.transport.secure, protocol),
        };
        let host = self.backend(member).authority.to_str().unwrap_or("localhost");
        let http1 =
            format!("OPTIONS * HTTP/1.1\r\nHost: {host}\r\nUser-Agent: brolly-explain\r\nConnection: close\r\n\r\n");
        let negotiating = negotiate(stream, target, protocol, secure, self.policy.tls.as_deref());
        let (stream, is_http2) = match timeout(CONNECT_TIMEOUT, negotiating).await {
            Ok(Ok(negotiated)) => negotiated,
            Ok(Err(error)) if error.cause == ConnectErrorKind::Alpn && protocol == Protocol::Http2 => {
                return Err(ProtocolFault::Http1Only);
            }
            Ok(Err(error)) if error.cause == ConnectErrorKind::Alpn => return Err(ProtocolFault::Http2Only),
            Ok(Err(error)) => return Err(why_no_handshake(target, &http1, error).await),
            Err(_) => return Err(why_no_handshake(target, &http1, ConnectError::timeout(CONNECT_TIMEOUT)).await),
        };
        let (ours, other) =
            if is_http2 { (HTTP2_GREETING, http1.as_bytes()) } else { (http1.as_bytes(), HTTP2_GREETING) };
        let reply = greet(stream, ours).await;
        let (to_tls, to_other) = match (reply, is_http2) {
            (Reply::Http1, false) | (Reply::Http2, true) => return Ok(()),
            (Reply::Http2, false) => return Err(ProtocolFault::Http2Only),
            (Reply::Tls, _) => return Err(ProtocolFault::SpeaksTls),
            _ if secure => (Reply::Silent, Reply::Silent),
            _ => {
                let hello = client_hello(host);
                tokio::join!(greet_anew(target, &hello), greet_anew(target, other))
            }
        };
        match (reply, to_other, is_http2) {
            _ if to_tls == Reply::Tls => Err(ProtocolFault::SpeaksTls),
            (Reply::Closed, Reply::Http2, false) => Err(ProtocolFault::Http2Only),
            (Reply::Http1 | Reply::Http1BadRequest, _, true) => Err(ProtocolFault::Http1Only),
            (Reply::Closed | Reply::Other, Reply::Http1 | Reply::Http1BadRequest, true) => {
                Err(ProtocolFault::Http1Only)
            }
            (Reply::Other, ..) => Err(ProtocolFault::NotHttp),
            _ => Ok(()),
        }
    }
}

async fn connect(target: &Target) -> Result<Stream, ProtocolFault> {
    let dialled = timeout(CONNECT_TIMEOUT, dial(&target.address, target.fallback, KeepaliveOptions::default())).await;
    dialled.unwrap_or_else(|_| Err(ConnectError::timeout(CONNECT_TIMEOUT))).map_err(|error| match error.cause {
        ConnectErrorKind::Refused => ProtocolFault::Refused,
        _ => ProtocolFault::Unreachable(error.detail),
    })
}

async fn why_no_handshake(target: &Target, http1: &str, error: ConnectError) -> ProtocolFault {
    let hello = client_hello("localhost");
    match tokio::join!(greet_anew(target, &hello), greet_anew(target, http1.as_bytes())) {
        (to_tls, Reply::Http1 | Reply::Http1BadRequest | Reply::Http2) if to_tls != Reply::Tls => ProtocolFault::NoTls,
        _ => ProtocolFault::Handshake(error.detail),
    }
}

async fn greet_anew(target: &Target, greeting: &[u8]) -> Reply {
    match timeout(REPLY_TIMEOUT, connect(target)).await {
        Ok(Ok(stream)) => greet(stream, greeting).await,
        _ => Reply::Silent,
    }
}

async fn greet(mut stream: Stream, greeting: &[u8]) -> Reply {
    let (mut start, mut length) = ([0; 12], 0);
    let exchange = async {
        // A server that has already closed the connection may still have sent a reply.
        let _ = stream.write_all(greeting).await;
        let _ = stream.flush().await;
        while let Ok(read @ 1..) = stream.read(&mut start[length..]).await {
            length += read;
            if length == start.len() {
                break;
            }
        }
    };
    let has_ended = timeout(REPLY_TIMEOUT, exchange).await.is_ok();
    match &start[..length] {
        [] if has_ended => Reply::Closed,
        [] => Reply::Silent,
        [b'H', b'T', b'T', b'P', b'/', .., b'4', b'0', b'0'] => Reply::Http1BadRequest,
        [b'H', b'T', b'T', b'P', ..] => Reply::Http1,
        // An alert or a handshake record.
        [0x15 | 0x16, 3, ..] => Reply::Tls,
        // A SETTINGS or a GOAWAY frame.
        [0, _, _, 4 | 7, _, 0, 0, 0, 0, ..] => Reply::Http2,
        _ => Reply::Other,
    }
}

fn client_hello(authority: &str) -> Vec<u8> {
    let host = authority.split(':').next().unwrap_or_default().to_owned();
    let name = ServerName::try_from(host).unwrap_or(ServerName::IpAddress(std::net::Ipv4Addr::LOCALHOST.into()));
    let builder = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
    let mut hello = Vec::new();
    let _ = builder.with_safe_default_protocol_versions().and_then(|builder| {
        let config = builder.with_root_certificates(RootCertStore::empty()).with_no_client_auth();
        Ok(ClientConnection::new(Arc::new(config), name)?.write_tls(&mut hello))
    });
    hello
}
