//! Runs an endpoint's probes, and feeds their results to its [`Health`].

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{Endpoint, HealthRecord, bar, probe::probe, supervisor::Task};
use crate::upstream::{
    config::{Connector, HealthCheck, Policy},
    health::{
        circuit_breaker::Event,
        connect_error::{ConnectError, ConnectErrorKind},
        health_check::{Health, Observation, State},
    },
    lock,
};

pub struct Probing {
    pub health: Health,
    pub check: Option<Arc<HealthCheck>>,
    tls: Option<Arc<Connector>>,
    prober: Option<Task>,
}

impl Probing {
    pub fn new(policy: &Policy) -> Self {
        let (check, tls) = (policy.health_check.clone(), policy.tls.clone());
        Self { health: Health::new(check.as_deref(), Instant::now()), check, tls, prober: None }
    }

    pub fn bar(&self) -> u8 {
        match &self.check {
            check if !self.health.is_down(check.as_deref()) => 0,
            Some(_) => bar::DOWN,
            None => bar::PASSED_OVER,
        }
    }

    pub fn cause(&self) -> Option<String> {
        self.health.fault().filter(|_| self.bar() != 0).map(ConnectError::to_string)
    }

    fn next_probe(&self) -> Option<Duration> {
        self.health.next_probe(self.check.as_deref())
    }
}

impl Endpoint {
    /// A request could not connect.
    pub(in crate::upstream) fn unreachable(self: &Arc<Self>, fault: ConnectError) {
        if fault.cause == ConnectErrorKind::Exhausted || self.bars() & (bar::DOWN | bar::PASSED_OVER) != 0 {
            return;
        }
        let watch = &mut lock(&self.watch);
        if watch.probing.bar() == 0 {
            self.observe(watch, Observation::Unreachable(fault));
            let backoff = watch.probing.next_probe();
            self.restart_prober(watch, backoff);
        }
    }

    /// A request ran out of time while connecting. Unless probes are running anyway, one finds out why.
    pub(in crate::upstream) fn doubt(self: &Arc<Self>) {
        let HealthRecord { probing, retired, .. } = &mut *lock(&self.watch);
        if !*retired && probing.prober.as_ref().is_none_or(Task::is_finished) {
            let (this, tls) = (self.clone(), probing.tls.clone());
            probing.prober = Some(self.pool.supervisor.spawn(async move {
                if let Err(fault) = probe(&this.target, None, tls.as_deref()).await {
                    this.unreachable(fault);
                }
            }));
        }
    }

    /// A request connected.
    pub(in crate::upstream) fn reached(self: &Arc<Self>) {
        if self.bars() & bar::PASSED_OVER != 0 {
            let watch = &mut lock(&self.watch);
            if watch.probing.check.is_none() {
                self.observe(watch, Observation::Passed);
                self.restart_prober(watch, None);
            }
        }
    }

    pub(super) fn configure_probes(self: &Arc<Self>, watch: &mut HealthRecord, policy: &Policy) {
        watch.probing.tls.clone_from(&policy.tls);
        if watch.probing.check == policy.health_check {
            return;
        }
        watch.probing.check.clone_from(&policy.health_check);
        if policy.health_check.is_none() {
            let from = std::mem::replace(&mut watch.probing.health, Health::new(None, Instant::now())).state();
            if from != State::Healthy {
                self.transition(watch, [from, State::Healthy].map(State::name), "unchecked", None);
            }
        }
        self.begin_probing(watch);
    }

    pub(super) fn begin_probing(self: &Arc<Self>, watch: &mut HealthRecord) {
        // Soon, but not all at once: a restart makes every endpoint new in the same instant.
        let soon = |check: &Arc<HealthCheck>| check.interval.min(Duration::from_secs(1)).mul_f64(fastrand::f64());
        let delay = watch.probing.check.as_ref().map(soon);
        self.restart_prober(watch, delay);
    }

    pub(super) fn restart_prober(self: &Arc<Self>, watch: &mut HealthRecord, delay: Option<Duration>) {
        let delay = delay.filter(|_| !watch.retired);
        watch.probing.prober = delay.map(|delay| self.pool.supervisor.spawn(self.clone().keep_probing(delay)));
    }

    async fn keep_probing(self: Arc<Self>, mut delay: Duration) {
        loop {
            tokio::time::sleep(delay).await;
            let (check, tls) = {
                let probing = &lock(&self.watch).probing;
                (probing.check.clone(), probing.tls.clone())
            };
            // Boxed, so that the thousands of probers that are asleep stay small.
            let result = Box::pin(probe(&self.target, check.as_deref(), tls.as_deref())).await;
            let watch = &mut lock(&self.watch);
            if result.as_ref().err().is_none_or(|fault| fault.cause != ConnectErrorKind::Exhausted) {
                result.as_ref().err().inspect(|fault| self.series.count_failed_probe(fault.cause.label()));
                if check.is_some() {
                    self.step_circuit(watch, Event::Probed { good: result.is_ok() });
                }
                self.observe(watch, result.map_or_else(Observation::Failed, |()| Observation::Passed));
            }
            let Some(next) = watch.probing.next_probe() else { return };
            delay = next.mul_f64(0.9 + fastrand::f64() * 0.2);
        }
    }

    fn observe(&self, watch: &mut HealthRecord, observation: Observation) {
        let reason = match &observation {
            Observation::Passed => "passed",
            Observation::Failed(fault) | Observation::Unreachable(fault) => fault.cause.label(),
        };
        let Probing { health, check, .. } = &mut watch.probing;
        let old_cause = health.fault().map(|fault| fault.cause);
        if let Some(from) = health.observe(observation, check.as_deref(), Instant::now()) {
            let (to, cause) = (health.state(), health.fault().map(ConnectError::to_string));
            self.transition(watch, [from, to].map(State::name), reason, cause);
        } else if health.fault().map(|fault| fault.cause) != old_cause {
            self.pool.supervisor.announce(&self.pool.key);
        }
    }
}
