//! Sending a body on an HTTP/2 stream.
//!
//! Both sides use `h2` directly, as hyper does underneath. That gives what a proxy needs and hyper does not expose:
//! `100 Continue`, a timeout on a closed flow-control window, and knowing that a refused stream was never processed.

use std::{future::poll_fn, pin::Pin, task::Poll};

use bytes::Bytes;
use h2::{Reason, SendStream};
use http_body::Body;

use super::Failure;

/// The flow-control window of a stream: how much of a body the peer may send before Brolly has forwarded it.
pub const STREAM_WINDOW: u32 = 256 * 1024;

#[derive(Debug, PartialEq)]
pub enum SendBodyError {
    /// The peer's flow-control window stayed closed for too long.
    Stalled(Failure),
    /// The body failed, or the peer reset the stream.
    Broken,
}

/// Sends `body` as fast as flow control allows, and resets the stream on failure. Each time the window closes,
/// `give_up` runs until it opens again. If `give_up` returns first, sending fails.
pub async fn send_body<B>(
    body: &mut B,
    stream: &mut SendStream<Bytes>,
    give_up: impl AsyncFn() -> Failure,
) -> Result<(), SendBodyError>
where
    B: Body<Data = Bytes> + Unpin,
{
    let sending = async {
        loop {
            let next = poll_fn(|cx| match stream.poll_reset(cx) {
                Poll::Ready(_) => Poll::Ready(Some(Err(SendBodyError::Broken))),
                Poll::Pending => Pin::new(&mut *body).poll_frame(cx).map_err(|_| SendBodyError::Broken),
            });
            let Some(frame) = next.await.transpose()? else {
                return send_data(stream, Bytes::new(), true, &give_up).await;
            };
            match frame.into_data().map_err(|frame| frame.into_trailers()) {
                Ok(data) if body.is_end_stream() => return send_data(stream, data, true, &give_up).await,
                Ok(data) => send_data(stream, data, false, &give_up).await?,
                Err(trailers) => {
                    return stream.send_trailers(trailers.unwrap_or_default()).or(Err(SendBodyError::Broken));
                }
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
    give_up: &impl AsyncFn() -> Failure,
) -> Result<(), SendBodyError> {
    while !data.is_empty() {
        stream.reserve_capacity(data.len());
        while stream.capacity() == 0 {
            let opened = tokio::select! {
                biased;
                opened = poll_fn(|cx| stream.poll_capacity(cx)) => opened,
                failure = give_up() => return Err(SendBodyError::Stalled(failure)),
            };
            opened.and_then(Result::ok).ok_or(SendBodyError::Broken)?;
        }
        if stream.capacity() >= data.len() {
            break;
        }
        stream.send_data(data.split_to(stream.capacity()), false).or(Err(SendBodyError::Broken))?;
    }
    if last || !data.is_empty() { stream.send_data(data, last).or(Err(SendBodyError::Broken)) } else { Ok(()) }
}
