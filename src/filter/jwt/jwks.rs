//! Downloads an issuer's keys, and keeps them current. A token whose key is known takes no lock and never waits.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, Weak},
    time::Duration,
};

use arc_swap::{ArcSwap, ArcSwapOption};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, header};
use tokio::{
    sync::watch,
    time::{Instant, timeout},
};

use super::{
    KeySet,
    token::{Rejection, Token},
};
use crate::{
    filter::LazyState,
    mutex::lock,
    object_key::Key,
    telemetry::Refusal,
    upstream::{Callout, Task, config::Backoff},
};

/// Tokens with unknown keys cause at most one download in this time, whoever sends them.
const ON_DEMAND_INTERVAL: Duration = Duration::from_secs(10);
/// How long a request waits for a download that is in progress.
const MAX_WAIT: Duration = Duration::from_secs(5);
const MIN_INTERVAL: Duration = Duration::from_secs(1);
const MAX_RETRY_INTERVAL: Duration = Duration::from_secs(15);
/// While downloads fail, the last keys stay in use this long. The issuer may have revoked them since.
const MAX_STALE: Duration = Duration::from_secs(24 * 60 * 60);

static BAD_JWKS: Refusal =
    Refusal::backend("jwks", "Check that jwksUrl is reachable from Brolly's pods, and returns a JSON Web Key Set.");

#[derive(Clone, Debug, PartialEq)]
pub struct Jwks {
    source: Source,
    /// The source's current addresses and CAs.
    callout: Arc<Callout>,
    cache: LazyState<Arc<Cache>>,
}

/// The filters that have the same source share one cache.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Source {
    namespace: Box<str>,
    url: Box<str>,
    ca_secret: Option<Box<str>>,
    refresh_interval: Duration,
}

/// Each filter looks here once, for its first token.
#[derive(Default)]
pub struct JwksCaches(Mutex<HashMap<Source, Weak<Cache>>>);

/// Dropping it stops the downloads.
struct Cache {
    state: Arc<State>,
    _task: Task,
}

struct State {
    keys: ArcSwapOption<KeySet>,
    callout: ArcSwap<Callout>,
    download: watch::Sender<Download>,
}

struct Download {
    is_in_progress: bool,
    /// The earliest time at which a token may start another.
    next_on_demand: Instant,
}

impl Jwks {
    pub fn new(owner: &Key, url: &str, ca_secret: Option<&str>, refresh_interval: Duration, callout: Callout) -> Self {
        let (namespace, ca_secret) = (owner.namespace().into(), ca_secret.map(Into::into));
        let source = Source { namespace, url: url.into(), ca_secret, refresh_interval };
        Self { source, callout: callout.into(), cache: LazyState::default() }
    }

    pub(super) async fn verify(&self, token: &Token<'_>, caches: &JwksCaches) -> Result<(), Rejection> {
        let state = &self.cache.get_or_init(|| caches.get(self)).state;
        let Some(keys) = state.keys.load_full() else { return state.verify_with_new_keys(token).await };
        match keys.verify(token) {
            Err(_) if !keys.has_key_of(token) => state.verify_with_new_keys(token).await,
            result => result,
        }
    }

    /// Takes over the cache of the filter that this one replaces, if the source is the same.
    pub(super) fn inherit(&mut self, old: &Self) -> bool {
        if self.source == old.source {
            self.cache = old.cache.clone();
            self.cache.get().inspect(|cache| cache.state.callout.store(self.callout.clone()));
        }
        self.source == old.source
    }
}

impl JwksCaches {
    fn get(&self, jwks: &Jwks) -> Arc<Cache> {
        let mut caches = lock(&self.0);
        if let Some(cache) = caches.get(&jwks.source).and_then(Weak::upgrade) {
            cache.state.callout.store(jwks.callout.clone());
            return cache;
        }
        let state = Arc::new(State {
            keys: ArcSwapOption::empty(),
            callout: ArcSwap::new(jwks.callout.clone()),
            download: watch::Sender::new(Download { is_in_progress: true, next_on_demand: Instant::now() }),
        });
        // On this worker, and not on the main thread, because requests may wait for it.
        let task = Task::new(tokio::spawn(state.clone().keep_current(jwks.source.clone())));
        let cache = Arc::new(Cache { state, _task: task });
        caches.retain(|_, cache| cache.strong_count() > 0);
        caches.insert(jwks.source.clone(), Arc::downgrade(&cache));
        cache
    }
}

impl State {
    /// Starts a download if the rate allows one, and waits for any that is in progress.
    async fn verify_with_new_keys(&self, token: &Token<'_>) -> Result<(), Rejection> {
        let now = Instant::now();
        self.download.send_if_modified(|download| {
            let starts = !download.is_in_progress && now >= download.next_on_demand;
            if starts {
                *download = Download { is_in_progress: true, next_on_demand: now + ON_DEMAND_INTERVAL };
            }
            starts
        });
        let _ = timeout(MAX_WAIT, self.download.subscribe().wait_for(|download| !download.is_in_progress)).await;
        self.keys.load_full().ok_or(Rejection::NoKeys)?.verify(token)
    }

    async fn keep_current(self: Arc<Self>, source: Source) {
        // The query may contain a secret.
        let shown_url = source.url.split('?').next().unwrap_or_default();
        let (mut failures, mut last_success, mut requests) = (0, Instant::now(), self.download.subscribe());
        loop {
            let wait = match self.fetch().await {
                Ok((keys, skipped)) => {
                    if keys.is_empty() {
                        BAD_JWKS.report(shown_url, KeySet::describe_empty(&skipped));
                    }
                    self.keys.store(Some(keys.into()));
                    (failures, last_success) = (0, Instant::now());
                    source.refresh_interval
                }
                Err(why) => {
                    BAD_JWKS.report(shown_url, why);
                    if last_success.elapsed() > MAX_STALE {
                        self.keys.store(None);
                    }
                    failures += 1;
                    Backoff::new(MIN_INTERVAL, MAX_RETRY_INTERVAL).nth(failures)
                }
            };
            self.download.send_modify(|download| download.is_in_progress = false);
            let _ = timeout(wait.max(MIN_INTERVAL), requests.wait_for(|download| download.is_in_progress)).await;
            self.download.send_modify(|download| download.is_in_progress = true);
        }
    }

    async fn fetch(&self) -> Result<(KeySet, Vec<String>), String> {
        let accept = HeaderValue::from_static("application/jwk-set+json, application/json");
        let headers = HeaderMap::from_iter([(header::ACCEPT, accept)]);
        KeySet::from_public_jwks(&self.callout.load_full().fetch(Method::GET, headers, Bytes::new()).await?)
    }
}
