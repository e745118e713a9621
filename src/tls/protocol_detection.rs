//! Reads a client's first TLS message, and recognises clients that speak something else.

use std::{io, net::IpAddr};

use rustls::server::Acceptor;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_rustls::StartHandshake;

use super::refusals::{Side, client};
use crate::wire::Stream;

const PLAIN_HTTP_RESPONSE: &[u8] = b"HTTP/1.1 400 Bad Request\r\ncontent-type: text/plain; charset=utf-8\r\n\
    content-length: 60\r\nconnection: close\r\n\r\na plain HTTP request was sent to an HTTPS port; use https://";

/// How much of a plain HTTP request is discarded before the connection is closed.
const MAX_DISCARDED_BYTES: u64 = 1 << 20;

/// Reports why a client is refused. A connection that closes without a word, as a TCP health check does, is not reported.
pub async fn read(mut stream: Stream, peer: IpAddr) -> io::Result<StartHandshake<Stream>> {
    let mut buffer = Vec::with_capacity(2048);
    stream.read_buf(&mut buffer).await?;
    match buffer[..] {
        [b'P', b'R', b'O', b'X', b'Y', b' ', ..] | [b'\r', b'\n', b'\r', b'\n', 0, ..] => {
            client::UNEXPECTED_PROXY.report(peer, "the connection starts with a PROXY protocol header");
            return Err(io::ErrorKind::InvalidData.into());
        }
        [b'A'..=b'Z', ..] => {
            client::PLAIN_HTTP.report(peer, "the client sent plain HTTP to a TLS port");
            stream.write_all(PLAIN_HTTP_RESPONSE).await?;
            stream.shutdown().await?;
            // Closing with unread input would send a reset, which can destroy the response.
            tokio::io::copy(&mut stream.take(MAX_DISCARDED_BYTES), &mut tokio::io::sink()).await?;
            return Err(io::ErrorKind::InvalidData.into());
        }
        _ => {}
    }
    let mut acceptor = Acceptor::default();
    loop {
        if buffer.is_empty() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut unread = &buffer[..];
        while !unread.is_empty() {
            if acceptor.read_tls(&mut unread)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        match acceptor.accept() {
            Ok(Some(accepted)) => return Ok(StartHandshake::from_parts(accepted, stream)),
            Ok(None) => buffer.clear(),
            Err((error, mut alert)) => {
                let (error, mut bytes) = (io::Error::new(io::ErrorKind::InvalidData, error), Vec::new());
                Side::Client.report(peer, &error);
                alert.write_all(&mut bytes)?;
                stream.write_all(&bytes).await?;
                return Err(error);
            }
        }
        stream.read_buf(&mut buffer).await?;
    }
}
