//! The socket under an HTTP/1 connection to an endpoint. It repairs response heads before hyper parses them.

use std::{
    io,
    pin::{Pin, pin},
    rc::Rc,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};

use super::{
    large_body, response_head,
    response_head::{Limits, Outcome, PlainHead},
    socket_state::SocketState,
};
use crate::wire::backpressure::poll_read_limited;

const HEAD_READ: usize = 4096;

pub struct Http1Socket {
    state: Rc<SocketState>,
    limits: Limits,
    /// The start of a head that is incomplete or needs repair.
    raw_head: Vec<u8>,
    /// Bytes that the next read returns first.
    unread: Bytes,
}

impl Http1Socket {
    pub fn new(state: Rc<SocketState>, limits: Limits) -> Self {
        Self { state, limits, raw_head: Vec::new(), unread: Bytes::new() }
    }

    /// Call this when hyper has finished, with the input that it has not used.
    pub fn finish(mut self, unused: &[u8]) {
        if let Some(upgrade) = self.state.upgrade.take().filter(|_| !self.state.is_in_large_body()) {
            self.unread = [unused, &self.unread].concat().into();
            let _ = upgrade.send(Box::new(self));
        } else if !self.state.is_in_large_body() {
            // During a response, some servers would take this for a client that has gone away.
            self.shutdown().now_or_never();
        }
    }

    /// Reads the rest of the head, and leaves its repaired form in `unread`. Leaves nothing there if the stream ends.
    fn poll_repair(&mut self, cx: &mut Context<'_>, is_head_request: bool) -> Poll<io::Result<()>> {
        loop {
            self.raw_head.reserve(HEAD_READ);
            let before = self.raw_head.len();
            let read = pin!(self.state.stream.borrow_mut().read_buf(&mut self.raw_head)).poll(cx);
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
                    self.state.awaited.set(None);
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
        let (before, mut stream) = (buffer.filled().len(), self.state.stream.borrow_mut());
        match ready!(poll_read_limited(&mut *stream, cx, buffer)) {
            // Many servers close without TLS's close_notify. hyper still detects a body that ends before its length.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {}
            result => result?,
        }
        self.state.count_read(&stream, buffer.filled().len() - before);
        Poll::Ready(Ok(()))
    }

    /// If the head in `input` announces a large body, changes its length to zero and takes the rest of `input` away.
    /// Returns how much of `input` is left for hyper.
    fn divert_large_body(&self, head: PlainHead, input: &mut [u8], cx: &Context<'_>) -> usize {
        let Some((length, digits)) = head.body_length.filter(|(length, _)| *length >= large_body::MIN_LENGTH) else {
            return input.len();
        };
        input[digits].fill(b'0');
        self.state.large_body.set(Some((length, Bytes::copy_from_slice(&input[head.length..]))));
        self.state.suspended_reader.replace(Some(cx.waker().clone()));
        head.length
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
        if this.state.is_in_large_body() {
            return Poll::Pending;
        }
        if this.unread.is_empty() && this.raw_head.is_empty() {
            ready!(this.poll_read_stream(cx, buffer))?;
            let input = &mut buffer.filled_mut()[before..];
            let Some(awaited) = this.state.awaited.get().filter(|_| !input.is_empty()) else {
                return Poll::Ready(Ok(()));
            };
            if let Some(head) = response_head::parse_plain(input, this.limits.max_headers) {
                this.state.awaited.set(None);
                if awaited.is_to_bodiless_request && !awaited.is_to_head_request {
                    let kept = this.divert_large_body(head, input, cx);
                    buffer.set_filled(before + kept);
                }
                return Poll::Ready(Ok(()));
            }
            this.raw_head.extend_from_slice(input);
            buffer.set_filled(before);
            this.try_repair(awaited.is_to_head_request)?;
        }
        if let Some(awaited) = this.state.awaited.get().filter(|_| this.unread.is_empty()) {
            ready!(this.poll_repair(cx, awaited.is_to_head_request))?;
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
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut *self.state.stream.borrow_mut()).poll_write(cx, data);
        self.after_write(written)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = Pin::new(&mut *self.state.stream.borrow_mut()).poll_flush(cx);
        self.after_write(flushed).map_ok(|()| self.state.gate.open(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.state.stream.borrow_mut()).poll_shutdown(cx)
    }
}
