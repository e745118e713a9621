//! The circuit breaker's state machine: `Closed → Open → HalfOpen → Closed`.

use tokio::time::Instant;

use crate::upstream::config::Breaker;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CircuitState {
    Closed,
    Open,
    HalfOpen,
}

impl CircuitState {
    pub fn name(self) -> &'static str {
        ["Closed", "Open", "HalfOpen"][self as usize]
    }
}

/// Permission for one request to pass a half-open circuit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trial(u64);

#[derive(Clone, Copy, Debug)]
pub enum Event {
    /// A request has succeeded or failed.
    Ended {
        good: bool,
        began: Instant,
        trial: Option<Trial>,
    },
    /// A trial request was cancelled, which says nothing about the endpoint's health.
    Abandoned(Trial),
    Probed {
        good: bool,
    },
    /// Time has passed. If the endpoint has a health check, a probe ends the cool-off instead.
    Tick {
        probed: bool,
    },
}

#[derive(Debug)]
pub struct Circuit {
    state: Inner,
    /// How often the circuit has opened since it last stayed closed for long.
    trips: u32,
    trials_begun: u64,
}

#[derive(Debug)]
enum Inner {
    Closed {
        since: Instant,
        failures: u32,
    },
    Open {
        until: Instant,
    },
    /// Each trial request with its timeout, oldest first.
    HalfOpen {
        successes: u32,
        trials: Vec<(Trial, Instant)>,
    },
}

impl Circuit {
    pub fn new(now: Instant) -> Self {
        Self { state: Inner::Closed { since: now, failures: 0 }, trips: 0, trials_begun: 0 }
    }

    pub fn state(&self) -> CircuitState {
        match self.state {
            Inner::Closed { .. } => CircuitState::Closed,
            Inner::Open { .. } => CircuitState::Open,
            Inner::HalfOpen { .. } => CircuitState::HalfOpen,
        }
    }

    /// Whether the circuit is closed with no failures counted. Successes then need not be reported.
    pub fn is_clean(&self) -> bool {
        matches!(self.state, Inner::Closed { failures: 0, .. })
    }

    pub fn wants_trial(&self, config: &Breaker) -> bool {
        matches!(&self.state, Inner::HalfOpen { trials, .. } if trials.len() < config.trials)
    }

    pub fn begin_trial(&mut self, config: &Breaker, now: Instant) -> Option<Trial> {
        let wanted = self.wants_trial(config);
        let (Inner::HalfOpen { trials, .. }, true) = (&mut self.state, wanted) else { return None };
        self.trials_begun += 1;
        trials.push((Trial(self.trials_begun), now + config.trial_timeout));
        Some(Trial(self.trials_begun))
    }

    /// When the next [`Event::Tick`] would do something.
    pub fn next_tick(&self, probed: bool) -> Option<Instant> {
        match &self.state {
            Inner::Closed { .. } => None,
            Inner::Open { until } => Some(*until).filter(|_| !probed),
            Inner::HalfOpen { trials, .. } => trials.first().map(|(_, hung)| *hung),
        }
    }

    /// Returns the previous state and the reason, if the state changed.
    pub fn step(&mut self, event: Event, config: &Breaker, now: Instant) -> Option<(CircuitState, &'static str)> {
        let (from, due) = (self.state(), self.next_tick(false).is_some_and(|due| due <= now));
        let (to, reason) = match (&mut self.state, event) {
            // Requests that began before the circuit closed are ignored.
            (Inner::Closed { since, failures }, Event::Ended { good, began, .. }) if began >= *since => {
                *failures = if good { 0 } else { *failures + 1 };
                if *failures < config.failure_threshold {
                    return None;
                }
                if now - *since >= config.cool_off.longest {
                    self.trips = 0;
                }
                (CircuitState::Open, "failures")
            }
            (Inner::Open { .. }, Event::Tick { probed: false }) if due => (CircuitState::HalfOpen, "cooled_off"),
            (Inner::Open { .. }, Event::Probed { good: true }) if due => (CircuitState::Closed, "probe_passed"),
            (Inner::Open { .. }, Event::Probed { good: false }) if due => (CircuitState::Open, "probe_failed"),
            (Inner::HalfOpen { trials, .. }, Event::Abandoned(trial)) => {
                trials.retain(|(other, _)| *other != trial);
                return None;
            }
            (Inner::HalfOpen { successes, trials }, Event::Ended { good, trial: Some(trial), .. }) => {
                trials.remove(trials.iter().position(|(other, _)| *other == trial)?);
                *successes += 1;
                match good {
                    true if *successes < config.success_threshold => return None,
                    true => (CircuitState::Closed, "trials_passed"),
                    false => (CircuitState::Open, "trial_failed"),
                }
            }
            (Inner::HalfOpen { .. }, Event::Tick { .. }) if due => (CircuitState::Open, "trial_hung"),
            _ => return None,
        };
        self.state = match to {
            CircuitState::Closed => Inner::Closed { since: now, failures: 0 },
            CircuitState::HalfOpen => Inner::HalfOpen { successes: 0, trials: Vec::new() },
            CircuitState::Open => {
                self.trips = self.trips.saturating_add(1);
                Inner::Open { until: now + config.cool_off.nth(self.trips) }
            }
        };
        (to != from).then_some((from, reason))
    }
}

#[cfg(test)]
mod tests;
