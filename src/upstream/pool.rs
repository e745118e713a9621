//! A pool in a snapshot: its compiled configuration, joined to endpoints that carry over from the one before.

use std::{collections::HashMap, ops::Range, sync::Arc};

use http::HeaderValue;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    Endpoint, Supervisor,
    config::{Policy, PoolConfig},
};
use crate::{
    key::Key,
    telemetry::{AttemptSeries, PoolSeries},
};

pub struct Pool {
    pub(super) identity: Arc<Identity>,
    pub policy: Policy,
    pub(super) backends: Box<[Backend]>,
    /// Grouped by backend.
    pub members: Box<[Member]>,
}

/// The part of a pool that lasts for as long as its object does.
pub(super) struct Identity {
    pub id: u64,
    pub key: Key,
    pub series: PoolSeries,
    pub attempts: Arc<AttemptSeries>,
    pub supervisor: Arc<Supervisor>,
}

pub(super) struct Backend {
    pub key: Option<Key>,
    /// For logs and metrics: the Backend's name, or the Pool's for its own service.
    pub label: Arc<str>,
    pub weight: u32,
    pub path_prefix: Box<str>,
    pub authority: HeaderValue,
    pub preserve_host: bool,
    pub members: Range<usize>,
}

/// An endpoint, as a member of one backend.
pub struct Member {
    pub endpoint: Arc<Endpoint>,
    pub pod: Option<Arc<str>>,
    /// Its part of the backend's weight.
    pub weight: f32,
    pub(super) backend: u32,
    /// The same on every replica.
    pub(super) hash: u64,
}

impl Pool {
    /// Endpoints that `previous` has keep their health, counts and connections; those it alone has are retired.
    pub fn new(key: &Key, config: PoolConfig, previous: Option<&Self>, supervisor: &Arc<Supervisor>) -> Self {
        let PoolConfig { policy, backends: configs, .. } = config;
        let identity = previous.map_or_else(|| Identity::new(key, supervisor), |previous| previous.identity.clone());
        let mut inherited: HashMap<_, _> = previous
            .into_iter()
            .flat_map(Self::endpoints)
            .map(|endpoint| (&endpoint.target, endpoint.clone()))
            .collect();
        let mut series: HashMap<_, _> =
            inherited.values().map(|endpoint| (endpoint.target.address.clone(), endpoint.series.clone())).collect();

        let mut current = HashMap::new();
        let (mut backends, mut members) = (Vec::new(), Vec::new());
        for config in configs {
            let label: Arc<str> = config.key.as_ref().unwrap_or(key).to_string().into();
            let (start, weight) = (members.len(), config.weight as f32 / config.endpoints.len() as f32);
            for member in config.endpoints {
                let endpoint =
                    current.entry(member.target).or_insert_with_key(|target| match inherited.remove(target) {
                        Some(endpoint) => {
                            endpoint.configure(&policy);
                            endpoint
                        }
                        None => {
                            let series =
                                series.entry(target.address.clone()).or_insert_with(|| identity.series_for_address());
                            Endpoint::new(target.clone(), identity.clone(), series.clone(), &policy)
                        }
                    });
                let hash = xxh3_64(format!("{label} {}", endpoint.label).as_bytes());
                members.push(Member {
                    endpoint: endpoint.clone(),
                    pod: member.pod,
                    weight,
                    backend: backends.len() as u32,
                    hash,
                });
            }
            backends.push(Backend {
                key: config.key,
                label,
                weight: config.weight,
                path_prefix: config.path_prefix,
                authority: config.authority,
                preserve_host: config.preserve_host,
                members: start..members.len(),
            });
        }
        inherited.values().for_each(Endpoint::retire);
        Self { identity, policy, backends: backends.into(), members: members.into() }
    }

    /// Stops probing, once the pool is deleted.
    pub fn retire(&self) {
        self.endpoints().for_each(Endpoint::retire);
    }

    /// The Backend object that a member came from; `None` for the Pool's own service.
    pub fn backend_key(&self, member: &Member) -> Option<&Key> {
        self.backend(member).key.as_ref()
    }

    pub(super) fn backend(&self, member: &Member) -> &Backend {
        &self.backends[member.backend as usize]
    }

    fn endpoints(&self) -> impl Iterator<Item = &Arc<Endpoint>> {
        self.members.iter().map(|member| &member.endpoint)
    }
}

impl Identity {
    fn new(key: &Key, supervisor: &Arc<Supervisor>) -> Arc<Self> {
        Arc::new(Self {
            id: super::next_id(),
            key: key.clone(),
            series: PoolSeries::new(key.to_string(), supervisor.workers),
            attempts: Arc::new(AttemptSeries::new(supervisor.workers)),
            supervisor: supervisor.clone(),
        })
    }

    fn series_for_address(&self) -> Arc<AttemptSeries> {
        match self.supervisor.endpoint_metrics {
            true => Arc::new(AttemptSeries::new(self.supervisor.workers)),
            false => self.attempts.clone(),
        }
    }
}
