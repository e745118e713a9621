//! The body of an HTTP/3 request. It fails unless it has exactly the declared length, which `h3` does not check.

use std::{
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{BufMut, Bytes};
use h3::{error::StreamError, server::RequestStream};
use http::{HeaderMap, Method};
use http_body::{Body, Frame, SizeHint};

use super::frame_reader::FrameReader;
use crate::wire::{Interrupted, backpressure::WRITE_BATCH};

const WRONG_LENGTH: Interrupted = Interrupted { is_malformed: true, in_trailers: false };

pub struct RequestBody {
    stream: RequestStream<FrameReader, Bytes>,
    /// How much of the declared length has not been returned yet, including `data`.
    remaining: Option<u64>,
    /// QUIC delivers about a kilobyte at a time. What has arrived is joined, so that it is forwarded in one write.
    data: Vec<u8>,
    state: State,
}

enum State {
    Data,
    Trailers,
    Ended(Option<Box<HeaderMap>>),
    Failed(Interrupted),
}

impl RequestBody {
    /// HTTP/3 has no flag for a request without a body: the stream just ends, possibly in a later packet. So this waits
    /// for that end if no body is expected. Otherwise an ordinary GET could reach the backend with a chunked body.
    pub async fn begin(
        stream: RequestStream<FrameReader, Bytes>,
        method: &Method,
        length: Option<u64>,
    ) -> Result<Self, &'static str> {
        let mut body = Self { stream, remaining: length, data: Vec::new(), state: State::Data };
        let expects_data = length.map_or(!method.is_safe() && method != Method::DELETE, |length| length > 0);
        poll_fn(|cx| if body.poll_fill(cx).is_ready() || expects_data { Poll::Ready(()) } else { Poll::Pending }).await;
        match body.state {
            State::Failed(Interrupted { is_malformed: true, .. }) => {
                Err("the frames of a request are invalid, or differ from its Content-Length")
            }
            _ => Ok(body),
        }
    }

    /// Ready when there is data, or the body has ended.
    fn poll_fill(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while self.data.len() < WRITE_BATCH && matches!(self.state, State::Data | State::Trailers) {
            match self.poll_step(cx) {
                Poll::Ready(next) => self.state = next.unwrap_or_else(State::Failed),
                Poll::Pending if self.data.is_empty() => return Poll::Pending,
                Poll::Pending => break,
            }
        }
        Poll::Ready(())
    }

    fn poll_step(&mut self, cx: &mut Context<'_>) -> Poll<Result<State, Interrupted>> {
        if matches!(self.state, State::Trailers) {
            let trailers = ready!(self.stream.poll_recv_trailers(cx)).map_err(interrupted)?;
            return Poll::Ready(Ok(State::Ended(trailers.map(Box::new))));
        }
        let has_ended =
            ready!(self.stream.poll_recv_data(cx)).map_err(interrupted)?.map(|it| self.data.put(it)).is_none();
        Poll::Ready(match (self.remaining, self.data.len() as u64) {
            (Some(declared), received) if received > declared || (has_ended && received < declared) => {
                Err(WRONG_LENGTH)
            }
            _ => Ok(if has_ended { State::Trailers } else { State::Data }),
        })
    }
}

fn interrupted(error: StreamError) -> Interrupted {
    let is_malformed = !matches!(error, StreamError::RemoteTerminate { .. } | StreamError::ConnectionError { .. });
    Interrupted { is_malformed, in_trailers: false }
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = Interrupted;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Interrupted>>> {
        let this = self.get_mut();
        ready!(this.poll_fill(cx));
        Poll::Ready(match &mut this.state {
            State::Failed(interrupted) => Some(Err(*interrupted)),
            State::Ended(trailers) if this.data.is_empty() => trailers.take().map(|it| Ok(Frame::trailers(*it))),
            _ => {
                this.remaining = this.remaining.map(|length| length - this.data.len() as u64);
                Some(Ok(Frame::data(std::mem::take(&mut this.data).into())))
            }
        })
    }

    fn is_end_stream(&self) -> bool {
        self.data.is_empty() && matches!(self.state, State::Ended(None))
    }

    fn size_hint(&self) -> SizeHint {
        let length = if self.is_end_stream() { Some(0) } else { self.remaining };
        length.map(SizeHint::with_exact).unwrap_or_default()
    }
}
