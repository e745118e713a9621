//! The body that a client gets: an endpoint's, or one of Brolly's own short answers.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};
use http_body::{Body, Frame, SizeHint};
use tokio::time::Instant;

use super::exchange::Exchange;
use crate::{
    upstream::{Download, Tunnel},
    wire::Failure,
};

pub struct Reply {
    content: Content,
    /// `None` once a tunnel has taken it over.
    exchange: Option<Exchange>,
}

enum Content {
    Own(Bytes),
    Relayed(Box<Download>),
    /// The failure is reported one poll late, so that what came before it is flushed to the client first.
    Failed(Failure),
}

impl Reply {
    pub fn relay(response: Response<Box<Download>>, mut exchange: Exchange) -> Response<Self> {
        exchange.record.status = response.status().as_u16();
        if response.body().is_end_stream() && response.status() != StatusCode::SWITCHING_PROTOCOLS {
            exchange.end(None);
        }
        response.map(|body| Self { content: Content::Relayed(body), exchange: Some(exchange) })
    }

    pub fn refuse(failure: Failure, head_only: bool, mut exchange: Exchange) -> Response<Self> {
        exchange.record.status = failure.status().as_u16();
        exchange.end(Some(failure));
        let text = format!("{failure}\n");
        let length = HeaderValue::from(text.len());
        let content = Content::Own(if head_only { Bytes::new() } else { text.into() });
        let mut response = Response::new(Self { content, exchange: Some(exchange) });
        // A client that is still there to read this broke its body's framing.
        *response.status_mut() =
            if failure == Failure::ClientAborted { StatusCode::BAD_REQUEST } else { failure.status() };
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
        headers.insert(header::CONTENT_LENGTH, length);
        if failure.status() == StatusCode::SERVICE_UNAVAILABLE {
            headers.insert(header::RETRY_AFTER, HeaderValue::from_static("5"));
        }
        response
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.exchange.as_ref()?.deadline
    }

    pub fn take_tunnel(&mut self) -> Option<(Tunnel, Exchange)> {
        let Content::Relayed(download) = &mut self.content else { return None };
        let (tunnel, mut exchange) = (download.take_tunnel()?, self.exchange.take()?);
        // Counted now: how long a WebSocket stays open is no latency.
        exchange.count(Instant::now());
        Some((tunnel, exchange))
    }

    pub fn fail(&mut self, failure: Failure) {
        self.content = Content::Failed(failure);
        if let Some(exchange) = &mut self.exchange {
            exchange.end(Some(failure));
        }
    }
}

impl Body for Reply {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        let this = self.get_mut();
        let frame = match &mut this.content {
            Content::Own(text) => (!text.is_empty()).then(|| Frame::data(std::mem::take(text))),
            Content::Failed(failure) => return Poll::Ready(Some(Err(*failure))),
            Content::Relayed(download) => match ready!(Pin::new(download).poll_frame(cx)).transpose() {
                Ok(frame) => frame,
                Err(failure) => {
                    this.fail(failure);
                    cx.waker().wake_by_ref();
                    return Poll::Pending;
                }
            },
        };
        let complete = frame.as_ref().is_none_or(Frame::is_trailers)
            || this.size_hint().exact() == Some(0)
            || this.is_end_stream();
        if let Some(exchange) = &mut this.exchange {
            exchange.record.bytes_sent += frame.as_ref().and_then(Frame::data_ref).map_or(0, |data| data.len() as u64);
            if complete {
                exchange.end(None);
            }
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        match &self.content {
            Content::Own(text) => text.is_empty(),
            Content::Relayed(download) => download.is_end_stream(),
            Content::Failed(_) => false,
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.content {
            Content::Own(text) => SizeHint::with_exact(text.len() as u64),
            Content::Relayed(download) => download.size_hint(),
            Content::Failed(_) => SizeHint::default(),
        }
    }
}
