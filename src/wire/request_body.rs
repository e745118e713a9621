//! A request's body on its way to an endpoint. It streams, and its first 64 KiB are kept in case it must go again.

use std::{
    cell::RefCell,
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use tokio::{
    sync::oneshot,
    time::{Instant, timeout_at},
};

use super::{
    Failure, IncomingBody,
    spool::{Spool, Writer},
};

const REPLAY_LIMIT: usize = 64 * 1024;

/// Shared by the request, which watches its progress, and the connection that is reading it. Empty if there is no body.
#[derive(Clone, Default)]
pub struct RequestBody(Option<Rc<RefCell<Shared>>>);

struct Shared {
    source: Source,
    length: Option<u64>,
    limit: u64,
    /// Mirrors that wait for the whole of it.
    copies: Vec<oneshot::Sender<RequestBody>>,
    /// All data read so far, until that is too much or no longer needed. A copy, since each piece, however small,
    /// would hold on to the whole buffer that it was read into.
    kept: Option<Vec<u8>>,
    bytes_read: usize,
    trailers: Option<HeaderMap>,
    ended: bool,
    /// The reader that may go on. An earlier one belongs to an attempt that was given up.
    reader: u32,
    progress: Progress,
}

enum Source {
    Client(IncomingBody),
    Buffered(Box<Spool>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Progress {
    AwaitingClient(Instant),
    AwaitingEndpoint(Instant),
    Sent(Instant),
    Aborted(Failure),
}

impl RequestBody {
    pub fn new(body: IncomingBody) -> Self {
        if body.is_end_stream() { Self(None) } else { Self::reading(body.size_hint().exact(), Source::Client(body)) }
    }

    fn buffered(spool: Spool) -> Self {
        if spool.is_at_end() { Self(None) } else { Self::reading(Some(spool.length), Source::Buffered(spool.into())) }
    }

    fn reading(length: Option<u64>, source: Source) -> Self {
        Self(Some(Rc::new(RefCell::new(Shared {
            kept: matches!(source, Source::Client(_)).then(Vec::new),
            source,
            length,
            limit: u64::MAX,
            copies: Vec::new(),
            bytes_read: 0,
            trailers: None,
            ended: false,
            reader: 0,
            progress: Progress::AwaitingEndpoint(Instant::now()),
        }))))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Refuses a body that is known to be larger, and has any other break off if it turns out to be.
    pub fn limit(&self, bytes: u64) -> Result<(), Failure> {
        let Some(mut shared) = self.0.as_ref().map(|shared| shared.borrow_mut()) else { return Ok(()) };
        shared.limit = shared.limit.min(bytes);
        if shared.length > Some(bytes) { Err(Failure::BodyTooLarge) } else { Ok(()) }
    }

    /// Reads it whole, keeping up to `memory` bytes out of a file, and returns its length. The client may `pause` so long.
    pub async fn buffer(&mut self, memory: u64, pause: Duration, deadline: Option<Instant>) -> Result<u64, Failure> {
        let (mut reader, mut writer, mut trailers) = (self.reader(), Writer::default(), None);
        loop {
            let due = deadline.into_iter().fold(Instant::now() + pause, Instant::min);
            let frame = timeout_at(due, reader.frame()).await.or(Err(Failure::ClientTimeout))?;
            match frame.transpose()?.map(Frame::into_data) {
                Some(Ok(data)) => writer.write(&data, memory).await.or(Err(Failure::Unbuffered))?,
                Some(Err(frame)) => trailers = frame.into_trailers().ok(),
                None => break,
            }
        }
        let spool = writer.finish(trailers);
        let length = spool.length;
        *self = Self::buffered(spool);
        Ok(length)
    }

    /// A body of its own with the same content, once that has all been read. `None` if it was too large to keep.
    pub fn copy(&self) -> impl Future<Output = Option<Self>> + use<> {
        let (sender, copy) = oneshot::channel();
        match self.0.as_ref().map(|shared| shared.borrow_mut()).as_deref_mut() {
            Some(Shared { source: Source::Buffered(spool), .. }) => drop(sender.send(Self::buffered(spool.afresh()))),
            Some(shared) => shared.copies.push(sender),
            None => drop(sender.send(Self(None))),
        }
        async { copy.await.ok() }
    }

    pub fn progress(&self) -> Option<Progress> {
        self.0.as_ref().map(|shared| shared.borrow().progress)
    }

    /// Whether the whole body can still be sent from its start.
    pub fn is_replayable(&self) -> bool {
        self.0.as_ref().is_none_or(|shared| {
            matches!(*shared.borrow(), Shared { kept: Some(_), .. } | Shared { source: Source::Buffered(_), .. })
        })
    }

    /// Frees what was kept, once no other attempt can follow.
    pub fn commit(&self) {
        if let Some(shared) = &self.0 {
            let mut shared = shared.borrow_mut();
            // A later reader may be in the middle of what is kept.
            if shared.reader == 1 && shared.copies.is_empty() {
                shared.kept = None;
            }
        }
    }

    /// Cuts off the reader, which might otherwise read on past what can be kept.
    pub fn rewind(&self) {
        self.0.as_ref().inspect(|shared| shared.borrow_mut().reader += 1);
    }

    /// Starts from the beginning, and cuts off any earlier reader.
    pub fn reader(&self) -> Reader {
        let Some(shared) = &self.0 else {
            return Reader { upload: Self(None), id: 0, offset: 0, done: true };
        };
        let mut shared = shared.borrow_mut();
        if let Source::Buffered(spool) = &mut shared.source {
            **spool = spool.afresh();
            (shared.bytes_read, shared.ended) = (0, false);
        }
        shared.reader += 1;
        shared.progress = Progress::AwaitingEndpoint(Instant::now());
        Reader { upload: self.clone(), id: shared.reader, offset: 0, done: false }
    }
}

impl Shared {
    fn poll_source(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, Failure>> {
        if self.ended {
            return Poll::Ready(Ok(None));
        }
        let (frame, at_end) = match &mut self.source {
            Source::Client(body) => (
                ready!(Pin::new(&mut *body).poll_frame(cx)).transpose().or(Err(Failure::ClientAborted)),
                body.is_end_stream(),
            ),
            Source::Buffered(spool) => (ready!(spool.poll_frame(cx)).or(Err(Failure::Unbuffered)), spool.is_at_end()),
        };
        let data = frame.and_then(|frame| self.take_in(frame, at_end)).inspect_err(|_| self.kept = None);
        self.hand_out_copies();
        Poll::Ready(data)
    }

    fn take_in(&mut self, frame: Option<Frame<Bytes>>, at_end: bool) -> Result<Option<Bytes>, Failure> {
        let data = match frame.map(Frame::into_data) {
            Some(Ok(data)) => data,
            end => {
                self.trailers = end.and_then(|frame| frame.err()?.into_trailers().ok());
                self.ended = true;
                return Ok(None);
            }
        };
        self.bytes_read += data.len();
        if self.bytes_read as u64 > self.limit {
            return Err(Failure::BodyTooLarge);
        }
        self.ended = at_end;
        match &mut self.kept {
            Some(kept) if self.bytes_read <= REPLAY_LIMIT => kept.extend_from_slice(&data),
            kept => *kept = None,
        }
        Ok(Some(data))
    }

    fn hand_out_copies(&mut self) {
        if self.kept.is_none() || self.ended || self.length == Some(self.bytes_read as u64) {
            for (sender, kept) in self.copies.drain(..).zip(self.kept.iter().cycle()) {
                let _ =
                    sender.send(RequestBody::buffered(Spool::in_memory(kept.clone().into(), self.trailers.clone())));
            }
        }
    }
}

/// One attempt's view of the body.
pub struct Reader {
    upload: RequestBody,
    id: u32,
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
        let next = match shared.kept.as_ref().and_then(|kept| kept.get(this.offset..)) {
            Some(unsent @ [_, ..]) => Poll::Ready(Ok(Some(Bytes::copy_from_slice(unsent)))),
            _ => shared.poll_source(cx),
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
                shared.progress = Progress::Aborted(failure);
                return Poll::Ready(Some(Err(failure)));
            }
            Poll::Ready(Ok(Some(data))) => {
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
