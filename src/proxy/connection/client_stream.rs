//! The socket of a client connection. It starts and stops the [`Client`]'s header timeout and send timeout.

use std::{
    cell::Cell,
    io,
    mem::MaybeUninit,
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::{Buf, Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};

use super::{
    http1_framing::{RequestScanner, escape_target},
    http2_frame_tracker::{HTTP2_PREFACE, HeadTracker},
};
use crate::{
    proxy::state::Client,
    wire::{
        Stream,
        backpressure::{WriteGate, poll_read_limited},
        splice::Splicer,
    },
};

/// The size of a read that is made before an HTTP parser, with its larger buffer, is attached.
const SMALL_READ: usize = 1024;
/// How long a lingering close reads and discards input.
const LINGER: Duration = Duration::from_secs(5);

pub struct Socket {
    pub stream: Stream,
    /// Bytes that were read from the stream, and that the next read returns first.
    pub unread: Bytes,
    client: Rc<Client>,
    /// How much of `unread` the request scanner has let through.
    scanned: usize,
    pub protocol: Protocol,
}

pub enum Protocol {
    /// Not detected yet, or a tunnel.
    Opaque,
    Http1(Rc<Http1State>),
    Http2(HeadTracker),
}

/// What an HTTP/1 connection and its socket tell each other, with hyper between them.
#[derive(Default)]
pub struct Http1State {
    pub scanner: Cell<RequestScanner>,
    pub gate: Rc<WriteGate>,
    pub output: Cell<Output>,
    pub splicer: Rc<Splicer>,
}

/// hyper answers a head that it cannot parse by itself. The socket discards that response, so that Brolly can repair
/// the head, or send a response that names the cause.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Output {
    #[default]
    Open,
    /// Every response has been flushed, so a write can only be such an error response.
    AwaitingRequest,
    Discarded,
}

impl Socket {
    pub fn new(stream: Stream, client: Rc<Client>) -> Self {
        Self { stream, unread: Bytes::new(), client, scanned: 0, protocol: Protocol::Opaque }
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
        self.unread = prefix.into();
        Ok(self.unread.starts_with(HTTP2_PREFACE))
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
    pub fn put_back(&mut self, input: &[u8]) {
        (self.unread, self.scanned) = ([input, &self.unread].concat().into(), 0);
    }

    /// Appends more input to `unread`, and returns how much. 0 means that the client has closed the connection.
    pub fn poll_read_more(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let mut space = [MaybeUninit::uninit(); 8 * SMALL_READ];
        let mut input = ReadBuf::uninit(&mut space);
        ready!(Pin::new(&mut self.stream).poll_read(cx, &mut input))?;
        let mut unread = BytesMut::from(std::mem::take(&mut self.unread));
        unread.extend_from_slice(input.filled());
        self.unread = unread.freeze();
        Poll::Ready(Ok(input.filled().len()))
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

    /// Moves up to `limit` bytes of `unread` to `buffer`, and returns how many.
    fn read_unread(&mut self, limit: usize, buffer: &mut ReadBuf<'_>) -> usize {
        let count = self.unread.len().min(limit).min(buffer.remaining());
        buffer.put_slice(&self.unread[..count]);
        self.unread.advance(count);
        if self.unread.is_empty() {
            self.unread = Bytes::new();
        }
        count
    }

    /// Reads as far as the scanner allows, and escapes request targets on the way.
    fn poll_read_http1(
        &mut self,
        scanner: &mut RequestScanner,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            let before = buffer.filled().len();
            ready!(poll_read_limited(&mut self.stream, cx, buffer))?;
            let count = scanner.scan(&buffer.filled()[before..]);
            self.unread = Bytes::copy_from_slice(&buffer.filled()[before + count..]);
            buffer.set_filled(before + count);
            if count > 0 || self.unread.is_empty() {
                return Poll::Ready(Ok(()));
            }
        }
        while self.scanned == 0 {
            self.scanned = scanner.scan(&self.unread);
            if self.scanned > 0 {
                break;
            }
            let line_end = memchr::memchr(b'\n', &self.unread);
            if let Some((escaped, end)) = line_end.and_then(|end| Some((escape_target(&self.unread[..end])?, end))) {
                self.unread.advance(end);
                self.put_back(&escaped);
            } else if self.unread.len() >= self.client.worker.proxy.settings.max_header_size
                || ready!(self.poll_read_more(cx))? == 0
            {
                *scanner = RequestScanner::BadRequestLine;
            }
        }
        self.scanned -= self.read_unread(self.scanned, buffer);
        Poll::Ready(Ok(()))
    }

    fn discards_output(&self) -> bool {
        let Protocol::Http1(state) = &self.protocol else { return false };
        state.output.update(|output| if output == Output::Open { output } else { Output::Discarded });
        state.output.get() == Output::Discarded
    }

    /// The splicer, if part of what hyper has queued is in its pipe.
    fn busy_splicer(&self) -> Option<&Splicer> {
        let Protocol::Http1(state) = &self.protocol else { return None };
        Some(&*state.splicer).filter(|splicer| splicer.held() > 0)
    }

    fn note_write<T>(&self, written: Poll<T>) -> Poll<T> {
        if written.is_ready() {
            self.client.blocked.stop();
            return written;
        }
        self.client.blocked.start();
        if let Protocol::Http1(state) = &self.protocol {
            state.gate.close();
        }
        written
    }
}

impl AsyncRead for Socket {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let (this, before) = (self.get_mut(), buffer.filled().len());
        if let Protocol::Http1(state) = &this.protocol {
            let state = state.clone();
            let mut scanner = state.scanner.get();
            let read = this.poll_read_http1(&mut scanner, cx, buffer);
            state.scanner.set(scanner);
            // Some clients send an empty line after a body, which does not begin a request.
            let is_within_request =
                !this.unread.is_empty() || (read.is_ready() && scanner != RequestScanner::RequestLine);
            if is_within_request && this.client.requests() == 0 {
                this.client.head.start();
            }
            return read;
        }
        if this.unread.is_empty() {
            ready!(Pin::new(&mut this.stream).poll_read(cx, buffer))?;
        } else {
            this.read_unread(usize::MAX, buffer);
        }
        if let Protocol::Http2(tracker) = &mut this.protocol {
            tracker.follow(&buffer.filled()[before..], &this.client.head);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        if self.discards_output() {
            return Poll::Ready(Ok(data.len()));
        }
        // hyper writes this way only if it copies chunks, which it must never do to a placeholder.
        if self.busy_splicer().is_some() {
            return Poll::Ready(Err(io::ErrorKind::Unsupported.into()));
        }
        let written = Pin::new(&mut self.stream).poll_write(cx, data);
        self.note_write(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if self.discards_output() {
            return Poll::Ready(Ok(data.iter().map(|part| part.len()).sum()));
        }
        let spliced = self.busy_splicer().and_then(|it| Some((it, data.iter().position(Splicer::is_placeholder)?)));
        let written = match (spliced, self.stream.as_tcp()) {
            (None, _) => Pin::new(&mut self.stream).poll_write_vectored(cx, data),
            (Some((_, at @ 1..)), _) => Pin::new(&mut self.stream).poll_write_vectored(cx, &data[..at]),
            (Some((splicer, 0)), Some(socket)) => splicer.poll_drain(cx, socket),
            (Some(_), None) => Poll::Ready(Err(io::ErrorKind::Unsupported.into())),
        };
        self.note_write(written)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = Pin::new(&mut self.stream).poll_flush(cx);
        if let (Poll::Ready(Ok(())), Protocol::Http1(state)) = (&flushed, &self.protocol) {
            state.gate.open(cx);
            if self.client.requests() == 0 && state.output.get() == Output::Open {
                state.output.set(Output::AwaitingRequest);
            }
        }
        self.note_write(flushed)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
