//! The live state of one endpoint. While it is healthy, requests use only atomics. State changes take the lock.
//!
//! Health checks, outlier detection, the circuit breaker and latency ejection can each exclude the endpoint from load
//! balancing. Each has a file here that connects its state machine to timers, logs and the exclusion bits.

mod circuit_driver;
mod grpc_probe;
mod health_checking;
pub mod in_flight;
mod latency_tracking;
pub mod outlier_detection;
pub mod pool_state;
pub mod probe;
mod slow_start;
pub mod supervisor;

use std::sync::{
    Arc, Mutex, Weak,
    atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, Ordering::Relaxed},
};

pub(in crate::upstream) use health_checking::Recheck;
use jiff::Timestamp;
pub(in crate::upstream) use latency_tracking::evaluate_periodically;
use pool_state::{Affected, PoolState};

use super::{
    config::{Policy, Target},
    connection::connection_limit::ConnectionLimit,
    health::circuit_breaker::CircuitState,
};
use crate::{mutex::lock, telemetry::AttemptSeries};

/// Bit flags: the reasons why the load balancer normally skips an endpoint.
pub(in crate::upstream) mod exclusion {
    /// A connection failed and there is no health check. The endpoint is used only as a last resort.
    pub const UNREACHABLE: u8 = 1;
    /// The health check marks the endpoint as down.
    pub const DOWN: u8 = 2;
    /// The circuit is open, or half-open with all trial requests in flight.
    pub const OPEN: u8 = 4;
    /// The circuit is half-open and accepts a trial request.
    pub const ON_TRIAL: u8 = 8;
    /// Ejected for latency. The endpoint is used only as a last resort.
    pub const EJECTED: u8 = 16;
    /// Ejected by outlier detection. The endpoint is still chosen, but a sibling takes the request if that is harmless.
    pub const OUTLIER: u8 = 32;
    /// Ejected by outlier detection, and accepts a trial request.
    pub const OUTLIER_ON_TRIAL: u8 = 64;
    pub const ANY_OUTLIER: u8 = OUTLIER | OUTLIER_ON_TRIAL;
}

pub struct Endpoint {
    pub(in crate::upstream) id: u64,
    pub target: Target,
    /// The address, as text.
    pub label: Arc<str>,
    pub(in crate::upstream) series: Arc<AttemptSeries>,
    pub(in crate::upstream) in_flight: Arc<AtomicU32>,
    pool: Arc<PoolState>,
    exclusions: AtomicU8,
    /// A lock-free copy of the circuit's `is_clean`.
    circuit_is_clean: AtomicBool,
    /// In microseconds since the pool was created, or 0 if the endpoint is warm.
    slow_start_began: AtomicU64,
    timings: latency_tracking::Timings,
    responses: outlier_detection::Responses,
    record: Mutex<HealthRecord>,
}

struct HealthRecord {
    probing: health_checking::Probing,
    circuit: Option<Box<circuit_driver::CircuitBreaker>>,
    latency: Option<Box<latency_tracking::Record>>,
    detects_outliers: bool,
    siblings: Weak<outlier_detection::Siblings>,
    /// For the log.
    pod: Option<Arc<str>>,
    connection_limit: Option<Arc<ConnectionLimit>>,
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
            exclusions: AtomicU8::new(0),
            circuit_is_clean: AtomicBool::new(true),
            slow_start_began: AtomicU64::new(0),
            timings: latency_tracking::Timings::default(),
            responses: outlier_detection::Responses::default(),
            record: Mutex::new(HealthRecord {
                probing,
                circuit: None,
                latency: None,
                detects_outliers: false,
                siblings: Weak::new(),
                pod: None,
                connection_limit: None,
                since,
                retired: false,
            }),
        });
        endpoint.begin_probing(&mut lock(&endpoint.record));
        endpoint.configure(policy);
        endpoint
    }

    /// Applies a pool's new policy, and keeps the endpoint's health state.
    pub(in crate::upstream) fn configure(self: &Arc<Self>, policy: &Policy) {
        let record = &mut lock(&self.record);
        self.configure_probes(record, policy);
        self.configure_circuit(record, policy);
        self.configure_latency(record, policy.ejection.is_some());
        if record.connection_limit.as_ref().map(|connection_limit| connection_limit.limit) != policy.reuse.max_open {
            record.connection_limit = policy.reuse.max_open.map(ConnectionLimit::new);
        }
        self.publish(record);
    }

    pub(in crate::upstream) fn set_pod(&self, pod: Option<&Arc<str>>) {
        lock(&self.record).pod = pod.cloned();
    }

    /// Stops probes and timers. Requests in flight continue.
    pub(in crate::upstream) fn retire(self: &Arc<Self>) {
        let record = &mut lock(&self.record);
        (record.retired, record.circuit) = (true, None);
        self.restart_prober(record, None);
    }

    pub(in crate::upstream) fn exclusions(&self) -> u8 {
        self.exclusions.load(Relaxed)
    }

    pub(in crate::upstream) fn in_flight(&self) -> u32 {
        self.in_flight.load(Relaxed)
    }

    pub(in crate::upstream) fn connection_limit(&self) -> Option<Arc<ConnectionLimit>> {
        lock(&self.record).connection_limit.clone()
    }

    pub(in crate::upstream) fn report(&self) -> HealthReport {
        let HealthRecord { probing, circuit, latency, since, .. } = &*lock(&self.record);
        let slowness = latency.as_ref().and_then(|record| record.cause.clone());
        let state = probing.health.state();
        HealthReport {
            state: if probing.exclusion() == 0 && (slowness.is_some() || self.is_outlier()) {
                "Ejected"
            } else {
                state.name()
            },
            circuit: circuit.as_ref().filter(|breaker| !breaker.is_for_outlier()).map(|breaker| breaker.state()),
            usable: self.exclusions() == 0,
            cause: probing.cause().or_else(|| circuit.as_ref()?.cause()).or(slowness),
            since: *since,
        }
    }

    fn publish(&self, HealthRecord { probing, circuit, latency, .. }: &HealthRecord) {
        let ejected = latency.as_ref().is_some_and(|record| record.cause.is_some());
        let exclusions = probing.exclusion()
            | circuit.as_ref().map_or(0, |breaker| breaker.exclusion())
            | if ejected { exclusion::EJECTED } else { 0 };
        self.exclusions.store(exclusions, Relaxed);
        self.circuit_is_clean.store(circuit.as_ref().is_none_or(|breaker| breaker.is_clean()), Relaxed);
    }

    /// Applies a change of state, and reports it.
    fn transition(
        &self,
        record: &mut HealthRecord,
        from_to: [&'static str; 2],
        reason: &'static str,
        cause: Option<String>,
    ) {
        record.since = Timestamp::now();
        self.publish(record);
        self.pool.note_transition(Affected::Endpoint(&self.label, record.pod.as_deref()), from_to, reason, cause);
    }
}
