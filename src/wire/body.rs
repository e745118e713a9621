//! A body as it arrives from a peer, over any version of HTTP.

use std::{
    error::Error,
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;

use super::backpressure::WRITE_BATCH;

pub enum IncomingBody {
    Http1(Incoming),
    Http2 {
        stream: h2::RecvStream,
        remaining: Option<u64>,
        /// The last chunk counts against the flow-control window until the next is asked for, as it is still in memory.
        unreleased: u32,
    },
    /// A kind that only one side has: an HTTP/3 request's body, or a large response's.
    Boxed(Pin<Box<dyn Body<Data = Bytes, Error = Interrupted>>>),
}

/// The peer closed the stream, or sent invalid framing, before the end of the body.
#[derive(Clone, Copy, Debug)]
pub struct Interrupted {
    /// The peer sent invalid framing, such as a chunk size that is not a number.
    pub is_malformed: bool,
    /// All data has arrived, and only the trailers after it are malformed.
    pub in_trailers: bool,
}

impl From<hyper::Error> for Interrupted {
    fn from(error: hyper::Error) -> Self {
        let cause: Option<&io::Error> = error.source().and_then(|source| source.downcast_ref());
        Self {
            is_malformed: matches!(
                cause.map(io::Error::kind),
                Some(io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput)
            ),
            in_trailers: cause.and_then(io::Error::get_ref).is_some_and(|inner| inner.is::<httparse::Error>()),
        }
    }
}

impl From<h2::Error> for Interrupted {
    fn from(error: h2::Error) -> Self {
        Self { is_malformed: error.is_library() && error.is_reset(), in_trailers: false }
    }
}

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
        Self::Http2 { stream, remaining, unreleased: 0 }
    }
}

impl Body for IncomingBody {
    type Data = Bytes;
    type Error = Interrupted;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Interrupted>>> {
        match self.get_mut() {
            Self::Http1(body) => Pin::new(body).poll_frame(cx).map_err(Interrupted::from),
            Self::Boxed(body) => body.as_mut().poll_frame(cx),
            Self::Http2 { stream, remaining, unreleased } => {
                if let length @ 1.. = std::mem::take(unreleased) {
                    let _ = stream.flow_control().release_capacity(length as usize);
                }
                let Some(data) = ready!(stream.poll_data(cx)).transpose()? else {
                    return Poll::Ready(ready!(stream.poll_trailers(cx))?.map(Frame::trailers).map(Ok));
                };
                let data = join_small_frames(data, stream, cx);
                *unreleased = data.len() as u32;
                *remaining = remaining.map(|length| length.saturating_sub(data.len() as u64));
                Poll::Ready(Some(Ok(Frame::data(data))))
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Http1(body) => body.is_end_stream(),
            Self::Http2 { stream, .. } => stream.is_end_stream(),
            Self::Boxed(body) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Http1(body) => body.size_hint(),
            Self::Http2 { remaining, .. } => remaining.map(SizeHint::with_exact).unwrap_or_default(),
            Self::Boxed(body) => body.size_hint(),
        }
    }
}

/// Joins a small DATA frame with those that have already arrived after it. Forwarding thousands of tiny frames one by
/// one would be slow, and would look like a flood to the next hop.
fn join_small_frames(first: Bytes, stream: &mut h2::RecvStream, cx: &mut Context<'_>) -> Bytes {
    const SMALL_FRAME: usize = 256;
    let (mut joined, mut last) = (Vec::new(), first);
    while last.len() < SMALL_FRAME
        && joined.len() < WRITE_BATCH
        && !stream.is_end_stream()
        && let Poll::Ready(Some(Ok(next))) = stream.poll_data(cx)
    {
        joined.extend_from_slice(&std::mem::replace(&mut last, next));
    }
    if joined.is_empty() { last } else { [&joined[..], &last].concat().into() }
}
