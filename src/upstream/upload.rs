//! A request's body on its way to an endpoint. It streams, and its first 64 KiB are kept in case it must go again.

use std::{
    cell::RefCell,
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body, Frame, SizeHint};
use tokio::time::Instant;

use crate::wire::{Failure, Received};

const REPLAY_LIMIT: usize = 64 * 1024;

/// Shared by the request, which watches its progress, and the connection that is reading it. Empty if there is no body.
#[derive(Clone, Default)]
pub struct Upload(Option<Rc<RefCell<Shared>>>);

struct Shared {
    source: Received,
    length: Option<u64>,
    /// All data read so far, until that is too much or no longer needed.
    kept: Option<Vec<Bytes>>,
    bytes_read: usize,
    trailers: Option<HeaderMap>,
    ended: bool,
    /// The reader that may go on. An earlier one belongs to an attempt that was given up.
    reader: u32,
    progress: Progress,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Progress {
    AwaitingClient(Instant),
    AwaitingEndpoint(Instant),
    Sent(Instant),
    Aborted,
}

impl Upload {
    pub fn new(source: Received) -> Self {
        Self((!source.is_end_stream()).then(|| {
            Rc::new(RefCell::new(Shared {
                length: source.size_hint().exact(),
                source,
                kept: Some(Vec::new()),
                bytes_read: 0,
                trailers: None,
                ended: false,
                reader: 0,
                progress: Progress::AwaitingEndpoint(Instant::now()),
            }))
        }))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(super) fn progress(&self) -> Option<Progress> {
        self.0.as_ref().map(|shared| shared.borrow().progress)
    }

    /// Whether the whole body can still be sent from its start.
    pub(super) fn is_replayable(&self) -> bool {
        self.0.as_ref().is_none_or(|shared| shared.borrow().kept.is_some())
    }

    /// Frees what was kept, once no other attempt can follow.
    pub(super) fn commit(&self) {
        if let Some(shared) = &self.0 {
            let mut shared = shared.borrow_mut();
            // A later reader may be in the middle of what is kept.
            if shared.reader == 1 {
                shared.kept = None;
            }
        }
    }

    /// Cuts off the reader, which might otherwise read on past what can be kept.
    pub(super) fn rewind(&self) {
        self.0.as_ref().inspect(|shared| shared.borrow_mut().reader += 1);
    }

    /// Starts from the beginning, and cuts off any earlier reader.
    pub(super) fn reader(&self) -> Reader {
        let Some(shared) = &self.0 else {
            return Reader { upload: Self(None), id: 0, chunk: 0, offset: 0, done: true };
        };
        let mut shared = shared.borrow_mut();
        shared.reader += 1;
        shared.progress = Progress::AwaitingEndpoint(Instant::now());
        Reader { upload: self.clone(), id: shared.reader, chunk: 0, offset: 0, done: false }
    }
}

impl Shared {
    fn poll_source(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, Failure>> {
        if self.ended {
            return Poll::Ready(Ok(None));
        }
        let frame = ready!(Pin::new(&mut self.source).poll_frame(cx)).transpose().map_err(|_| {
            self.kept = None;
            Failure::ClientAborted
        })?;
        let data = match frame.map(Frame::into_data) {
            Some(Ok(data)) => data,
            end => {
                self.trailers = end.and_then(|frame| frame.err()?.into_trailers().ok());
                self.ended = true;
                return Poll::Ready(Ok(None));
            }
        };
        self.ended = self.source.is_end_stream();
        self.bytes_read += data.len();
        match &mut self.kept {
            Some(kept) if self.bytes_read <= REPLAY_LIMIT => kept.extend((!data.is_empty()).then(|| data.clone())),
            kept => *kept = None,
        }
        Poll::Ready(Ok(Some(data)))
    }
}

/// One attempt's view of the body.
pub struct Reader {
    upload: Upload,
    id: u32,
    chunk: usize,
    offset: usize,
    done: bool,
}

impl Body for Reader {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        let this = self.get_mut();
        let Some(shared) = this.upload.0.as_ref().filter(|_| !this.done) else { return Poll::Ready(None) };
        let mut shared = shared.borrow_mut();
        if shared.reader != this.id {
            return Poll::Ready(Some(Err(Failure::Reset)));
        }
        let next = match shared.kept.as_ref().and_then(|kept| kept.get(this.chunk)) {
            Some(data) => Poll::Ready(Ok(Some(data.clone()))),
            None => shared.poll_source(cx),
        };
        let now = Instant::now();
        let frame = match next {
            Poll::Pending => {
                if !matches!(shared.progress, Progress::AwaitingClient(_)) {
                    shared.progress = Progress::AwaitingClient(now);
                }
                return Poll::Pending;
            }
            Poll::Ready(Err(failure)) => {
                shared.progress = Progress::Aborted;
                return Poll::Ready(Some(Err(failure)));
            }
            Poll::Ready(Ok(Some(data))) => {
                this.chunk += usize::from(!data.is_empty());
                this.offset += data.len();
                this.done = shared.ended && shared.trailers.is_none() && this.offset == shared.bytes_read;
                Some(Frame::data(data))
            }
            Poll::Ready(Ok(None)) => {
                this.done = true;
                shared.trailers.clone().map(Frame::trailers)
            }
        };
        // HTTP/1 asks for nothing more once it has the declared length.
        let sent = this.done || shared.length == Some(this.offset as u64);
        shared.progress = if sent { Progress::Sent(now) } else { Progress::AwaitingEndpoint(now) };
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.done
    }

    fn size_hint(&self) -> SizeHint {
        let length = self.upload.0.as_ref().map_or(Some(0), |shared| shared.borrow().length);
        length.map(|length| SizeHint::with_exact(length.saturating_sub(self.offset as u64))).unwrap_or_default()
    }
}
