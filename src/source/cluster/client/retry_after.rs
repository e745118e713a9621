//! Delays the next request for a path for as long as the API server asked with `Retry-After`.
//!
//! The delay applies to that path only. One throttled resource must not stop the leader election or the other watches.

use std::{
    collections::HashMap,
    sync::Mutex,
    time::{Duration, SystemTime},
};

use http::{HeaderMap, StatusCode, header};
use tokio::time::{Instant, sleep_until};

use crate::mutex::lock;

/// Limits the damage that a wrong value can do.
const MAX_DELAY: Duration = Duration::from_secs(300);

/// The earliest time for the next request to each path.
#[derive(Default)]
pub struct RetryAfter(Mutex<HashMap<String, Instant>>);

impl RetryAfter {
    pub async fn wait(&self, path: &str) {
        let not_before = lock(&self.0).get(path).copied();
        if let Some(time) = not_before {
            sleep_until(time).await;
        }
    }

    pub fn record(&self, path: String, status: StatusCode, headers: &HeaderMap) {
        let is_retryable = status == StatusCode::TOO_MANY_REQUESTS || status.is_server_error();
        let value = headers.get(header::RETRY_AFTER).filter(|_| is_retryable);
        if let Some(delay) = value.and_then(|value| parse(value.to_str().ok()?)) {
            let (mut paths, now) = (lock(&self.0), Instant::now());
            paths.retain(|_, not_before| *not_before > now);
            paths.insert(path, now + delay.min(MAX_DELAY));
        }
    }
}

/// The value is a number of seconds or an HTTP date.
fn parse(value: &str) -> Option<Duration> {
    let until_date = || httpdate::parse_http_date(value).ok()?.duration_since(SystemTime::now()).ok();
    value.parse().ok().map(Duration::from_secs).or_else(until_date)
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn delay(status: u16, value: &str, next_path: &str) -> u64 {
        let (retry_after, start) = (RetryAfter::default(), Instant::now());
        let headers = HeaderMap::from_iter([(header::RETRY_AFTER, value.parse().unwrap())]);
        retry_after.record("/a".into(), status.try_into().unwrap(), &headers);
        retry_after.wait(next_path).await;
        start.elapsed().as_secs()
    }

    #[tokio::test(start_paused = true)]
    async fn only_the_refused_path_waits_and_never_for_more_than_five_minutes() {
        assert_eq!([delay(429, "7", "/a").await, delay(503, "7", "/a").await], [7, 7]);
        assert_eq!([delay(429, "7", "/b").await, delay(200, "7", "/a").await, delay(429, "soon", "/a").await], [0; 3]);
        assert_eq!(delay(429, "18446744073709551615", "/a").await, 300);
        assert_eq!(delay(429, "Fri, 31 Dec 9999 23:59:59 GMT", "/a").await, 300);
    }
}
