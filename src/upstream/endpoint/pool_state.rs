//! The state of a pool that is kept across snapshots, until the pool's object is deleted.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, Weak, atomic::AtomicU32},
};

use http::HeaderValue;
use tokio::time::Instant;

use super::{
    Endpoint, evaluate_periodically,
    supervisor::{Supervisor, Task},
};
use crate::{
    mutex::lock,
    object_key::Key,
    telemetry::{AttemptSeries, PoolSeries},
    upstream::config::{Address, Ejection, Target},
};

pub struct PoolState {
    pub id: u64,
    pub key: Key,
    pub series: PoolSeries,
    pub attempts: Arc<AttemptSeries>,
    pub supervisor: Arc<Supervisor>,
    pub created: Instant,
    /// Held while an outlier is ejected, so that two workers cannot together exceed the limit on ejections.
    pub ejecting: Mutex<()>,
    /// Kept while requests are in flight, so that `maxConcurrent` also holds for an endpoint that is removed and added
    /// again.
    in_flight: Mutex<HashMap<Server, Weak<AtomicU32>>>,
    ejection_task: Mutex<Option<(EjectionTargets, Task)>>,
}

/// An address and the DNS name that resolved to it, regardless of transport.
type Server = (Address, Option<HeaderValue>);
type EjectionTargets = (Arc<Ejection>, Arc<[Arc<Endpoint>]>);

/// Whose health has changed.
pub enum Affected<'a> {
    /// An address, and its pod if that is known.
    Endpoint(&'a str, Option<&'a str>),
    Backend(&'a str),
}

impl PoolState {
    pub fn new(key: &Key, supervisor: &Arc<Supervisor>) -> Arc<Self> {
        Arc::new(Self {
            id: crate::telemetry::next_id(),
            key: key.clone(),
            series: PoolSeries::new(key.to_string(), supervisor.workers),
            attempts: Arc::new(AttemptSeries::new(supervisor.workers)),
            supervisor: supervisor.clone(),
            created: Instant::now(),
            ejecting: Mutex::default(),
            in_flight: Mutex::default(),
            ejection_task: Mutex::default(),
        })
    }

    pub fn series_for_address(&self) -> Arc<AttemptSeries> {
        match self.supervisor.endpoint_metrics {
            true => Arc::new(AttemptSeries::new(self.supervisor.workers)),
            false => self.attempts.clone(),
        }
    }

    pub fn in_flight_to(&self, target: &Target) -> Arc<AtomicU32> {
        let mut all = lock(&self.in_flight);
        let known = all.entry((target.address.clone(), target.name.clone())).or_default();
        let count = known.upgrade().unwrap_or_default();
        *known = Arc::downgrade(&count);
        count
    }

    pub fn forget_idle_targets(&self) {
        lock(&self.in_flight).retain(|_, count| count.strong_count() > 0);
    }

    /// Sets the endpoints that latency ejection evaluates. `None` stops the evaluation.
    pub fn set_ejection_targets(self: &Arc<Self>, ejection_targets: Option<EjectionTargets>) {
        let mut ejection_task = lock(&self.ejection_task);
        let running = ejection_task.take().map(|(_, task)| task);
        *ejection_task = ejection_targets.map(|ejection_targets| {
            (
                ejection_targets,
                running.unwrap_or_else(|| self.supervisor.spawn(evaluate_periodically(Arc::downgrade(self)))),
            )
        });
    }

    pub fn ejection_targets(&self) -> Option<EjectionTargets> {
        lock(&self.ejection_task).as_ref().map(|(ejection_targets, _)| ejection_targets.clone())
    }

    /// Logs, counts and announces a change in the health of an endpoint or a whole backend.
    pub fn note_transition(
        &self,
        affected: Affected<'_>,
        [from, to]: [&'static str; 2],
        reason: &'static str,
        cause: Option<String>,
    ) {
        let pool = &*self.series.pool;
        let (address, pod, backend) = match affected {
            Affected::Endpoint(address, pod) => (Some(address), pod, None),
            Affected::Backend(backend) => (None, None, Some(backend)),
        };
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(pool, backend, address, pod, from, to, reason, cause, "health changed")
            };
        }
        self.series.count_transition(from, to, reason);
        match (from, to) {
            ("Unknown", "Healthy") | (_, "OnTrial") => log!(debug),
            (_, "Unhealthy" | "CircuitOpen" | "Ejected" | "Silent") => log!(warn),
            _ => log!(info),
        }
        self.supervisor.announce(&self.key);
    }
}
