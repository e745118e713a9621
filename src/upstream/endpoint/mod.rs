//! The live state of one endpoint. While it is well, requests touch only atomics; the lock is for changes of state.
//!
//! Three judges may each bar it: its probes, its circuit and its latency. Each has a file here that joins its plain
//! state machine to timers, logs and the bars.

mod circuit_breaking;
mod health_checking;
pub mod in_flight;
mod latency_tracking;
pub mod pool_state;
pub mod probe;
pub mod supervisor;

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, AtomicU8, AtomicU32, Ordering::Relaxed},
};

use jiff::Timestamp;
pub(in crate::upstream) use latency_tracking::keep_judging;
use pool_state::PoolState;

use super::{
    config::{Policy, Target},
    connection::connection_limit::ConnectionLimit,
    health::{circuit_breaker::CircuitState, health_check::State},
    lock,
};
use crate::telemetry::AttemptSeries;

/// The reasons, as bits, for which an endpoint is not picked as a matter of course.
pub(in crate::upstream) mod bar {
    /// It could not be reached and has no probes: it is used only if it is all that is left.
    pub const PASSED_OVER: u8 = 1;
    /// Its probes say so.
    pub const DOWN: u8 = 2;
    /// Its circuit is open, or half-open with all its trials under way.
    pub const OPEN: u8 = 4;
    /// Its circuit is half-open and wants a trial.
    pub const ON_TRIAL: u8 = 8;
    /// It is slow: it is used only if it is all that is left.
    pub const EJECTED: u8 = 16;
}

pub struct Endpoint {
    pub(in crate::upstream) id: u64,
    pub target: Target,
    /// The address, as text.
    pub label: Arc<str>,
    pub(in crate::upstream) series: Arc<AttemptSeries>,
    pub(in crate::upstream) in_flight: Arc<AtomicU32>,
    pool: Arc<PoolState>,
    bars: AtomicU8,
    /// Mirrors [`super::breaker::Circuit::is_calm`].
    calm: AtomicBool,
    timings: latency_tracking::Timings,
    watch: Mutex<HealthRecord>,
}

struct HealthRecord {
    probing: health_checking::Probing,
    circuit: Option<Box<circuit_breaking::Guard>>,
    latency: Option<Box<latency_tracking::Record>>,
    gate: Option<Arc<ConnectionLimit>>,
    since: Timestamp,
    retired: bool,
}

/// An endpoint's health at one moment.
pub struct HealthReport {
    pub state: &'static str,
    pub circuit: Option<CircuitState>,
    pub usable: bool,
    pub cause: Option<String>,
    pub since: Timestamp,
}

impl Endpoint {
    pub(in crate::upstream) fn new(
        target: Target,
        pool: Arc<PoolState>,
        series: Arc<AttemptSeries>,
        policy: &Policy,
    ) -> Arc<Self> {
        let (probing, since) = (health_checking::Probing::new(policy), Timestamp::now());
        let endpoint = Arc::new(Self {
            id: crate::telemetry::next_id(),
            label: target.address.to_string().into(),
            in_flight: pool.in_flight_to(&target),
            target,
            series,
            pool,
            bars: AtomicU8::new(0),
            calm: AtomicBool::new(true),
            timings: latency_tracking::Timings::default(),
            watch: Mutex::new(HealthRecord {
                probing,
                circuit: None,
                latency: None,
                gate: None,
                since,
                retired: false,
            }),
        });
        endpoint.begin_probing(&mut lock(&endpoint.watch));
        endpoint.configure(policy);
        endpoint
    }

    /// Takes on a pool's new policy, keeping what is known of the endpoint's health.
    pub(in crate::upstream) fn configure(self: &Arc<Self>, policy: &Policy) {
        let watch = &mut lock(&self.watch);
        self.configure_probes(watch, policy);
        self.configure_circuit(watch, policy.breaker.as_ref());
        self.configure_latency(watch, policy.ejection.is_some());
        if watch.gate.as_ref().map(|gate| gate.limit) != policy.reuse.max_open {
            watch.gate = policy.reuse.max_open.map(ConnectionLimit::new);
        }
        self.publish(watch);
    }

    /// Stops its probes and timers. Requests in flight carry on.
    pub(in crate::upstream) fn retire(self: &Arc<Self>) {
        let watch = &mut lock(&self.watch);
        (watch.retired, watch.circuit) = (true, None);
        self.restart_prober(watch, None);
    }

    pub(in crate::upstream) fn bars(&self) -> u8 {
        self.bars.load(Relaxed)
    }

    pub(in crate::upstream) fn in_flight(&self) -> u32 {
        self.in_flight.load(Relaxed)
    }

    pub(in crate::upstream) fn gate(&self) -> Option<Arc<ConnectionLimit>> {
        lock(&self.watch).gate.clone()
    }

    pub(in crate::upstream) fn report(&self) -> HealthReport {
        let HealthRecord { probing, circuit, latency, since, .. } = &*lock(&self.watch);
        let slowness = latency.as_ref().and_then(|record| record.cause.clone());
        let state = probing.health.state();
        HealthReport {
            state: if state == State::Healthy && slowness.is_some() { "Ejected" } else { state.name() },
            circuit: circuit.as_ref().map(|guard| guard.position()),
            usable: self.bars() == 0,
            cause: probing.cause().or_else(|| circuit.as_ref()?.cause()).or(slowness),
            since: *since,
        }
    }

    fn publish(&self, HealthRecord { probing, circuit, latency, .. }: &HealthRecord) {
        let ejected = latency.as_ref().is_some_and(|record| record.cause.is_some());
        let bars =
            probing.bar() | circuit.as_ref().map_or(0, |guard| guard.bar()) | if ejected { bar::EJECTED } else { 0 };
        self.bars.store(bars, Relaxed);
        self.calm.store(circuit.as_ref().is_none_or(|guard| guard.is_calm()), Relaxed);
    }

    /// Acts on a change of state, and tells of it.
    fn transition(
        &self,
        watch: &mut HealthRecord,
        from_to: [&'static str; 2],
        reason: &'static str,
        cause: Option<String>,
    ) {
        watch.since = Timestamp::now();
        self.publish(watch);
        self.pool.note_transition(Some(&self.label), None, from_to, reason, cause);
    }
}
