//! The part of a pool that lasts for as long as its object does.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, Weak, atomic::AtomicU32},
};

use http::HeaderValue;

use super::{
    Endpoint, keep_judging,
    supervisor::{Supervisor, Task},
};
use crate::{
    key::Key,
    telemetry::{AttemptSeries, PoolSeries},
    upstream::{
        config::{Address, Ejection, Target},
        lock,
    },
};

pub struct PoolState {
    pub id: u64,
    pub key: Key,
    pub series: PoolSeries,
    pub attempts: Arc<AttemptSeries>,
    pub supervisor: Arc<Supervisor>,
    /// Kept while any request holds a slot, so that a cap also binds an endpoint that leaves and comes straight back.
    in_flight: Mutex<HashMap<Server, Weak<AtomicU32>>>,
    judging: Mutex<Option<(Judged, Task)>>,
}

/// An address and the name that led to it, whatever the transport.
type Server = (Address, Option<HeaderValue>);
type Judged = (Arc<Ejection>, Arc<[Arc<Endpoint>]>);

impl PoolState {
    pub fn new(key: &Key, supervisor: &Arc<Supervisor>) -> Arc<Self> {
        Arc::new(Self {
            id: crate::telemetry::next_id(),
            key: key.clone(),
            series: PoolSeries::new(key.to_string(), supervisor.workers),
            attempts: Arc::new(AttemptSeries::new(supervisor.workers)),
            supervisor: supervisor.clone(),

            in_flight: Mutex::default(),
            judging: Mutex::default(),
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

    /// Has the latency of these endpoints judged from now on, or of none.
    pub fn judge(self: &Arc<Self>, judged: Option<Judged>) {
        let mut judging = lock(&self.judging);
        let running = judging.take().map(|(_, task)| task);
        *judging = judged.map(|judged| {
            (judged, running.unwrap_or_else(|| self.supervisor.spawn(keep_judging(Arc::downgrade(self)))))
        });
    }

    pub fn judged(&self) -> Option<Judged> {
        lock(&self.judging).as_ref().map(|(judged, _)| judged.clone())
    }

    /// The one place where a change of health, of an address or of a whole backend, is logged, counted and announced.
    pub fn note_transition(
        &self,
        address: Option<&str>,
        backend: Option<&str>,
        [from, to]: [&'static str; 2],
        reason: &'static str,
        cause: Option<String>,
    ) {
        let pool = &*self.series.pool;
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(pool, backend, address, from, to, reason, cause, "health changed")
            };
        }
        self.series.count_transition(from, to, reason);
        match (from, to) {
            ("Unknown", "Healthy") => log!(debug),
            (_, "Unhealthy" | "CircuitOpen" | "Ejected" | "Silent") => log!(warn),
            _ => log!(info),
        }
        self.supervisor.announce(&self.key);
    }
}
