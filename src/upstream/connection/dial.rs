//! Opens a stream to an endpoint.

use std::{
    io,
    net::{Ipv6Addr, SocketAddr},
    pin::pin,
    time::Duration,
};

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpStream, UnixStream};

use crate::{
    upstream::{
        config::{Address, Connector, Protocol, Target},
        health::connect_error::{ConnectError, ConnectErrorKind},
    },
    wire::{Stream, Tcp, backpressure::limit_unsent},
};

/// How long an IPv4 connection attempt runs alone before the IPv6 one starts.
const FALLBACK_DELAY: Duration = Duration::from_millis(250);

/// TCP options that detect a peer that disappeared without closing the connection.
#[derive(Default)]
pub struct KeepaliveOptions {
    /// The idle time before a keepalive probe is sent.
    pub keep_alive: Option<Duration>,
    /// `TCP_USER_TIMEOUT`: how long sent data may stay unacknowledged.
    pub user_timeout: Option<Duration>,
}

pub async fn dial(
    address: &Address,
    fallback: Option<Ipv6Addr>,
    keepalive: KeepaliveOptions,
) -> Result<Stream, ConnectError> {
    match address {
        Address::Unix(path) => Ok(Box::new(UnixStream::connect(path).await?)),
        Address::Tcp(address) => {
            let stream = match fallback {
                None => TcpStream::connect(address).await?,
                // Boxed, so that the future of every other connection stays small.
                Some(ip) => Box::pin(connect_either(*address, (ip, address.port()).into())).await?,
            };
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

/// Tries `fallback` as well once `preferred` has failed or is slow (RFC 8305). If both fail, the error is `preferred`'s.
async fn connect_either(preferred: SocketAddr, fallback: SocketAddr) -> io::Result<TcpStream> {
    let (mut first, mut second) = (pin!(TcpStream::connect(preferred)), pin!(TcpStream::connect(fallback)));
    let first_result = match tokio::time::timeout(FALLBACK_DELAY, &mut first).await {
        Ok(result) => result,
        Err(_) => tokio::select! {
            biased;
            result = &mut first => result,
            result = &mut second => return match result { Ok(stream) => Ok(stream), Err(_) => first.await },
        },
    };
    match first_result {
        Ok(stream) => Ok(stream),
        Err(error) => second.await.or(Err(error)),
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
