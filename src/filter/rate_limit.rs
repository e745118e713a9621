//! `rateLimit`: a token bucket per client, stored as the time at which the bucket will be full again (GCRA).

mod global;
mod store;
mod store_address;

use std::{hash::Hash, sync::atomic::Ordering::Relaxed, time::Duration};

pub use global::{GlobalLimits, GlobalName};
use http::{HeaderName, header};
use serde::Deserialize;
use smallvec::{SmallVec, smallvec};
pub use store::{Store, StoreSettings};
pub use store_address::{StoreAddress, StoreFiles};
use tokio::time::Instant;

use super::{FilterResult, LazyState, LimitScope, limit_table::Table};
use crate::{upstream::UpstreamRequest, wire::Failure};

/// The mask of a cell's time in microseconds, enough for eight years. The high bits are the key's tag.
const TIME_MASK: u64 = (1 << 48) - 1;
const MAX_RATES: usize = 8;

type Rates = SmallVec<[Rate; 2]>;

#[derive(Clone, Debug, PartialEq)]
pub struct RateLimit {
    pub rate: Rate,
    pub clients: LimitScope,
    pub rates_from: Option<HeaderName>,
    /// Set if all replicas count together.
    pub global: Option<Box<GlobalName>>,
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

    /// One replica's part of the rate and of the burst. The burst is rounded down, but is at least one request.
    fn share(self, replicas: usize) -> Self {
        let interval = self.interval.saturating_mul(replicas as u64).min(TIME_MASK / 4);
        Self { interval, depth: self.depth.max(interval) }
    }
}

impl RateLimit {
    pub(super) fn admit(&self, request: &UpstreamRequest, now: Instant) -> FilterResult {
        let buckets = self.buckets.get_or_init(|| Buckets::new(now));
        buckets.take_all(self.clients.key.of(request), &self.rates(request), now).map_err(|wait| self.refusal(wait))
    }

    fn rates(&self, request: &UpstreamRequest) -> Rates {
        let from_header = self.rates_from.as_ref().and_then(|name| parse_rates(request.headers.get(name)?.as_bytes()));
        from_header.unwrap_or_else(|| smallvec![self.rate])
    }

    /// For limits that share their buckets. A key has one bucket, whatever burst each limit allows.
    pub(super) fn admit_in_zone(&self, key: &[u8], now: Instant) -> FilterResult {
        let buckets = self.buckets.get_or_init(|| Buckets::new(now));
        buckets.take_from(buckets.table.hash(key), &self.rate, buckets.micros(now)).map_err(|wait| self.refusal(wait))
    }

    /// `wait` is in microseconds.
    fn refusal(&self, wait: u64) -> Box<super::ClientResponse> {
        self.clients.refuse(Failure::RateLimited).with(header::RETRY_AFTER, wait.div_ceil(1_000_000).into())
    }
}

/// Parses the rates in the `ratesFrom` header. Returns `None` if they are invalid, and the configured rate applies.
fn parse_rates(json: &[u8]) -> Option<Rates> {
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
    let mut rates = Rates::new();
    for rate in all.into_iter().map(rate) {
        let rate = rate?;
        // Equal rates have the same bucket, which a request must not be charged to twice.
        if !rates.contains(&rate) {
            rates.push(rate);
        }
    }
    Some(rates)
}

pub struct Buckets {
    origin: Instant,
    table: Box<Table>,
}

impl Buckets {
    fn new(origin: Instant) -> Self {
        Self { origin, table: Table::new() }
    }

    fn micros(&self, now: Instant) -> u64 {
        (now - self.origin).as_micros() as u64
    }

    /// Takes one token for each rate, or none if any rate is exceeded. The error is the time to wait, in microseconds.
    fn take_all(&self, key: impl Hash + Copy, rates: &[Rate], now: Instant) -> Result<(), u64> {
        self.take_share(key, rates, 1, now)
    }

    /// The same for one replica's share of each rate. A bucket keeps its level when the number of replicas changes.
    fn take_share(&self, key: impl Hash + Copy, rates: &[Rate], replicas: usize, now: Instant) -> Result<(), u64> {
        let (now, hash) = (self.micros(now), |rate: &Rate| self.table.hash((key, *rate)));
        rates.iter().enumerate().try_for_each(|(taken, rate)| {
            self.take_from(hash(rate), &rate.share(replicas), now)
                .inspect_err(|_| rates[..taken].iter().for_each(|rate| self.refund(hash(rate), &rate.share(replicas))))
        })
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

    fn refund(&self, hash: u64, rate: &Rate) {
        let refunded =
            |seen: u64| (seen & !TIME_MASK == hash & !TIME_MASK).then(|| seen - rate.interval.min(seen & TIME_MASK));
        self.table.set(hash).iter().any(|cell| cell.try_update(Relaxed, Relaxed, refunded).is_ok());
    }

    /// Keeps a time in a cell, which is evicted like a bucket that is full at that time.
    fn set_time(&self, key: impl Hash, time: u64) {
        let hash = self.table.hash(key);
        let (tag, cells) = (hash & !TIME_MASK, self.table.set(hash).iter().map(|cell| (cell, cell.load(Relaxed))));
        if let Some((cell, seen)) = cells.min_by_key(|(_, seen)| (seen & !TIME_MASK != tag, seen & TIME_MASK)) {
            let _ = cell.compare_exchange(seen, tag | time & TIME_MASK, Relaxed, Relaxed);
        }
    }

    fn time(&self, key: impl Hash) -> Option<u64> {
        let hash = self.table.hash(key);
        let mut cells = self.table.set(hash).iter().map(|cell| cell.load(Relaxed));
        cells.find(|seen| seen & !TIME_MASK == hash & !TIME_MASK).map(|seen| seen & TIME_MASK)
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
    fn a_share_divides_the_rate_and_the_burst_and_a_change_of_replicas_gives_no_new_burst() {
        let rate = [Rate::new(10, SECOND * 60, 10)];
        let granted = |buckets: &Buckets, replicas, second| {
            (0..20).filter(|_| buckets.take_share(0, &rate, replicas, buckets.origin + SECOND * second).is_ok()).count()
        };
        let first_burst = |replicas| granted(&Buckets::new(Instant::now()), replicas, 0);
        assert_eq!([1, 2, 3, 10, 50].map(first_burst), [10, 5, 3, 1, 1]);
        let buckets = Buckets::new(Instant::now());
        assert_eq!([(2, 0), (3, 0), (1, 0), (2, 11), (2, 12)].map(|(n, at)| granted(&buckets, n, at)), [5, 0, 0, 0, 1]);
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
