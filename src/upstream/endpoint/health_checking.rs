//! Runs an endpoint's probes, and feeds their results to its [`Health`].

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{Endpoint, HealthRecord, exclusion, probe::probe, supervisor::Task};
use crate::{
    mutex::lock,
    upstream::{
        config::{Connector, HealthCheck, Policy, Target, Transport},
        health::{
            circuit_breaker::Event,
            connect_error::{ConnectError, ConnectErrorKind},
            health_check::{Health, Observation, State},
        },
    },
};

pub struct Probing {
    pub health: Health,
    pub check: Option<Arc<HealthCheck>>,
    tls: Option<Arc<Connector>>,
    prober: Option<Task>,
    recheck: Recheck,
}

/// How Brolly finds out that an unreachable endpoint without a health check is back. It repeats what had failed.
#[derive(Clone, Copy, PartialEq)]
pub enum Recheck {
    /// Connect, and complete the TLS handshake if the endpoint uses TLS.
    Handshake,
    /// Only connect. Layer-4 traffic does not need Brolly to trust the endpoint's certificate.
    Connect,
    /// Only wait for the backoff, because UDP cannot be probed without knowing the application's protocol.
    Wait,
}

impl Probing {
    pub fn new(policy: &Policy) -> Self {
        let (check, tls) = (policy.health_check.clone(), policy.tls.clone());
        Self {
            health: Health::new(check.as_deref(), Instant::now()),
            check,
            tls,
            prober: None,
            recheck: Recheck::Handshake,
        }
    }

    pub fn exclusion(&self) -> u8 {
        match &self.check {
            check if !self.health.is_down(check.as_deref()) => 0,
            Some(_) => exclusion::DOWN,
            None => exclusion::UNREACHABLE,
        }
    }

    pub fn cause(&self) -> Option<String> {
        self.health.error().filter(|_| self.exclusion() != 0).map(ConnectError::to_string)
    }

    fn next_probe(&self) -> Option<Duration> {
        self.health.next_probe(self.check.as_deref())
    }
}

impl Endpoint {
    /// A request could not connect.
    pub(in crate::upstream) fn unreachable(self: &Arc<Self>, error: ConnectError) {
        self.unreachable_until(Recheck::Handshake, error);
    }

    pub(in crate::upstream) fn unreachable_until(self: &Arc<Self>, recheck: Recheck, error: ConnectError) {
        if error.cause == ConnectErrorKind::Exhausted
            || self.exclusions() & (exclusion::DOWN | exclusion::UNREACHABLE) != 0
        {
            return;
        }
        let record = &mut lock(&self.record);
        if record.probing.exclusion() == 0 {
            record.probing.recheck = recheck;
            self.observe(record, Observation::Unreachable(error));
            let backoff = record.probing.next_probe();
            self.restart_prober(record, backoff);
        }
    }

    /// A route's deadline expired while connecting. Starts one probe of the endpoint, unless probes already run.
    pub(in crate::upstream) fn probe_once(self: &Arc<Self>) {
        let HealthRecord { probing, retired, .. } = &mut *lock(&self.record);
        if !*retired && probing.prober.as_ref().is_none_or(Task::is_finished) {
            let (this, tls) = (self.clone(), probing.tls.clone());
            probing.prober = Some(self.pool.supervisor.spawn(async move {
                if let Err(error) = probe(&this.target, None, tls.as_deref()).await {
                    this.unreachable(error);
                }
            }));
        }
    }

    /// A request connected.
    pub(in crate::upstream) fn reached(self: &Arc<Self>) {
        if self.exclusions() & exclusion::UNREACHABLE != 0 {
            let record = &mut lock(&self.record);
            if record.probing.check.is_none() {
                self.observe(record, Observation::Passed);
                self.restart_prober(record, None);
            }
        }
    }

    pub(super) fn configure_probes(self: &Arc<Self>, record: &mut HealthRecord, policy: &Policy) {
        record.probing.tls.clone_from(&policy.tls);
        if record.probing.check == policy.health_check {
            return;
        }
        record.probing.check.clone_from(&policy.health_check);
        if policy.health_check.is_none() {
            let from = std::mem::replace(&mut record.probing.health, Health::new(None, Instant::now())).state();
            if from != State::Healthy {
                self.transition(record, [from, State::Healthy].map(State::name), "unchecked", None);
            }
        }
        self.begin_probing(record);
    }

    pub(super) fn begin_probing(self: &Arc<Self>, record: &mut HealthRecord) {
        // The first probe has a random delay, because after a restart all endpoints are new at the same time.
        let soon = |check: &Arc<HealthCheck>| check.interval.min(Duration::from_secs(1)).mul_f64(fastrand::f64());
        let delay = record.probing.check.as_ref().map(soon);
        self.restart_prober(record, delay);
    }

    pub(super) fn restart_prober(self: &Arc<Self>, record: &mut HealthRecord, delay: Option<Duration>) {
        let delay = delay.filter(|_| !record.retired);
        record.probing.prober = delay.map(|delay| self.pool.supervisor.spawn(self.clone().keep_probing(delay)));
    }

    async fn keep_probing(self: Arc<Self>, mut delay: Duration) {
        loop {
            tokio::time::sleep(delay).await;
            let (check, tls, recheck) = {
                let probing = &lock(&self.record).probing;
                (probing.check.clone(), probing.tls.clone(), probing.recheck)
            };
            // Boxed, so that thousands of sleeping prober tasks stay small.
            let result = Box::pin(self.run_probe(check.as_deref(), tls.as_deref(), recheck)).await;
            let record = &mut lock(&self.record);
            if result.as_ref().err().is_none_or(|error| error.cause != ConnectErrorKind::Exhausted) {
                result.as_ref().err().inspect(|error| self.series.count_failed_probe(error.cause.label()));
                if check.is_some() {
                    self.step_circuit(record, Event::Probed { good: result.is_ok() });
                }
                self.observe(record, result.map_or_else(Observation::Failed, |()| Observation::Passed));
            }
            let Some(next) = record.probing.next_probe() else { return };
            delay = next.mul_f64(0.9 + fastrand::f64() * 0.2);
        }
    }

    async fn run_probe(
        &self,
        check: Option<&HealthCheck>,
        tls: Option<&Connector>,
        recheck: Recheck,
    ) -> Result<(), ConnectError> {
        match (check, recheck) {
            (None, Recheck::Wait) => Ok(()),
            (None, Recheck::Connect) => {
                probe(&Target::new(self.target.address.clone(), Transport::default()), None, None).await
            }
            _ => probe(&self.target, check, tls).await,
        }
    }

    fn observe(&self, record: &mut HealthRecord, observation: Observation) {
        let reason = match &observation {
            Observation::Passed => "passed",
            Observation::Failed(error) | Observation::Unreachable(error) => error.cause.label(),
        };
        let Probing { health, check, .. } = &mut record.probing;
        let old_cause = health.error().map(|error| error.cause);
        let was_down = matches!(health.state(), State::Unhealthy | State::HalfOpen);
        if let Some(from) = health.observe(observation, check.as_deref(), Instant::now()) {
            let (to, cause) = (health.state(), health.error().map(ConnectError::to_string));
            if was_down && to == State::Healthy {
                self.begin_slow_start();
            }
            self.transition(record, [from, to].map(State::name), reason, cause);
        } else if health.error().map(|error| error.cause) != old_cause {
            self.pool.supervisor.announce(&self.pool.key);
        }
    }
}
