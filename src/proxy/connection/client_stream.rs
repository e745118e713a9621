//! The socket of a client connection. It starts and stops the [`Client`]'s header timeout and send timeout.

use std::{
    io,
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};

use super::http2::HeadTracker;
use crate::{proxy::state::Client, wire::Stream};

pub const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
/// The size of a read that is made before an HTTP parser, with its larger buffer, is attached.
const SMALL_READ: usize = 1024;
/// How long a lingering close reads and discards input.
const LINGER: Duration = Duration::from_secs(5);

pub struct Socket {
    pub stream: Stream,
    /// Bytes that were read from the stream, and that the next read returns first.
    pub unread: Bytes,
    client: Rc<Client>,
    http2: Option<HeadTracker>,
}

impl Socket {
    pub fn new(stream: Stream, client: Rc<Client>) -> Self {
        Self { stream, unread: Bytes::new(), client, http2: None }
    }

    /// Reads until it is clear whether the connection starts with the HTTP/2 preface.
    pub async fn detect_http2(&mut self) -> io::Result<bool> {
        let mut prefix = Vec::with_capacity(SMALL_READ);
        while prefix.len() < HTTP2_PREFACE.len() && HTTP2_PREFACE.starts_with(&prefix) {
            if self.stream.read_buf(&mut prefix).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            self.client.head.start();
        }
        self.http2 = prefix.starts_with(HTTP2_PREFACE).then(HeadTracker::default);
        self.unread = prefix.into();
        Ok(self.http2.is_some())
    }

    /// Waits for input, using only a small buffer. Returns false if the connection has closed.
    pub async fn has_input(&mut self) -> bool {
        if self.unread.is_empty() {
            let mut input = Vec::with_capacity(SMALL_READ);
            let _ = self.stream.read_buf(&mut input).await;
            self.unread = input.into();
        }
        !self.unread.is_empty()
    }

    /// Returns unused input to the socket, so that it is read again.
    pub fn put_back(&mut self, input: Bytes) {
        self.unread = [input, std::mem::take(&mut self.unread)].concat().into();
    }

    /// A lingering close. Closing a socket with unread input sends a TCP reset, which can destroy a response that the
    /// client has not read yet.
    pub async fn lingering_close(&mut self) {
        let lingering = async {
            self.stream.shutdown().await?;
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await
        };
        let _ = tokio::time::timeout(LINGER, lingering).await;
    }

    fn note_write<T>(&self, written: Poll<T>) -> Poll<T> {
        if written.is_pending() {
            self.client.blocked.start()
        } else {
            self.client.blocked.stop()
        }
        written
    }
}

impl AsyncRead for Socket {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let (this, before) = (self.get_mut(), buffer.filled().len());
        if this.unread.is_empty() {
            ready!(Pin::new(&mut this.stream).poll_read(cx, buffer))?;
        } else {
            let count = this.unread.len().min(buffer.remaining());
            buffer.put_slice(&this.unread[..count]);
            this.unread.advance(count);
            if this.unread.is_empty() {
                this.unread = Bytes::new();
            }
        }
        match &mut this.http2 {
            Some(tracker) => tracker.follow(&buffer.filled()[before..], &this.client.head),
            None if this.client.requests() == 0 => this.client.head.start(),
            None => {}
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(cx, data);
        self.note_write(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(cx, data);
        self.note_write(written)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = Pin::new(&mut self.stream).poll_flush(cx);
        self.note_write(flushed)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
