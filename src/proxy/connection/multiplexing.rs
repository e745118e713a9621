//! What HTTP/2 and HTTP/3 share: the limits of a connection, and the handling of a stream that its client has stalled.

use std::time::SystemTime;

use http::{HeaderMap, HeaderValue, header};
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::{
    proxy::state::{Client, Settings, client::STALLED_AFTER},
    wire::{Failure, backpressure::uses_small_buffers, http2::STREAM_WINDOW},
};

/// What one connection may make Brolly hold.
pub struct Limits {
    pub streams: u32,
    /// How many bytes of request bodies the client may send before the endpoints have read them.
    pub window: u32,
}

impl Limits {
    /// Clients assume that 100 streams are allowed until they have read the server's settings.
    const SMALLEST: Self = Self { streams: 100, window: STREAM_WINDOW };
    pub const LARGEST: Self = Self { streams: 256, window: 16 * STREAM_WINDOW };

    pub fn for_new_connection(settings: &Settings) -> Self {
        let Some(memory) = settings.memory_limit.as_ref().map(|limit| limit.bytes) else { return Self::LARGEST };
        let mib = if uses_small_buffers() { 0 } else { (memory >> 20).min(512) as u32 };
        Self {
            streams: (Self::LARGEST.streams * mib / 512).max(Self::SMALLEST.streams),
            window: (Self::LARGEST.window / 512 * mib).max(Self::SMALLEST.window),
        }
    }
}

/// Runs while the client accepts no more of a response, and returns when the stream must be reset.
pub async fn give_up(client: &Client, deadline: Option<Instant>) -> Failure {
    let (worker, since) = (&client.worker, Instant::now());
    let due = deadline.into_iter().fold(since + worker.proxy.settings.send_timeout, Instant::min);
    if worker.proxy.memory.is_some() {
        sleep_until(due.min(since + STALLED_AFTER)).await;
        let shed = timeout_at(due, Box::pin(worker.memory.stalled_stream(since))).await;
        return shed.map_or(Failure::ClientTimeout, |()| Failure::MemoryLimit);
    }
    sleep_until(due).await;
    Failure::ClientTimeout
}

/// Over HTTP/1, hyper does this.
pub fn add_missing_date(response: &mut HeaderMap) {
    response.entry(header::DATE).or_insert_with(|| {
        HeaderValue::try_from(httpdate::fmt_http_date(SystemTime::now())).unwrap_or(HeaderValue::from_static(""))
    });
}
