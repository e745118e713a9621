//! The body of an endpoint's response, or the tunnel after an upgrade.

use std::{
    pin::{Pin, pin},
    rc::Rc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::{BodyExt, Limited};
use tokio::time::Instant;

use super::timeouts::AttemptTimeouts;
use crate::{
    telemetry::Refusal,
    upstream::{
        connection::{UpstreamConnection, http1_socket::Http1Socket},
        endpoint::in_flight::InFlightGuard,
    },
    wire::{Failure, IncomingBody, Interrupted, backpressure::WRITE_BATCH, request_body::Progress, splice::Splicer},
};

const MAX_DISCARDED: usize = 64 * 1024;

static BAD_BODY: Refusal =
    Refusal::backend("body", "Correct how the backend encodes the body, and its declared length.");

/// A response body. It keeps the connection, and counts as in flight, until it ends or is dropped.
pub struct ResponseBody {
    body: IncomingBody,
    timeouts: AttemptTimeouts,
    /// `None` once the body has ended.
    held: Option<(UpstreamConnection, InFlightGuard)>,
    /// When the headers arrived. Saves a clock read if the whole body arrived with them.
    head_received: Option<Instant>,
    bytes_read: usize,
    /// Kept until the next read. hyper then allocates a buffer of exactly the size that it needs. Otherwise it would
    /// extend the old buffer, which ends up nearly twice as large.
    last_chunk: Option<Bytes>,
    tunnel: Option<Box<Http1Socket>>,
}

/// The endpoint's end of an upgraded connection.
pub struct Tunnel {
    pub io: Box<Http1Socket>,
    pub idle_timeout: Duration,
    _in_flight: InFlightGuard,
}

impl ResponseBody {
    pub(super) fn new(
        body: IncomingBody,
        mut timeouts: AttemptTimeouts,
        connection: UpstreamConnection,
        in_flight: InFlightGuard,
        now: Instant,
    ) -> Self {
        timeouts.reset();
        Self {
            body,
            timeouts,
            held: Some((connection, in_flight)),
            head_received: Some(now),
            bytes_read: 0,
            last_chunk: None,
            tunnel: None,
        }
    }

    pub(super) fn upgrade(&mut self, io: Box<Http1Socket>) {
        self.tunnel = Some(io);
    }

    /// The tunnel, if the response switched protocols.
    pub fn take_tunnel(&mut self) -> Option<Tunnel> {
        let io = self.tunnel.take()?;
        Some(Tunnel { io, idle_timeout: self.timeouts.read, _in_flight: self.held.take()?.1 })
    }

    /// For a body that goes to the splicer's connection unread and unchanged.
    pub fn splice_to(&self, splicer: &Rc<Splicer>) {
        self.held.iter().for_each(|(connection, _)| connection.splice_to(splicer));
    }

    /// Reads and discards a short body, so that the connection can be reused. Returns `None` on failure.
    pub async fn discard(self: Box<Self>) -> Option<()> {
        let mut short = pin!(Limited::new(self, MAX_DISCARDED));
        while short.frame().await.transpose().ok()?.is_some() {}
        Some(())
    }

    /// Returns `Ok` if the body is complete all the same.
    fn on_interrupted(&mut self, interrupted: Interrupted) -> Result<(), Failure> {
        if let Some((_, in_flight)) = self.held.as_ref().filter(|_| interrupted.is_malformed) {
            let detail = match interrupted.in_trailers {
                true => "the trailers are malformed, and were removed",
                false => "the chunks or frames of the response body are malformed",
            };
            BAD_BODY.report(in_flight.address(), detail);
        }
        if interrupted.in_trailers { Ok(()) } else { Err(self.on_body_error(Failure::Reset)) }
    }

    fn on_body_error(&mut self, failure: Failure) -> Failure {
        let failure = self.timeouts.root_cause(failure);
        if let Some((_, in_flight)) = self.held.as_mut().filter(|_| failure.blames_endpoint()) {
            in_flight.on_body_error(failure);
        }
        failure
    }

    /// A chunk keeps its whole read buffer alive, and small chunks queue up while the client is not reading. In a large
    /// response they are therefore copied, so that one read buffer is enough.
    fn detach_if_small(&mut self, data: Bytes) -> Bytes {
        // A large body's chunks share no buffer, and may be placeholders.
        if matches!(self.body, IncomingBody::Boxed(_)) {
            return data;
        }
        self.last_chunk = (!self.body.is_end_stream()).then(|| data.clone());
        let is_large_response = self.bytes_read >= WRITE_BATCH;
        self.bytes_read = self.bytes_read.saturating_add(data.len());
        if is_large_response && data.len() < WRITE_BATCH { Bytes::copy_from_slice(&data) } else { data }
    }

    fn finish(&mut self) {
        if let Some((connection, _)) = self.held.take() {
            connection
                .release(std::mem::take(&mut self.timeouts.timer), self.head_received.unwrap_or_else(Instant::now));
        }
    }
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        let this = self.get_mut();
        if this.timeouts.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Poll::Ready(Some(Err(Failure::Deadline)));
        }
        let mut next = |cx: &mut Context<'_>| Pin::new(&mut this.body).poll_frame(cx);
        let polled = match &this.held {
            Some((connection, _)) => connection.poll(cx, next),
            None => next(cx),
        };
        this.last_chunk = None;
        let Poll::Ready(frame) = polled else {
            this.head_received = None;
            let failure = ready!(this.timeouts.poll_expired(cx));
            // A body without a length may be an event stream, whose silence is not a failure of the endpoint.
            if failure == Failure::ReadTimeout && this.body.size_hint().exact().is_some() {
                this.on_body_error(failure);
            }
            return Poll::Ready(Some(Err(failure)));
        };
        let frame = frame.transpose().or_else(|interrupted| this.on_interrupted(interrupted).map(|()| None))?;
        let frame = frame.map(|frame| frame.map_data(|data| this.detach_if_small(data)));
        if frame.as_ref().is_none_or(Frame::is_trailers) || this.body.is_end_stream() {
            this.finish();
        } else if let Some((connection, _)) =
            this.held.as_ref().filter(|_| matches!(this.timeouts.upload.progress(), None | Some(Progress::Sent(_))))
        {
            // Not during an upload, which must continue while the client is not reading.
            connection.poll_inline();
        }
        this.head_received = None;
        this.timeouts.reset();
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for ResponseBody {
    /// A body that is empty from the start is never polled.
    fn drop(&mut self) {
        if self.body.is_end_stream() {
            self.finish();
        }
    }
}
