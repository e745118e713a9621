//! Opens a stream to an endpoint.

use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpStream, UnixStream};

use crate::{
    upstream::{
        config::{Address, Connector, Protocol, Target},
        health::connect_error::{ConnectError, ConnectErrorKind},
    },
    wire::{Stream, Tcp, backpressure::limit_unsent},
};

/// TCP options that detect a peer that disappeared without closing the connection.
#[derive(Default)]
pub struct KeepaliveOptions {
    /// The idle time before a keepalive probe is sent.
    pub keep_alive: Option<Duration>,
    /// `TCP_USER_TIMEOUT`: how long sent data may stay unacknowledged.
    pub user_timeout: Option<Duration>,
}

pub async fn dial(address: &Address, keepalive: KeepaliveOptions) -> Result<Stream, ConnectError> {
    match address {
        Address::Unix(path) => Ok(Box::new(UnixStream::connect(path).await?)),
        Address::Tcp(address) => {
            let stream = TcpStream::connect(address).await?;
            stream.set_nodelay(true)?;
            limit_unsent(SockRef::from(&stream));
            if let Some(silence) = keepalive.keep_alive {
                // The kernel takes whole seconds, in this range.
                let silence = silence.clamp(Duration::from_secs(1), Duration::from_secs(32767));
                SockRef::from(&stream)
                    .set_tcp_keepalive(&TcpKeepalive::new().with_time(silence).with_interval(silence))?;
            }
            #[cfg(target_os = "linux")]
            if let Some(limit) = keepalive.user_timeout {
                SockRef::from(&stream).set_tcp_user_timeout(Some(limit.min(Duration::from_millis(i32::MAX as u64))))?;
            }
            Ok(Box::new(Tcp(stream)))
        }
    }
}

/// Performs the TLS handshake if `secure`. Returns the stream, and whether to use HTTP/2 on it.
pub async fn negotiate(
    stream: Stream,
    target: &Target,
    protocol: Protocol,
    secure: bool,
    tls: Option<&Connector>,
) -> Result<(Stream, bool), ConnectError> {
    if !secure {
        return Ok((stream, protocol == Protocol::Http2));
    }
    let (tls, name) = tls
        .zip(target.server_name.as_deref())
        .ok_or_else(|| ConnectError::new(ConnectErrorKind::Tls, "not configured"))?;
    tls.handshake(stream, &target.address, name, protocol).await.map_err(ConnectError::handshake)
}
