//! A stream from which some bytes have already been read, and which returns those bytes again first.

use std::{
    io,
    io::IoSlice,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::{Stream, byte_stream::Io};

pub struct Rewind {
    pub prefix: Bytes,
    pub stream: Stream,
}

impl Io for Rewind {
    fn reset_on_close(&self) {
        self.stream.reset_on_close();
    }

    fn as_tcp(&self) -> Option<&tokio::net::TcpStream> {
        self.stream.as_tcp().filter(|_| self.prefix.is_empty())
    }
}

impl AsyncRead for Rewind {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if self.prefix.is_empty() {
            return Pin::new(&mut self.stream).poll_read(cx, buffer);
        }
        // Taking the prefix frees its memory once all of it has been returned.
        let prefix = std::mem::take(&mut self.prefix);
        let count = prefix.len().min(buffer.remaining());
        buffer.put_slice(&prefix[..count]);
        if count < prefix.len() {
            self.prefix = prefix.slice(count..);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Rewind {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, data)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
