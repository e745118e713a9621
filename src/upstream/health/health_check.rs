//! The probe state machine: `Unknown → Healthy ↔ Unhealthy → HalfOpen → Healthy`.

use std::time::Duration;

use tokio::time::Instant;

use super::connect_error::ConnectError;
use crate::upstream::config::HealthCheck;

const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);
/// The backoff is reset after the endpoint has been healthy this long.
const RESET_BACKOFF_AFTER: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Unknown,
    Healthy,
    Unhealthy,
    /// Still down, but the latest probes passed.
    HalfOpen,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "Unknown",
            Self::Healthy => "Healthy",
            Self::Unhealthy => "Unhealthy",
            Self::HalfOpen => "HalfOpen",
        }
    }
}

#[derive(Clone, Debug)]
pub enum Observation {
    Passed,
    Failed(ConnectError),
    /// A request could not connect. This marks the endpoint down immediately, without a threshold.
    Unreachable(ConnectError),
}

#[derive(Debug)]
pub struct Health {
    state: State,
    since: Instant,
    /// Consecutive observations that count towards leaving the current state.
    streak: u32,
    error: Option<ConnectError>,
    backoff: Duration,
    /// Whether probes follow the backoff instead of the interval, until the endpoint is healthy again.
    backing_off: bool,
}

impl Health {
    /// Without a health check, an endpoint is healthy until it cannot be reached, and again once it can.
    pub fn new(check: Option<&HealthCheck>, now: Instant) -> Self {
        let state = if check.is_some() { State::Unknown } else { State::Healthy };
        Self { state, since: now, streak: 0, error: None, backoff: Duration::ZERO, backing_off: false }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn error(&self) -> Option<&ConnectError> {
        self.error.as_ref().filter(|_| self.state != State::Healthy)
    }

    pub fn is_down(&self, check: Option<&HealthCheck>) -> bool {
        match self.state {
            State::Healthy => false,
            State::Unknown => check.is_some_and(|check| check.start_unhealthy),
            State::Unhealthy | State::HalfOpen => true,
        }
    }

    /// The delay before the next probe, or `None` if no probe is needed.
    pub fn next_probe(&self, check: Option<&HealthCheck>) -> Option<Duration> {
        check.map(|check| check.interval).into_iter().chain(self.backing_off.then_some(self.backoff)).min()
    }

    /// Returns the previous state, if the state changed.
    pub fn observe(&mut self, observation: Observation, check: Option<&HealthCheck>, now: Instant) -> Option<State> {
        let (healthy_threshold, unhealthy_threshold) =
            check.map_or((1, 1), |check| (check.healthy_threshold, check.unhealthy_threshold));
        let next = match (observation, self.state) {
            (Observation::Passed, State::Unknown | State::Healthy) => {
                self.streak = 0;
                State::Healthy
            }
            (Observation::Passed, State::Unhealthy | State::HalfOpen) => {
                self.streak += 1;
                if self.streak >= healthy_threshold { State::Healthy } else { State::HalfOpen }
            }
            (Observation::Failed(error), State::Unknown | State::Healthy) => {
                self.error = Some(error);
                self.streak += 1;
                if self.streak >= unhealthy_threshold { State::Unhealthy } else { self.state }
            }
            (Observation::Failed(error), State::Unhealthy | State::HalfOpen) => self.fall(error),
            (Observation::Unreachable(error), _) => {
                if !self.backing_off && now - self.since >= RESET_BACKOFF_AFTER {
                    self.backoff = Duration::ZERO;
                }
                self.backing_off = true;
                self.fall(error)
            }
        };
        if next == self.state {
            return None;
        }
        self.streak = u32::from(next == State::HalfOpen);
        self.backing_off &= next != State::Healthy;
        self.since = now;
        Some(std::mem::replace(&mut self.state, next))
    }

    fn fall(&mut self, error: ConnectError) -> State {
        self.error = Some(error);
        if self.backing_off {
            self.backoff = (self.backoff * 2).clamp(FIRST_BACKOFF, LONGEST_BACKOFF);
        }
        State::Unhealthy
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::{State::*, *};
    use crate::upstream::health::connect_error::ConnectErrorKind;

    fn check(healthy_threshold: u32, unhealthy_threshold: u32) -> HealthCheck {
        HealthCheck {
            kind: crate::upstream::config::ProbeKind::Http,
            path: "/".parse().unwrap(),
            method: http::Method::GET,
            host: None,
            port: None,
            secure: None,
            expected: vec![200..=299],
            interval: Duration::from_secs(10),
            timeout: Duration::from_secs(2),
            healthy_threshold,
            unhealthy_threshold,
            start_unhealthy: false,
        }
    }

    /// `+` passes, `-` fails and `!` is a refused request.
    fn observation(symbol: char) -> Observation {
        match symbol {
            '+' => Observation::Passed,
            '-' => Observation::Failed(ConnectError::new(ConnectErrorKind::Status, "500")),
            _ => Observation::Unreachable(ConnectError::new(ConnectErrorKind::Refused, "refused")),
        }
    }

    fn after(symbols: &str, check: Option<&HealthCheck>) -> Health {
        let now = Instant::now();
        let mut health = Health::new(check, now);
        for symbol in symbols.chars() {
            health.observe(observation(symbol), check, now);
        }
        health
    }

    #[test]
    fn thresholds_count_observations_in_a_row() {
        for (symbols, state) in [
            ("", Unknown),
            ("--", Unknown),
            ("--+", Healthy),
            ("---", Unhealthy),
            ("+--+--", Healthy),
            ("+---+", HalfOpen),
            ("+---+-", Unhealthy),
            ("+---+-+", HalfOpen),
            ("+---++", Healthy),
            ("+!", Unhealthy),
        ] {
            assert_eq!(after(symbols, Some(&check(2, 3))).state(), state, "{symbols}");
        }
    }

    #[test]
    fn unknown_takes_traffic_unless_it_starts_unhealthy() {
        let wary = HealthCheck { start_unhealthy: true, ..check(2, 3) };
        assert!(!after("", Some(&check(2, 3))).is_down(Some(&check(2, 3))));
        assert!(after("", Some(&wary)).is_down(Some(&wary)));
        assert!(!after("+", Some(&wary)).is_down(Some(&wary)));
    }

    #[test]
    fn a_refusal_is_probed_on_a_growing_back_off_until_healthy() {
        let probed = check(2, 3);
        for (symbols, millis) in
            [("+", 10_000), ("!", 250), ("!-", 500), ("!-+", 500), ("!--------", 5000), ("!++", 10_000)]
        {
            assert_eq!(after(symbols, Some(&probed)).next_probe(Some(&probed)), Some(Duration::from_millis(millis)));
        }
        assert_eq!(after("!+", None).next_probe(None), None);
    }

    #[test]
    fn flapping_lengthens_the_back_off_and_a_healthy_spell_resets_it() {
        let mut health = after("!+!", None);
        assert_eq!(health.next_probe(None), Some(FIRST_BACKOFF * 2));
        health.observe(observation('+'), None, Instant::now());
        health.observe(observation('!'), None, Instant::now() + RESET_BACKOFF_AFTER);
        assert_eq!(health.next_probe(None), Some(FIRST_BACKOFF));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn only_a_full_streak_changes_whether_it_is_down(symbols in "[-+!]{0,40}", rise in 1..4usize, fall in 1..4usize) {
            let check = check(rise as u32, fall as u32);
            let mut expected = false;
            for end in 1..=symbols.len() {
                let seen = &symbols[..end];
                expected = match expected {
                    true => !seen.ends_with(&"+".repeat(rise)),
                    false => seen.ends_with('!') || seen.ends_with(&"-".repeat(fall)),
                };
                let health = after(seen, Some(&check));
                prop_assert_eq!(health.is_down(Some(&check)), expected, "{}", seen);
                prop_assert!(!expected || health.error().is_some());
            }
        }
    }
}
