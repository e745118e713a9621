//! Takes changes in from the sources, and waits for what a change needs before it is compiled.

use std::{collections::BTreeSet, net::SocketAddr, time::Duration};

use tokio::{
    sync::{mpsc, watch},
    time::{Instant, timeout_at},
};

use super::initial_sync::InitialSync;
use crate::{
    compile::{Compiler, Settings},
    source::{Change, Changes, DnsResolver, Id, Kind, Object, Objects, Touched, Wanted},
};

/// How many changes may wait, and so the most that one compilation takes in.
const QUEUE: usize = 1024;
/// How long the start waits for DNS. A name that is slow to resolve must not keep every other route down.
const FIRST_ANSWERS: Duration = Duration::from_secs(5);
/// How long a change waits for the Secrets and Leases that it names. After that they count as missing until they come.
const FETCHES: Duration = Duration::from_secs(2);

pub struct Intake {
    pub objects: Objects,
    /// For the sources.
    pub sender: Changes,
    changes: mpsc::Receiver<Change>,
    /// Asks the cluster for Secrets and Leases. Files come whole, and nobody listens.
    wanted: watch::Sender<BTreeSet<Id>>,
    names: DnsResolver,
}

impl Intake {
    pub fn new(nameserver: Option<SocketAddr>) -> Self {
        let (sender, changes) = mpsc::channel(QUEUE);
        let names = DnsResolver::new(nameserver, sender.clone());
        Self { objects: Objects::default(), sender, changes, wanted: watch::Sender::default(), names }
    }

    pub fn wanted(&self) -> Wanted {
        self.wanted.subscribe()
    }

    /// Waits until each of `sources` has given its first list.
    pub async fn first_lists(&mut self, sources: usize, compiler: &Compiler) -> Touched {
        let (mut touched, mut lists) = (Touched::default(), InitialSync::new(sources));
        while !lists.suffice()
            && let Some(change) = self.changes.recv().await
        {
            lists.note(&change);
            self.objects.apply(change, &mut touched);
        }
        for namespace in lists.closed_namespaces() {
            tracing::warn!(namespace, "starting without a namespace that is gone or forbidden");
        }
        touched.references = true;
        self.fetch_references(&mut touched, compiler, None).await;
        touched.deltas.clear();
        touched
    }

    /// Waits a while for an answer to each name that the first compilation wanted.
    pub async fn first_answers(&mut self, compiler: &Compiler) -> Touched {
        let (mut touched, deadline) = (Touched::default(), Instant::now() + FIRST_ANSWERS);
        self.follow_names(compiler);
        while compiler.names().any(|name| self.objects.answer(name).is_none())
            && let Ok(Some(change)) = timeout_at(deadline, self.changes.recv()).await
        {
            self.objects.apply(change, &mut touched);
        }
        self.fetch_references(&mut touched, compiler, Some(Instant::now() + FETCHES)).await;
        touched
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Option<Change> {
        self.changes.recv().await
    }

    /// A lone change is applied at once. Those that arrive meanwhile queue up, and are applied together.
    pub async fn take_in(&mut self, first: Change, compiler: &Compiler) -> Touched {
        let mut touched = Touched::default();
        for change in [first].into_iter().chain(std::iter::from_fn(|| self.changes.try_recv().ok())).take(QUEUE) {
            self.objects.apply(change, &mut touched);
        }
        self.fetch_references(&mut touched, compiler, Some(Instant::now() + FETCHES)).await;
        touched
    }

    pub fn follow_names(&mut self, compiler: &Compiler) {
        self.names.follow(compiler.names());
        self.objects.retain_answers(|name| self.names.is_following(name));
    }

    /// Waits for what is newly referred to, so that no snapshot takes an object that is on its way for a missing one.
    async fn fetch_references(&mut self, touched: &mut Touched, compiler: &Compiler, deadline: Option<Instant>) {
        let (objects, mut awaited) = (&mut self.objects, BTreeSet::new());
        while !self.wanted.is_closed() {
            if std::mem::take(&mut touched.references) {
                awaited = on_demand_objects(objects, &compiler.settings);
                self.wanted.send_replace(awaited.clone());
            }
            while awaited.first().is_some_and(|id| objects.get(id).is_some() || objects.absence(id).is_some()) {
                awaited.pop_first();
            }
            let Some(first) = awaited.first() else { return };
            let change = match deadline {
                Some(deadline) => timeout_at(deadline, self.changes.recv()).await.ok().flatten(),
                None => self.changes.recv().await,
            };
            objects
                .apply(change.unwrap_or(Change::Absent(first.clone(), "has yet to come from the API server")), touched);
        }
    }
}

/// The Secrets, ConfigMaps and Leases that a flag or a served object refers to.
fn on_demand_objects(objects: &Objects, settings: &Settings) -> BTreeSet<Id> {
    let counts = |referrer: &Object| match referrer.id.kind {
        Kind::ConfigMap => settings.named_objects.contains(&referrer.id),
        _ => settings.serves(referrer, objects),
    };
    let referenced = objects.references().filter(|(_, referrer)| counts(referrer)).map(|(id, _)| id);
    referenced.chain(&settings.named_objects).filter(|id| id.kind.is_on_demand()).cloned().collect()
}
