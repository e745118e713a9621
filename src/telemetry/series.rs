//! The metric series of one route, pool or endpoint. They are removed together with that object.

use std::{collections::BTreeMap, sync::Mutex, time::Duration};

use super::{
    MetricFamilies,
    counters::{Counter, Histogram, Sharded, StatusCounts},
};
use crate::mutex::lock;

/// The index of a worker. No two threads may use the same index.
#[derive(Clone, Copy, Debug)]
pub struct WorkerId(pub usize);

#[derive(Default)]
struct Outcomes {
    statuses: StatusCounts,
    durations: Histogram,
}

impl Outcomes {
    fn add(&self, status: u16, duration: Duration) {
        self.statuses.count(status);
        self.durations.observe(duration);
    }
}

pub struct RouteSeries {
    pub id: u64,
    pub route: Box<str>,
    pub pool: Box<str>,
    outcomes: Sharded<Outcomes>,
}

impl RouteSeries {
    pub fn new(route: String, pool: String, workers: usize) -> Self {
        Self { id: super::next_id(), route: route.into(), pool: pool.into(), outcomes: Sharded::new(workers) }
    }

    pub(super) fn count(&self, worker: WorkerId, status: u16, duration: Duration) {
        self.outcomes.with(worker, |outcomes| outcomes.add(status, duration));
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        for (status, count) in StatusCounts::sum(self.outcomes.iter().map(|shard| &shard.statuses)) {
            let labels = [("route", &*self.route), ("status", &status.to_string())];
            out.counter(
                "brolly_proxy_responses_total",
                "Responses to clients; 499 means that the client disconnected first.",
                &labels,
                count,
            );
        }
        out.histogram(
            "brolly_proxy_request_duration_seconds",
            "Time from receiving the request headers to the end of the response.",
            &[("route", &self.route), ("pool", &self.pool)],
            self.outcomes.iter().map(|shard| &shard.durations),
        );
    }
}

/// Attempts and health probes of a pool, or of one endpoint with `--endpoint-metrics`.
pub struct AttemptSeries {
    outcomes: Sharded<Outcomes>,
    failed_probes: LockedCounts<&'static str>,
}

impl AttemptSeries {
    /// Pseudo-statuses for attempts that got no response. They are exported as `error` and `cancelled`.
    const ERROR: u16 = 1;
    const CANCELLED: u16 = 2;

    pub fn new(workers: usize) -> Self {
        Self { outcomes: Sharded::new(workers), failed_probes: LockedCounts::default() }
    }

    pub fn count(&self, worker: WorkerId, status: Option<u16>, duration: Duration) {
        self.outcomes.with(worker, |outcomes| outcomes.add(status.unwrap_or(Self::ERROR), duration));
    }

    /// Counts an attempt that lost to a hedge or whose client disconnected. Its duration is not recorded.
    pub fn count_cancelled(&self, worker: WorkerId) {
        self.outcomes.with(worker, |outcomes| outcomes.statuses.count(Self::CANCELLED));
    }

    pub fn count_failed_probe(&self, cause: &'static str) {
        self.failed_probes.count(cause);
    }

    pub fn collect(&self, labels: &[(&str, &str)], out: &mut MetricFamilies) {
        for (status, count) in StatusCounts::sum(self.outcomes.iter().map(|shard| &shard.statuses)) {
            let status = match status {
                Self::ERROR => "error".into(),
                Self::CANCELLED => "cancelled".into(),
                _ => status.to_string(),
            };
            let labels = [labels, &[("status", &status)]].concat();
            out.counter("brolly_upstream_requests_total", "Attempts sent to endpoints.", &labels, count);
        }
        let durations = self.outcomes.iter().map(|shard| &shard.durations);
        out.histogram(
            "brolly_upstream_duration_seconds",
            "Time from an attempt's start to its response headers.",
            labels,
            durations,
        );
        for (cause, count) in self.failed_probes.counts() {
            out.counter("brolly_probe_down_total", "Failed probes.", &[labels, &[("cause", cause)]].concat(), count);
        }
    }
}

#[derive(Clone, Copy)]
pub enum Shed {
    Empty,
    Saturated,
    AllDown,
}

const SHED_REASONS: [&str; 3] = ["empty", "saturated", "all_down"];

pub struct PoolSeries {
    pub pool: Box<str>,
    decisions: Sharded<Decisions>,
    transitions: LockedCounts<[&'static str; 3]>,
}

#[derive(Default)]
struct Decisions {
    retries: Counter,
    hedges: Counter,
    shed: [Counter; SHED_REASONS.len()],
}

impl PoolSeries {
    pub fn new(pool: String, workers: usize) -> Self {
        Self { pool: pool.into(), decisions: Sharded::new(workers), transitions: LockedCounts::default() }
    }

    pub fn count_retry(&self, worker: WorkerId) {
        self.decisions.with(worker, |decisions| decisions.retries.add(1));
    }

    pub fn count_hedge(&self, worker: WorkerId) {
        self.decisions.with(worker, |decisions| decisions.hedges.add(1));
    }

    pub fn count_shed(&self, worker: WorkerId, reason: Shed) {
        self.decisions.with(worker, |decisions| decisions.shed[reason as usize].add(1));
    }

    pub fn count_transition(&self, from: &'static str, to: &'static str, reason: &'static str) {
        self.transitions.count([from, to, reason]);
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        let pool = ("pool", &*self.pool);
        let sum =
            |counter: &dyn Fn(&Decisions) -> &Counter| self.decisions.iter().map(|shard| counter(shard).get()).sum();
        let help = "Attempts that follow a failed one, failovers included.";
        out.counter("brolly_upstream_retries_total", help, &[pool], sum(&|shard| &shard.retries));
        out.counter(
            "brolly_upstream_hedges_total",
            "Extra attempts sent in parallel with a slow or failed attempt.",
            &[pool],
            sum(&|shard| &shard.hedges),
        );
        for (position, reason) in SHED_REASONS.into_iter().enumerate() {
            let help = "Requests that got 503 because no endpoint was available.";
            out.counter(
                "brolly_upstream_shed_total",
                help,
                &[pool, ("reason", reason)],
                sum(&|shard| &shard.shed[position]),
            );
        }
        for ([from, to, reason], count) in self.transitions.counts() {
            let labels = [pool, ("from", from), ("to", to), ("reason", reason)];
            out.counter("brolly_upstream_transitions_total", "Changes in the state of endpoints.", &labels, count);
        }
    }
}

/// Counters for rare events, which any thread may update.
#[derive(Default)]
struct LockedCounts<K>(Mutex<BTreeMap<K, u64>>);

impl<K: Ord + Clone> LockedCounts<K> {
    fn count(&self, key: K) {
        *lock(&self.0).entry(key).or_default() += 1;
    }

    fn counts(&self) -> BTreeMap<K, u64> {
        lock(&self.0).clone()
    }
}
