//! The Events for the endpoints and certificates of Ingresses.
//!
//! An Ingress's status has no place for health, so the leader remembers what it has reported.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    FleetHealth, Note,
    endpoint_status::{self, NOT_READY, ObservedEndpoint},
    status_events::endpoint_notes,
};
use crate::{api::Reason, compile::Verdict, multimap::MultiMap, object_key::Key, upstream::Pool};

#[derive(Default)]
pub struct IngressHealth {
    reported: HashMap<Key, Reported>,
    /// The Ingresses that use each Pool object.
    users: MultiMap<Key, Key>,
}

#[derive(Default)]
struct Reported {
    /// The hash of each endpoint's pool and address, and whether it is down. Sorted. A pod is listed once it was ready.
    endpoints: Vec<(u64, bool)>,
    empty_pools: Vec<Key>,
    certificate_faults: Vec<String>,
    pool_objects: Vec<Key>,
}

impl IngressHealth {
    pub fn users_of(&self, pool: &Key) -> Vec<Key> {
        self.users.get(pool).cloned().chain(pool.ingress()).collect()
    }

    pub fn knows(&self, ingress: &Key) -> bool {
        self.reported.contains_key(ingress)
    }

    pub fn forget(&mut self, ingress: &Key) {
        self.take(ingress);
    }

    fn take(&mut self, ingress: &Key) -> Reported {
        let old = self.reported.remove(ingress).unwrap_or_default();
        old.pool_objects.iter().for_each(|pool| self.users.remove(pool, ingress));
        old
    }

    /// Returns the Events for what has changed since the last call for this Ingress.
    pub fn update(
        &mut self,
        ingress: &Key,
        verdict: &Verdict,
        pools: &BTreeMap<&Key, &Pool>,
        health: &FleetHealth,
        now: Timestamp,
    ) -> Vec<Note> {
        let (old, mut new, mut notes) = (self.take(ingress), Reported::default(), Vec::new());
        // Such a problem has its own Event, which says more than NoEndpoints does.
        let is_unresolved =
            verdict.problems.iter().any(|it| matches!(it.reason, Reason::ServiceNotFound | Reason::PortNotFound));
        for (&key, pool) in pools {
            let (observed, name, was_empty) =
                (health.observe(pool, None), endpoint_status::pool_name(key), old.empty_pools.contains(key));
            notes.extend(new.add_endpoints(&old, key, &observed));
            if pool.members.is_empty() && (was_empty || !is_unresolved) {
                new.empty_pools.push(key.clone());
                let text = endpoint_status::with_causes(&format!("{name} has no ready endpoints"), &observed);
                notes.extend((!was_empty).then(|| Note::warning("NoEndpoints", text)));
            } else if was_empty {
                notes.push(Note::normal("EndpointUp", format!("{name} has ready endpoints again")));
            }
            new.pool_objects.extend(key.ingress().is_none().then(|| key.clone()));
        }
        for fault in verdict.certificate_faults(now) {
            notes.extend(
                (!old.certificate_faults.contains(&fault.message)).then(|| Note::warning(fault.reason, &fault.message)),
            );
            new.certificate_faults.push(fault.message);
        }
        if new.certificate_faults.is_empty() && !old.certificate_faults.is_empty() && !verdict.certificates.is_empty() {
            notes.push(Note::normal("CertificateValid", "every certificate is current and names its hosts"));
        }
        new.endpoints.sort_unstable();
        new.pool_objects.iter().for_each(|pool| self.users.insert(pool.clone(), ingress.clone()));
        self.reported.insert(ingress.clone(), new);
        notes
    }
}

impl Reported {
    fn add_endpoints(&mut self, old: &Self, pool: &Key, observed: &[ObservedEndpoint]) -> Vec<Note> {
        let (mut went_down, mut came_up) = (Vec::new(), Vec::new());
        for ObservedEndpoint { status, .. } in observed {
            let hash = xxh3_64(format!("{pool} {:?}", endpoint_status::identity(status)).as_bytes());
            let was_down =
                old.endpoints.binary_search_by_key(&hash, |(hash, _)| *hash).ok().map(|at| old.endpoints[at].1);
            let is_down = endpoint_status::is_down(status);
            match (was_down, is_down) {
                // Every new pod starts as not ready.
                (None, true) if status.state == NOT_READY => continue,
                (None | Some(false), true) => went_down.push(status),
                (Some(true), false) => came_up.push(status),
                _ => {}
            }
            self.endpoints.push((hash, is_down));
        }
        let healthy = observed.iter().filter(|endpoint| endpoint.healthy).count();
        let summary = format!("{healthy}/{} healthy in {}", observed.len(), endpoint_status::pool_name(pool));
        endpoint_notes(went_down, came_up, &summary)
    }
}
