//! A request body that streams to an endpoint. The first 64 KiB are kept, so that a retry can send them again.

use std::{
    cell::RefCell,
    pin::Pin,
    rc::{Rc, Weak},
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

/// Shared by the request, which watches the progress, and the connection that reads it. `None` if there is no body.
#[derive(Clone, Default)]
pub struct RequestBody(Option<Rc<RefCell<Shared>>>);

struct Shared {
    source: Source,
    length: Option<u64>,
    limit: u64,
    /// Mirrors that are waiting for the complete body.
    copies: Vec<oneshot::Sender<RequestBody>>,
    /// All data read so far, until it exceeds [`REPLAY_LIMIT`] or no retry can follow. It is a copy, because even a
    /// small chunk keeps its whole read buffer alive.
    replay: Option<Vec<u8>>,
    bytes_read: usize,
    trailers: Option<HeaderMap>,
    ended: bool,
    /// The id of the current reader. Readers with lower ids belong to abandoned attempts.
    reader: u32,
    progress: Progress,
    is_answered: bool,
    is_malformed: bool,
}

/// Observes a request body without keeping it alive.
pub struct UploadWatch(Weak<RefCell<Shared>>);

impl UploadWatch {
    pub fn is_live(&self) -> bool {
        self.0.strong_count() > 0
    }

    /// Since when the upload has waited for the client or the endpoint. An answered request is a two-way stream, such
    /// as a gRPC watch, whose pauses are normal.
    pub fn stalled_since(&self) -> Option<Instant> {
        match *self.0.upgrade()?.borrow() {
            Shared {
                progress: Progress::AwaitingClient(since) | Progress::AwaitingEndpoint(since),
                is_answered: false,
                ..
            } => Some(since),
            _ => None,
        }
    }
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
            replay: matches!(source, Source::Client(_)).then(Vec::new),
            source,
            length,
            limit: u64::MAX,
            copies: Vec::new(),
            bytes_read: 0,
            trailers: None,
            ended: false,
            reader: 0,
            progress: Progress::AwaitingEndpoint(Instant::now()),
            is_answered: false,
            is_malformed: false,
        }))))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Rejects a body whose declared length exceeds `bytes`. A body of unknown length fails when it exceeds `bytes`.
    pub fn limit(&self, bytes: u64) -> Result<(), Failure> {
        let Some(mut shared) = self.0.as_ref().map(|shared| shared.borrow_mut()) else { return Ok(()) };
        shared.limit = shared.limit.min(bytes);
        if shared.length > Some(bytes) { Err(Failure::BodyTooLarge) } else { Ok(()) }
    }

    /// Reads the whole body and returns its length. Beyond `memory` bytes, it goes to a temporary file. `pause` is the
    /// timeout between two reads.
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

    /// An independent copy, available when the whole body has been read. `None` if the body was too large to keep.
    pub fn copy(&self) -> impl Future<Output = Option<Self>> + use<> {
        let (sender, copy) = oneshot::channel();
        match self.0.as_ref().map(|shared| shared.borrow_mut()).as_deref_mut() {
            Some(Shared { source: Source::Buffered(spool), .. }) => drop(sender.send(Self::buffered(spool.reopen()))),
            Some(shared) => shared.copies.push(sender),
            None => drop(sender.send(Self(None))),
        }
        async { copy.await.ok() }
    }

    pub fn watch(&self) -> Option<UploadWatch> {
        self.0.as_ref().map(|shared| UploadWatch(Rc::downgrade(shared)))
    }

    /// Whether the body failed because the client sent invalid framing.
    pub fn is_malformed(&self) -> bool {
        self.0.as_ref().is_some_and(|shared| shared.borrow().is_malformed)
    }

    pub fn progress(&self) -> Option<Progress> {
        self.0.as_ref().map(|shared| shared.borrow().progress)
    }

    /// Whether the whole body can still be sent from its start.
    pub fn is_replayable(&self) -> bool {
        self.0.as_ref().is_none_or(|shared| {
            matches!(*shared.borrow(), Shared { replay: Some(_), .. } | Shared { source: Source::Buffered(_), .. })
        })
    }

    /// Frees the replay buffer, once no other attempt can follow.
    pub fn commit(&self) {
        if let Some(shared) = &self.0 {
            let mut shared = shared.borrow_mut();
            shared.is_answered = true;
            // The reader of a retry may still be reading the replay buffer.
            if shared.reader == 1 && shared.copies.is_empty() {
                shared.replay = None;
            }
        }
    }

    /// Invalidates the current reader, which could otherwise read past the replay limit.
    pub fn rewind(&self) {
        self.0.as_ref().inspect(|shared| shared.borrow_mut().reader += 1);
    }

    /// Returns a reader that starts at the beginning, and invalidates earlier readers.
    pub fn reader(&self) -> Reader {
        let Some(shared) = &self.0 else {
            return Reader { body: Self(None), id: 0, offset: 0, done: true };
        };
        let mut shared = shared.borrow_mut();
        if let Source::Buffered(spool) = &mut shared.source {
            **spool = spool.reopen();
            (shared.bytes_read, shared.ended) = (0, false);
        }
        shared.reader += 1;
        shared.progress = Progress::AwaitingEndpoint(Instant::now());
        Reader { body: self.clone(), id: shared.reader, offset: 0, done: false }
    }
}

impl Shared {
    fn poll_source(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, Failure>> {
        if self.ended {
            return Poll::Ready(Ok(None));
        }
        let (frame, at_end) = match &mut self.source {
            Source::Client(body) => (
                ready!(Pin::new(&mut *body).poll_frame(cx)).transpose().map_err(|interrupted| {
                    self.is_malformed = interrupted.is_malformed;
                    Failure::ClientAborted
                }),
                body.is_end_stream(),
            ),
            Source::Buffered(spool) => (ready!(spool.poll_frame(cx)).or(Err(Failure::Unbuffered)), spool.is_at_end()),
        };
        let data = frame.and_then(|frame| self.accept_frame(frame, at_end)).inspect_err(|_| self.replay = None);
        self.send_copies();
        Poll::Ready(data)
    }

    fn accept_frame(&mut self, frame: Option<Frame<Bytes>>, at_end: bool) -> Result<Option<Bytes>, Failure> {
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
        match &mut self.replay {
            Some(replay) if self.bytes_read <= REPLAY_LIMIT => replay.extend_from_slice(&data),
            replay => *replay = None,
        }
        Ok(Some(data))
    }

    fn send_copies(&mut self) {
        if self.replay.is_none() || self.ended || self.length == Some(self.bytes_read as u64) {
            for (sender, replay) in self.copies.drain(..).zip(self.replay.iter().cycle()) {
                let _ =
                    sender.send(RequestBody::buffered(Spool::in_memory(replay.clone().into(), self.trailers.clone())));
            }
        }
    }
}

/// One attempt's view of the body.
pub struct Reader {
    body: RequestBody,
    id: u32,
    offset: usize,
    done: bool,
}

impl Body for Reader {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        let this = self.get_mut();
        let Some(shared) = this.body.0.as_ref().filter(|_| !this.done) else { return Poll::Ready(None) };
        let mut shared = shared.borrow_mut();
        if shared.reader != this.id {
            return Poll::Ready(Some(Err(Failure::Reset)));
        }
        let next = match shared.replay.as_ref().and_then(|replay| replay.get(this.offset..)) {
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
        // hyper does not poll again after it has received the declared length.
        let sent = this.done || shared.length == Some(this.offset as u64);
        shared.progress = if sent { Progress::Sent(now) } else { Progress::AwaitingEndpoint(now) };
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.done
    }

    fn size_hint(&self) -> SizeHint {
        let length = self.body.0.as_ref().map_or(Some(0), |shared| shared.borrow().length);
        length.map(|length| SizeHint::with_exact(length.saturating_sub(self.offset as u64))).unwrap_or_default()
    }
}
