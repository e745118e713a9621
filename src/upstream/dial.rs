//! Opens a stream to an endpoint.

use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpStream, UnixStream};

use super::{
    Address, Connector,
    config::{Protocol, Target},
    fault::{Cause, Fault},
};
use crate::wire::{Stream, Tcp};

pub async fn dial(address: &Address, keep_alive: Option<Duration>) -> Result<Stream, Fault> {
    match address {
        Address::Unix(path) => Ok(Box::new(UnixStream::connect(path).await?)),
        Address::Tcp(address) => {
            let stream = TcpStream::connect(address).await?;
            stream.set_nodelay(true)?;
            if let Some(silence) = keep_alive {
                // The kernel takes whole seconds, in this range.
                let silence = silence.clamp(Duration::from_secs(1), Duration::from_secs(32767));
                SockRef::from(&stream)
                    .set_tcp_keepalive(&TcpKeepalive::new().with_time(silence).with_interval(silence))?;
            }
            Ok(Box::new(Tcp(stream)))
        }
    }
}

/// Shakes hands if `secure`. Returns the stream, and whether to speak HTTP/2 on it.
pub async fn negotiate(
    stream: Stream,
    target: &Target,
    protocol: Protocol,
    secure: bool,
    tls: Option<&Connector>,
) -> Result<(Stream, bool), Fault> {
    if !secure {
        return Ok((stream, protocol == Protocol::Http2));
    }
    let (tls, name) = tls.zip(target.server_name.as_deref()).ok_or_else(|| Fault::new(Cause::Tls, "not configured"))?;
    tls.handshake(stream, name, protocol).await.map_err(|error| Fault::new(Cause::Tls, error))
}
