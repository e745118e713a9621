//! A pool in a snapshot: its compiled configuration, and endpoints whose state carries over from the last snapshot.

pub mod affinity;
pub mod load_balancer;
mod locality;
mod metrics;
pub mod protocol_check;
mod rendezvous;
mod retry_budget;
mod slow_start;

use std::{
    collections::{BTreeMap, HashMap},
    ops::Range,
    sync::{Arc, OnceLock},
};

use http::HeaderValue;
use jiff::Timestamp;
use locality::Nearby;
use retry_budget::RetryBudget;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    config::{EndpointConfig, Policy, PoolConfig, Protocol},
    endpoint::{
        Endpoint, HealthReport,
        in_flight::InFlightGuard,
        outlier_detection::Siblings,
        pool_state::{Affected, PoolState},
        supervisor::Supervisor,
    },
    health::health_check::State,
};
use crate::object_key::Key;

pub struct Pool {
    pub(in crate::upstream) state: Arc<PoolState>,
    /// Made on first use, and carried over from one snapshot to the next.
    retry_budget: Arc<OnceLock<Box<RetryBudget>>>,
    pub policy: Policy,
    pub backends: Box<[Backend]>,
    /// Grouped by backend.
    pub members: Box<[Member]>,
    /// A contiguous copy of the members' hashes, which is fast to search.
    pub(in crate::upstream) hashes: Box<[u64]>,
}

pub struct Backend {
    pub key: Option<Key>,
    /// For logs and metrics: the Backend's name, or the Pool's for its own service.
    pub label: Arc<str>,
    pub weight: u32,
    /// If the heartbeat has stopped: the reason, and since when.
    pub silence: Option<(Arc<str>, Timestamp)>,
    pub path_prefix: Box<str>,
    pub authority: HeaderValue,
    pub preserve_host: bool,
    pub members: Range<usize>,
    pub not_ready: Box<[EndpointConfig]>,
    /// The groups of members to prefer, with the nearest first. Empty without zone-aware routing.
    nearby: Box<[Nearby]>,
    /// Set if outlier detection compares the members with each other.
    pub(in crate::upstream) siblings: Option<Arc<Siblings>>,
}

/// An endpoint, as a member of one backend.
pub struct Member {
    pub(in crate::upstream) endpoint: Arc<Endpoint>,
    pub pod: Option<Arc<str>>,
    /// This member's share of the backend's weight, or 0 while the backend's heartbeat is stopped.
    pub weight: f32,
    pub(in crate::upstream) max_concurrent: u32,
    pub(in crate::upstream) backend: u32,
    /// The same on every replica.
    pub(in crate::upstream) hash: u64,
}

impl Pool {
    /// Endpoints that are also in `previous` keep their health, counters and connections. Its other endpoints are
    /// retired.
    pub fn new(key: &Key, config: PoolConfig, previous: Option<&Self>, supervisor: &Arc<Supervisor>) -> Self {
        let PoolConfig { mut policy, backends: configs, .. } = config;
        if let Some(same) = previous.map(|previous| &previous.policy.tls).filter(|tls| **tls == policy.tls) {
            policy.tls.clone_from(same);
        }
        let state = previous.map_or_else(|| PoolState::new(key, supervisor), |previous| previous.state.clone());
        let mut inherited: HashMap<_, _> = previous
            .into_iter()
            .flat_map(Self::endpoints)
            .map(|endpoint| (&endpoint.target, endpoint.clone()))
            .collect();
        let mut series: HashMap<_, _> =
            inherited.values().map(|endpoint| (endpoint.target.address.clone(), endpoint.series.clone())).collect();

        let mut current = HashMap::new();
        let (mut backends, mut members) = (Vec::new(), Vec::new());
        for mut config in configs {
            let label: Arc<str> = config.key.as_ref().unwrap_or(key).to_string().into();
            let weight =
                if config.silence.is_some() { 0.0 } else { config.weight as f32 / config.endpoints.len() as f32 };
            let (start, max_concurrent) = (members.len(), config.max_concurrent.map_or(u32::MAX, u32::from));
            let nearby = Nearby::groups(start, &mut config.endpoints, &config.not_ready);
            for member in config.endpoints {
                let endpoint =
                    current.entry(member.target).or_insert_with_key(|target| match inherited.remove(target) {
                        Some(endpoint) => {
                            endpoint.configure(&policy);
                            endpoint
                        }
                        None => {
                            let series =
                                series.entry(target.address.clone()).or_insert_with(|| state.series_for_address());
                            let endpoint = Endpoint::new(target.clone(), state.clone(), series.clone(), &policy);
                            // The endpoints of a new pool, as when Brolly starts, are taken to be warm.
                            previous.inspect(|_| endpoint.begin_slow_start());
                            endpoint
                        }
                    });
                endpoint.set_pod(member.pod.as_ref());
                let hash = xxh3_64(format!("{label} {}", endpoint.label).as_bytes());
                members.push(Member {
                    endpoint: endpoint.clone(),
                    pod: member.pod,
                    weight,
                    max_concurrent,
                    backend: backends.len() as u32,
                    hash,
                });
            }
            let earlier =
                previous.and_then(|previous| previous.backends.iter().find(|backend| backend.key == config.key));
            let siblings = policy.outlier_detection.as_ref().and_then(|circuit| {
                let endpoints = members[start..].iter().map(|member| member.endpoint.clone()).collect();
                Siblings::new(endpoints, circuit, earlier.and_then(|earlier| earlier.siblings.as_deref()))
            });
            backends.push(Backend {
                nearby,
                siblings,
                silence: follow_heartbeat(&state, earlier, config.silence),
                key: config.key,
                label,
                weight: config.weight,
                path_prefix: config.path_prefix,
                authority: config.authority,
                preserve_host: config.preserve_host,
                members: start..members.len(),
                not_ready: config.not_ready.into(),
            });
        }
        inherited.values().for_each(Endpoint::retire);
        let hashes = members.iter().map(|member| member.hash).collect();
        let retry_budget = previous.map(|previous| previous.retry_budget.clone()).unwrap_or_default();
        let pool = Self { state, retry_budget, policy, hashes, backends: backends.into(), members: members.into() };
        pool.state.set_ejection_targets(pool.policy.ejection.clone().map(|config| (config, pool.in_use())));
        pool.state.forget_idle_targets();
        pool
    }

    pub fn key(&self) -> &Key {
        &self.state.key
    }

    pub(in crate::upstream) fn retry_budget(&self) -> &RetryBudget {
        self.retry_budget.get_or_init(|| Box::new(RetryBudget::new()))
    }

    /// Stops probing, once the pool is deleted.
    pub fn retire(&self) {
        self.state.set_ejection_targets(None);
        self.endpoints().for_each(Endpoint::retire);
    }

    /// The Backend object that a member came from; `None` for the Pool's own service.
    pub fn backend_key(&self, member: &Member) -> Option<&Key> {
        self.backend(member).key.as_ref()
    }

    pub fn report(&self, member: &Member) -> HealthReport {
        let report = member.endpoint.report();
        let Some((cause, since)) = &self.backend(member).silence else { return report };
        HealthReport {
            state: State::Unhealthy.name(),
            usable: false,
            cause: Some(cause.to_string()),
            since: *since,
            ..report
        }
    }

    /// Whether the Backend object has a heartbeat that has stopped.
    pub fn is_heartbeat_expired(&self, backend: &Key) -> bool {
        self.backends.iter().any(|ours| ours.key.as_ref() == Some(backend) && ours.silence.is_some())
    }

    /// The distinct endpoints that may get traffic.
    fn in_use(&self) -> Arc<[Arc<Endpoint>]> {
        let weighted = self.members.iter().filter(|member| member.weight > 0.0);
        let by_id: BTreeMap<_, _> = weighted.map(|member| (member.endpoint.id, member.endpoint.clone())).collect();
        by_id.into_values().collect()
    }

    pub fn backend(&self, member: &Member) -> &Backend {
        &self.backends[member.backend as usize]
    }

    pub(in crate::upstream) fn member_by_hash(&self, hash: u64) -> Option<&Member> {
        self.members.get(self.hashes.iter().position(|own| *own == hash)?)
    }

    fn endpoints(&self) -> impl Iterator<Item = &Arc<Endpoint>> {
        self.members.iter().map(|member| &member.endpoint)
    }
}

impl Backend {
    /// Whether outlier detection compares this backend's endpoints with each other.
    pub fn detects_outliers(&self) -> bool {
        self.siblings.is_some()
    }
}

impl Member {
    fn has_room(&self) -> bool {
        self.endpoint.in_flight() < self.max_concurrent
    }

    pub(in crate::upstream) fn try_begin_request(&self, fail_open: bool) -> Option<InFlightGuard> {
        self.endpoint.try_begin_request(self.max_concurrent, fail_open)
    }

    pub fn address(&self) -> &str {
        &self.endpoint.label
    }

    pub fn endpoint_id(&self) -> u64 {
        self.endpoint.id
    }

    pub fn in_flight(&self) -> u32 {
        self.endpoint.in_flight()
    }

    pub fn protocol(&self) -> Protocol {
        self.endpoint.target.transport.protocol
    }

    pub fn is_secure(&self) -> bool {
        self.endpoint.target.transport.secure
    }
}

fn follow_heartbeat(
    pool: &PoolState,
    earlier: Option<&Backend>,
    silence: Option<Arc<str>>,
) -> Option<(Arc<str>, Timestamp)> {
    let since = earlier.and_then(|earlier| Some(earlier.silence.as_ref()?.1));
    if let Some(earlier) = earlier.filter(|_| since.is_some() != silence.is_some()) {
        let from_to = if silence.is_some() { ["Beating", "Silent"] } else { ["Silent", "Beating"] };
        pool.note_transition(
            Affected::Backend(&earlier.label),
            from_to,
            "heartbeat",
            silence.as_deref().map(Into::into),
        );
    }
    silence.map(|cause| (cause, since.unwrap_or_else(Timestamp::now)))
}
