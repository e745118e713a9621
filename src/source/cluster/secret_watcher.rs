//! Follows the Secrets, or the Leases, that something refers to, and holds no others.
//!
//! One watch on the metadata of the whole kind says what has changed, and those that are wanted are then fetched. So
//! the content of a Secret that nobody refers to never reaches this process, and neither does the watch start until
//! there is a first reference.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use futures_util::{
    StreamExt,
    future::BoxFuture,
    stream::{BoxStream, FuturesUnordered, SelectAll},
};
use jiff::Timestamp;
use kube::{Api, Client, api::DynamicObject, core::PartialObjectMeta, runtime::watcher::Event};
use tokio::{
    sync::watch,
    time::{Instant, sleep_until, timeout},
};

use super::Watch;
use crate::{
    key::Key,
    source::{
        Change, Changes,
        object::{Id, Kind, decode},
    },
};

const MAX_FETCHES: usize = 16;
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// No watch will say when a missing permission is granted.
const RETRY_FORBIDDEN_AFTER: Duration = Duration::from_secs(10);

/// Everything that served objects refer to.
pub type Wanted = watch::Receiver<BTreeSet<Id>>;
pub(super) type Metadata = PartialObjectMeta<DynamicObject>;
type Fetched = Option<kube::Result<DynamicObject>>;

pub(super) struct SecretWatcher {
    kind: Kind,
    client: Client,
    /// Those that are watched; empty for all.
    namespaces: Vec<String>,
    changes: Changes,
    held: HashMap<Key, Held>,
    /// When to fetch what. An entry counts only if it agrees with [`Held::due`].
    schedule: BTreeSet<(Instant, Key)>,
    fetches: FuturesUnordered<BoxFuture<'static, (Key, Fetched)>>,
    unreachable: bool,
    outage_end: Option<Timestamp>,
}

#[derive(Default)]
struct Held {
    /// Of what was last fetched; `None` if there was nothing.
    version: Option<String>,
    due: Option<Instant>,
    fetching: bool,
    /// Whether the list under way has had it.
    listed: bool,
    /// It could be fetched before, and now is forbidden. That is an outage only once it is seen to end.
    refused: bool,
    /// A Lease that had run out. The grace after an outage does not bring it back.
    lapsed: bool,
}

impl SecretWatcher {
    pub fn new(kind: Kind, client: Client, namespaces: Vec<String>, changes: Changes) -> Self {
        let (held, schedule, fetches) = Default::default();
        Self { kind, client, namespaces, changes, held, schedule, fetches, unreachable: false, outage_end: None }
    }

    pub async fn run(mut self, mut wanted: Wanted, mut unstarted: Vec<(Arc<Watch>, Api<Metadata>)>) {
        let mut notices = SelectAll::<BoxStream<'_, _>>::new();
        loop {
            let due = self.schedule.first().filter(|_| self.fetches.len() < MAX_FETCHES).map(|(due, _)| *due);
            tokio::select! {
                Ok(()) = wanted.changed() => {
                    let keys = wanted.borrow().iter().filter(|id| id.kind == self.kind).map(|id| id.key.clone()).collect();
                    self.want(keys).await;
                    let watches = unstarted.extract_if(.., |_| !self.held.is_empty());
                    notices.extend(watches.map(|(watch, api)| watch.events(api).boxed()));
                }
                Some(notice) = notices.next() => self.notice(notice.ok()),
                Some((key, fetched)) = self.fetches.next() => self.receive(key, fetched).await,
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => self.fetch_next(),
                else => return,
            }
        }
    }

    async fn want(&mut self, keys: BTreeSet<Key>) {
        let unwanted: Vec<_> = self.held.extract_if(|key, _| !keys.contains(key)).collect();
        for (key, _) in unwanted {
            let _ = self.changes.send(Change::Remove(Id { kind: self.kind, key })).await;
        }
        for key in keys {
            if !self.held.contains_key(&key) {
                self.held.insert(key.clone(), Held::default());
                if self.watches(&key) {
                    self.fetch_in(&key, Duration::ZERO);
                } else {
                    let _ =
                        self.changes.send(Change::Absent(Id { kind: self.kind, key }, "is outside --namespaces")).await;
                }
            }
        }
    }

    /// `None` is a watch that failed.
    fn notice(&mut self, event: Option<Event<Metadata>>) {
        let outdated: Vec<Key> = match event {
            Some(Event::Apply(object) | Event::InitApply(object) | Event::Delete(object)) => {
                let key = decode::id(self.kind, &object.metadata).key;
                let Some(held) = self.held.get_mut(&key) else { return };
                held.listed = true;
                (held.version != object.metadata.resource_version).then_some(key).into_iter().collect()
            }
            Some(Event::Init) => return self.held.values_mut().for_each(|held| held.listed = false),
            Some(Event::InitDone) => {
                self.held.iter().filter(|(_, held)| !held.listed).map(|(key, _)| key.clone()).collect()
            }
            // Any fetch will show whether this is an outage, and when it ends.
            None => self.held.keys().min().cloned().into_iter().collect(),
        };
        outdated.iter().for_each(|key| self.fetch_in(key, Duration::ZERO));
    }

    fn watches(&self, key: &Key) -> bool {
        self.namespaces.is_empty() || self.namespaces.iter().any(|namespace| namespace == key.namespace())
    }

    fn fetch_in(&mut self, key: &Key, wait: Duration) {
        let (true, Some(held), due) = (self.watches(key), self.held.get_mut(key), Instant::now() + wait) else {
            return;
        };
        if held.due.is_none_or(|planned| due < planned) {
            held.due.replace(due).inspect(|planned| _ = self.schedule.remove(&(*planned, key.clone())));
            self.schedule.insert((due, key.clone()));
        }
    }

    fn fetch_next(&mut self) {
        let Some((due, key)) = self.schedule.pop_first() else { return };
        let Some(held) = self.held.get_mut(&key).filter(|held| held.due == Some(due)) else { return };
        held.due = None;
        // One at a time for each object, so that an old answer cannot overtake a new one.
        if std::mem::replace(&mut held.fetching, true) {
            return self.fetch_in(&key, Duration::from_millis(20));
        }
        let api = Api::<DynamicObject>::namespaced_with(self.client.clone(), key.namespace(), &self.kind.resource());
        self.fetches.push(Box::pin(async move {
            let fetched = timeout(FETCH_TIMEOUT, api.get(key.name())).await.ok();
            (key, fetched)
        }));
    }

    async fn receive(&mut self, key: Key, fetched: Fetched) {
        let Some(held) = self.held.get_mut(&key) else { return };
        held.fetching = false;
        let (id, now) = (Id::new(self.kind, &key), Timestamp::now());
        let answered = match fetched {
            Some(Ok(object)) => Ok(object),
            Some(Err(kube::Error::Api(status))) if [403, 404].contains(&status.code) => Err(status.code),
            other => {
                if !std::mem::replace(&mut self.unreachable, true) {
                    let error = other.and_then(Result::err).map_or("timed out".into(), |error| error.to_string());
                    tracing::warn!(object = %id, error, "cannot fetch; trying again");
                }
                return self.fetch_in(&key, RETRY_AFTER);
            }
        };
        let was_refused = std::mem::replace(&mut held.refused, matches!(answered, Err(403)) && held.version.is_some());
        if std::mem::take(&mut self.unreachable) || (was_refused && !held.refused) {
            self.outage_end = Some(now);
        }
        let (change, again) = match answered {
            Ok(DynamicObject { metadata, data, .. }) => {
                let mut object = decode::decode(self.kind, &metadata, data);
                // A Lease is fetched once more when it is due, so it expires only on the API server's own word.
                let ends =
                    object.update_liveness(now, self.outage_end.filter(|_| held.version.is_some() && !held.lapsed));
                (held.version, held.lapsed) = (metadata.resource_version, ends.is_none());
                (Some(Change::Put(object)), ends.map(|ends| ends.duration_since(now).unsigned_abs()))
            }
            // An API server that is starting refuses everything until it has read its roles.
            Err(403) if held.refused => (None, Some(RETRY_AFTER)),
            Err(403) => (Some(Change::Absent(id, "is forbidden to Brolly's account")), Some(RETRY_FORBIDDEN_AFTER)),
            Err(_) => {
                held.version = None;
                (Some(Change::Absent(id, "does not exist")), None)
            }
        };
        again.inspect(|wait| self.fetch_in(&key, *wait));
        if let Some(change) = change {
            let _ = self.changes.send(change).await;
        }
    }
}
