//! The socket under an HTTP/1 connection to an endpoint. It repairs response heads before hyper parses them.

use std::{
    cell::Cell,
    io,
    pin::{Pin, pin},
    rc::Rc,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use http::{HeaderName, HeaderValue};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf},
    sync::oneshot,
};

use super::{
    ConnectionOptions,
    connection_limit::Permit,
    response_head,
    response_head::{Limits, Outcome},
};
use crate::wire::{
    Stream,
    backpressure::{WriteGate, poll_read_limited},
};

/// The kernel grows a receive buffer to several megabytes during a fast download, and a client that then stalls leaves
/// it full. This size is enough for gigabits per second from a nearby endpoint.
const MAX_RECEIVE_BUFFER: usize = 512 * 1024;
/// The size of the receive buffer is checked each time this much has been read.
const CHECK_INTERVAL: usize = 128 * 1024;
const HEAD_READ: usize = 4096;

/// What the socket and its connection tell each other, with hyper between them.
pub struct SocketState {
    /// The endpoint's address, for logs.
    pub endpoint: Arc<str>,
    pub gate: Rc<WriteGate>,
    /// Set while a response head is expected. The value says whether the request's method is HEAD.
    pub expects_head: Cell<Option<bool>>,
    /// Response headers that hyper has not seen.
    pub overflow: Cell<Vec<(HeaderName, HeaderValue)>>,
    pub was_refused: Cell<bool>,
    pub must_close: Cell<bool>,
    /// Where to send the socket when hyper has finished, if the last request offered an upgrade.
    pub upgrade: Cell<Option<oneshot::Sender<Box<Http1Socket>>>>,
}

impl SocketState {
    pub fn new(endpoint: Arc<str>) -> Self {
        let (gate, expects_head, overflow, was_refused, must_close, upgrade) = Default::default();
        Self { endpoint, gate, expects_head, overflow, was_refused, must_close, upgrade }
    }
}

pub struct Http1Socket {
    stream: Stream,
    state: Rc<SocketState>,
    limits: Limits,
    /// The start of a head that is incomplete or needs repair.
    raw_head: Vec<u8>,
    /// Bytes that the next read returns first.
    unread: Bytes,
    /// Bytes to read before the next check of the receive buffer. `None` if there will be no check.
    until_check: Option<usize>,
    /// Stored here because, after an upgrade, the socket outlives its connection.
    _permit: Permit,
}

impl Http1Socket {
    pub fn new(stream: Stream, state: Rc<SocketState>, limits: Limits, options: ConnectionOptions) -> Self {
        Self {
            stream,
            state,
            limits,
            raw_head: Vec::new(),
            unread: Bytes::new(),
            until_check: options.is_near.then_some(CHECK_INTERVAL),
            _permit: options.permit,
        }
    }

    pub fn take_upgrade_sender(&self) -> Option<oneshot::Sender<Box<Self>>> {
        self.state.upgrade.take()
    }

    /// Returns unused input to the socket, so that it is read again.
    pub fn put_back(&mut self, input: &[u8]) {
        self.unread = [input, &self.unread].concat().into();
    }

    /// Reads the rest of the head, and leaves its repaired form in `unread`. Leaves nothing there if the stream ends.
    fn poll_repair(&mut self, cx: &mut Context<'_>, is_head_request: bool) -> Poll<io::Result<()>> {
        loop {
            self.raw_head.reserve(HEAD_READ);
            let before = self.raw_head.len();
            let read = pin!(self.stream.read_buf(&mut self.raw_head)).poll(cx);
            if ready!(read)? == 0 {
                return Poll::Ready(Ok(()));
            }
            // Only a line end can complete a head. Checking after every byte would take quadratic time.
            let is_worth_checking =
                self.raw_head[before..].contains(&b'\n') || before / HEAD_READ < self.raw_head.len() / HEAD_READ;
            if is_worth_checking && self.try_repair(is_head_request)? {
                return Poll::Ready(Ok(()));
            }
        }
    }

    /// Returns false if more input is needed.
    fn try_repair(&mut self, is_head_request: bool) -> io::Result<bool> {
        loop {
            match response_head::repair(&self.raw_head, is_head_request, self.limits) {
                Ok(Outcome::Incomplete) => return Ok(false),
                Ok(Outcome::Interim(length)) => drop(self.raw_head.drain(..length)),
                Ok(Outcome::Final(repaired)) => {
                    repaired
                        .dropped
                        .iter()
                        .for_each(|defect| defect.refusal.report(&self.state.endpoint, &defect.detail));
                    let raw_head = std::mem::take(&mut self.raw_head);
                    self.unread = [&repaired.head, &raw_head[repaired.consumed..]].concat().into();
                    self.state.overflow.set(repaired.overflow);
                    self.state.must_close.set(repaired.has_odd_framing);
                    self.state.expects_head.set(None);
                    return Ok(true);
                }
                Err(defect) => {
                    defect.refusal.report(&self.state.endpoint, &defect.detail);
                    self.state.was_refused.set(true);
                    return Err(io::ErrorKind::InvalidData.into());
                }
            }
        }
    }

    fn poll_read_stream(&mut self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        match ready!(poll_read_limited(&mut self.stream, cx, buffer)) {
            // Many servers close without TLS's close_notify. hyper still detects a body that ends before its length.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {}
            result => result?,
        }
        if let Some(until_check) = self.until_check {
            self.until_check = until_check
                .checked_sub(buffer.filled().len() - before)
                .or_else(|| (!self.stream.cap_receive_buffer(MAX_RECEIVE_BUFFER)).then_some(CHECK_INTERVAL));
        }
        Poll::Ready(Ok(()))
    }

    /// An endpoint that rejects an upload often responds and closes immediately, so the next write fails before the
    /// response has been read. That write error is hidden. The read side then returns the response, or the error.
    fn after_write<T>(&self, written: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        use io::ErrorKind::{BrokenPipe, ConnectionReset};
        match written {
            Poll::Ready(Err(error)) if !matches!(error.kind(), BrokenPipe | ConnectionReset) => Poll::Ready(Err(error)),
            Poll::Ready(Ok(done)) => Poll::Ready(Ok(done)),
            _ => {
                self.state.gate.close();
                Poll::Pending
            }
        }
    }
}

impl AsyncRead for Http1Socket {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let (this, before) = (self.get_mut(), buffer.filled().len());
        if this.unread.is_empty() && this.raw_head.is_empty() {
            ready!(this.poll_read_stream(cx, buffer))?;
            let input = &buffer.filled()[before..];
            let Some(is_head_request) = this.state.expects_head.get() else { return Poll::Ready(Ok(())) };
            if input.is_empty() || response_head::is_plain(input, this.limits.max_headers) {
                this.state.expects_head.set(None);
                return Poll::Ready(Ok(()));
            }
            this.raw_head.extend_from_slice(input);
            buffer.set_filled(before);
            this.try_repair(is_head_request)?;
        }
        if let Some(is_head_request) = this.state.expects_head.get().filter(|_| this.unread.is_empty()) {
            ready!(this.poll_repair(cx, is_head_request))?;
        }
        let count = this.unread.len().min(buffer.remaining());
        buffer.put_slice(&this.unread[..count]);
        this.unread.advance(count);
        if this.unread.is_empty() {
            this.unread = Bytes::new();
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Http1Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(cx, data);
        self.after_write(written)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = Pin::new(&mut self.stream).poll_flush(cx);
        self.after_write(flushed).map_ok(|()| self.state.gate.open(cx))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
