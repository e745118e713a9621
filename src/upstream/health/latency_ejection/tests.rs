use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::*;
use crate::upstream::config::Backoff;

const SECOND: Duration = Duration::from_secs(1);
/// Special latencies: the endpoint gives no response in the round, or is down.
const SILENT: u64 = 0;
const DOWN: u64 = u64::MAX;

struct Simulation {
    config: Ejection,
    all: Vec<Latency>,
    now: Instant,
    verdicts: Vec<(usize, Verdict)>,
}

impl Simulation {
    fn new(change: fn(&mut Ejection)) -> Self {
        let mut config = Ejection {
            factor: 3.0,
            min_delta: SECOND / 20,
            min_latency: Duration::ZERO,
            min_samples: 100,
            min_endpoints: 3,
            half_life: 10 * SECOND,
            max_percent: 30,
            panic_percent: 50,
            length: Backoff::new(30 * SECOND, 100 * SECOND),
        };
        change(&mut config);
        Self { config, all: Vec::new(), now: Instant::now(), verdicts: Vec::new() }
    }

    /// Simulates `seconds` in which each endpoint gives 50 responses per second, with the latencies in `millis`.
    fn run(&mut self, seconds: u32, millis: &[u64]) -> &mut Self {
        self.all.resize_with(millis.len(), Latency::default);
        for _ in 0..seconds {
            self.now += SECOND;
            let round = self.all.iter_mut().zip(millis).map(|(latency, &millis)| {
                let count = if [SILENT, DOWN].contains(&millis) { 0 } else { 50 };
                latency.add_round(count, Duration::from_millis(millis * count), SECOND, &self.config);
                Candidate { latency, down: millis == DOWN }
            });
            self.verdicts.extend(evaluate(&mut round.collect::<Vec<_>>(), &self.config, self.now));
        }
        self
    }

    fn ejected(&self) -> Vec<usize> {
        (0..self.all.len()).filter(|at| self.all[*at].is_ejected()).collect()
    }

    fn length(&self, at: usize) -> u64 {
        (self.all[at].ejected_until.unwrap() - self.now).as_secs()
    }
}

#[test]
fn each_guard_keeps_an_endpoint_in() {
    type Case = (fn(&mut Ejection), &'static [u64], &'static [usize]);
    let cases: [Case; 12] = [
        (|_| {}, &[10, 10, 200], &[2]),
        (|_| {}, &[100, 100, 290], &[]),
        (|_| {}, &[1, 1, 45], &[]),
        (|it| it.min_latency = SECOND, &[10, 10, 200], &[]),
        (|it| it.min_samples = 1000, &[10, 10, 200], &[]),
        (|_| {}, &[10, SILENT, 200], &[]),
        (|it| it.min_endpoints = 2, &[10, 200], &[1]),
        (|_| {}, &[10, 10, 10, 200, 300], &[4]),
        (|it| it.max_percent = 40, &[10, 10, 10, 200, 300], &[3, 4]),
        (|it| it.max_percent = 0, &[10, 10, 200], &[2]),
        (|_| {}, &[10, 10, 200, DOWN], &[2]),
        (|_| {}, &[10, 10, 200, DOWN, DOWN], &[]),
    ];
    for (at, (change, millis, expected)) in cases.into_iter().enumerate() {
        assert_eq!(Simulation::new(change).run(10, millis).ejected(), expected, "case {at}");
    }
}

#[test]
fn a_long_fast_past_hides_a_slow_present_for_less_than_a_half_life_and_one_stall_is_forgiven() {
    let mut simulation = Simulation::new(|_| {});
    assert_eq!(simulation.run(600, &[1, 1, 1]).run(1, &[1, 1, 60_000]).run(100, &[1, 1, 1]).verdicts, []);
    assert_eq!(simulation.run(5, &[1, 1, 200]).ejected(), [2]);
}

#[test]
fn an_ejection_doubles_to_its_limit_and_a_healthy_spell_resets_it() {
    let mut simulation = Simulation::new(|_| {});
    // Two seconds to gather the samples, in the second of which it is first seen to be slow.
    assert_eq!(simulation.run(3, &[10, 10, 200]).length(2), 30);
    assert_eq!(simulation.run(32, &[10, 10, 200]).ejected(), [0; 0]);
    assert_eq!(simulation.run(1, &[10, 10, 200]).length(2), 60);
    assert_eq!(simulation.run(63, &[10, 10, 200]).length(2), 100);
    assert_eq!(simulation.run(200, &[10, 10, 10]).run(2, &[10, 10, 2000]).length(2), 30);
}

#[test]
fn a_panic_brings_the_ejected_back() {
    let mut simulation = Simulation::new(|_| {});
    simulation.run(3, &[10, 10, 10, 200]).run(1, &[DOWN, DOWN, 10, 200]);
    assert_eq!(simulation.verdicts.last(), Some(&(3, Verdict::Returned("panic"))));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_pool_that_slows_as_a_whole_ejects_nobody(
        phases in vec((1..2000_u64, 1..8_u32, vec(10..20_u64, 5)), 1..10),
        first in 0..5_usize,
    ) {
        let (mut simulation, mut before) = (Simulation::new(|_| {}), vec![10; 5]);
        for (level, seconds, noise) in phases {
            let millis: Vec<u64> = noise.iter().map(|tenths| level * tenths).collect();
            before[first] = millis[first];
            simulation.run(1, &before).run(seconds, &millis);
            before = millis;
        }
        prop_assert_eq!(simulation.verdicts, []);
    }

    #[test]
    fn no_history_exceeds_the_limits_or_latches(phases in vec((1..10_u32, vec(select(vec![SILENT, DOWN, 5, 5, 5, 900]), 7)), 1..20)) {
        let mut simulation = Simulation::new(|_| {});
        for (seconds, millis) in phases {
            let ejected = simulation.run(seconds, &millis).ejected();
            let out = (0..7).filter(|at| millis[*at] == DOWN || ejected.contains(at)).count();
            prop_assert!(ejected.len() <= 2 && (ejected.is_empty() || out <= 3));
        }
        prop_assert_eq!(simulation.run(100, &[5; 7]).ejected(), [0; 0]);
    }
}
