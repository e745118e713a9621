//! Connects an endpoint's [`Circuit`] to timers, logs and load balancing.

use std::{
    fmt,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use tokio::time::{Instant, sleep_until};

use super::{Endpoint, HealthRecord, exclusion, supervisor::Task};
use crate::{
    mutex::lock,
    upstream::{
        config::{Breaker, Policy},
        health::{
            circuit_breaker::{Circuit, CircuitState, Event, Trial},
            outlier::Symptom,
        },
    },
};

/// The names of the circuit's states in metrics and logs, distinct from the health check's states.
const NAMES: [&str; 3] = ["CircuitClosed", "CircuitOpen", "CircuitHalfOpen"];
/// The same for a circuit that outlier detection has opened.
const OUTLIER_NAMES: [&str; 3] = ["InRotation", "Ejected", "OnTrial"];

pub struct CircuitBreaker {
    circuit: Circuit,
    config: Arc<Breaker>,
    /// Set if the circuit belongs to outlier detection: why the endpoint was last ejected.
    symptom: Option<Symptom>,
    last_failure: String,
    timer: Option<(Instant, Task)>,
}

impl CircuitBreaker {
    fn new(config: &Arc<Breaker>) -> Box<Self> {
        let circuit = Circuit::new(Instant::now());
        Box::new(Self { circuit, config: config.clone(), symptom: None, last_failure: String::new(), timer: None })
    }

    pub fn is_for_outlier(&self) -> bool {
        self.symptom.is_some()
    }

    fn name(&self, state: CircuitState) -> &'static str {
        (if self.is_for_outlier() { OUTLIER_NAMES } else { NAMES })[state as usize]
    }

    pub fn state(&self) -> CircuitState {
        self.circuit.state()
    }

    pub fn is_clean(&self) -> bool {
        self.circuit.is_clean()
    }

    pub fn exclusion(&self) -> u8 {
        match (self.circuit.wants_trial(&self.config), self.is_for_outlier()) {
            _ if self.state() == CircuitState::Closed => 0,
            (true, false) => exclusion::ON_TRIAL,
            (false, false) => exclusion::OPEN,
            (true, true) => exclusion::OUTLIER_ON_TRIAL,
            (false, true) => exclusion::OUTLIER,
        }
    }

    pub fn cause(&self) -> Option<String> {
        let prefix = if self.is_for_outlier() { "" } else { "circuit: opened by " };
        (self.state() != CircuitState::Closed).then(|| format!("{prefix}{}", self.last_failure))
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

    /// Ejects the endpoint. The circuit is kept after it closes, because it remembers the backoff.
    pub(super) fn open_for_outlier(self: &Arc<Self>, config: &Arc<Breaker>, symptom: Symptom, cause: String) {
        let record = &mut *lock(&self.record);
        // A request may have outlasted the snapshot in which outlier detection applied to this endpoint.
        if record.retired || !record.detects_outliers || self.is_outlier() {
            return;
        }
        let breaker = record.circuit.get_or_insert_with(|| CircuitBreaker::new(config));
        (breaker.symptom, breaker.last_failure) = (Some(symptom), cause);
        self.step_circuit(record, Event::Ended { good: false, began: Instant::now(), trial: None });
    }

    /// Ends an ejection early, because too few siblings are left.
    pub(super) fn readmit(self: &Arc<Self>) {
        self.remove_circuit(&mut lock(&self.record), "panic");
    }

    pub(super) fn configure_circuit(self: &Arc<Self>, record: &mut HealthRecord, policy: &Policy) {
        record.detects_outliers = policy.outlier_detection.is_some();
        let is_wanted = |breaker: &CircuitBreaker| match breaker.is_for_outlier() {
            true => policy.outlier_detection.is_some(),
            false => policy.breaker.is_some(),
        };
        if !record.circuit.as_deref().is_none_or(is_wanted) {
            self.remove_circuit(record, "unchecked");
        }
        if let Some(config) = &policy.breaker {
            record.circuit.get_or_insert_with(|| CircuitBreaker::new(config)).config = config.clone();
        }
        self.sync_circuit(record);
    }

    fn remove_circuit(&self, record: &mut HealthRecord, reason: &'static str) {
        if let Some(breaker) = record.circuit.take().filter(|breaker| breaker.state() != CircuitState::Closed) {
            self.transition(record, [breaker.state(), CircuitState::Closed].map(|it| breaker.name(it)), reason, None);
        }
    }

    pub(super) fn step_circuit(self: &Arc<Self>, record: &mut HealthRecord, event: Event) {
        let Some(breaker) = &mut record.circuit else { return };
        // An outlier often passes its probes, so only trial requests can show that it has recovered.
        let event = match event {
            Event::Probed { .. } if breaker.is_for_outlier() => return,
            Event::Tick { .. } if breaker.is_for_outlier() => Event::Tick { probed: false },
            event => event,
        };
        if let Some((from, mut reason)) = breaker.circuit.step(event, &breaker.config, Instant::now()) {
            match (reason, breaker.symptom) {
                ("trial_hung", None) => breaker.last_failure = "a trial that hung".into(),
                ("trial_hung", Some(_)) => breaker.last_failure = "slow: no response to a trial request".into(),
                ("failures", Some(Symptom::Slow)) => reason = "latency",
                _ => {}
            }
            let (from_to, cause) = ([from, breaker.state()].map(|it| breaker.name(it)), breaker.cause());
            self.transition(record, from_to, reason, cause);
        }
        self.sync_circuit(record);
    }

    /// Updates the exclusion bits and the timer to match the circuit's state.
    fn sync_circuit(self: &Arc<Self>, record: &mut HealthRecord) {
        self.publish(record);
        let Some(breaker) = &mut record.circuit else { return };
        let due = breaker.circuit.next_tick(record.probing.check.is_some() && !breaker.is_for_outlier());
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
