//! Limits how fast one response's body is sent, like nginx's `limit_rate`.

use std::{
    num::NonZero,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use tokio::time::Instant;

use super::{ClientBody, ClientResponse};
use crate::wire::{DeadlineTimer, Failure};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BandwidthLimit {
    pub bytes_per_second: NonZero<u64>,
    /// This many bytes are sent at full speed first.
    pub after: u64,
}

impl BandwidthLimit {
    pub(super) fn apply(self, reply: &mut ClientResponse) {
        if !reply.response.body().is_end_stream() {
            let (started, timer) = (Instant::now(), DeadlineTimer::default());
            reply.wrap_body(|inner| Throttled { inner, limit: self, started, sent: 0, waiting: Bytes::new(), timer });
        }
    }

    /// When the body may have reached this length. As in nginx, the first second's worth may go at once.
    fn time_for(&self, length: u64) -> Duration {
        let rate = self.bytes_per_second.get();
        Duration::from_secs_f64(length.saturating_sub(self.after).saturating_sub(rate) as f64 / rate as f64)
    }
}

struct Throttled {
    inner: ClientBody,
    limit: BandwidthLimit,
    started: Instant,
    sent: u64,
    waiting: Bytes,
    timer: DeadlineTimer,
}

impl Body for Throttled {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        let this = self.get_mut();
        if this.waiting.is_empty() {
            match ready!(Pin::new(&mut this.inner).poll_frame(cx)).transpose()?.map(Frame::into_data) {
                Some(Ok(data)) => this.waiting = data,
                end => return Poll::Ready(end.and_then(Result::err).map(Ok)),
            }
        }
        let piece = this.limit.after.saturating_sub(this.sent).max(this.limit.bytes_per_second.get().div_ceil(10));
        let piece = piece.min(this.waiting.len() as u64);
        let due = this.started + this.limit.time_for(this.sent + piece);
        if due > Instant::now() {
            ready!(this.timer.poll(due, cx));
        }
        this.sent += piece;
        Poll::Ready(Some(Ok(Frame::data(this.waiting.split_to(piece as usize)))))
    }

    fn is_end_stream(&self) -> bool {
        self.waiting.is_empty() && self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let left = self.inner.size_hint().exact().map(|length| length + self.waiting.len() as u64);
        left.map(SizeHint::with_exact).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use http::StatusCode;
    use http_body_util::BodyExt;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn what_exceeds_the_free_start_is_sent_at_the_rate() {
        let (mut reply, started) = (ClientResponse::own(StatusCode::OK, vec![0; 10_000].into()), Instant::now());
        BandwidthLimit { bytes_per_second: NonZero::new(1000).unwrap(), after: 4000 }.apply(&mut reply);
        assert_eq!(reply.response.into_body().collect().await.unwrap().to_bytes().len(), 10_000);
        assert_eq!(started.elapsed().as_secs(), 5);
    }
}
