//! A client's stream, which tells its [`Client`] when a head has begun and when writes are blocked.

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
/// The most that is read before there is a parser to take it.
const OPENING: usize = 1024;
/// The longest that an unwanted upload is read and thrown away before closing.
const LINGER: Duration = Duration::from_secs(5);

pub struct Socket {
    pub stream: Stream,
    /// Read from the stream already, but yet to be handed on.
    pub unread: Bytes,
    client: Rc<Client>,
    http2: Option<HeadTracker>,
}

impl Socket {
    pub fn new(stream: Stream, client: Rc<Client>) -> Self {
        Self { stream, unread: Bytes::new(), client, http2: None }
    }

    /// Reads just far enough to tell whether the client opens with HTTP/2.
    pub async fn detect_http2(&mut self) -> io::Result<bool> {
        let mut opening = Vec::with_capacity(OPENING);
        while opening.len() < HTTP2_PREFACE.len() && HTTP2_PREFACE.starts_with(&opening) {
            if self.stream.read_buf(&mut opening).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            self.client.head.start();
        }
        self.http2 = opening.starts_with(HTTP2_PREFACE).then(HeadTracker::default);
        self.unread = opening.into();
        Ok(self.http2.is_some())
    }

    /// Waits for more to come, with no more than a small buffer. False if nothing will.
    pub async fn has_input(&mut self) -> bool {
        if self.unread.is_empty() {
            let mut input = Vec::with_capacity(OPENING);
            let _ = self.stream.read_buf(&mut input).await;
            self.unread = input.into();
        }
        !self.unread.is_empty()
    }

    /// Takes back what has been read and not used.
    pub fn put_back(&mut self, input: Bytes) {
        self.unread = [input, std::mem::take(&mut self.unread)].concat().into();
    }

    /// Closing with input unread sends a reset, which can destroy a response that the client has yet to read.
    pub async fn close_gently(&mut self) {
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
