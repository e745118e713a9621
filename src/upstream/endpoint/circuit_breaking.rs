//! Runs an endpoint's [`Circuit`].

use std::{
    fmt,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use tokio::time::{Instant, sleep_until};

use super::{Endpoint, HealthRecord, bar, supervisor::Task};
use crate::upstream::{
    config::Breaker,
    health::circuit_breaker::{Circuit, CircuitState, Event, Trial},
    lock,
};

/// As metrics and logs call the positions, apart from the probes' states.
const NAMES: [&str; 3] = ["CircuitClosed", "CircuitOpen", "CircuitHalfOpen"];

pub struct Guard {
    circuit: Circuit,
    config: Arc<Breaker>,
    last_failure: String,
    timer: Option<(Instant, Task)>,
}

impl Guard {
    pub fn position(&self) -> CircuitState {
        self.circuit.position()
    }

    pub fn is_calm(&self) -> bool {
        self.circuit.is_calm()
    }

    pub fn bar(&self) -> u8 {
        match self.position() {
            CircuitState::Closed => 0,
            _ if self.circuit.wants_trial(&self.config) => bar::ON_TRIAL,
            _ => bar::OPEN,
        }
    }

    pub fn cause(&self) -> Option<String> {
        (self.position() != CircuitState::Closed).then(|| format!("circuit: opened by {}", self.last_failure))
    }
}

impl Endpoint {
    pub(in crate::upstream) fn is_calm(&self) -> bool {
        self.calm.load(Relaxed)
    }

    pub(in crate::upstream) fn begin_trial(self: &Arc<Self>) -> Option<Trial> {
        let watch = &mut lock(&self.watch);
        let Guard { circuit, config, .. } = &mut **watch.circuit.as_mut()?;
        let trial = circuit.begin_trial(config, Instant::now());
        self.settle_circuit(watch);
        trial
    }

    pub(in crate::upstream) fn tell_breaker(self: &Arc<Self>, event: Event, failure: Option<&dyn fmt::Display>) {
        let watch = &mut lock(&self.watch);
        if let Some((guard, failure)) = watch.circuit.as_mut().zip(failure)
            && guard.position() != CircuitState::Open
        {
            guard.last_failure = failure.to_string();
        }
        self.step_circuit(watch, event);
    }

    pub(super) fn configure_circuit(self: &Arc<Self>, watch: &mut HealthRecord, config: Option<&Arc<Breaker>>) {
        match (watch.circuit.take(), config.cloned()) {
            (Some(guard), Some(config)) => watch.circuit = Some(Box::new(Guard { config, ..*guard })),
            (None, Some(config)) => {
                let circuit = Circuit::new(Instant::now());
                watch.circuit = Some(Box::new(Guard { circuit, config, last_failure: String::new(), timer: None }));
            }
            (Some(guard), None) if guard.position() != CircuitState::Closed => {
                self.transition(
                    watch,
                    [guard.position(), CircuitState::Closed].map(|it| NAMES[it as usize]),
                    "unchecked",
                    None,
                );
            }
            (_, None) => {}
        }
        self.settle_circuit(watch);
    }

    pub(super) fn step_circuit(self: &Arc<Self>, watch: &mut HealthRecord, event: Event) {
        let Some(guard) = &mut watch.circuit else { return };
        if let Some((from, reason)) = guard.circuit.step(event, &guard.config, Instant::now()) {
            if reason == "trial_hung" {
                guard.last_failure = "a trial that hung".into();
            }
            let (to, cause) = (guard.position(), guard.cause());
            self.transition(watch, [from, to].map(|it| NAMES[it as usize]), reason, cause);
        }
        self.settle_circuit(watch);
    }

    /// Brings the bars and the timer into line with the circuit.
    fn settle_circuit(self: &Arc<Self>, watch: &mut HealthRecord) {
        self.publish(watch);
        let Some(guard) = &mut watch.circuit else { return };
        let due = guard.circuit.next_tick(watch.probing.check.is_some());
        if due != guard.timer.as_ref().map(|(due, _)| *due) {
            guard.timer = due.map(|due| (due, self.pool.supervisor.spawn(self.clone().tick_at(due))));
        }
    }

    async fn tick_at(self: Arc<Self>, due: Instant) {
        sleep_until(due).await;
        let watch = &mut lock(&self.watch);
        let probed = watch.probing.check.is_some();
        self.step_circuit(watch, Event::Tick { probed });
    }
}
