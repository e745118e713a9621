//! Global limits, which count the requests to all replicas together.
//!
//! The store has the true buckets. Without the store, each replica allows its share of the limit.

use std::{
    hash::Hash,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
};

use aws_lc_rs::digest::{Context, SHA256};
use base64::prelude::*;
use http::HeaderValue;
use tokio::time::Instant;

use super::{Buckets, Rate, RateLimit, Rates, Store};
use crate::{
    filter::{ClientKey, FilterResult},
    object_key::Key,
    telemetry::MetricFamilies,
    upstream::UpstreamRequest,
};

/// How long a replica repeats the store's refusal without asking again, in microseconds. One client that floods a
/// replica therefore cannot make the store slow for everyone.
const REFUSAL_TTL: u64 = 100_000;

/// Identifies one global limit. It is the same on every replica.
#[derive(Clone, Debug, PartialEq)]
pub struct GlobalName {
    /// The Route or the Ingress, such as `Route/shop/web`.
    owner: String,
    /// How many earlier filters of the Route are the same as this one.
    pub duplicate: usize,
}

impl GlobalName {
    pub fn new(kind: &str, owner: &Key) -> Self {
        Self { owner: format!("{kind}/{owner}"), duplicate: 0 }
    }
}

/// What the global limits of all routes share.
pub struct GlobalLimits {
    store: Option<Arc<Store>>,
    ready_replicas: AtomicUsize,
    decided_by_store: AtomicU64,
    decided_by_share: AtomicU64,
}

impl GlobalLimits {
    pub fn new(store: Option<Arc<Store>>) -> Arc<Self> {
        Arc::new(Self { store, ready_replicas: 1.into(), decided_by_store: 0.into(), decided_by_share: 0.into() })
    }

    pub fn set_ready_replicas(&self, count: usize) {
        self.ready_replicas.store(count.max(1), Relaxed);
    }

    /// Waits until the first attempt to connect to the store has ended, if there is a store.
    pub async fn first_attempt(&self) {
        if let Some(store) = &self.store {
            store.first_attempt().await;
        }
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        let help = "Requests that a global rate limit checked, by whether the store or this replica's share decided.";
        for (by, count) in [("store", &self.decided_by_store), ("share", &self.decided_by_share)] {
            out.counter("brolly_rate_limit_decisions_total", help, &[("by", by)], count.load(Relaxed));
        }
        let help = "The number of ready replicas among which a global rate limit is divided without a store.";
        out.gauge("brolly_rate_limit_replicas", help, &[], self.ready_replicas.load(Relaxed) as f64);
        let help = "Calls to the rate limit store that failed or timed out, including probes and attempts to connect.";
        out.counter("brolly_rate_limit_store_errors_total", help, &[], self.store.as_deref().map_or(0, Store::errors));
        if let Some(store) = &self.store {
            let help = "1 if the rate limit store answers in time, and 0 if this replica applies its share of limits.";
            out.gauge("brolly_rate_limit_store_up", help, &[], u8::from(store.is_up()));
        }
    }
}

impl RateLimit {
    pub(in crate::filter) async fn admit_globally(
        &self,
        name: &GlobalName,
        request: &UpstreamRequest,
        limits: &GlobalLimits,
    ) -> FilterResult {
        let (client, rates) = (self.clients.key.of(request), self.rates(request));
        let buckets = self.buckets.get_or_init(|| Buckets::new(Instant::now()));
        let from_store = match (&limits.store, buckets.remembered_refusal(client, &rates, Instant::now())) {
            (None, _) => None,
            (Some(_), Some(wait)) => Some(Err(wait)),
            (Some(store), None) => {
                let answer = store.take(&self.name_in_store(name, client), &rates).await;
                if let Some(Err(wait)) = answer {
                    buckets.remember_refusal(client, &rates, wait, Instant::now());
                }
                answer
            }
        };
        let take_share = || buckets.take_share(client, &rates, limits.ready_replicas.load(Relaxed), Instant::now());
        let (decision, counter) = match from_store {
            // The share is charged too, so that a client does not get a new burst when the store fails.
            Some(decision) => (decision.inspect(|()| _ = take_share()), &limits.decided_by_store),
            None => (take_share(), &limits.decided_by_share),
        };
        counter.fetch_add(1, Relaxed);
        decision.map_err(|wait| self.refusal(wait))
    }

    /// The client is hashed, because its key may be a credential, and may have any length.
    fn name_in_store(&self, name: &GlobalName, client: Result<&HeaderValue, IpAddr>) -> String {
        let key_header = match &self.clients.key {
            ClientKey::Header(header) => header.as_str(),
            ClientKey::Address => "",
        };
        let rates_header = self.rates_from.as_ref().map_or("", |header| header.as_str());
        let (Rate { interval, depth }, duplicate) = (self.rate, name.duplicate);
        let mut digest = Context::new(&SHA256);
        digest.update(format!("{key_header} {rates_header} {interval} {depth} {duplicate} ").as_bytes());
        match client {
            Ok(value) => [&b"header "[..], value.as_bytes()].into_iter().for_each(|part| digest.update(part)),
            Err(address) => digest.update(format!("address {address}").as_bytes()),
        }
        format!("{}:{}", name.owner, BASE64_URL_SAFE_NO_PAD.encode(&digest.finish().as_ref()[..18]))
    }
}

/// The two cells that hold a refusal by the store.
#[derive(Clone, Copy, Hash)]
enum RefusalCell {
    AllowedAt,
    AskAgainAt,
}

impl Buckets {
    fn remember_refusal(&self, client: impl Hash + Copy, rates: &Rates, wait: u64, now: Instant) {
        let now = self.micros(now);
        self.set_time((client, rates, RefusalCell::AllowedAt), now + wait);
        self.set_time((client, rates, RefusalCell::AskAgainAt), now + wait.min(REFUSAL_TTL));
    }

    /// The time to wait, if the store has just refused this client.
    fn remembered_refusal(&self, client: impl Hash + Copy, rates: &Rates, now: Instant) -> Option<u64> {
        let now = self.micros(now);
        let remaining = |cell: RefusalCell| self.time((client, rates, cell))?.checked_sub(now).filter(|left| *left > 0);
        remaining(RefusalCell::AskAgainAt).and_then(|_| remaining(RefusalCell::AllowedAt))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use smallvec::smallvec;

    use super::*;

    #[test]
    fn a_refusal_is_repeated_briefly_with_the_true_wait_and_only_for_its_client() {
        let (buckets, rates) = (Buckets::new(Instant::now()), smallvec![Rate::new(1, Duration::from_secs(6), 1)]);
        let at = |millis| buckets.origin + Duration::from_millis(millis);
        buckets.remember_refusal("a", &rates, 6_000_000, at(0));
        assert_eq!(buckets.remembered_refusal("a", &rates, at(99)), Some(5_901_000));
        assert_eq!(buckets.remembered_refusal("a", &rates, at(100)), None);
        assert_eq!(buckets.remembered_refusal("b", &rates, at(1)), None);
        assert_eq!(buckets.take_share("a", &rates, 1, at(1)), Ok(()));
    }
}
