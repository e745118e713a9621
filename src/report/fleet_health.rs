//! Health as the whole fleet sees it: an endpoint is down if any replica holds it to be down.

use std::{
    borrow::Cow,
    collections::{BTreeMap, HashMap, HashSet},
    sync::{Arc, LazyLock},
};

use regex::Regex;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use xxhash_rust::xxh3::xxh3_64;

use super::endpoint_status::{self, NOT_READY, ObservedEndpoint, identity};
use crate::{
    api::EndpointStatus,
    fleet::{Call, Coverage, Fleet},
    object_key::Key,
    proxy::listener::manager::Bindings,
    snapshot::{SharedSnapshot, Snapshot},
    upstream::{Member, Pool},
};

/// An endpoint's address, and the name of its Backend.
type Identity = (String, Option<String>);

/// Asks a replica what it finds unhealthy.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct HealthCall {
    /// The digest of the report that the caller already has. If it is current, the answer has no report.
    pub known: Option<u64>,
    pub with_in_flight: bool,
}

#[derive(Serialize, Deserialize)]
pub struct HealthAnswer {
    pub digest: u64,
    pub report: Option<Report>,
}

impl Call for HealthCall {
    const NAME: &str = "health";
    type Answer = HealthAnswer;
}

/// One replica's findings. Healthy endpoints are left out, so the size does not depend on the size of the cluster.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    /// By pool.
    down: BTreeMap<String, Vec<EndpointStatus>>,
    in_flight: BTreeMap<String, Vec<(Identity, u32)>>,
    /// The listeners that are not bound, with the cause.
    unbound: BTreeMap<String, String>,
}

pub fn answer_health(fleet: &Fleet, snapshot: SharedSnapshot, bindings: watch::Receiver<Bindings>) {
    fleet.answer(move |HealthCall { known, with_in_flight }| {
        let bindings = bindings.borrow().clone();
        let report = Report::of(&snapshot.load_full(), &bindings, with_in_flight);
        let digest = report.digest();
        std::future::ready(Ok(HealthAnswer { digest, report: (known != Some(digest)).then_some(report) }))
    });
}

impl Report {
    fn of(snapshot: &Snapshot, bindings: &Bindings, with_in_flight: bool) -> Self {
        let mut report = Self::default();
        for (key, pool) in snapshot.pools.iter() {
            for member in &pool.members {
                // A replica that has just started has no health check result yet, which is not a finding.
                let unusable = (!pool.is_up(member)).then(|| endpoint_status::observe_member(pool, member).status);
                if let Some(status) = unusable.filter(endpoint_status::is_down) {
                    report.down.entry(key.to_string()).or_default().push(status);
                }
                if with_in_flight && member.in_flight() > 0 {
                    let entry = (identity_of(pool, member), member.in_flight());
                    report.in_flight.entry(key.to_string()).or_default().push(entry);
                }
            }
        }
        let failed = bindings.iter().filter_map(|(name, binding)| Some((name.to_string(), binding.clone().err()?)));
        report.unbound = failed.collect();
        report
    }

    /// It leaves out the causes and times, so that only a change of state makes the leader write status.
    fn digest(&self) -> u64 {
        let states = self
            .down
            .iter()
            .flat_map(|(pool, all)| all.iter().map(move |it| (pool, &it.address, &it.backend, &it.state, &it.circuit)));
        xxh3_64(format!("{:?} {:?}", Vec::from_iter(states), self.unbound).as_bytes())
    }
}

/// What the peers have found. Its methods add that to this replica's own, current findings. The default has no peers.
#[derive(Clone, Default)]
pub struct FleetHealth {
    pub coverage: Coverage,
    findings: Arc<Findings>,
}

#[derive(Default)]
struct Findings {
    down: HashMap<Key, HashMap<Identity, Finding<EndpointStatus>>>,
    in_flight: HashMap<Key, HashMap<Identity, u32>>,
    unbound: HashMap<String, Finding<String>>,
}

/// One fault that one or more peers have found.
#[derive(PartialEq)]
struct Finding<T> {
    peers: usize,
    /// The details from the peer whose name sorts first. Every leader then writes the same text.
    first: T,
    /// Whether that name sorts before this replica's.
    precedes_own: bool,
}

impl FleetHealth {
    /// Asks the peers now.
    pub async fn gather(fleet: &Fleet) -> Self {
        let all = fleet.ask_all(&HealthCall { known: None, with_in_flight: true }).await;
        let reports = all.answers.iter().filter_map(|(name, answer)| Some((&**name, answer.report.as_ref()?)));
        Self::new(fleet.name(), reports, all.coverage)
    }

    /// `reports` must be ordered by the peer's name.
    pub fn new<'a>(own: &str, reports: impl Iterator<Item = (&'a str, &'a Report)>, coverage: Coverage) -> Self {
        let mut all = Findings::default();
        let key = |pool: &str| pool.split_once('/').map_or_else(|| Key::new("", pool), |(at, name)| Key::new(at, name));
        for (peer, Report { down, in_flight, unbound }) in reports {
            let precedes_own = peer < own;
            for (pool, statuses) in down {
                let found = all.down.entry(key(pool)).or_default();
                // A Backend can list an address twice, and the peer must still count once.
                for (endpoint, status) in HashMap::<_, _>::from_iter(statuses.iter().map(|it| (identity(it), it))) {
                    found
                        .entry(endpoint)
                        .or_insert_with(|| Finding { peers: 0, first: status.clone(), precedes_own })
                        .peers += 1;
                }
            }
            for (pool, counts) in in_flight {
                let sums = all.in_flight.entry(key(pool)).or_default();
                counts.iter().for_each(|(endpoint, count)| *sums.entry(endpoint.clone()).or_default() += count);
            }
            for (name, cause) in unbound {
                all.unbound
                    .entry(name.clone())
                    .or_insert_with(|| Finding { peers: 0, first: cause.clone(), precedes_own })
                    .peers += 1;
            }
        }
        Self { coverage, findings: Arc::new(all) }
    }

    /// The endpoints and then the pods that are not ready. `only` selects those of one Backend.
    pub fn observe(&self, pool: &Pool, only: Option<&Key>) -> Vec<ObservedEndpoint> {
        let mut all = endpoint_status::observe(pool, only);
        all.iter_mut().filter(|it| it.status.state != NOT_READY).for_each(|it| self.add_peers(pool, it));
        all
    }

    pub fn observe_member(&self, pool: &Pool, member: &Member) -> ObservedEndpoint {
        let mut observed = endpoint_status::observe_member(pool, member);
        self.add_peers(pool, &mut observed);
        observed
    }

    /// Whether every replica uses this endpoint.
    pub fn is_up(&self, pool: &Pool, member: &Member) -> bool {
        let down = self.findings.down.get(pool.key());
        pool.is_up(member) && down.is_none_or(|down| !down.contains_key(&identity_of(pool, member)))
    }

    /// The requests in progress to this endpoint, from all replicas.
    pub fn in_flight(&self, pool: &Pool, member: &Member) -> u32 {
        let of_peers = self.findings.in_flight.get(pool.key()).and_then(|all| all.get(&identity_of(pool, member)));
        member.in_flight() + of_peers.unwrap_or(&0)
    }

    fn add_peers(&self, pool: &Pool, own: &mut ObservedEndpoint) {
        if self.coverage.total == 1 {
            return;
        }
        let (endpoint, is_down_here) = (identity(&own.status), !own.healthy && endpoint_status::is_down(&own.status));
        own.in_flight += self.findings.in_flight.get(pool.key()).and_then(|all| all.get(&endpoint)).unwrap_or(&0);
        let finding = self.findings.down.get(pool.key()).and_then(|all| all.get(&endpoint));
        if let Some(finding) = finding.filter(|finding| finding.precedes_own || !is_down_here) {
            own.status = EndpointStatus { pod: own.status.pod.take(), ..finding.first.clone() };
            (own.healthy, own.weighted) = (false, true);
        }
        let replicas = usize::from(is_down_here) + finding.map_or(0, |finding| finding.peers);
        if replicas > 0 {
            let cause = own.status.cause.as_deref().unwrap_or(&own.status.state);
            own.status.cause = Some(self.with_replica_count(cause, replicas));
        }
    }

    /// A listener's address on this replica or, if any replica could not bind it, the cause.
    pub fn binding(&self, listener: &str, own: Result<String, String>) -> Result<String, String> {
        let finding = self.findings.unbound.get(listener);
        let replicas = usize::from(own.is_err()) + finding.map_or(0, |finding| finding.peers);
        match finding.filter(|finding| finding.precedes_own || own.is_ok()) {
            Some(finding) => Err(finding.first.clone()),
            None => own,
        }
        .map_err(|cause| self.with_replica_count(&cause, replicas))
    }

    fn with_replica_count(&self, cause: &str, replicas: usize) -> String {
        match self.coverage {
            Coverage { total: 1, .. } => cause.into(),
            Coverage { total, answered, .. } if answered == total => {
                format!("{cause} (on {replicas} of {total} replicas)")
            }
            Coverage { answered, .. } => format!("{cause} (on {replicas} of {answered} replicas that answered)"),
        }
    }

    /// The pools whose status may differ from what it was with `old`.
    pub fn changed_pools(&self, old: &Self, snapshot: &Snapshot) -> HashSet<Key> {
        let (new_down, old_down) = (&self.findings.down, &old.findings.down);
        let is_recounted = self.coverage != old.coverage;
        let listed = new_down.keys().chain(old_down.keys());
        let mut pools =
            HashSet::from_iter(listed.filter(|key| is_recounted || new_down.get(*key) != old_down.get(*key)).cloned());
        if is_recounted {
            let degraded = snapshot.pools.iter().filter(|(_, pool)| !pool.members.iter().all(|it| pool.is_up(it)));
            pools.extend(degraded.map(|(key, _)| key.clone()));
        }
        pools
    }

    /// The names of the replicas that did not answer.
    pub fn missing(&self) -> Vec<String> {
        self.coverage.missing.iter().map(|missing| missing.replica.clone()).collect()
    }
}

fn identity_of(pool: &Pool, member: &Member) -> Identity {
    (member.address().into(), pool.backend_key(member).map(|key| key.name().into()))
}

/// What [`FleetHealth`] appends to a cause.
static REPLICA_COUNT: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r" \(on [0-9]+ of [0-9]+ replicas( that answered)?\)").expect("the pattern is valid"));

/// The end of a cause, such as ` (on 1 of 2 replicas)`.
pub fn replica_count(cause: &str) -> Option<&str> {
    REPLICA_COUNT.find(cause).map(|found| found.as_str())
}

/// For comparing two messages. A fault that spreads to another replica is still the same fault, and gets no new Event.
pub fn without_replica_counts(text: &str) -> Cow<'_, str> {
    REPLICA_COUNT.replace_all(text, "")
}
