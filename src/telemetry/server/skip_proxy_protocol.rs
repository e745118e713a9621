//! Skips a PROXY protocol header on the metrics port.
//!
//! With the PROXY protocol on, some load balancers, such as AWS's, also send the header with their health checks. The
//! kubelet's probes use the same port without it. The addresses in the header are never used.

use std::{io, time::Duration};

use ppp::{v1, v2};
use tokio::{io::AsyncReadExt, net::TcpStream, time::timeout};

/// Enough for the addresses and for the extensions that load balancers add.
const MAX_HEADER_BYTES: usize = 1024;
/// The same as hyper's limit for reading a request's headers.
const FIRST_BYTE_TIMEOUT: Duration = Duration::from_secs(30);

/// The protocol requires a sender to write the header all at once, so only the first bytes to arrive are examined.
pub async fn skip(stream: &mut TcpStream) -> io::Result<()> {
    let mut buffer = [0; MAX_HEADER_BYTES];
    let count = timeout(FIRST_BYTE_TIMEOUT, stream.peek(&mut buffer)).await??;
    let length = match (v1::Header::try_from(&buffer[..count]), v2::Header::try_from(&buffer[..count])) {
        (Ok(text), _) => text.header.len(),
        (_, Ok(binary)) => binary.len(),
        _ => return Ok(()),
    };
    stream.read_exact(&mut buffer[..length]).await.map(drop)
}
