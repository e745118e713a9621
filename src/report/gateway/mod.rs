//! Everything that Brolly writes for Gateway API: status, the ports ConfigMap, and a Service for each Gateway.
//!
//! A new Gateway goes through these steps, each started by the watch event of the one before: the leader assigns it
//! ports of the pods, every replica listens on those, the leader creates the Service and its EndpointSlices, the load
//! balancer gives the Service an address, and the leader copies that address to the Gateway's status.

mod api_writes;
mod create_defaults;
mod manifests;
mod ports;
mod services;
mod status;
mod status_merge;
mod work_queue;

use std::time::Duration;

use api_writes::Requests;
pub use create_defaults::ChartObject;
use kube::Client;
use manifests::GatewayService;
pub use manifests::ServiceTemplate;
use services::{Affected, Progress, Services};
use work_queue::{Job, Step, WorkQueue};

use super::Leadership;
use crate::{
    api::gateway::Status,
    compile::{Compiler, GatewaySettings, Settings},
    object_key::Key,
    source::{ChangeSet, Content, Id, Kind, Objects, cluster::Watches},
};

/// The delay before a status is written, so that objects applied together are evaluated together.
const STATUS_DELAY: Duration = Duration::from_millis(100);
const SERVICE_DELAY: Duration = Duration::from_millis(10);
/// How long another replica leaves an outdated EndpointSlice to the leader.
const REPAIR_DELAY: Duration = Duration::from_millis(300);

pub struct GatewayReporter {
    requests: Requests,
    settings: GatewaySettings,
    leadership: Leadership,
    /// `None` if Gateways get no Services.
    services: Option<Services>,
    /// From `--publish-address`, for the Gateways that have no Service of their own.
    published: Vec<Box<str>>,
    /// Routes have a queue of their own, so that thousands of them cannot delay a Gateway's status.
    route_statuses: WorkQueue<Id>,
    other_statuses: WorkQueue<Id>,
    /// By Gateway.
    service_writes: WorkQueue<Key>,
    /// Its only item is the ports ConfigMap.
    port_writes: WorkQueue<Id>,
}

/// Work that needs the objects. Pass it to [`GatewayReporter::run`].
pub enum Task {
    Status(Id),
    Ports(Id),
    /// This replica has become the leader.
    ReviewAll,
}

impl GatewayReporter {
    /// `services` is the Service of Brolly's pods, and the template for the Gateways' Services.
    pub fn new(
        client: Client,
        watches: Watches,
        leadership: Leadership,
        settings: &Settings,
        services: Option<(Key, ServiceTemplate)>,
        published: Vec<Box<str>>,
    ) -> Self {
        let (requests, controller) = (Requests { client, watches }, &settings.gateway.controller_name);
        Self {
            services: services
                .map(|(own, template)| Services::new(&requests, &own, template, controller, &settings.namespaces)),
            requests,
            settings: settings.gateway.clone(),
            leadership,
            published,
            route_statuses: WorkQueue::new("status", 16),
            other_statuses: WorkQueue::new("status", 8),
            service_writes: WorkQueue::new("the Gateway's Service", 16),
            port_writes: WorkQueue::new("the Gateways' ports", 1),
        }
    }

    /// Creates the object as soon as its CRD is installed.
    pub fn create_later(&self, object: ChartObject) {
        tokio::spawn(object.create(self.requests.clone(), self.leadership.clone()));
    }

    /// Call this after each compilation. `changed` has the objects whose verdict may have changed.
    pub fn observe<'a>(
        &mut self,
        changed: impl Iterator<Item = &'a Id>,
        change_set: &'a ChangeSet,
        objects: &Objects,
        compiler: &Compiler,
    ) {
        for id in changed.chain(change_set.deltas.iter().map(|delta| &delta.id)).filter(|id| id.kind.is_gateway_api()) {
            self.mark_status(id.clone());
            if id.kind == Kind::Gateway {
                self.update_wanted_service(id, objects, compiler);
            }
        }
        let Some(id) = self.ports_config_map().filter(|id| change_set.objects.contains(id)) else { return };
        if let Some(services) = &mut self.services
            && let Some(Content::ConfigMap(config_map)) = objects.get(&id).map(|object| &object.content)
        {
            services.assignments = Some(config_map.data.clone());
        }
        self.mark_services(Affected::All);
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Task {
        loop {
            let changed = async {
                match &mut self.services {
                    Some(services) => services.changed().await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                Ok(()) = self.leadership.changed() => return Task::ReviewAll,
                affected = changed => self.mark_services(affected),
                step = self.service_writes.next() => match step {
                    Step::Due(gateway) => self.write_service(gateway),
                    Step::Finished(gateway) => self.mark_status(Id::new(Kind::Gateway, &gateway)),
                },
                step = self.port_writes.next() => if let Step::Due(id) = step { return Task::Ports(id) },
                step = self.other_statuses.next() => if let Step::Due(id) = step { return Task::Status(id) },
                step = self.route_statuses.next() => if let Step::Due(id) = step { return Task::Status(id) },
            }
        }
    }

    pub fn run(&mut self, task: Task, objects: &Objects, compiler: &Compiler) {
        match task {
            Task::Status(id) => {
                let job = self.is_leader().then(|| self.status_job(&id, objects, compiler)).flatten();
                self.statuses(id.kind).start(id, job);
            }
            Task::Ports(id) => {
                let job = self.is_leader().then(|| self.ports_job(&id, objects)).flatten();
                self.port_writes.start(id, job);
            }
            Task::ReviewAll => {
                objects.ids().filter(|id| id.kind.is_gateway_api()).for_each(|id| self.mark_status(id.clone()));
                self.mark_services(Affected::All);
            }
        }
    }

    fn is_leader(&self) -> bool {
        *self.leadership.borrow()
    }

    fn ports_config_map(&self) -> Option<Id> {
        self.settings.ports_config_map.as_ref().map(|key| Id::new(Kind::ConfigMap, key))
    }

    fn statuses(&mut self, kind: Kind) -> &mut WorkQueue<Id> {
        if kind.is_gateway_route() { &mut self.route_statuses } else { &mut self.other_statuses }
    }

    fn mark_status(&mut self, id: Id) {
        if self.is_leader() && id.kind.has_status() {
            self.statuses(id.kind).mark(id, STATUS_DELAY);
        }
    }

    fn mark_services(&mut self, affected: Affected) {
        let gateways = match affected {
            Affected::All => self.services.iter().flat_map(Services::gateways).collect(),
            Affected::Some(gateways) => gateways,
        };
        let delay = if self.is_leader() { SERVICE_DELAY } else { REPAIR_DELAY };
        for gateway in gateways {
            self.mark_status(Id::new(Kind::Gateway, &gateway));
            self.service_writes.mark(gateway, delay);
        }
        self.ports_config_map().into_iter().for_each(|id| self.port_writes.mark(id, SERVICE_DELAY));
    }

    fn update_wanted_service(&mut self, id: &Id, objects: &Objects, compiler: &Compiler) {
        let Some(services) = &mut self.services else { return };
        let wanted = objects.get(id).and_then(|object| {
            let Content::Gateway(gateway) = &object.content else { return None };
            let class = &*gateway.gateway_class_name;
            objects.get(&Id { kind: Kind::GatewayClass, key: Key::new("", class) })?;
            let status = compiler.verdict(id, objects).and_then(|verdict| verdict.gateway_status);
            let has_service = self.settings.shared_gateway.as_ref() != Some(&id.key);
            let Some(Status::Gateway { ports, .. }) = status.filter(|_| has_service) else { return Some(None) };
            Some(Some(GatewayService {
                gateway: id.key.clone(),
                uid: object.uid()?.into(),
                class: class.into(),
                ports,
                static_addresses: gateway.addresses.iter().filter_map(|address| address.value.parse().ok()).collect(),
                labels: gateway.infrastructure.labels.clone(),
                annotations: gateway.infrastructure.annotations.clone(),
            }))
        });
        if services.wanted.get(&id.key) != wanted.as_ref() {
            services.wanted.remove(&id.key);
            services.wanted.extend(wanted.map(|wanted| (id.key.clone(), wanted)));
            self.mark_services(Affected::Some(vec![id.key.clone()]));
        }
    }

    fn write_service(&mut self, gateway: Key) {
        let job = self.services.as_ref().and_then(|it| it.job(&gateway, self.is_leader(), &self.requests));
        if self.service_writes.error(&gateway).is_some() {
            self.mark_status(Id::new(Kind::Gateway, &gateway));
        }
        self.service_writes.start(gateway, job);
    }

    fn ports_job(&self, id: &Id, objects: &Objects) -> Option<Job> {
        let services = self.services.as_ref()?;
        let (needs, known) = (services.port_needs()?, services.assignments.clone().unwrap_or_default());
        let is_current = needs.assign(&known) == known && (known.is_empty() || objects.get(id).is_some());
        (!is_current).then(|| -> Job { Box::pin(needs.store(self.requests.clone(), id.clone(), known)) })
    }

    fn status_job(&self, id: &Id, objects: &Objects, compiler: &Compiler) -> Option<Job> {
        let object = objects.get(id)?;
        let status = compiler.verdict(id, objects).and_then(|verdict| verdict.gateway_status);
        let progress = if id.kind == Kind::Gateway { Some(self.progress(&id.key)?) } else { None };
        let wanted = status::wanted(id.kind, status, progress)?;
        status::job(object, &wanted, &self.settings.controller_name, &self.requests)
    }

    /// `None` until the Services have been listed, so that a new leader does not remove addresses from the status.
    fn progress(&self, gateway: &Key) -> Option<Progress> {
        let addresses = match &self.services {
            Some(services) => match services.wanted.get(gateway) {
                Some(Some(wanted)) => return services.progress(wanted, self.service_writes.error(gateway)),
                _ if self.published.is_empty() => services.own_addresses()?,
                _ => self.published.clone(),
            },
            None => self.published.clone(),
        };
        let is_waiting = addresses.is_empty() && self.services.is_some();
        let obstacle = is_waiting.then(|| ("AddressNotAssigned", "Brolly's own Service has no address yet".into()));
        Some(Progress { addresses, obstacle })
    }
}
