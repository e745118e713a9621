//! Sending a body on an HTTP/2 stream.
//!
//! Both sides use `h2` directly, as hyper does underneath. That gives what a proxy needs and hyper does not expose:
//! `100 Continue`, a timeout on a closed flow-control window, and knowing that a refused stream was never processed.

use std::{future::poll_fn, pin::Pin, task::Poll};

use bytes::Bytes;
use h2::{Reason, SendStream};
use http_body::Body;
use tokio::time::{Instant, timeout_at};

/// How much of a body a peer may send ahead of its reader.
pub const STREAM_WINDOW: u32 = 256 * 1024;

#[derive(Debug, PartialEq)]
pub enum Unsent {
    /// The peer kept its window shut for too long.
    Stalled,
    /// The body failed, or the peer reset the stream.
    Broken,
}

/// Sends `body` as fast as the peer takes it, and resets the stream if that ends early.
/// `patience` is asked, each time the window shuts, until when to wait.
pub async fn send_body<B>(
    body: &mut B,
    stream: &mut SendStream<Bytes>,
    patience: impl Fn() -> Option<Instant>,
) -> Result<(), Unsent>
where
    B: Body<Data = Bytes> + Unpin,
{
    let sending = async {
        loop {
            let next = poll_fn(|cx| match stream.poll_reset(cx) {
                Poll::Ready(_) => Poll::Ready(Some(Err(Unsent::Broken))),
                Poll::Pending => Pin::new(&mut *body).poll_frame(cx).map_err(|_| Unsent::Broken),
            });
            let Some(frame) = next.await.transpose()? else {
                return send_data(stream, Bytes::new(), true, &patience).await;
            };
            match frame.into_data().map_err(|frame| frame.into_trailers()) {
                Ok(data) if body.is_end_stream() => return send_data(stream, data, true, &patience).await,
                Ok(data) => send_data(stream, data, false, &patience).await?,
                Err(trailers) => return stream.send_trailers(trailers.unwrap_or_default()).or(Err(Unsent::Broken)),
            }
        }
    };
    let result = sending.await;
    if result.is_err() {
        stream.send_reset(Reason::INTERNAL_ERROR);
    }
    result
}

async fn send_data(
    stream: &mut SendStream<Bytes>,
    mut data: Bytes,
    last: bool,
    patience: &impl Fn() -> Option<Instant>,
) -> Result<(), Unsent> {
    while !data.is_empty() {
        stream.reserve_capacity(data.len());
        while stream.capacity() == 0 {
            let opened = poll_fn(|cx| stream.poll_capacity(cx));
            let opened = match patience() {
                Some(due) => timeout_at(due, opened).await.or(Err(Unsent::Stalled))?,
                None => opened.await,
            };
            opened.and_then(Result::ok).ok_or(Unsent::Broken)?;
        }
        if stream.capacity() >= data.len() {
            break;
        }
        stream.send_data(data.split_to(stream.capacity()), false).or(Err(Unsent::Broken))?;
    }
    if last || !data.is_empty() { stream.send_data(data, last).or(Err(Unsent::Broken)) } else { Ok(()) }
}
