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

/// One request's leave to pass a half-open circuit.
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
    /// A trial was cancelled, or left by its client, which says nothing of the endpoint.
    Abandoned(Trial),
    Probed {
        good: bool,
    },
    /// Time has passed. With probes, a cool-off ends by one of those and not by this.
    Tick {
        probed: bool,
    },
}

#[derive(Debug)]
pub struct Circuit {
    state: State,
    /// Since the last healthy spell.
    trips: u32,
    trials_begun: u64,
}

#[derive(Debug)]
enum State {
    Closed {
        since: Instant,
        failures: u32,
    },
    Open {
        until: Instant,
    },
    /// Each trial with the time at which it counts as hung, oldest first.
    HalfOpen {
        successes: u32,
        trials: Vec<(Trial, Instant)>,
    },
}

impl Circuit {
    pub fn new(now: Instant) -> Self {
        Self { state: State::Closed { since: now, failures: 0 }, trips: 0, trials_begun: 0 }
    }

    pub fn position(&self) -> CircuitState {
        match self.state {
            State::Closed { .. } => CircuitState::Closed,
            State::Open { .. } => CircuitState::Open,
            State::HalfOpen { .. } => CircuitState::HalfOpen,
        }
    }

    /// Whether a success would change nothing, so that it need not be told of one.
    pub fn is_calm(&self) -> bool {
        matches!(self.state, State::Closed { failures: 0, .. })
    }

    pub fn wants_trial(&self, config: &Breaker) -> bool {
        matches!(&self.state, State::HalfOpen { trials, .. } if trials.len() < config.trials)
    }

    pub fn begin_trial(&mut self, config: &Breaker, now: Instant) -> Option<Trial> {
        let wanted = self.wants_trial(config);
        let (State::HalfOpen { trials, .. }, true) = (&mut self.state, wanted) else { return None };
        self.trials_begun += 1;
        trials.push((Trial(self.trials_begun), now + config.trial_timeout));
        Some(Trial(self.trials_begun))
    }

    /// When the next [`Event::Tick`] would do something.
    pub fn next_tick(&self, probed: bool) -> Option<Instant> {
        match &self.state {
            State::Closed { .. } => None,
            State::Open { until } => Some(*until).filter(|_| !probed),
            State::HalfOpen { trials, .. } => trials.first().map(|(_, hung)| *hung),
        }
    }

    /// Returns the position that was left, if any, and why.
    pub fn step(&mut self, event: Event, config: &Breaker, now: Instant) -> Option<(CircuitState, &'static str)> {
        let (from, due) = (self.position(), self.next_tick(false).is_some_and(|due| due <= now));
        let (to, reason) = match (&mut self.state, event) {
            // A request from before the circuit closed belongs to the trouble that is over.
            (State::Closed { since, failures }, Event::Ended { good, began, .. }) if began >= *since => {
                *failures = if good { 0 } else { *failures + 1 };
                if *failures < config.failure_threshold {
                    return None;
                }
                if now - *since >= config.cool_off.longest {
                    self.trips = 0;
                }
                (CircuitState::Open, "failures")
            }
            (State::Open { .. }, Event::Tick { probed: false }) if due => (CircuitState::HalfOpen, "cooled_off"),
            (State::Open { .. }, Event::Probed { good: true }) if due => (CircuitState::Closed, "probe_passed"),
            (State::Open { .. }, Event::Probed { good: false }) if due => (CircuitState::Open, "probe_failed"),
            (State::HalfOpen { trials, .. }, Event::Abandoned(trial)) => {
                trials.retain(|(other, _)| *other != trial);
                return None;
            }
            (State::HalfOpen { successes, trials }, Event::Ended { good, trial: Some(trial), .. }) => {
                trials.remove(trials.iter().position(|(other, _)| *other == trial)?);
                *successes += 1;
                match good {
                    true if *successes < config.success_threshold => return None,
                    true => (CircuitState::Closed, "trials_passed"),
                    false => (CircuitState::Open, "trial_failed"),
                }
            }
            (State::HalfOpen { .. }, Event::Tick { .. }) if due => (CircuitState::Open, "trial_hung"),
            _ => return None,
        };
        self.state = match to {
            CircuitState::Closed => State::Closed { since: now, failures: 0 },
            CircuitState::HalfOpen => State::HalfOpen { successes: 0, trials: Vec::new() },
            CircuitState::Open => {
                self.trips = self.trips.saturating_add(1);
                State::Open { until: now + config.cool_off.nth(self.trips) }
            }
        };
        (to != from).then_some((from, reason))
    }
}

#[cfg(test)]
mod tests;
