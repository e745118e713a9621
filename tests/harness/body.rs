//! Bodies that a test sends and reads piece by piece.

use std::io;

use bytes::Bytes;
use http::HeaderMap;
use http_body::Frame;
use http_body_util::{BodyExt, Full, StreamBody, combinators::UnsyncBoxBody};
use hyper::body::Incoming;
use tokio::sync::mpsc;

use super::patiently;

pub type Body = UnsyncBoxBody<Bytes, io::Error>;

pub fn full(data: impl Into<Bytes>) -> Body {
    Full::new(data.into()).map_err(io::Error::other).boxed_unsync()
}

/// The body ends cleanly when its feed is dropped.
pub fn streamed() -> (Feed, Body) {
    let (sender, mut frames) = mpsc::channel(1);
    (Feed(sender), StreamBody::new(futures_util::stream::poll_fn(move |cx| frames.poll_recv(cx))).boxed_unsync())
}

pub struct Feed(mpsc::Sender<io::Result<Frame<Bytes>>>);

impl Feed {
    /// False once nobody reads the body any more.
    pub async fn send(&self, data: impl Into<Bytes>) -> bool {
        self.0.send(Ok(Frame::data(data.into()))).await.is_ok()
    }

    pub async fn trailers(self, trailers: &[(&'static str, &str)]) {
        let trailers: HeaderMap =
            trailers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        let _ = self.0.send(Ok(Frame::trailers(trailers))).await;
    }

    pub async fn abort(self) {
        let _ = self.0.send(Err(io::Error::other("aborted by the test"))).await;
    }

    pub async fn abandoned(&self) {
        patiently(self.0.closed()).await;
    }
}

/// The next piece of a body; `None` at a clean end.
pub async fn next_piece(body: &mut Incoming) -> hyper::Result<Option<String>> {
    loop {
        match patiently(body.frame()).await.transpose()?.map(Frame::into_data) {
            Some(Ok(data)) if data.is_empty() => {}
            other => return Ok(other.and_then(Result::ok).map(|data| String::from_utf8_lossy(&data).into())),
        }
    }
}
