//! Receives changes from the sources, and waits for the objects that a change refers to before it is compiled.

use std::{collections::BTreeSet, net::SocketAddr, time::Duration};

use tokio::{
    sync::{mpsc, watch},
    time::{Instant, timeout_at},
};

use super::initial_sync::InitialSync;
use crate::{
    compile::{Compiler, Settings, grants},
    source::{Change, ChangeSet, Changes, DnsResolver, Id, Kind, Object, Objects, Wanted},
};

/// How many changes may be queued. It is also the largest batch that is compiled at once.
const QUEUE_CAPACITY: usize = 1024;
/// How long startup waits for DNS. A name that is slow to resolve must not keep the other routes down.
const STARTUP_DNS_TIMEOUT: Duration = Duration::from_secs(5);

/// How long a change waits for the Secrets, ConfigMaps and Leases that it refers to. After that they count as missing
/// until they arrive.
const FETCH_TIMEOUT: FetchTimeout = FetchTimeout::Total(Duration::from_secs(2));
/// The same at startup. A cluster may have thousands of Secrets, so the time restarts whenever one arrives.
const STARTUP_FETCH_TIMEOUT: FetchTimeout = FetchTimeout::Idle(Duration::from_secs(10));

#[derive(Clone, Copy)]
enum FetchTimeout {
    Total(Duration),
    Idle(Duration),
}

pub struct ChangeReceiver {
    pub objects: Objects,
    /// The sender that the sources use.
    pub sender: Changes,
    changes: mpsc::Receiver<Change>,
    /// Tells the cluster source which objects to fetch on demand. It has no receiver when Brolly runs from files.
    wanted: watch::Sender<BTreeSet<Id>>,
    names: DnsResolver,
}

impl ChangeReceiver {
    pub fn new(nameserver: Option<SocketAddr>) -> Self {
        let (sender, changes) = mpsc::channel(QUEUE_CAPACITY);
        let names = DnsResolver::new(nameserver, sender.clone());
        Self { objects: Objects::default(), sender, changes, wanted: watch::Sender::default(), names }
    }

    pub fn wanted(&self) -> Wanted {
        self.wanted.subscribe()
    }

    /// Waits until each of the `sources` has delivered its initial list, and then for the objects that those refer to.
    pub async fn wait_for_initial_sync(&mut self, sources: usize, compiler: &Compiler) -> ChangeSet {
        let (mut change_set, mut lists) = (ChangeSet::default(), InitialSync::new(sources));
        while !lists.is_complete()
            && let Some(change) = self.changes.recv().await
        {
            lists.record(&change);
            self.objects.apply(change, &mut change_set);
        }
        for namespace in lists.forbidden_namespaces() {
            tracing::warn!(namespace, "starting without a namespace that is gone or forbidden");
        }
        change_set.references = true;
        self.fetch_references(&mut change_set, compiler, STARTUP_FETCH_TIMEOUT).await;
        change_set.deltas.clear();
        change_set
    }

    /// Waits, up to a timeout, for the DNS names that the first compilation needs.
    pub async fn wait_for_initial_dns(&mut self, compiler: &Compiler) -> ChangeSet {
        let (mut change_set, deadline) = (ChangeSet::default(), Instant::now() + STARTUP_DNS_TIMEOUT);
        self.follow_names(compiler);
        while compiler.names().any(|name| self.objects.answer(name).is_none())
            && let Ok(Some(change)) = timeout_at(deadline, self.changes.recv()).await
        {
            self.objects.apply(change, &mut change_set);
        }
        self.fetch_references(&mut change_set, compiler, FETCH_TIMEOUT).await;
        change_set
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Option<Change> {
        self.changes.recv().await
    }

    /// Applies `first` and every change that is already queued. A single change is never delayed to form a batch.
    pub async fn apply_batch(&mut self, first: Change, compiler: &Compiler) -> ChangeSet {
        let mut change_set = ChangeSet::default();
        for change in
            [first].into_iter().chain(std::iter::from_fn(|| self.changes.try_recv().ok())).take(QUEUE_CAPACITY)
        {
            self.objects.apply(change, &mut change_set);
        }
        self.fetch_references(&mut change_set, compiler, FETCH_TIMEOUT).await;
        change_set
    }

    pub fn follow_names(&mut self, compiler: &Compiler) {
        self.names.follow(compiler.names());
        self.objects.retain_answers(|name| self.names.is_following(name));
    }

    /// Waits for newly referenced objects, so that no snapshot treats an object as missing while it is being fetched.
    async fn fetch_references(&mut self, change_set: &mut ChangeSet, compiler: &Compiler, timeout: FetchTimeout) {
        let (FetchTimeout::Total(duration) | FetchTimeout::Idle(duration)) = timeout;
        let (mut awaited, mut deadline) = (BTreeSet::new(), Instant::now() + duration);
        let is_unknown =
            |objects: &Objects, id: &Id| objects.get(id).is_none() && objects.unavailable_reason(id).is_none();
        while !self.wanted.is_closed() {
            if std::mem::take(&mut change_set.references) {
                awaited = self.request_references(change_set, &compiler.settings);
                awaited.retain(|id| is_unknown(&self.objects, id));
            }
            if awaited.is_empty() {
                return;
            }
            let Ok(Some(change)) = timeout_at(deadline, self.changes.recv()).await else {
                for id in std::mem::take(&mut awaited) {
                    tracing::warn!(object = %id, "continuing without an object that could not be fetched in time");
                    self.objects.apply(Change::Absent(id, "could not be fetched from the API server yet"), change_set);
                }
                continue;
            };
            let arrived = match &change {
                Change::Put(Object { id, .. }) | Change::Absent(id, _) => awaited.remove(id),
                _ => false,
            };
            if arrived && matches!(timeout, FetchTimeout::Idle(_)) {
                deadline = Instant::now() + duration;
            }
            self.objects.apply(change, change_set);
        }
    }

    /// Tells the cluster source which Secrets, ConfigMaps and Leases to follow, and returns them.
    fn request_references(&mut self, change_set: &mut ChangeSet, settings: &Settings) -> BTreeSet<Id> {
        let (mut wanted, mut out_of_scope) = (BTreeSet::from_iter(settings.named_objects.iter().cloned()), Vec::new());
        wanted.retain(|id| id.kind.is_on_demand());
        for (id, referrer) in self.objects.references().filter(|(id, _)| id.kind.is_on_demand()) {
            if referrer.id.kind == Kind::ConfigMap {
                // Only the operator's own ConfigMap may refer to others, and those may be in any namespace.
                wanted.extend(settings.named_objects.contains(&referrer.id).then(|| id.clone()));
            } else if referrer.id.kind.is_gateway_api() && !grants::allow(&referrer.id, id, &self.objects) {
                // Without a ReferenceGrant, the content of another namespace's Secret never reaches this process.
                continue;
            } else if settings.serves(referrer, &self.objects) {
                if settings.namespaces.is_empty() || settings.namespaces.iter().any(|it| it == id.key.namespace()) {
                    wanted.insert(id.clone());
                } else {
                    out_of_scope.push(id.clone());
                }
            }
        }
        for id in out_of_scope {
            if !wanted.contains(&id) && self.objects.unavailable_reason(&id).is_none() {
                self.objects.apply(Change::Absent(id, "is outside --namespaces"), change_set);
            }
        }
        self.wanted.send_replace(wanted.clone());
        wanted
    }
}
