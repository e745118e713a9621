//! A large response body of known length, which is read straight from the socket.
//!
//! Such a body needs no parsing, so hyper is told that it is empty. Its bytes can then be spliced to a plain HTTP/1
//! client, or be read into buffers that are freed as soon as they are written.

use std::{
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

use super::socket_state::SocketState;
use crate::wire::{
    Interrupted,
    backpressure::{WRITE_BATCH, uses_small_buffers},
};

/// Bodies of at least this length are large. It is more than one read of hyper's, so none ends in the read of its head.
pub const MIN_LENGTH: u64 = 64 * 1024;
/// A chunk of this size still fits into rustls's buffer, so a stalled transfer does not hold it twice.
const LARGEST_CHUNK: usize = 60 * 1024;
const TRUNCATED: Interrupted = Interrupted { is_malformed: false, in_trailers: false };

pub struct LargeBody {
    socket: Rc<SocketState>,
    length: u64,
    /// The bytes that arrived together with the head.
    first: Bytes,
    returned: u64,
}

impl LargeBody {
    pub fn new(socket: Rc<SocketState>, length: u64, first: Bytes) -> Self {
        Self { socket, length, first, returned: 0 }
    }

    fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<std::io::Result<Bytes>> {
        if !self.first.is_empty() {
            return Poll::Ready(Ok(std::mem::take(&mut self.first)));
        }
        let left = usize::try_from(self.length - self.returned).unwrap_or(usize::MAX);
        if let Some(placeholder) = ready!(self.socket.poll_splice(cx, left))? {
            return Poll::Ready(Ok(placeholder));
        }
        // Chunks grow with what the client has taken, so a client that never reads holds little.
        let size = match uses_small_buffers() {
            true => WRITE_BATCH / 2,
            false => (self.returned / 4).clamp(WRITE_BATCH as u64, LARGEST_CHUNK as u64) as usize,
        };
        self.socket.poll_read_chunk(cx, size.min(left))
    }
}

impl Body for LargeBody {
    type Data = Bytes;
    type Error = Interrupted;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Interrupted>>> {
        let this = self.get_mut();
        if this.is_end_stream() {
            return Poll::Ready(None);
        }
        let chunk = ready!(this.poll_chunk(cx)).ok().filter(|chunk| !chunk.is_empty()).ok_or(TRUNCATED)?;
        this.returned += chunk.len() as u64;
        if this.is_end_stream() {
            this.socket.end_large_body();
        }
        Poll::Ready(Some(Ok(Frame::data(chunk))))
    }

    fn is_end_stream(&self) -> bool {
        self.returned == self.length
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.length - self.returned)
    }
}
