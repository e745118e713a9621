//! What follows a response's head: its body, or a WebSocket's bytes.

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

/// A response's body. It holds the endpoint's slot and connection until it ends or is dropped.
pub struct ResponseBody {
    body: IncomingBody,
    timeouts: AttemptTimeouts,
    /// `None` once the body has ended.
    held: Option<(UpstreamConnection, InFlightGuard)>,
    /// When the head arrived, which is as good as now for a body that came with it.
    prompt: Option<Instant>,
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
        link: UpstreamConnection,
        slot: InFlightGuard,
        now: Instant,
    ) -> Self {
        timeouts.progressed();
        Self { body, timeouts, held: Some((link, slot)), prompt: Some(now), tunnel: None }
    }

    pub(super) fn upgrade(&mut self, io: Upgraded) {
        self.tunnel = Some(Box::new(TokioIo::new(io)));
    }

    /// The tunnel, if the response switched protocols.
    pub fn take_tunnel(&mut self) -> Option<Tunnel> {
        let io = self.tunnel.take()?;
        Some(Tunnel { io, idle_timeout: self.timeouts.read, _slot: self.held.take()?.1 })
    }

    /// Reads a short body that nobody wants, so that its connection can be used again. `None` if it could not.
    pub async fn discard(self: Box<Self>) -> Option<()> {
        let mut short = pin!(Limited::new(self, MAX_DISCARDED));
        while short.frame().await.transpose().ok()?.is_some() {}
        Some(())
    }

    fn broke_off(&mut self, failure: Failure) -> Failure {
        let failure = self.timeouts.blame(failure);
        if let Some((_, slot)) = self.held.as_mut().filter(|_| failure.blames_endpoint()) {
            slot.broke_off(failure);
        }
        failure
    }

    fn finish(&mut self) {
        if let Some((link, _)) = self.held.take() {
            link.release(std::mem::take(&mut self.timeouts.timer), self.prompt.unwrap_or_else(Instant::now));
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
            Some((link, _)) => link.poll(cx, next),
            None => next(cx),
        };
        let Poll::Ready(frame) = polled else {
            this.prompt = None;
            let failure = ready!(this.timeouts.poll_expired(cx));
            // Without a length it may be a stream, which has a right to fall silent.
            if failure == Failure::ReadTimeout && this.body.size_hint().exact().is_some() {
                this.broke_off(failure);
            }
            return Poll::Ready(Some(Err(failure)));
        };
        let frame = frame.transpose().map_err(|_| this.broke_off(Failure::Reset))?;
        if frame.as_ref().is_none_or(Frame::is_trailers) || this.body.is_end_stream() {
            this.finish();
        } else if let Some((link, _)) = this.held.as_ref().filter(|_| this.timeouts.upload.is_empty()) {
            // Not with an upload, which must go on while the client is not reading.
            link.take_over();
        }
        this.prompt = None;
        this.timeouts.progressed();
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
