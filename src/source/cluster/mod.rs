//! Watches the API server.

pub mod secret_watcher;

use std::{
    fmt::Debug,
    pin::pin,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::{FutureExt, Stream, StreamExt, future::OptionFuture};
use kube::{
    Api, Config, Resource,
    api::DynamicObject,
    client::ClientBuilder,
    core::{ApiResource, DynamicResourceScope},
    runtime::{watcher, watcher::Event},
};
use secret_watcher::{SecretWatcher, Wanted};
use serde::de::DeserializeOwned;
use tokio::time::Instant;
use tower::util::MapResponseLayer;

use super::{
    Change, Changes,
    object::{Kind, decode},
};
use crate::telemetry::MetricFamilies;

/// The API server ends each watch after this many seconds, so one that stays silent for longer is known to be dead.
const WATCH_SECONDS: u32 = 45;
const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);

/// The watch on one kind, in one namespace or in all.
pub struct Watch {
    kind: Kind,
    namespace: Option<Arc<str>>,
    started: OnceLock<Instant>,
    /// When the API server last answered, in seconds since `started`.
    heard: AtomicU64,
    errors: AtomicU64,
}

/// Starts to follow every kind in each of `namespaces`, or across the cluster if there are none.
/// Services are followed in the namespace `home` as well.
pub fn watch(
    config: &Config,
    namespaces: &[String],
    home: Option<&str>,
    wanted: &Wanted,
    changes: &Changes,
) -> kube::Result<Vec<Arc<Watch>>> {
    let scopes: Vec<Option<Arc<str>>> = match namespaces {
        [] => vec![None],
        some => some.iter().map(|namespace| Some(namespace.as_str().into())).collect(),
    };
    let mut all = Vec::new();
    for kind in Kind::ALL {
        let scopes = if kind.is_namespaced() { &scopes[..] } else { &[None] };
        let mut watches: Vec<_> = scopes.iter().map(|namespace| Watch::new(kind, namespace.clone())).collect();
        let extra = home.filter(|home| {
            kind == Kind::Service && scopes.iter().all(|scope| scope.as_deref().is_some_and(|own| own != *home))
        });
        watches.extend(extra.map(|home| Watch::new(kind, Some(home.into()))));
        if kind.is_on_demand() {
            let unstarted = watches.iter().map(|watch| Ok((watch.clone(), watch.api(config)?)));
            let follower = SecretWatcher::new(kind, config.clone().try_into()?, namespaces.to_vec(), changes.clone());
            tokio::spawn(follower.run(wanted.clone(), unstarted.collect::<kube::Result<_>>()?));
        } else {
            for watch in &watches {
                tokio::spawn(watch.clone().run(watch.api(config)?, changes.clone()));
            }
        }
        all.extend(watches);
    }
    Ok(all)
}

impl Watch {
    fn new(kind: Kind, namespace: Option<Arc<str>>) -> Arc<Self> {
        Arc::new(Self { kind, namespace, started: OnceLock::new(), heard: 0.into(), errors: 0.into() })
    }

    /// Whether it begins with a list of all that there is, which readiness waits for.
    pub fn lists(&self) -> bool {
        !self.kind.is_on_demand()
    }

    fn age(&self) -> u64 {
        self.started.get().map_or(0, |started| started.elapsed().as_secs())
    }

    /// A client of its own, which lets it see the reconnections that `watcher` hides: in a quiet cluster they are the
    /// only sign of life.
    fn api<K>(self: &Arc<Self>, config: &Config) -> kube::Result<Api<K>>
    where
        K: Resource<DynamicType = ApiResource, Scope = DynamicResourceScope>,
    {
        let read_timeout = Some(Duration::from_secs(u64::from(WATCH_SECONDS) + 10));
        let watch = self.clone();
        let listen = MapResponseLayer::new(move |response: http::Response<_>| {
            if response.status().is_success() {
                watch.heard.store(watch.age(), Relaxed);
            }
            response
        });
        let mut config = config.clone();
        config.read_timeout = read_timeout;
        let client = ClientBuilder::try_from(config)?.with_layer(&listen).build();
        Ok(match &self.namespace {
            Some(namespace) => Api::namespaced_with(client, namespace, &self.kind.resource()),
            None => Api::all_with(client, &self.kind.resource()),
        })
    }

    /// Never ends. After a failure it backs off and tries again.
    pub(super) fn events<K>(self: Arc<Self>, api: Api<K>) -> impl Stream<Item = watcher::Result<Event<K>>> + Send
    where
        K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
    {
        self.started.get_or_init(Instant::now);
        let mut config = watcher::Config::default().timeout(WATCH_SECONDS);
        if self.kind == Kind::Lease {
            // Every node renews one of these every ten seconds.
            config = config.fields("metadata.namespace!=kube-node-lease");
        }
        let (mut backoff, mut heard_before) = (FIRST_BACKOFF, 0);
        watcher::watcher(api, config).then(move |event| {
            let wait = event.as_ref().err().map(|error| {
                let heard = self.heard.load(Relaxed);
                let was_well = heard > std::mem::replace(&mut heard_before, heard) + LONGEST_BACKOFF.as_secs() * 2;
                backoff = if was_well { FIRST_BACKOFF } else { LONGEST_BACKOFF.min(backoff * 2) };
                self.complain(error);
                tokio::time::sleep(backoff.mul_f64(0.5 + fastrand::f64() / 2.0))
            });
            OptionFuture::from(wait).map(|_| event)
        })
    }

    async fn run(self: Arc<Self>, api: Api<DynamicObject>, changes: Changes) {
        let (mut events, mut listed) = (pin!(self.clone().events(api)), Vec::new());
        let decode = |object: DynamicObject| decode::decode(self.kind, &object.metadata, object.data);
        while let Some(event) = events.next().await {
            let change = match event {
                Ok(Event::Apply(object)) => Change::Put(decode(object)),
                Ok(Event::Delete(object)) => Change::Remove(decode::id(self.kind, &object.metadata)),
                Ok(Event::InitDone) => Change::Listed(self.kind, self.namespace.clone(), std::mem::take(&mut listed)),
                Ok(Event::Init) => {
                    listed.clear();
                    continue;
                }
                Ok(Event::InitApply(object)) => {
                    listed.push(decode(object));
                    continue;
                }
                Err(watcher::Error::InitialListFailed(kube::Error::Api(status))) if status.code == 403 => {
                    Change::Forbidden(self.kind, self.namespace.clone())
                }
                Err(_) => continue,
            };
            if changes.send(change).await.is_err() {
                return;
            }
        }
    }

    fn complain(&self, error: &watcher::Error) {
        let hint = match error {
            // The position was too old to resume from, and a new list follows. That is routine.
            watcher::Error::WatchError(status) if status.code == 410 => return,
            watcher::Error::InitialListFailed(kube::Error::Api(status)) => match status.code {
                404 => Some("install the CRDs: brolly crds | kubectl apply -f -"),
                403 => Some("this account needs list and watch on that resource"),
                _ => None,
            },
            _ => None,
        };
        self.errors.fetch_add(1, Relaxed);
        tracing::warn!(kind = %self.kind, namespace = self.namespace.as_deref(), %error, hint, "watch failed");
    }

    /// With several namespaces, each kind shows its oldest watch and the sum of its errors.
    pub fn collect(watches: &[Arc<Self>], out: &mut MetricFamilies) {
        for of_kind in watches.chunk_by(|a, b| a.kind == b.kind) {
            let labels = [("kind", &*of_kind[0].kind.to_string())];
            let age = of_kind.iter().map(|watch| watch.age().saturating_sub(watch.heard.load(Relaxed))).max();
            let help = "Time since the API server last answered the watch, which is renewed every 45 s.";
            out.gauge("brolly_watch_age_seconds", help, &labels, age.unwrap_or(0) as f64);
            let errors = of_kind.iter().map(|watch| watch.errors.load(Relaxed)).sum();
            out.counter("brolly_watch_errors_total", "Failed lists and watches.", &labels, errors);
        }
    }
}
