//! Keeps a Service for each Gateway, whose endpoints are Brolly's own pods.
//!
//! A selector cannot cross namespaces, so Brolly copies its own EndpointSlices. Only the leader creates and deletes.
//! Any replica may bring a copy's endpoints up to date: if the leader crashes, its address must not stay in the copies
//! until its Lease expires.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    api_writes::{Requests, WriteError},
    manifests::{self, CONTROLLER_LABEL, GATEWAY, GatewayService, Manifests, SOURCE_GENERATION, ServiceTemplate},
    ports::{Assignments, POD_PORTS, PortNeeds},
    status_merge::items,
    work_queue::Job,
};
use crate::{
    multimap::MultiMap,
    object_key::Key,
    source::{
        Id, Kind, Service,
        cluster::{Item, ItemCache},
    },
};

pub struct Services {
    template: ServiceTemplate,
    /// The value of [`CONTROLLER_LABEL`].
    controller: String,
    own_service: Id,
    /// The Service of Brolly's pods, and its EndpointSlices.
    own: ItemCache,
    /// The objects that this controller has created.
    created: ItemCache,
    by_gateway: MultiMap<Key, Id>,
    /// `None` for a Gateway that must have no Service. A Gateway that is gone, or whose class is gone, has no entry.
    /// Its Service is left to the garbage collector, because deleting a load balancer loses its address.
    pub wanted: BTreeMap<Key, Option<GatewayService>>,
    /// The last known content of the ports ConfigMap.
    pub assignments: Option<Assignments>,
}

/// Which Gateways a change in the cluster affects.
pub enum Affected {
    All,
    Some(Vec<Key>),
}

/// How far a Gateway's Service is.
pub struct Progress {
    pub addresses: Vec<Box<str>>,
    /// The reason and the message for `Programmed: False`.
    pub obstacle: Option<(&'static str, String)>,
}

enum Write {
    /// Fails if a Service of this name exists that was not created for this Gateway.
    CreateService(Id, Value),
    Apply(Id, Value),
    Merge(Id, Value),
    Delete(Id, Value),
}

impl Services {
    pub fn new(requests: &Requests, own: &Key, template: ServiceTemplate, controller: &str, scope: &[String]) -> Self {
        let controller = manifests::dns_label(controller);
        let (mut own_cache, mut created) = (ItemCache::new(&requests.watches), ItemCache::new(&requests.watches));
        own_cache.watch_object(Kind::Service, own);
        let of_own_service = format!("{}={}", manifests::SERVICE_NAME_LABEL, own.name());
        own_cache.watch_labelled(Kind::EndpointSlice, &[own.namespace().into()], &of_own_service);
        for kind in [Kind::Service, Kind::EndpointSlice] {
            created.watch_labelled(kind, scope, &format!("{CONTROLLER_LABEL}={controller}"));
        }
        let (by_gateway, wanted, assignments) = Default::default();
        let own_service = Id::new(Kind::Service, own);
        Self { template, controller, own_service, own: own_cache, created, by_gateway, wanted, assignments }
    }

    /// Cancel-safe.
    pub async fn changed(&mut self) -> Affected {
        let update = tokio::select! {
            _ = self.own.changed() => return Affected::All,
            update = self.created.changed() => update,
        };
        let gateway_of = |id: &Id, item: &Item| Some(id.key.sibling(manifests::annotation(item, GATEWAY)?));
        let mut affected = Vec::new();
        for (id, old) in update.replaced {
            if let Some(gateway) = old.and_then(|old| gateway_of(&id, &old)) {
                self.by_gateway.remove(&gateway, &id);
                affected.push(gateway);
            }
            if let Some(gateway) = self.created.get(&id).and_then(|new| gateway_of(&id, new)) {
                self.by_gateway.insert(gateway.clone(), id);
                affected.push(gateway);
            }
        }
        if update.is_list { Affected::All } else { Affected::Some(affected) }
    }

    /// Every Gateway that exists or still has objects.
    pub fn gateways(&self) -> Vec<Key> {
        self.wanted.keys().chain(self.by_gateway.keys()).cloned().collect()
    }

    /// The addresses of the Service of Brolly's pods. `None` until it has been listed.
    pub fn own_addresses(&self) -> Option<Vec<Box<str>>> {
        let is_listed = self.own.is_listed(self.own_service.key.namespace());
        is_listed.then(|| self.own.get(&self.own_service).map(addresses).unwrap_or_default())
    }

    /// `None` until the ports that the pods already use are known.
    pub fn port_needs(&self) -> Option<PortNeeds> {
        let mut needs = self.own.is_listed(self.own_service.key.namespace()).then(PortNeeds::default)?;
        let own_ports = self.own.of_kind(Kind::EndpointSlice).flat_map(|slice| items(&slice.body["ports"]));
        needs.reserved.extend(own_ports.filter_map(|port| u16::try_from(port["port"].as_u64()?).ok()));
        for wanted in self.wanted.values().flatten() {
            needs.keys.extend(wanted.ports.iter().map(|port| port.config_map_key(&wanted.uid)));
            needs.suspended.extend(wanted.ports.is_empty().then(|| wanted.uid.clone()));
        }
        Some(needs)
    }

    /// `None` until the Services have been listed. `error` is why the latest write for this Gateway failed.
    pub fn progress(&self, wanted: &GatewayService, error: Option<&str>) -> Option<Progress> {
        self.is_listed(&wanted.gateway).then_some(())?;
        let id = Id::new(Kind::Service, &wanted.key());
        let is_owned =
            |service: &&Item| service.metadata.owner_references.iter().flatten().any(|it| it.uid == wanted.uid);
        let service = self.service(wanted).filter(is_owned);
        let addresses = service.map(addresses).unwrap_or_default();
        let has_endpoints =
            self.selects_pods(wanted) || self.by_gateway.get(&wanted.gateway).any(|id| id.kind == Kind::EndpointSlice);
        let mut unassigned = wanted.static_addresses.iter();
        let unassigned = unassigned.find(|ip| !addresses.iter().any(|it| it.parse().ok() == Some(**ip)));
        let obstacle = if let Some(error) = error {
            Some(("NoResources", format!("cannot write {id} or its EndpointSlices: {error}")))
        } else if self.own.get(&self.own_service).is_none() {
            Some(("NoResources", format!("{}, which selects Brolly's pods, does not exist", self.own_service)))
        } else if self.manifests(wanted).pod_ports.len() < wanted.ports.len() {
            let (first, last) = POD_PORTS.into_inner();
            Some(("Pending", format!("waiting for a free port of Brolly's pods, from {first} to {last}")))
        } else if service.is_none() || !has_endpoints {
            Some(("Pending", format!("{id} is being created")))
        } else if let Some(ip) = unassigned {
            let advice = match wanted.static_addresses.len() {
                _ if self.template.kind != "LoadBalancer" => "only a LoadBalancer Service can ask for an address",
                1 => "check that the load balancer can assign it, and see the Service's Events",
                _ => "a Service can ask for only one address, so list only one",
            };
            Some(("AddressNotUsable", format!("{id} does not have the address {ip}: {advice}")))
        } else if addresses.is_empty() {
            Some(("AddressNotAssigned", format!("no load balancer has given {id} an address yet; see its Events")))
        } else {
            None
        };
        Some(Progress { addresses, obstacle })
    }

    /// The writes that bring the Gateway's objects up to date, if there are any.
    pub fn job(&self, gateway: &Key, is_leader: bool, requests: &Requests) -> Option<Job> {
        let writes = match (self.is_listed(gateway), is_leader) {
            (false, _) => return None,
            (true, true) => self.writes(gateway, requests),
            (true, false) => self.repairs(self.wanted.get(gateway)?.as_ref()?),
        };
        let requests = requests.clone();
        (!writes.is_empty()).then(|| -> Job {
            Box::pin(async move {
                // A Service that cannot be updated must still get current endpoints.
                let mut result = Ok(());
                for write in writes {
                    result = result.and(write.send(&requests).await);
                }
                result
            })
        })
    }

    fn writes(&self, gateway: &Key, requests: &Requests) -> Vec<Write> {
        let (entry, mut writes, mut kept) = (self.wanted.get(gateway), Vec::new(), Vec::new());
        if let Some(Some(wanted)) = entry {
            let Some(own) = self.own.get(&self.own_service).filter(|_| self.assignments.is_some()) else {
                return writes;
            };
            let (manifests, service) = (self.manifests(wanted), self.service(wanted));
            let id = Id::new(Kind::Service, &wanted.key());
            kept.push(id.clone());
            // A Service needs a port. Without one it stays as it is, and so keeps its address.
            if !manifests.pod_ports.is_empty() {
                let mut new = manifests.service(&requests.api_version(Kind::Gateway), own, self.selects_pods(wanted));
                match service {
                    None => writes.push(Write::CreateService(id, new)),
                    Some(stored) if manifests::is_applied(&new, stored) => {}
                    Some(stored) => {
                        new["metadata"]["uid"] = json!(stored.metadata.uid);
                        writes.push(Write::Apply(id, new));
                    }
                }
                if let Some(service) = service.filter(|_| !self.selects_pods(wanted)) {
                    for source in self.own.of_kind(Kind::EndpointSlice) {
                        let id = Id::new(Kind::EndpointSlice, &manifests.slice_key(source));
                        writes.extend(self.copy(&id, manifests.slice(service, source), source));
                        kept.push(id);
                    }
                }
            }
        }
        let unwanted = self.by_gateway.get(gateway).filter(|id| !kept.contains(id));
        for id in unwanted.filter(|id| entry.is_some() || id.kind == Kind::EndpointSlice) {
            let stored = self.created.get(id).filter(|stored| stored.metadata.deletion_timestamp.is_none());
            writes
                .extend(stored.map(|it| Write::Delete(id.clone(), json!({"preconditions": {"uid": it.metadata.uid}}))));
        }
        writes
    }

    fn copy(&self, id: &Id, mut new: Value, source: &Item) -> Option<Write> {
        if let Some(stored) = self.created.get(id) {
            // Another replica may have seen a newer source than this one has.
            if manifests::is_applied(&new, stored) || copied_generation(stored) > manifests::generation(source) {
                return None;
            }
            new["metadata"]["resourceVersion"] = json!(stored.metadata.resource_version);
        }
        Some(Write::Apply(id.clone(), new))
    }

    /// Updates the endpoints of the copies that are older than their sources.
    fn repairs(&self, wanted: &GatewayService) -> Vec<Write> {
        let manifests = self.manifests(wanted);
        let repairs = self.own.of_kind(Kind::EndpointSlice).filter_map(|source| {
            let (id, generation) =
                (Id::new(Kind::EndpointSlice, &manifests.slice_key(source)), manifests::generation(source));
            let stored = self.created.get(&id).filter(|stored| copied_generation(stored) < generation)?;
            let annotations = json!({SOURCE_GENERATION: generation.to_string()});
            let metadata = json!({"resourceVersion": stored.metadata.resource_version, "annotations": annotations});
            Some(Write::Merge(id, json!({"metadata": metadata, "endpoints": items(&source.body["endpoints"])})))
        });
        repairs.collect()
    }

    fn is_listed(&self, gateway: &Key) -> bool {
        self.created.is_listed(gateway.namespace()) && self.own.is_listed(self.own_service.key.namespace())
    }

    fn selects_pods(&self, wanted: &GatewayService) -> bool {
        wanted.gateway.namespace() == self.own_service.key.namespace()
    }

    fn service(&self, wanted: &GatewayService) -> Option<&Item> {
        let service = self.created.get(&Id::new(Kind::Service, &wanted.key()))?;
        let is_this_gateways = manifests::annotation(service, GATEWAY) == Some(wanted.gateway.name());
        (is_this_gateways && service.metadata.deletion_timestamp.is_none()).then_some(service)
    }

    fn manifests<'a>(&'a self, wanted: &'a GatewayService) -> Manifests<'a> {
        let assigned = wanted.ports.iter().filter_map(|port| {
            let pod_port = self.assignments.as_ref()?.get(&port.config_map_key(&wanted.uid))?;
            Some((*port, pod_port.parse().ok().filter(|it| POD_PORTS.contains(it))?))
        });
        Manifests { wanted, template: &self.template, controller: &self.controller, pod_ports: assigned.collect() }
    }
}

fn copied_generation(copy: &Item) -> i64 {
    manifests::annotation(copy, SOURCE_GENERATION).and_then(|text| text.parse().ok()).unwrap_or(0)
}

fn addresses(service: &Item) -> Vec<Box<str>> {
    Service::decode(&service.body["spec"], &service.body["status"]).map(|it| it.addresses.into()).unwrap_or_default()
}

impl Write {
    async fn send(self, requests: &Requests) -> Result<(), WriteError> {
        match self {
            Self::CreateService(id, new) => {
                let Some(stored) = requests.get(&id).await? else { return requests.apply(&id, &new).await };
                let is_same = |map: &str, name: &str| stored["metadata"][map][name] == new["metadata"][map][name];
                // If the Service is this Gateway's, the watch is about to report it, or its deletion.
                (is_same("labels", CONTROLLER_LABEL) && is_same("annotations", GATEWAY)).then_some(()).ok_or_else(
                    || {
                        WriteError::Other(
                            "a Service of that name exists, and Brolly did not create it for this Gateway".into(),
                        )
                    },
                )
            }
            Self::Apply(id, new) => requests.apply(&id, &new).await,
            Self::Merge(id, patch) => requests.merge(&id, "", &patch).await,
            Self::Delete(id, options) => requests.delete(&id, &options).await,
        }
    }
}
