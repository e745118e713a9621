//! A body as it arrives from a peer, over either version of HTTP.

use std::{
    error::Error,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;

pub enum IncomingBody {
    Http1(Incoming),
    Http2 { stream: h2::RecvStream, remaining: Option<u64> },
}

/// The peer closed the stream, or sent invalid framing, before the end of the body.
#[derive(Debug)]
pub struct Interrupted;

/// Reads a body of up to `limit` bytes. Each chunk is copied, because it keeps its whole read buffer alive.
pub async fn read_whole(body: Incoming, limit: usize) -> Result<Bytes, Box<dyn Error + Send + Sync>> {
    let (mut body, mut whole) = (Limited::new(body, limit), Vec::new());
    while let Some(frame) = body.frame().await {
        whole.extend_from_slice(&frame?.into_data().unwrap_or_default());
    }
    Ok(whole.into())
}

impl IncomingBody {
    pub fn http2(stream: h2::RecvStream, headers: &http::HeaderMap) -> Self {
        let length = headers.get(http::header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        let remaining = if stream.is_end_stream() { Some(0) } else { length };
        Self::Http2 { stream, remaining }
    }
}

impl Body for IncomingBody {
    type Data = Bytes;
    type Error = Interrupted;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Interrupted>>> {
        match self.get_mut() {
            Self::Http1(body) => Pin::new(body).poll_frame(cx).map_err(|_| Interrupted),
            Self::Http2 { stream, remaining } => Poll::Ready(match ready!(stream.poll_data(cx)) {
                Some(Ok(data)) => {
                    let _ = stream.flow_control().release_capacity(data.len());
                    *remaining = remaining.map(|length| length.saturating_sub(data.len() as u64));
                    Some(Ok(Frame::data(data)))
                }
                Some(Err(_)) => Some(Err(Interrupted)),
                None => ready!(stream.poll_trailers(cx))
                    .transpose()
                    .map(|end| end.map(Frame::trailers).or(Err(Interrupted))),
            }),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Http1(body) => body.is_end_stream(),
            Self::Http2 { stream, .. } => stream.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Http1(body) => body.size_hint(),
            Self::Http2 { remaining, .. } => remaining.map(SizeHint::with_exact).unwrap_or_default(),
        }
    }
}
