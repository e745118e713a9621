//! The reconcile loop: changes come in, a snapshot goes to the workers, and status and Events go back.

mod change_receiver;
mod initial_sync;
mod metrics;
mod replica_discovery;
mod state_query;

use std::{collections::HashMap, sync::Arc};

pub use change_receiver::ChangeReceiver;
pub use metrics::ControllerMetrics;
pub use replica_discovery::PeerDiscovery;
pub use state_query::{ControllerQuery, QuerySender};
use tokio::{
    sync::{mpsc, watch},
    time::Instant,
};

use crate::{
    analytics::Analytics,
    api::Problem,
    compile::Compiler,
    object_key::Key,
    proxy::listener::manager::Bindings,
    report::{
        AddressPublisher, Events, FleetHealth, PeerHealth, PendingAuthors, StatusWriter, Subject, audit,
        endpoint_status, gateway::GatewayReporter,
    },
    snapshot::Publisher,
    source::{ChangeSet, Id, Kind},
    upstream::Supervisor,
};

pub struct Controller {
    pub receiver: ChangeReceiver,
    pub compiler: Compiler,
    pub publisher: Publisher,
    pub supervisor: Arc<Supervisor>,
    /// `None` when running from files.
    pub reporter: Option<(StatusWriter, Events)>,
    /// `None` when running from files, or without `--gateway-api`.
    pub gateway_reporter: Option<GatewayReporter>,
    pub address_publisher: Option<AddressPublisher>,
    pub peer_health: PeerHealth,
    pub discovery: Option<PeerDiscovery>,
    pub analytics: Option<Arc<Analytics>>,
    pub pending_authors: Arc<PendingAuthors>,
    pub queries: mpsc::Receiver<ControllerQuery>,
    pub bindings: watch::Receiver<Bindings>,
    pub metrics: Arc<ControllerMetrics>,
    /// The problems of each object that have already been logged.
    pub problems: HashMap<Id, Vec<Problem>>,
}

impl Controller {
    /// Publishes the first snapshot, once each of the `sources` has delivered its initial list.
    pub async fn start(&mut self, sources: usize) {
        let change_set = self.receiver.wait_for_initial_sync(sources, &self.compiler).await;
        self.reconcile(change_set, false);
        let objects = &self.receiver.objects;
        for id in self.compiler.settings.streams.config_maps.iter().map(|(key, _)| Id::new(Kind::ConfigMap, key)) {
            if objects.get(&id).is_none() {
                let cause = format!("{id} {}", objects.unavailable_reason(&id).unwrap_or("does not exist"));
                tracing::warn!(cause, "no TCP or UDP services until the ConfigMap can be read");
            }
        }
        self.audit(objects.ids().filter_map(|id| audit::unreported_change(objects.get(id)?)));

        let change_set = self.receiver.wait_for_initial_dns(&self.compiler).await;
        self.reconcile(change_set, false);
    }

    pub async fn run(mut self) {
        loop {
            let due = async {
                match &mut self.reporter {
                    Some((writer, _)) => writer.next().await,
                    None => std::future::pending().await,
                }
            };
            let gateway_task = async {
                match &mut self.gateway_reporter {
                    Some(reporter) => reporter.next().await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                Some(change) = self.receiver.next() => {
                    let change_set = self.receiver.apply_batch(change, &self.compiler).await;
                    self.reconcile(change_set, true);
                }
                Some(query) = self.queries.recv() => query(&self),
                pools = self.supervisor.changed() => pools.iter().for_each(|pool| self.health_changed(pool)),
                Some(old) = self.peer_health.changed() => self.peer_health_changed(&old),
                Ok(()) = self.bindings.changed() => self.mark_listeners(),
                task = gateway_task => if let Some(reporter) = &mut self.gateway_reporter {
                    reporter.run(task, &self.receiver.objects, &self.compiler);
                },
                due = due => match (due, &mut self.reporter) {
                    (Some(id), _) => self.write_status(&id),
                    (None, Some((writer, _))) => writer.review(self.receiver.objects.ids().filter(|id| is_for_status_writer(id)).cloned()),
                    (None, None) => {}
                },
            }
        }
    }

    /// `after_startup` is false for the objects that existed when the process started.
    fn reconcile(&mut self, change_set: ChangeSet, after_startup: bool) {
        let started_at = Instant::now();
        let compiled = self.compiler.update(&self.receiver.objects, &change_set);
        let (edits, current) = (compiled.edits, self.publisher.current());
        if !edits.is_empty() || current.version == 0 {
            let (routes, pools, hash) = (edits.routes.len(), edits.pools.len(), format!("{:016x}", edits.hash));
            if let Some((writer, _)) = &mut self.reporter {
                edits.pools.iter().for_each(|(pool, _)| writer.mark_ingresses_of(pool));
            }
            self.publisher.publish(edits);
            self.metrics.set_build_time(started_at.elapsed());
            tracing::info!(version = current.version + 1, hash, routes, pools, "snapshot applied");
        }
        self.receiver.follow_names(&self.compiler);
        self.discovery.iter().for_each(|it| it.update(&self.receiver.objects, after_startup.then_some(&change_set)));
        self.metrics.update_certificate_expiries(&self.receiver.objects, &change_set);

        self.audit(change_set.deltas.iter().flat_map(|delta| audit::entries(delta, &self.pending_authors)));
        compiled.changed_verdicts.iter().for_each(|id| self.report_problems(id, after_startup));
        self.metrics.set_invalid(self.problems.keys());
        if let Some(reporter) = &mut self.gateway_reporter {
            reporter.observe(compiled.changed_verdicts.iter(), &change_set, &self.receiver.objects, &self.compiler);
        }
        let affects_address = |id: &Id| {
            id.kind == Kind::IngressClass || self.address_publisher.as_ref().is_some_and(|it| it.depends_on(id))
        };
        if change_set.objects.iter().any(affects_address) {
            let ingresses: Vec<_> =
                self.receiver.objects.ids().filter(|id| id.kind == Kind::Ingress).cloned().collect();
            self.mark(ingresses.into_iter());
        }
        self.mark(compiled.changed_verdicts.into_iter().chain(change_set.deltas.into_iter().map(|delta| delta.id)));
    }

    fn audit(&self, entries: impl Iterator<Item = audit::Entry>) {
        let snapshot = self.publisher.current();
        for entry in entries.filter(|entry| self.compiler.settings.serves(&entry.object, &self.receiver.objects)) {
            entry.log(snapshot.version, snapshot.hash);
            self.analytics.as_ref().inspect(|analytics| analytics.record(entry.to_row(snapshot.hash)));
            if let Some(((_, events), dedup_key)) = self.reporter.as_ref().zip(entry.dedup_key()) {
                events.record(&entry.object, dedup_key, entry.note(snapshot.version, snapshot.hash));
            }
        }
    }

    fn report_problems(&mut self, id: &Id, after_startup: bool) {
        let (objects, known) = (&self.receiver.objects, &mut self.problems);
        let verdict = self.compiler.verdict(id, objects);
        let (is_served, problems) = (verdict.is_some(), verdict.unwrap_or_default().problems);
        let before = known.remove(id).unwrap_or_default();
        for Problem { reason, field, message: cause } in problems.iter().filter(|problem| !before.contains(problem)) {
            let file = objects.get(id).and_then(|object| Some(object.origin.as_ref()?.file.display().to_string()));
            tracing::warn!(kind = %id.kind, object = %id.key, file, %reason, field, cause, "object has a problem");
        }
        // An Ingress has no conditions, so its problems are reported as Events.
        if let Some(((_, events), ingress)) =
            self.reporter.as_ref().zip(objects.get(id).filter(|_| is_served && id.kind == Kind::Ingress))
        {
            events.record_problems(ingress, &before, &problems, after_startup);
        }
        known.extend((!problems.is_empty()).then(|| (id.clone(), problems)));
    }

    fn health_changed(&mut self, pool: &Key) {
        if let Some((writer, _)) = &mut self.reporter {
            writer.mark_ingresses_of(pool);
        }
        let pool = Id::new(Kind::Pool, pool);
        let children: Vec<Id> = self.receiver.objects.children(&pool).map(|child| child.id.clone()).collect();
        self.mark([pool].into_iter().chain(children));
    }

    fn peer_health_changed(&mut self, old: &FleetHealth) {
        let new = self.peer_health.current();
        new.changed_pools(old, &self.publisher.current()).iter().for_each(|pool| self.health_changed(pool));
        self.mark_listeners();
        // Every Pool's status names the replicas that are missing.
        if let Some((writer, _)) = self.reporter.as_mut().filter(|_| new.missing() != old.missing()) {
            writer.review(self.receiver.objects.ids().filter(|id| is_for_status_writer(id)).cloned());
        }
    }

    fn mark_listeners(&mut self) {
        let names: Vec<_> = self.bindings.borrow().keys().cloned().collect();
        self.mark(names.iter().map(|name| Id { kind: Kind::Listener, key: Key::new("", name) }));
    }

    fn mark(&mut self, ids: impl Iterator<Item = Id>) {
        if let Some((writer, _)) = &mut self.reporter {
            ids.filter(is_for_status_writer).for_each(|id| writer.mark(id));
        }
    }

    /// A Listener's address, or why it is not bound.
    pub fn binding(&self, id: &Id) -> Option<Result<String, String>> {
        self.bindings.borrow().get(id.key.name()).filter(|_| id.kind == Kind::Listener).cloned()
    }

    fn write_status(&mut self, id: &Id) {
        let (objects, snapshot, binding) = (&self.receiver.objects, self.publisher.current(), self.binding(id));
        let health = &self.peer_health.current();
        let Some((writer, _)) = &mut self.reporter else { return };
        let Some((object, verdict)) = objects.get(id).zip(self.compiler.verdict(id, objects)) else {
            return writer.forget(id);
        };
        if id.kind == Kind::Ingress {
            let pools = endpoint_status::pools_of_ingress(&id.key, &self.compiler.routes_of(id), &snapshot);
            writer.report_health(object, &verdict, &pools, health);
            let status = self
                .address_publisher
                .as_ref()
                .zip(self.compiler.settings.class_of(object, objects))
                .and_then(|(it, class)| it.status(class, objects));
            return status.into_iter().for_each(|status| writer.write_address(object, status));
        }
        let pool = object.pool().and_then(|pool| snapshot.pools.get(&pool.key)).map(|pool| &**pool);
        writer.write(&Subject { object, verdict, pool, health, binding });
    }
}

/// The status of Gateway API's kinds is shared with other controllers, so [`GatewayReporter`] writes it.
fn is_for_status_writer(id: &Id) -> bool {
    id.kind.has_status() && !id.kind.is_gateway_api()
}
