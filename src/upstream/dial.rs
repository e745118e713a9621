//! Opens a stream to an endpoint.

use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpStream, UnixStream};

use super::{Address, fault::Fault};
use crate::wire::Stream;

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
            Ok(Box::new(stream))
        }
    }
}
