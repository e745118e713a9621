//! The stream of an HTTP/1 connection to an endpoint, and what its users tell each other with hyper between them.

use std::{
    cell::{Cell, RefCell},
    io,
    pin::pin,
    rc::Rc,
    sync::Arc,
    task::{Context, Poll, Waker, ready},
};

use bytes::{BufMut, Bytes};
use tokio::{io::AsyncReadExt, sync::oneshot};

use super::{
    ConnectionOptions, Http1Options, connection_limit::Permit, http1_socket::Http1Socket, response_head::Overflow,
};
use crate::wire::{Stream, backpressure::WriteGate, splice::Splicer};

/// The kernel grows a receive buffer to several megabytes during a fast download, and a client that then stalls leaves
/// it full. This size is enough for gigabits per second from a nearby endpoint.
const MAX_RECEIVE_BUFFER: usize = 512 * 1024;
/// The size of the receive buffer is checked each time this much has been read.
const CHECK_INTERVAL: usize = 128 * 1024;

/// Dropping it closes the socket.
pub struct SocketState {
    pub stream: RefCell<Stream>,
    /// The endpoint's address, for logs.
    pub endpoint: Arc<str>,
    pub options: Http1Options,
    pub gate: Rc<WriteGate>,
    /// Set while a response head is expected.
    pub awaited: Cell<Option<AwaitedResponse>>,
    /// Response headers that hyper has not seen.
    pub overflow: Cell<Option<Box<Overflow>>>,
    pub was_refused: Cell<bool>,
    pub must_close: Cell<bool>,
    /// Where to send the socket when hyper has finished, if the last request offered an upgrade.
    pub upgrade: Cell<Option<oneshot::Sender<Box<Http1Socket>>>>,
    /// The length and the first bytes of a large body, until its response is passed on.
    pub large_body: Cell<Option<(u64, Bytes)>>,
    /// That of the client's connection, if the current large body may be spliced.
    pub splicer: RefCell<Option<Rc<Splicer>>>,
    /// Set while a large body is read. hyper must not read then, and is woken afterwards.
    pub suspended_reader: RefCell<Option<Waker>>,
    /// Bytes to read before the next check of the receive buffer. `None` if there will be no check.
    until_check: Cell<Option<usize>>,
    _permit: Permit,
}

#[derive(Clone, Copy)]
pub struct AwaitedResponse {
    pub is_to_head_request: bool,
    /// Whether the request is complete once its head is written. Otherwise hyper must see the response's real body,
    /// because it would take the end of the response for the end of the upload.
    pub is_to_bodiless_request: bool,
}

impl SocketState {
    pub fn new(stream: Stream, options: ConnectionOptions) -> Self {
        let (gate, awaited, overflow, was_refused, must_close, upgrade) = Default::default();
        let (large_body, splicer, suspended_reader) = Default::default();
        Self {
            stream: stream.into(),
            endpoint: options.endpoint,
            options: options.http1,
            gate,
            awaited,
            overflow,
            was_refused,
            must_close,
            upgrade,
            large_body,
            splicer,
            suspended_reader,
            until_check: options.is_near.then_some(CHECK_INTERVAL).into(),
            _permit: options.permit,
        }
    }

    pub fn is_in_large_body(&self) -> bool {
        self.suspended_reader.borrow().is_some()
    }

    pub fn end_large_body(&self) {
        self.splicer.take();
        self.suspended_reader.take().into_iter().for_each(Waker::wake);
    }

    /// Returns the placeholder for the bytes that were spliced. `None` means that they must be read instead.
    pub fn poll_splice(&self, cx: &mut Context<'_>, limit: usize) -> Poll<io::Result<Option<Bytes>>> {
        let (splicer, stream) = (self.splicer.borrow(), self.stream.borrow());
        let Some((splicer, socket)) = splicer.as_ref().zip(stream.as_tcp()) else { return Poll::Ready(Ok(None)) };
        ready!(socket.poll_read_ready(cx))?;
        let count = splicer.fill(socket, limit)?;
        self.count_read(&stream, count);
        Poll::Ready(Ok((count > 0).then(|| splicer.placeholder())))
    }

    /// The chunk is empty at the end of the stream.
    pub fn poll_read_chunk(&self, cx: &mut Context<'_>, limit: usize) -> Poll<io::Result<Bytes>> {
        let (mut stream, mut chunk) = (self.stream.borrow_mut(), Vec::with_capacity(limit).limit(limit));
        // One read of a TLS stream returns little more than one record, so this takes all that has arrived.
        while chunk.has_remaining_mut() {
            let has_data = chunk.remaining_mut() < limit;
            match pin!(stream.read_buf(&mut chunk)).poll(cx) {
                Poll::Ready(Ok(1..)) => {}
                Poll::Pending if !has_data => return Poll::Pending,
                Poll::Ready(Err(error)) if !has_data => return Poll::Ready(Err(error)),
                _ => break,
            }
        }
        let mut chunk = chunk.into_inner();
        self.count_read(&stream, chunk.len());
        if chunk.len() < limit / 2 {
            chunk.shrink_to_fit();
        }
        Poll::Ready(Ok(chunk.into()))
    }

    pub fn count_read(&self, stream: &Stream, count: usize) {
        self.until_check.update(|until_check| {
            let next = || (!stream.cap_receive_buffer(MAX_RECEIVE_BUFFER)).then_some(CHECK_INTERVAL);
            until_check?.checked_sub(count).or_else(next)
        });
    }

    /// For a connection that nothing else reads. False if the endpoint has closed it, or has sent something unasked.
    pub fn is_silent(&self) -> bool {
        pin!(self.stream.borrow_mut().read_u8()).poll(&mut Context::from_waker(Waker::noop())).is_pending()
    }
}
