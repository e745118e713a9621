use std::time::Duration;

use proptest::{prelude::*, test_runner::RngSeed};

use super::{CircuitState::*, *};
use crate::upstream::config::Backoff;

const SECOND: Duration = Duration::from_secs(1);

struct Simulation {
    circuit: Circuit,
    config: Breaker,
    probed: bool,
    now: Instant,
    /// Oldest first.
    in_flight: Vec<(Instant, Option<Trial>)>,
    moves: Vec<(CircuitState, &'static str)>,
}

impl Simulation {
    fn new(probed: bool) -> Self {
        let config = Breaker {
            on_network_error: true,
            on_server_error: true,
            failure_threshold: 3,
            success_threshold: 2,
            cool_off: Backoff::new(2 * SECOND, 8 * SECOND),
            trials: 2,
            trial_timeout: 3 * SECOND,
        };
        let now = Instant::now();
        Self { circuit: Circuit::new(now), config, probed, now, in_flight: Vec::new(), moves: Vec::new() }
    }

    /// Plays a history. `>` begins a request if allowed. `+`, `-` and `x` end the oldest with success, failure and
    /// cancellation. `P` and `p` are probes that pass and fail. `.` is one second.
    fn play(&mut self, symbols: &str) -> &mut Self {
        for symbol in symbols.chars() {
            let event = match symbol {
                '>' => {
                    let trial = self.circuit.begin_trial(&self.config, self.now);
                    self.in_flight
                        .extend((trial.is_some() || self.circuit.state() == Closed).then_some((self.now, trial)));
                    continue;
                }
                '.' => {
                    self.now += SECOND;
                    Event::Tick { probed: self.probed }
                }
                'P' | 'p' if self.probed => Event::Probed { good: symbol == 'P' },
                '+' | '-' | 'x' if !self.in_flight.is_empty() => match (symbol, self.in_flight.remove(0)) {
                    ('x', (_, Some(trial))) => Event::Abandoned(trial),
                    ('x', _) => continue,
                    (_, (began, trial)) => Event::Ended { good: symbol == '+', began, trial },
                },
                _ => continue,
            };
            if let Some((_, reason)) = self.circuit.step(event, &self.config, self.now) {
                self.moves.push((self.circuit.state(), reason));
            }
        }
        self
    }

    fn cool_off(&self) -> u64 {
        (self.circuit.next_tick(false).unwrap() - self.now).as_secs()
    }
}

const TRIP: &str = ">>>---";

#[test]
fn it_moves_as_documented() {
    for (symbols, expected) in [
        (">>>>>--+--", None),
        ("T.", Some((Open, "failures"))),
        ("T..>+", Some((HalfOpen, "cooled_off"))),
        ("T..>x>x>x", Some((HalfOpen, "cooled_off"))),
        ("T..>+>+", Some((Closed, "trials_passed"))),
        ("T..>+>-", Some((Open, "trial_failed"))),
        ("T..>...+", Some((Open, "trial_hung"))),
    ] {
        assert_eq!(
            Simulation::new(false).play(&symbols.replace('T', TRIP)).moves.last().copied(),
            expected,
            "{symbols}"
        );
    }
}

#[test]
fn the_cool_off_doubles_to_its_limit_and_a_healthy_spell_resets_it() {
    let mut simulation = Simulation::new(false);
    assert_eq!(simulation.play(TRIP).cool_off(), 2);
    assert_eq!(simulation.play("..>-").cool_off(), 4);
    assert_eq!(simulation.play("....>+>+.......").play(TRIP).cool_off(), 8);
    assert_eq!(simulation.play("........>-").cool_off(), 8);
    assert_eq!(simulation.play("........>+>+........").play(TRIP).cool_off(), 2);
}

#[test]
fn with_probes_no_request_is_a_trial_and_the_first_probe_after_the_cool_off_decides() {
    let mut simulation = Simulation::new(true);
    assert_eq!(simulation.play(TRIP).play(".P....>").moves, [(Open, "failures")]);
    assert_eq!((simulation.in_flight.len(), simulation.play("p").cool_off()), (0, 4));
    assert_eq!(simulation.play("....P").moves, [(Open, "failures"), (Closed, "probe_passed")]);
}

#[test]
fn requests_from_before_a_recovery_do_not_undo_it() {
    assert_eq!(Simulation::new(true).play(">>>>>>---..P---").circuit.state(), Closed);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn no_history_exceeds_the_trials_cuts_a_cool_off_short_or_latches(symbols in "(>-|>-|>|[-+x.Pp]|\\.\\.){0,80}", probed: bool) {
        let mut simulation = Simulation::new(probed);
        let mut opened = simulation.now;
        for symbol in symbols.chars() {
            let before = simulation.circuit.state();
            match (before, simulation.play(&symbol.to_string()).circuit.state()) {
                (Closed | HalfOpen, Open) => opened = simulation.now,
                (Open, Closed | HalfOpen) => prop_assert!(simulation.now - opened >= 2 * SECOND),
                (from, to) => prop_assert!(from == to || (from, to) == (HalfOpen, Closed)),
            }
            if let Inner::HalfOpen { trials, .. } = &simulation.circuit.state {
                prop_assert!(!probed && trials.len() <= 2);
            }
        }
        // Whatever is in flight hangs for ever.
        simulation.in_flight.clear();
        prop_assert!(simulation.play("...........P>+>+").circuit.is_clean());
    }
}
