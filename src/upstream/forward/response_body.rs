//! The body of an endpoint's response, or the tunnel after an upgrade.

use std::{
    pin::{Pin, pin},
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::{BodyExt, Limited};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::time::Instant;

use super::timeouts::AttemptTimeouts;
use crate::{
    upstream::{connection::UpstreamConnection, endpoint::in_flight::InFlightGuard},
    wire::{Failure, IncomingBody},
};

const MAX_DISCARDED: usize = 64 * 1024;

/// A response body. It keeps the connection, and counts as in flight, until it ends or is dropped.
pub struct ResponseBody {
    body: IncomingBody,
    timeouts: AttemptTimeouts,
    /// `None` once the body has ended.
    held: Option<(UpstreamConnection, InFlightGuard)>,
    /// When the headers arrived. Saves a clock read if the whole body arrived with them.
    head_received: Option<Instant>,
    tunnel: Option<Box<TokioIo<Upgraded>>>,
}

/// The endpoint's end of an upgraded connection.
pub struct Tunnel {
    pub io: Box<TokioIo<Upgraded>>,
    pub idle_timeout: Duration,
    _slot: InFlightGuard,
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
        Self { body, timeouts, held: Some((connection, in_flight)), head_received: Some(now), tunnel: None }
    }

    pub(super) fn upgrade(&mut self, io: Upgraded) {
        self.tunnel = Some(Box::new(TokioIo::new(io)));
    }

    /// The tunnel, if the response switched protocols.
    pub fn take_tunnel(&mut self) -> Option<Tunnel> {
        let io = self.tunnel.take()?;
        Some(Tunnel { io, idle_timeout: self.timeouts.read, _slot: self.held.take()?.1 })
    }

    /// Reads and discards a short body, so that the connection can be reused. Returns `None` on failure.
    pub async fn discard(self: Box<Self>) -> Option<()> {
        let mut short = pin!(Limited::new(self, MAX_DISCARDED));
        while short.frame().await.transpose().ok()?.is_some() {}
        Some(())
    }

    fn on_body_error(&mut self, failure: Failure) -> Failure {
        let failure = self.timeouts.root_cause(failure);
        if let Some((_, in_flight)) = self.held.as_mut().filter(|_| failure.blames_endpoint()) {
            in_flight.on_body_error(failure);
        }
        failure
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
        let Poll::Ready(frame) = polled else {
            this.head_received = None;
            let failure = ready!(this.timeouts.poll_expired(cx));
            // A body without a length may be an event stream, whose silence is not a failure of the endpoint.
            if failure == Failure::ReadTimeout && this.body.size_hint().exact().is_some() {
                this.on_body_error(failure);
            }
            return Poll::Ready(Some(Err(failure)));
        };
        let frame = frame.transpose().map_err(|_| this.on_body_error(Failure::Reset))?;
        if frame.as_ref().is_none_or(Frame::is_trailers) || this.body.is_end_stream() {
            this.finish();
        } else if let Some((connection, _)) = this.held.as_ref().filter(|_| this.timeouts.upload.is_empty()) {
            // Not if the request has a body, because the upload must continue while the client is not reading.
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
