//! `rateLimit`: a token bucket per client, stored as the time at which the bucket will be full again (GCRA).

use std::{hash::Hash, sync::atomic::Ordering::Relaxed, time::Duration};

use http::{HeaderName, header};
use serde::Deserialize;
use smallvec::{SmallVec, smallvec};
use tokio::time::Instant;

use super::{FilterResult, LazyState, LimitScope, limit_table::Table};
use crate::{upstream::UpstreamRequest, wire::Failure};

/// The mask of a cell's time in microseconds, enough for eight years. The high bits are the key's tag.
const TIME_MASK: u64 = (1 << 48) - 1;
const MAX_RATES: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub struct RateLimit {
    pub rate: Rate,
    pub clients: LimitScope,
    pub rates_from: Option<HeaderName>,
    pub buckets: LazyState<Buckets>,
}

/// Both fields are in microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub struct Rate {
    /// The time to refill one token.
    interval: u64,
    /// The time to refill an empty bucket.
    depth: u64,
}

impl Rate {
    pub fn new(requests: u32, period: Duration, burst: u32) -> Self {
        let interval = ((period.as_secs_f64() * 1e6 / f64::from(requests)).round() as u64).clamp(1, TIME_MASK / 4);
        Self { interval, depth: interval.saturating_mul(burst.into()).min(TIME_MASK / 4) }
    }
}

impl RateLimit {
    pub(super) fn admit(&self, request: &UpstreamRequest, now: Instant) -> FilterResult {
        let from_header = self.rates_from.as_ref().and_then(|name| parse_rates(request.headers.get(name)?.as_bytes()));
        self.admit_key(self.clients.key.of(request), &from_header.unwrap_or_else(|| smallvec![self.rate]), now)
    }

    fn admit_key(&self, key: impl Hash + Copy, rates: &[Rate], now: Instant) -> FilterResult {
        self.buckets.get_or_init(|| Buckets::new(now)).take_all(key, rates, now).map_err(|wait| self.refusal(wait))
    }

    /// For limits that share their buckets. A key has one bucket, whatever burst each limit allows.
    pub(super) fn admit_in_zone(&self, key: &[u8], now: Instant) -> FilterResult {
        let buckets = self.buckets.get_or_init(|| Buckets::new(now));
        let since_origin = (now - buckets.origin).as_micros() as u64;
        buckets.take_from(buckets.table.hash(key), &self.rate, since_origin).map_err(|wait| self.refusal(wait))
    }

    /// `wait` is in microseconds.
    fn refusal(&self, wait: u64) -> Box<super::ClientResponse> {
        self.clients.refuse(Failure::RateLimited).with(header::RETRY_AFTER, wait.div_ceil(1_000_000).into())
    }
}

/// Parses the rates in the `ratesFrom` header. Returns `None` if they are invalid, and the configured rate applies.
fn parse_rates(json: &[u8]) -> Option<SmallVec<[Rate; 2]>> {
    #[derive(Deserialize)]
    #[serde(rename_all = "PascalCase")]
    struct HeaderRate {
        period_seconds: u32,
        requests: u32,
        #[serde(default)]
        burst: u32,
    }
    let rate = |HeaderRate { period_seconds, requests, burst }| {
        let period = Duration::from_secs(u64::from(period_seconds));
        (period_seconds > 0 && requests > 0)
            .then(|| Rate::new(requests, period, if burst > 0 { burst } else { requests }))
    };
    let all =
        serde_json::from_slice::<Vec<HeaderRate>>(json).ok().filter(|all| (1..=MAX_RATES).contains(&all.len()))?;
    all.into_iter().map(rate).collect()
}

pub struct Buckets {
    origin: Instant,
    table: Box<Table>,
}

impl Buckets {
    fn new(origin: Instant) -> Self {
        Self { origin, table: Table::new() }
    }

    /// Takes one token for each rate, or none if any rate is exceeded. The error is the time to wait, in microseconds.
    fn take_all(&self, key: impl Hash + Copy, rates: &[Rate], now: Instant) -> Result<(), u64> {
        let now = (now - self.origin).as_micros() as u64;
        rates.iter().enumerate().try_for_each(|(taken, rate)| {
            self.take(key, rate, now).inspect_err(|_| rates[..taken].iter().for_each(|rate| self.refund(key, rate)))
        })
    }

    fn take(&self, key: impl Hash, rate: &Rate, now: u64) -> Result<(), u64> {
        self.take_from(self.table.hash((key, rate)), rate, now)
    }

    fn take_from(&self, hash: u64, rate: &Rate, now: u64) -> Result<(), u64> {
        let (set, tag) = (self.table.set(hash), hash & !TIME_MASK);
        loop {
            // A new key evicts the fullest bucket, so a flood of new keys cannot reset a client that is being limited.
            let cells = set.iter().map(|cell| (cell, cell.load(Relaxed)));
            let Some((cell, seen)) = cells.min_by_key(|(_, seen)| (seen & !TIME_MASK != tag, seen & TIME_MASK)) else {
                return Ok(());
            };
            let full_at = if seen & !TIME_MASK == tag { now.max(seen & TIME_MASK) } else { now } + rate.interval;
            if full_at - now > rate.depth {
                return Err(full_at - now - rate.depth);
            }
            if cell.compare_exchange(seen, tag | full_at & TIME_MASK, Relaxed, Relaxed).is_ok() {
                return Ok(());
            }
        }
    }

    fn refund(&self, key: impl Hash, rate: &Rate) {
        let hash = self.table.hash((key, rate));
        let refunded =
            |seen: u64| (seen & !TIME_MASK == hash & !TIME_MASK).then(|| seen - rate.interval.min(seen & TIME_MASK));
        self.table.set(hash).iter().any(|cell| cell.try_update(Relaxed, Relaxed, refunded).is_ok());
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_flood_of_new_keys_is_admitted_and_frees_no_client_that_is_limited() {
        let (buckets, rate) = (Buckets::new(Instant::now()), [Rate::new(1, SECOND, 3)]);
        let take = |key: u32| buckets.take_all(key, &rate, buckets.origin);
        assert_eq!([take(0), take(0), take(0), take(0)], [Ok(()), Ok(()), Ok(()), Err(1_000_000)]);
        assert!((1..300_000).filter(|key| take(*key).is_err()).count() < 3);
        assert!(take(0).is_err());
    }

    #[test]
    fn a_request_that_one_rate_refuses_costs_nothing_at_the_others() {
        let buckets = Buckets::new(Instant::now());
        let rates = parse_rates(br#"[{"PeriodSeconds":3600,"Requests":3},{"PeriodSeconds":1,"Requests":1}]"#).unwrap();
        let granted =
            |second| (0..10).filter(|_| buckets.take_all(0, &rates, buckets.origin + SECOND * second).is_ok()).count();
        assert_eq!([0, 1, 2, 3].map(granted), [1, 1, 1, 0]);
    }

    #[test]
    fn threads_together_get_exactly_the_burst() {
        let (buckets, rate) = (Buckets::new(Instant::now()), [Rate::new(1, SECOND, 5000)]);
        let take = || (0..5000).filter(|_| buckets.take_all(0, &rate, buckets.origin).is_ok()).count();
        assert_eq!(
            std::thread::scope(|scope| [(); 4]
                .map(|()| scope.spawn(take))
                .map(|it| it.join().unwrap())
                .iter()
                .sum::<usize>()),
            5000
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn it_agrees_with_a_bucket_of_tokens(pauses in vec(0..300_u32, 1..200), burst in 1..10_u32) {
            let (buckets, rate) = (Buckets::new(Instant::now()), [Rate::new(5, SECOND, burst)]);
            // One token is 200 ms.
            let (mut now, mut millis) = (buckets.origin, burst * 200);
            for pause in pauses {
                (now, millis) = (now + Duration::from_millis(pause.into()), (millis + pause).min(burst * 200));
                let expected = millis.checked_sub(200).map(|left| millis = left).ok_or_else(|| u64::from(200 - millis) * 1000);
                prop_assert_eq!(buckets.take_all(0, &rate, now), expected);
            }
        }
    }
}
