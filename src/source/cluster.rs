//! Watches the API server.

use std::{
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::StreamExt;
use kube::{
    Api, Config,
    api::DynamicObject,
    client::ClientBuilder,
    runtime::watcher::{self, Event},
};
use tokio::time::Instant;
use tower::util::MapResponseLayer;

use super::{Change, Changes, Kind, decode};
use crate::telemetry::Families;

/// The API server ends each watch after this many seconds, so one that stays silent for longer is known to be dead.
const WATCH_SECONDS: u32 = 45;
const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);

/// The watch on one kind, in one namespace or in all.
pub struct Watch {
    kind: Kind,
    namespace: Option<Arc<str>>,
    started: Instant,
    /// When the API server last answered, in seconds since `started`.
    heard: AtomicU64,
    errors: AtomicU64,
}

/// Starts a watch for every kind in each of `namespaces`, or across the cluster if there are none.
pub fn watch(config: &Config, namespaces: &[String], changes: &Changes) -> kube::Result<Vec<Arc<Watch>>> {
    let scopes: Vec<Option<Arc<str>>> = match namespaces {
        [] => vec![None],
        some => some.iter().map(|namespace| Some(namespace.as_str().into())).collect(),
    };
    let mut watches = Vec::new();
    for (kind, namespace) in
        Kind::ALL.into_iter().flat_map(|kind| scopes.iter().map(move |scope| (kind, scope.clone())))
    {
        let watch = Arc::new(Watch { kind, namespace, started: Instant::now(), heard: 0.into(), errors: 0.into() });
        tokio::spawn(watch.clone().run(watch.api(config)?, changes.clone()));
        watches.push(watch);
    }
    Ok(watches)
}

impl Watch {
    /// A client of its own, which lets it see the reconnections that `watcher` hides: in a quiet cluster they are the
    /// only sign of life.
    fn api(self: &Arc<Self>, config: &Config) -> kube::Result<Api<DynamicObject>> {
        let read_timeout = Some(Duration::from_secs(u64::from(WATCH_SECONDS) + 10));
        let watch = self.clone();
        let listen = MapResponseLayer::new(move |response: http::Response<_>| {
            if response.status().is_success() {
                watch.heard.store(watch.started.elapsed().as_secs(), Relaxed);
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

    async fn run(self: Arc<Self>, api: Api<DynamicObject>, changes: Changes) {
        let mut events = pin!(watcher::watcher(api, watcher::Config::default().timeout(WATCH_SECONDS)));
        let decode = |object: DynamicObject| decode::decode(self.kind, &object.metadata, object.data);
        let (mut listed, mut backoff, mut heard_before) = (Vec::new(), FIRST_BACKOFF, 0);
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
                Err(error) => {
                    let heard = self.heard.load(Relaxed);
                    let was_well = heard > std::mem::replace(&mut heard_before, heard) + LONGEST_BACKOFF.as_secs() * 2;
                    backoff = if was_well { FIRST_BACKOFF } else { LONGEST_BACKOFF.min(backoff * 2) };
                    self.complain(&error);
                    tokio::time::sleep(backoff.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
                    continue;
                }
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
    pub fn collect(watches: &[Arc<Self>], out: &mut Families) {
        for of_kind in watches.chunk_by(|a, b| a.kind == b.kind) {
            let labels = [("kind", &*of_kind[0].kind.to_string())];
            let age = of_kind
                .iter()
                .map(|watch| watch.started.elapsed().as_secs().saturating_sub(watch.heard.load(Relaxed)))
                .max();
            let help = "Time since the API server last answered the watch, which is renewed every 45 s.";
            out.gauge("brolly_watch_age_seconds", help, &labels, age.unwrap_or(0) as f64);
            let errors = of_kind.iter().map(|watch| watch.errors.load(Relaxed)).sum();
            out.counter("brolly_watch_errors_total", "Failed lists and watches.", &labels, errors);
        }
    }
}
