//! Follows the Secrets, the ConfigMaps or the Leases that something refers to, and holds no others.
//!
//! A watch on metadata reports which objects have changed, and the wanted ones are then fetched. So the content of an
//! unreferenced Secret never reaches this process. A watch starts only at the first reference in its scope.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use futures_util::{StreamExt, future::BoxFuture, stream::FuturesUnordered};
use jiff::Timestamp;
use kube::api::GetParams;
use serde_json::value::RawValue;
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep_until, timeout},
};
use tokio_util::task::AbortOnDropHandle;

use super::{Event, Item, Scope, Watch, WatchedKind, to_object};
use crate::{
    object_key::Key,
    source::{
        Change, Changes,
        object::{Id, Kind, decode},
    },
};

const MAX_CONCURRENT_FETCHES: usize = 16;
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_DELAY: Duration = Duration::from_secs(1);
/// A forbidden object is polled, because no watch reports that a permission was granted.
const FORBIDDEN_RETRY_DELAY: Duration = Duration::from_secs(10);
const EVENT_QUEUE_CAPACITY: usize = 256;

/// The objects that a flag or a served object refers to.
pub type Wanted = watch::Receiver<BTreeSet<Id>>;
/// An object's key and its resource version.
type Versioned = (Key, Option<String>);

pub struct OnDemand {
    shared: Arc<WatchedKind>,
    /// The value of `--namespaces`; empty for all.
    namespaces: Vec<String>,
    changes: Changes,
    watches: HashMap<Scope, AbortOnDropHandle<()>>,
    events: mpsc::Sender<(Scope, Event<Versioned>)>,
    followed: HashMap<Key, Followed>,
    /// When to fetch each object. An entry is valid only if it equals [`Followed::due`].
    schedule: BTreeSet<(Instant, Key)>,
    fetches: FuturesUnordered<BoxFuture<'static, (Key, Fetched)>>,
    /// A fetch has started to fail, and none has succeeded since.
    in_outage: bool,
    outage_end: Option<Timestamp>,
}

#[derive(Default)]
struct Followed {
    /// The resource version that was last fetched. `None` if the object did not exist.
    version: Option<String>,
    due: Option<Instant>,
    is_fetching: bool,
    is_failing: bool,
    /// The object could be fetched before, and now gets 403. That counts as an outage only when it ends.
    is_revoked: bool,
    /// The object is a Lease that has expired. The grace period after an outage does not revive it.
    is_expired: bool,
}

enum Fetched {
    Found(Box<Item>),
    NotFound,
    Forbidden,
    Failed(String),
}

impl OnDemand {
    pub async fn run(shared: Arc<WatchedKind>, namespaces: Vec<String>, mut wanted: Wanted, changes: Changes) {
        let (events, mut event_receiver) = mpsc::channel(EVENT_QUEUE_CAPACITY);
        let (kind, (watches, followed, schedule, fetches, in_outage, outage_end)) = (shared.kind, Default::default());
        let mut this =
            Self { shared, namespaces, changes, watches, events, followed, schedule, fetches, in_outage, outage_end };
        loop {
            let next = this.schedule.first().filter(|_| this.fetches.len() < MAX_CONCURRENT_FETCHES);
            let due = next.map(|(due, _)| *due);
            tokio::select! {
                changed = wanted.changed() => {
                    let Ok(()) = changed else { return };
                    let keys = wanted.borrow().iter().filter(|id| id.kind == kind).map(|id| id.key.clone()).collect();
                    this.follow(keys).await;
                }
                Some((scope, event)) = event_receiver.recv() => this.handle_event(&scope, event),
                Some((key, fetched)) = this.fetches.next() => this.handle_fetched(key, fetched).await,
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => this.start_next_fetch(),
            }
        }
    }

    /// Follows exactly these objects from now on.
    async fn follow(&mut self, keys: HashSet<Key>) {
        let unwanted: Vec<_> = self.followed.extract_if(|key, _| !keys.contains(key)).collect();
        for (key, _) in unwanted {
            self.watches.remove(&Scope::Object(key.clone()));
            let _ = self.changes.send(Change::Remove(Id { kind: self.shared.kind, key })).await;
        }
        for key in keys {
            if !self.followed.contains_key(&key) {
                self.followed.insert(key.clone(), Followed::default());
                self.schedule_fetch(&key, Duration::ZERO);
                self.start_watch(self.scope_of(&key));
            }
        }
    }

    /// Outside `--namespaces` each object has its own watch, so a Role that names the object is sufficient.
    fn scope_of(&self, key: &Key) -> Scope {
        if self.namespaces.is_empty() {
            Scope::Cluster
        } else if self.namespaces.iter().any(|namespace| namespace == key.namespace()) {
            Scope::Namespace(key.namespace().into())
        } else {
            Scope::Object(key.clone())
        }
    }

    fn start_watch(&mut self, scope: Scope) {
        self.watches.entry(scope.clone()).or_insert_with(|| {
            let (shared, events) = (self.shared.clone(), self.events.clone());
            let watch = Watch::new(shared, scope.clone(), versioned, events, move |event| Some((scope.clone(), event)));
            AbortOnDropHandle::new(tokio::spawn(watch.run()))
        });
    }

    fn handle_event(&mut self, scope: &Scope, event: Event<Versioned>) {
        let in_scope = self.followed.iter().filter(|(key, _)| scope.contains(key));
        let outdated: Vec<Key> = match event {
            Event::Put((key, version)) => {
                Vec::from_iter(self.followed.get(&key).is_some_and(|it| it.version != version).then_some(key))
            }
            Event::Deleted(id) => vec![id.key],
            Event::Listed(listed) => {
                let mut versions: HashMap<_, _> = listed.into_iter().collect();
                let changed = in_scope.filter(|(key, it)| it.version != versions.remove(key).flatten());
                changed.map(|(key, _)| key.clone()).collect()
            }
            // Fetching any one object shows whether the API server is down, and when it is back.
            Event::Forbidden | Event::Failed => Vec::from_iter(in_scope.map(|(key, _)| key).min().cloned()),
        };
        outdated.iter().for_each(|key| self.schedule_fetch(key, Duration::ZERO));
    }

    fn schedule_fetch(&mut self, key: &Key, delay: Duration) {
        let (Some(followed), due) = (self.followed.get_mut(key), Instant::now() + delay) else { return };
        if followed.due.is_none_or(|planned| due < planned) {
            if let Some(planned) = followed.due.replace(due) {
                self.schedule.remove(&(planned, key.clone()));
            }
            self.schedule.insert((due, key.clone()));
        }
    }

    fn start_next_fetch(&mut self) {
        let Some((due, key)) = self.schedule.pop_first() else { return };
        let Some(followed) = self.followed.get_mut(&key).filter(|it| it.due == Some(due)) else { return };
        followed.due = None;
        // Only one fetch per object runs at a time, so that an old response cannot overtake a new one.
        if std::mem::replace(&mut followed.is_fetching, true) {
            return self.schedule_fetch(&key, Duration::from_millis(20));
        }
        let shared = self.shared.clone();
        self.fetches.push(Box::pin(async move {
            let fetched = fetch(&shared, &key).await.unwrap_or_else(|error| Fetched::Failed(error.to_string()));
            (key, fetched)
        }));
    }

    async fn handle_fetched(&mut self, key: Key, fetched: Fetched) {
        let Some(followed) = self.followed.get_mut(&key) else { return };
        followed.is_fetching = false;
        let (id, now) = (Id::new(self.shared.kind, &key), Timestamp::now());
        if let Fetched::Failed(error) = &fetched {
            self.shared.health.count_error();
            // Only the first failure counts as an outage. One object that always fails must not keep Leases alive.
            if !std::mem::replace(&mut followed.is_failing, true) {
                self.in_outage = true;
                tracing::warn!(object = %id, error, "cannot fetch; trying again");
            }
            return self.schedule_fetch(&key, RETRY_DELAY);
        }
        let is_revoked = matches!(fetched, Fetched::Forbidden) && followed.version.is_some();
        let is_restored = std::mem::replace(&mut followed.is_revoked, is_revoked) && !is_revoked;
        if std::mem::take(&mut self.in_outage) | std::mem::take(&mut followed.is_failing) | is_restored {
            self.outage_end = Some(now);
        }
        let (change, next_fetch) = match fetched {
            Fetched::Found(item) => {
                let was_alive = followed.version.is_some() && !followed.is_expired;
                followed.version.clone_from(&item.metadata.resource_version);
                let mut object = to_object(id.kind, *item);
                // A Lease is fetched again when it is due, so it expires only if the API server confirms that.
                let expiry = object.update_liveness(now, self.outage_end.filter(|_| was_alive));
                followed.is_expired = expiry.is_none();
                (Some(Change::Put(object)), expiry.map(|expiry| expiry.duration_since(now).unsigned_abs()))
            }
            // A starting API server answers 403 until it has loaded its roles, so keep the last content.
            Fetched::Forbidden if is_revoked => (None, Some(RETRY_DELAY)),
            Fetched::Forbidden => {
                (Some(Change::Absent(id, "is forbidden to Brolly's account")), Some(FORBIDDEN_RETRY_DELAY))
            }
            Fetched::NotFound | Fetched::Failed(_) => {
                followed.version = None;
                (Some(Change::Absent(id, crate::source::DOES_NOT_EXIST)), None)
            }
        };
        if let Some(delay) = next_fetch {
            self.schedule_fetch(&key, delay);
        }
        if let Some(change) = change {
            let _ = self.changes.send(change).await;
        }
    }
}

fn versioned(kind: Kind, item: Item) -> Versioned {
    (decode::id(kind, &item.metadata).key, item.metadata.resource_version)
}

async fn fetch(shared: &WatchedKind, key: &Key) -> anyhow::Result<Fetched> {
    let request = shared.requests(Some(key.namespace())).get(key.name(), &GetParams::default())?;
    // Not `Client::request`, which logs a response that it cannot decode. This response may be a Secret.
    match timeout(FETCH_TIMEOUT, shared.client.request_text(request)).await.or(Err(anyhow::anyhow!("timed out")))? {
        Ok(text) => Ok(Fetched::Found(Item::parse(&RawValue::from_string(text)?).map_err(anyhow::Error::msg)?.into())),
        Err(kube::Error::Api(status)) if status.code == 403 => Ok(Fetched::Forbidden),
        Err(kube::Error::Api(status)) if status.code == 404 => Ok(Fetched::NotFound),
        Err(error) => Err(error.into()),
    }
}
