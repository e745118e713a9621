//! Bounds the memory that a transfer holds while its receiver is not reading.
//!
//! Left alone, hyper grows a read buffer to hundreds of kilobytes, and queues several such buffers for writing. Here,
//! reads are limited so that the buffer stays small, and the next chunk is read only when the last has been written.
//! A transfer then reuses one buffer, which also stays in the CPU cache.

use std::{
    cell::Cell,
    io,
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use tokio::io::{AsyncRead, AsyncReadExt, ReadBuf};

/// The size of the buffer into which an HTTP/1 body is read. It must be a power of two, because hyper doubles it.
const READ_BUFFER: usize = 32 * 1024;
/// The same, while memory is short. hyper's buffers are never smaller.
const SMALL_BUFFER: usize = 8 * 1024;
/// Smaller chunks are collected up to this size, so that they are written in one system call.
pub const WRITE_BATCH: usize = 16 * 1024;
/// `TCP_NOTSENT_LOWAT`: how much unsent data the kernel accepts for one socket. The default is several megabytes.
/// Data that has been sent and not yet acknowledged does not count, so this does not slow down distant peers.
const MAX_UNSENT: u32 = 128 * 1024;

thread_local! {
    static SMALL_BUFFERS: Cell<bool> = const { Cell::new(false) };
}

/// Makes the transfers of this thread use as little memory as they can, at the cost of more system calls.
pub fn use_small_buffers(small: bool) {
    SMALL_BUFFERS.set(small);
}

pub fn uses_small_buffers() -> bool {
    SMALL_BUFFERS.get()
}

/// Limits what a peer that is not reading can leave in a TCP socket. Accepted sockets inherit this from their listener.
pub fn limit_unsent(socket: socket2::SockRef<'_>) {
    // Unix sockets and sandboxes such as gVisor do not have the option.
    #[cfg(target_os = "linux")]
    let _ = socket.set_tcp_notsent_lowat(MAX_UNSENT);
}

/// Reads one byte less than the buffer's intended size, because hyper enlarges a buffer that a read has filled.
pub fn poll_read_limited(
    stream: &mut (impl AsyncRead + Unpin),
    cx: &mut Context<'_>,
    buffer: &mut ReadBuf<'_>,
) -> Poll<io::Result<()>> {
    let size = if uses_small_buffers() { SMALL_BUFFER } else { READ_BUFFER };
    Pin::new(&mut stream.take(size as u64 - 1)).poll_read(cx, buffer)
}

/// Tells a [`PacedBody`] whether its connection has written what it was given. Both must be polled by the same task.
#[derive(Default)]
pub struct WriteGate {
    unflushed: Cell<usize>,
    body_waits: Cell<bool>,
}

impl WriteGate {
    /// The socket is full.
    pub fn close(&self) {
        self.unflushed.set(WRITE_BATCH);
    }

    /// Everything has been flushed.
    pub fn open(&self, cx: &Context<'_>) {
        self.unflushed.set(0);
        if self.body_waits.take() {
            cx.waker().wake_by_ref();
        }
    }
}

/// A body that yields more data only when its [`WriteGate`] is open.
pub struct PacedBody<B> {
    body: B,
    gate: Rc<WriteGate>,
}

impl<B> PacedBody<B> {
    pub fn new(body: B, gate: Rc<WriteGate>) -> Self {
        Self { body, gate }
    }
}

impl<B: Body<Data = Bytes> + Unpin> Body for PacedBody<B> {
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
        let Self { body, gate } = self.get_mut();
        if gate.unflushed.get() >= WRITE_BATCH {
            gate.body_waits.set(true);
            return Poll::Pending;
        }
        let frame = ready!(Pin::new(body).poll_frame(cx));
        let length = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref()).map_or(0, Bytes::len);
        gate.unflushed.update(|unflushed| unflushed + length);
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
