//! Moves bytes from one TCP socket to another through a pipe, with Linux's `splice`, which does not copy them.

use std::{
    cell::{Cell, RefCell},
    io::{self, IoSlice},
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    sync::LazyLock,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use rustix::process::{Resource, getrlimit};
use tokio::{io::Interest, net::TcpStream};

use super::backpressure::uses_small_buffers;

const CAPACITY: usize = 256 * 1024;
const MAX_IDLE_PIPES: usize = 16;
/// A slow receiver keeps a pipe, which takes two file descriptors. Beyond this many in a worker, transfers copy.
static MAX_PIPES: LazyLock<usize> =
    LazyLock::new(|| getrlimit(Resource::Nofile).current.map_or(usize::MAX, |limit| limit as usize / 256).min(128));
/// Only its address matters; see [`Splicer::placeholder`].
static PLACEHOLDER: [u8; CAPACITY] = [0; CAPACITY];

thread_local! {
    static IDLE_PIPES: RefCell<Vec<Pipe>> = const { RefCell::new(Vec::new()) };
    static OPEN_PIPES: Cell<usize> = const { Cell::new(0) };
}

struct Pipe {
    reader: OwnedFd,
    writer: OwnedFd,
}

/// One direction of one connection. It has a pipe only while that holds data.
#[derive(Default)]
pub struct Splicer(RefCell<Option<(Pipe, usize)>>);

impl Splicer {
    /// How many bytes are waiting in the pipe.
    pub fn held(&self) -> usize {
        self.0.borrow().as_ref().map_or(0, |(_, length)| *length)
    }

    /// Takes up to `limit` bytes that have arrived, and returns how many. After 0, the caller must read the socket in
    /// the usual way, which also waits for data and finds the end of the stream.
    pub fn fill(&self, from: &TcpStream, limit: usize) -> io::Result<usize> {
        let mut held = self.0.borrow_mut();
        let Some(pipe) = (held.is_none() && !uses_small_buffers()).then(Pipe::take).flatten() else { return Ok(0) };
        match splice(from.as_fd(), pipe.writer.as_fd(), limit.min(CAPACITY)) {
            Ok(length @ 1..) => Ok(held.insert((pipe, length)).1),
            result => {
                pipe.put_back();
                // Sandboxes such as gVisor cannot splice sockets.
                let is_harmless = |kind| {
                    matches!(kind, io::ErrorKind::WouldBlock | io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported)
                };
                result.or_else(|error| if is_harmless(error.kind()) { Ok(0) } else { Err(error) })
            }
        }
    }

    /// Writes some of what the pipe holds, and returns how much.
    pub fn poll_drain(&self, cx: &mut Context<'_>, to: &TcpStream) -> Poll<io::Result<usize>> {
        let mut held = self.0.borrow_mut();
        let Some((pipe, length)) = &mut *held else { return Poll::Ready(Ok(0)) };
        let count = loop {
            ready!(to.poll_write_ready(cx))?;
            match to.try_io(Interest::WRITABLE, || splice(pipe.reader.as_fd(), to.as_fd(), *length)) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                written => break written?,
            }
        };
        *length -= count;
        if let Some((pipe, _)) = held.take_if(|(_, length)| *length == 0) {
            pipe.put_back();
        }
        Poll::Ready(Ok(count))
    }

    /// A chunk that stands for the bytes in the pipe, so that hyper, the timeouts and the access log count them as usual.
    /// Nothing may read or copy it. The socket recognises it with [`Self::is_placeholder`], and drains the pipe instead.
    pub fn placeholder(&self) -> Bytes {
        Bytes::from_static(&PLACEHOLDER[..self.held()])
    }

    pub fn is_placeholder(part: &IoSlice<'_>) -> bool {
        !part.is_empty() && PLACEHOLDER.as_ptr_range().contains(&part.as_ptr())
    }
}

impl Pipe {
    fn take() -> Option<Self> {
        IDLE_PIPES.with_borrow_mut(Vec::pop).or_else(|| {
            let (reader, writer) = (OPEN_PIPES.get() < *MAX_PIPES).then(open_pipe)?.ok()?;
            OPEN_PIPES.set(OPEN_PIPES.get() + 1);
            Some(Self { reader, writer })
        })
    }

    /// The pipe must be empty. One that is dropped instead is closed, so its data can never reach another client.
    fn put_back(self) {
        IDLE_PIPES.with_borrow_mut(|idle| idle.extend((idle.len() < MAX_IDLE_PIPES).then_some(self)));
    }
}

impl Drop for Pipe {
    fn drop(&mut self) {
        OPEN_PIPES.set(OPEN_PIPES.get() - 1);
    }
}

pub fn close_idle_pipes() {
    IDLE_PIPES.take();
}

#[cfg(target_os = "linux")]
use linux::{open_pipe, splice};

#[cfg(target_os = "linux")]
mod linux {
    use rustix::pipe::{PipeFlags, SpliceFlags, fcntl_setpipe_size, pipe_with};

    use super::*;

    /// Fails if the user's pipes have reached `fs.pipe-user-pages-soft`.
    pub fn open_pipe() -> io::Result<(OwnedFd, OwnedFd)> {
        let (reader, writer) = pipe_with(PipeFlags::CLOEXEC | PipeFlags::NONBLOCK)?;
        fcntl_setpipe_size(&writer, CAPACITY)?;
        Ok((reader, writer))
    }

    pub fn splice(from: BorrowedFd<'_>, to: BorrowedFd<'_>, length: usize) -> io::Result<usize> {
        Ok(rustix::pipe::splice(from, None, to, None, length, SpliceFlags::NONBLOCK)?)
    }
}

#[cfg(not(target_os = "linux"))]
fn open_pipe() -> io::Result<(OwnedFd, OwnedFd)> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(not(target_os = "linux"))]
fn splice(_: BorrowedFd<'_>, _: BorrowedFd<'_>, _: usize) -> io::Result<usize> {
    Err(io::ErrorKind::Unsupported.into())
}
