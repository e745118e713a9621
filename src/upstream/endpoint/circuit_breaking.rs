//! Connects an endpoint's [`Circuit`] to timers, logs and load balancing.

use std::{
    fmt,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use tokio::time::{Instant, sleep_until};

use super::{Endpoint, HealthRecord, exclusion, supervisor::Task};
use crate::upstream::{
    config::Breaker,
    health::circuit_breaker::{Circuit, CircuitState, Event, Trial},
    lock,
};

/// The names of the circuit's states in metrics and logs, distinct from the health check's states.
const NAMES: [&str; 3] = ["CircuitClosed", "CircuitOpen", "CircuitHalfOpen"];

pub struct CircuitBreaker {
    circuit: Circuit,
    config: Arc<Breaker>,
    last_failure: String,
    timer: Option<(Instant, Task)>,
}

impl CircuitBreaker {
    pub fn state(&self) -> CircuitState {
        self.circuit.state()
    }

    pub fn is_clean(&self) -> bool {
        self.circuit.is_clean()
    }

    pub fn exclusion(&self) -> u8 {
        match self.state() {
            CircuitState::Closed => 0,
            _ if self.circuit.wants_trial(&self.config) => exclusion::ON_TRIAL,
            _ => exclusion::OPEN,
        }
    }

    pub fn cause(&self) -> Option<String> {
        (self.state() != CircuitState::Closed).then(|| format!("circuit: opened by {}", self.last_failure))
    }
}

impl Endpoint {
    pub(in crate::upstream) fn is_clean(&self) -> bool {
        self.circuit_is_clean.load(Relaxed)
    }

    pub(in crate::upstream) fn begin_trial(self: &Arc<Self>) -> Option<Trial> {
        let record = &mut lock(&self.record);
        let CircuitBreaker { circuit, config, .. } = &mut **record.circuit.as_mut()?;
        let trial = circuit.begin_trial(config, Instant::now());
        self.sync_circuit(record);
        trial
    }

    pub(in crate::upstream) fn report_to_breaker(self: &Arc<Self>, event: Event, failure: Option<&dyn fmt::Display>) {
        let record = &mut lock(&self.record);
        if let Some((breaker, failure)) = record.circuit.as_mut().zip(failure)
            && breaker.state() != CircuitState::Open
        {
            breaker.last_failure = failure.to_string();
        }
        self.step_circuit(record, event);
    }

    pub(super) fn configure_circuit(self: &Arc<Self>, record: &mut HealthRecord, config: Option<&Arc<Breaker>>) {
        match (record.circuit.take(), config.cloned()) {
            (Some(breaker), Some(config)) => record.circuit = Some(Box::new(CircuitBreaker { config, ..*breaker })),
            (None, Some(config)) => {
                let circuit = Circuit::new(Instant::now());
                record.circuit =
                    Some(Box::new(CircuitBreaker { circuit, config, last_failure: String::new(), timer: None }));
            }
            (Some(breaker), None) if breaker.state() != CircuitState::Closed => {
                self.transition(
                    record,
                    [breaker.state(), CircuitState::Closed].map(|it| NAMES[it as usize]),
                    "unchecked",
                    None,
                );
            }
            (_, None) => {}
        }
        self.sync_circuit(record);
    }

    pub(super) fn step_circuit(self: &Arc<Self>, record: &mut HealthRecord, event: Event) {
        let Some(breaker) = &mut record.circuit else { return };
        if let Some((from, reason)) = breaker.circuit.step(event, &breaker.config, Instant::now()) {
            if reason == "trial_hung" {
                breaker.last_failure = "a trial that hung".into();
            }
            let (to, cause) = (breaker.state(), breaker.cause());
            self.transition(record, [from, to].map(|it| NAMES[it as usize]), reason, cause);
        }
        self.sync_circuit(record);
    }

    /// Updates the exclusion bits and the timer to match the circuit's state.
    fn sync_circuit(self: &Arc<Self>, record: &mut HealthRecord) {
        self.publish(record);
        let Some(breaker) = &mut record.circuit else { return };
        let due = breaker.circuit.next_tick(record.probing.check.is_some());
        if due != breaker.timer.as_ref().map(|(due, _)| *due) {
            breaker.timer = due.map(|due| (due, self.pool.supervisor.spawn(self.clone().tick_at(due))));
        }
    }

    async fn tick_at(self: Arc<Self>, due: Instant) {
        sleep_until(due).await;
        let record = &mut lock(&self.record);
        let probed = record.probing.check.is_some();
        self.step_circuit(record, Event::Tick { probed });
    }
}
