//! The reconcile loop: changes come in, a snapshot goes to the workers, and status and Events go back.

mod vitals;

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use tokio::{
    sync::{mpsc, watch},
    time::Instant,
};
pub use vitals::Vitals;

use crate::{
    api::Problem,
    compile::Compiler,
    key::Key,
    report::{Events, StatusWriter, Subject, audit},
    snapshot::Publisher,
    source::{Change, Id, Kind, Names, Objects, Touched},
    upstream::Supervisor,
};

/// How many changes may wait, and so the most that one compilation takes in.
pub const QUEUE: usize = 1024;
/// How long readiness waits for DNS. A name that is slow to resolve must not keep every other route down.
const FIRST_ANSWERS: Duration = Duration::from_secs(5);
/// How long a change waits for the Secrets and Leases that it names. After that they count as missing until they come.
const FETCHES: Duration = Duration::from_secs(2);

pub struct Controller {
    pub changes: mpsc::Receiver<Change>,
    pub compiler: Compiler,
    pub names: Names,
    pub publisher: Publisher,
    pub supervisor: Arc<Supervisor>,
    /// `None` when running from files.
    pub reporter: Option<(StatusWriter, Events)>,
    /// Asks the cluster for Secrets and Leases. Files come whole, and nobody listens.
    pub wanted: watch::Sender<BTreeSet<Id>>,
    pub vitals: Arc<Vitals>,
    pub state: State,
}

#[derive(Default)]
pub struct State {
    objects: Objects,
    problems: HashMap<Id, Vec<Problem>>,
}

impl Controller {
    /// Publishes the first snapshot, once each of `sources` has given its first list.
    pub async fn start(&mut self, mut sources: usize) {
        let (mut touched, mut listed) = (Touched::default(), std::collections::HashSet::new());
        while sources > 0
            && let Some(change) = self.changes.recv().await
        {
            sources -= usize::from(match &change {
                Change::Listed(kind, namespace, _) => listed.insert((*kind, namespace.clone())),
                other => matches!(other, Change::Loaded(_)),
            });
            self.state.objects.apply(change, &mut touched);
        }
        self.fetch_references(&mut touched, None).await;
        touched.deltas.clear();
        self.reconcile(touched);
        let objects = &self.state.objects;
        self.audit(objects.ids().filter_map(|id| audit::missed(objects.get(id)?)));

        let deadline = Instant::now() + FIRST_ANSWERS;
        while self.compiler.names().any(|name| self.state.objects.answer(name).is_none())
            && let Ok(Some(change)) = tokio::time::timeout_at(deadline, self.changes.recv()).await
        {
            self.take_in(change).await;
        }
    }

    pub async fn run(mut self) {
        loop {
            let objects = &self.state.objects;
            let due = async {
                match &mut self.reporter {
                    Some((writer, _)) => {
                        writer.next(|| objects.ids().filter(|id| id.kind.is_custom()).cloned().collect()).await
                    }
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                Some(change) = self.changes.recv() => self.take_in(change).await,
                pools = self.supervisor.changed() => pools.iter().for_each(|pool| self.health_changed(pool)),
                id = due => self.write_status(&id),
            }
        }
    }

    /// A lone change is applied at once. Those that arrive meanwhile queue up, and are applied together.
    async fn take_in(&mut self, first: Change) {
        let mut touched = Touched::default();
        for change in [first].into_iter().chain(std::iter::from_fn(|| self.changes.try_recv().ok())).take(QUEUE) {
            self.state.objects.apply(change, &mut touched);
        }
        self.fetch_references(&mut touched, Some(Instant::now() + FETCHES)).await;
        self.reconcile(touched);
    }

    /// Waits for what is newly referred to, so that no snapshot takes an object that is on its way for a missing one.
    async fn fetch_references(&mut self, touched: &mut Touched, deadline: Option<Instant>) {
        let mut awaited = BTreeSet::new();
        while !self.wanted.is_closed() {
            let objects = &mut self.state.objects;
            if std::mem::take(&mut touched.references) {
                let served = objects.references().filter(|(_, referrer)| self.compiler.serves(referrer, objects));
                let wanted: BTreeSet<Id> = served.map(|(id, _)| id.clone()).collect();
                awaited.clone_from(&wanted);
                self.wanted.send_replace(wanted);
            }
            while awaited.first().is_some_and(|id| objects.get(id).is_some() || objects.absence(id).is_some()) {
                awaited.pop_first();
            }
            if awaited.is_empty() {
                return;
            }
            let change = match deadline {
                Some(deadline) => tokio::time::timeout_at(deadline, self.changes.recv()).await.ok().flatten(),
                None => self.changes.recv().await,
            };
            let overdue = || Some(Change::Absent(awaited.first()?.clone(), "has yet to come from the API server"));
            change.or_else(overdue).into_iter().for_each(|change| objects.apply(change, touched));
        }
    }

    fn reconcile(&mut self, touched: Touched) {
        let began = Instant::now();
        let compiled = self.compiler.update(&self.state.objects, &touched);
        let (edits, current) = (compiled.edits, self.publisher.current());
        if !edits.routes.is_empty() || !edits.pools.is_empty() || current.version == 0 {
            let (routes, pools, hash) = (edits.routes.len(), edits.pools.len(), format!("{:016x}", edits.hash));
            self.publisher.publish(edits);
            self.vitals.built_in(began.elapsed());
            tracing::info!(version = current.version + 1, hash, routes, pools, "snapshot applied");
        }
        self.names.follow(self.compiler.names());
        self.state.objects.retain_answers(|name| self.names.is_following(name));

        self.audit(touched.deltas.iter().flat_map(audit::entries));
        compiled.rejudged.iter().for_each(|id| self.note_problems(id));
        self.vitals.set_invalid(self.state.problems.keys());
        self.mark(compiled.rejudged.into_iter().chain(touched.deltas.into_iter().map(|delta| delta.id)));
    }

    fn audit(&self, entries: impl Iterator<Item = audit::Entry>) {
        let snapshot = self.publisher.current();
        for entry in entries.filter(|entry| self.compiler.serves(&entry.object, &self.state.objects)) {
            entry.log(snapshot.version, snapshot.hash);
            if let Some(((_, events), stored)) = self.reporter.as_ref().zip(entry.object.stored.as_ref()) {
                events.record(&entry.object, stored.generation, entry.note(snapshot.version, snapshot.hash));
            }
        }
    }

    fn note_problems(&mut self, id: &Id) {
        let State { objects, problems: known } = &mut self.state;
        let problems = self.compiler.verdict(id, objects).unwrap_or_default().problems;
        let before = known.remove(id).unwrap_or_default();
        for Problem { reason, field, message: cause } in problems.iter().filter(|problem| !before.contains(problem)) {
            let file = objects.get(id).and_then(|object| Some(object.origin.as_ref()?.file.display().to_string()));
            tracing::warn!(kind = %id.kind, object = %id.key, file, %reason, field, cause, "object has a problem");
        }
        known.extend((!problems.is_empty()).then(|| (id.clone(), problems)));
    }

    fn health_changed(&mut self, pool: &Key) {
        let pool = Id::new(Kind::Pool, pool);
        let dependants: Vec<Id> = self.state.objects.children(&pool).map(|child| child.id.clone()).collect();
        self.mark([pool].into_iter().chain(dependants));
    }

    fn mark(&mut self, ids: impl Iterator<Item = Id>) {
        if let Some((writer, _)) = &mut self.reporter {
            ids.for_each(|id| writer.mark(id));
        }
    }

    fn write_status(&mut self, id: &Id) {
        let (objects, snapshot) = (&self.state.objects, self.publisher.current());
        if let (Some((writer, _)), Some(object), Some(verdict)) =
            (&mut self.reporter, objects.get(id), self.compiler.verdict(id, objects))
        {
            let pool = if id.kind == Kind::Pool { Some(id) } else { object.parent.as_ref() };
            writer.write(&Subject {
                object,
                verdict,
                pool: pool.and_then(|pool| snapshot.pools.get(&pool.key)).map(|pool| &**pool),
            });
        }
    }
}
