//! The live state of one endpoint. Requests read two atomics; the lock is for probes and for changes of state.

use std::{
    collections::HashSet,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU8, AtomicU32, Ordering::Relaxed},
    },
    time::Duration,
};

use jiff::Timestamp;
use tokio::{runtime::Handle, sync::Notify, task::AbortHandle, time::Instant};

use super::{
    config::{HealthCheck, Policy, Target},
    fault::{Cause, Fault},
    health::{Health, Observation, State},
    pool::Identity,
    probe::probe,
};
use crate::{key::Key, telemetry::AttemptSeries};

/// The reasons, as bits, for which an endpoint is not picked.
pub(super) mod bar {
    /// It could not be reached and has no probes: it is used only if it is all that is left.
    pub const PASSED_OVER: u8 = 1;
    /// Its probes say so.
    pub const DOWN: u8 = 2;
}

/// What all endpoints share: the runtime that probes them, and word of whose health has changed.
pub struct Supervisor {
    pub workers: usize,
    pub(super) endpoint_metrics: bool,
    runtime: Handle,
    changed: Mutex<HashSet<Key>>,
    wake: Notify,
}

impl Supervisor {
    /// Probes will run on the calling runtime.
    pub fn new(workers: usize, endpoint_metrics: bool) -> Arc<Self> {
        Arc::new(Self {
            workers,
            endpoint_metrics,
            runtime: Handle::current(),
            changed: Mutex::default(),
            wake: Notify::new(),
        })
    }

    /// Waits for changes of health, and returns the pools that had any.
    pub async fn changed(&self) -> HashSet<Key> {
        self.wake.notified().await;
        std::mem::take(&mut lock(&self.changed))
    }

    fn announce(&self, pool: &Key) {
        lock(&self.changed).insert(pool.clone());
        self.wake.notify_one();
    }
}

pub struct Endpoint {
    pub(super) id: u64,
    pub target: Target,
    /// The address, as text.
    pub label: Arc<str>,
    pub(super) series: Arc<AttemptSeries>,
    pool: Arc<Identity>,
    in_flight: AtomicU32,
    bars: AtomicU8,
    watch: Mutex<Watch>,
}

struct Watch {
    health: Health,
    check: Option<Arc<HealthCheck>>,
    since: Timestamp,
    prober: Option<AbortHandle>,
    retired: bool,
}

/// An endpoint's health at one moment.
pub struct Report {
    pub state: State,
    pub usable: bool,
    pub cause: Option<String>,
    pub since: Timestamp,
}

impl Endpoint {
    pub(super) fn new(target: Target, pool: Arc<Identity>, series: Arc<AttemptSeries>, policy: &Policy) -> Arc<Self> {
        let check = policy.health_check.clone();
        let health = Health::new(check.as_deref(), Instant::now());
        let endpoint = Arc::new(Self {
            id: super::next_id(),
            label: target.address.to_string().into(),
            target,
            series,
            pool,
            in_flight: AtomicU32::new(0),
            bars: AtomicU8::new(0),
            watch: Mutex::new(Watch { health, check, since: Timestamp::now(), prober: None, retired: false }),
        });
        endpoint.begin_watch(&mut lock(&endpoint.watch));
        endpoint
    }

    /// Takes on a pool's new policy, keeping what is known of the endpoint's health.
    pub(super) fn configure(self: &Arc<Self>, policy: &Policy) {
        let mut watch = lock(&self.watch);
        if watch.check == policy.health_check {
            return;
        }
        watch.check.clone_from(&policy.health_check);
        if watch.check.is_none() {
            let from = std::mem::replace(&mut watch.health, Health::new(None, Instant::now())).state();
            if from != State::Healthy {
                self.note_transition(&mut watch, from, "unchecked");
            }
        }
        self.begin_watch(&mut watch);
    }

    /// Stops probing. Requests in flight carry on.
    pub(super) fn retire(self: &Arc<Self>) {
        let mut watch = lock(&self.watch);
        watch.retired = true;
        self.restart_prober(&mut watch, None);
    }

    pub(super) fn bars(&self) -> u8 {
        self.bars.load(Relaxed)
    }

    pub fn in_flight(&self) -> u32 {
        self.in_flight.load(Relaxed)
    }

    pub fn report(&self) -> Report {
        let watch = lock(&self.watch);
        let cause = watch.health.fault().map(Fault::to_string);
        Report { state: watch.health.state(), usable: self.bars() == 0, cause, since: watch.since }
    }

    pub(super) fn take_slot(self: &Arc<Self>) -> Slot {
        self.in_flight.fetch_add(1, Relaxed);
        Slot(self.clone())
    }

    /// A request could not connect.
    pub(super) fn unreachable(self: &Arc<Self>, fault: Fault) {
        if fault.cause == Cause::Exhausted || self.bars() & (bar::DOWN | bar::PASSED_OVER) != 0 {
            return;
        }
        let mut watch = lock(&self.watch);
        if !watch.health.is_down(watch.check.as_deref()) {
            self.observe(&mut watch, Observation::Unreachable(fault));
            let backoff = watch.health.next_probe(watch.check.as_deref());
            self.restart_prober(&mut watch, backoff);
        }
    }

    /// A request connected.
    pub(super) fn reached(self: &Arc<Self>) {
        if self.bars() & bar::PASSED_OVER != 0 {
            let mut watch = lock(&self.watch);
            if watch.check.is_none() {
                self.observe(&mut watch, Observation::Passed);
                self.restart_prober(&mut watch, None);
            }
        }
    }

    fn begin_watch(self: &Arc<Self>, watch: &mut Watch) {
        // Soon, but not all at once: a restart makes every endpoint new in the same instant.
        let delay =
            watch.check.as_ref().map(|check| check.interval.min(Duration::from_secs(1)).mul_f64(fastrand::f64()));
        self.publish(watch);
        self.restart_prober(watch, delay);
    }

    fn restart_prober(self: &Arc<Self>, watch: &mut Watch, delay: Option<Duration>) {
        watch.prober.take().inspect(|prober| prober.abort());
        if let Some(delay) = delay.filter(|_| !watch.retired) {
            let prober = self.clone().keep_probing(delay, watch.check.clone());
            watch.prober = Some(self.pool.supervisor.runtime.spawn(prober).abort_handle());
        }
    }

    async fn keep_probing(self: Arc<Self>, mut delay: Duration, check: Option<Arc<HealthCheck>>) {
        loop {
            tokio::time::sleep(delay).await;
            // Boxed, so that the thousands of probers that are asleep stay small.
            let result = Box::pin(probe(&self.target, check.as_deref())).await;
            let mut watch = lock(&self.watch);
            match result {
                Ok(()) => self.observe(&mut watch, Observation::Passed),
                Err(fault) if fault.cause == Cause::Exhausted => {}
                Err(fault) => {
                    self.series.count_failed_probe(fault.cause.label());
                    self.observe(&mut watch, Observation::Failed(fault));
                }
            }
            let Some(next) = watch.health.next_probe(check.as_deref()) else { return };
            delay = next.mul_f64(0.9 + fastrand::f64() * 0.2);
        }
    }

    fn observe(&self, watch: &mut Watch, observation: Observation) {
        let reason = match &observation {
            Observation::Passed => "passed",
            Observation::Failed(fault) | Observation::Unreachable(fault) => fault.cause.label(),
        };
        let cause = |watch: &Watch| watch.health.fault().map(|fault| fault.cause);
        let old_cause = cause(watch);
        if let Some(from) = watch.health.observe(observation, watch.check.as_deref(), Instant::now()) {
            self.publish(watch);
            self.note_transition(watch, from, reason);
        } else if cause(watch) != old_cause {
            self.pool.supervisor.announce(&self.pool.key);
        }
    }

    fn publish(&self, watch: &Watch) {
        let bars = match &watch.check {
            check if !watch.health.is_down(check.as_deref()) => 0,
            Some(_) => bar::DOWN,
            None => bar::PASSED_OVER,
        };
        self.bars.store(bars, Relaxed);
    }

    fn note_transition(&self, watch: &mut Watch, from: State, reason: &'static str) {
        watch.since = Timestamp::now();
        let (pool, address, to) = (&*self.pool.series.pool, &*self.label, watch.health.state());
        let cause = watch.health.fault().map(Fault::to_string);
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(pool, address, from = from.name(), to = to.name(), reason, cause, "health changed")
            };
        }
        match (from, to) {
            (State::Unknown, State::Healthy) => log!(debug),
            (_, State::Unhealthy) => log!(warn),
            _ => log!(info),
        }
        self.pool.series.count_transition(from.name(), to.name(), reason);
        self.pool.supervisor.announce(&self.pool.key);
    }
}

/// One request in flight. Dropping it gives the slot back, so no exit can forget to.
pub struct Slot(Arc<Endpoint>);

impl Drop for Slot {
    fn drop(&mut self) {
        self.0.in_flight.fetch_sub(1, Relaxed);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
