//! The retry budget: limits retries and hedges to a percentage of a pool's recent requests.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use tokio::time::Instant;

const SECONDS: usize = 10;
/// A minimum, so that a pool with little traffic can still retry.
const FLOOR_PER_SECOND: u64 = 10;

/// Shared by all workers without a lock, so concurrent retries may exceed the budget slightly.
pub struct RetryBudget {
    origin: Instant,
    requests: Recent,
    retries: Recent,
}

impl RetryBudget {
    pub fn new() -> Self {
        // The first request may have started before this budget was created.
        let origin = Instant::now().checked_sub(Duration::from_secs(1)).unwrap_or_else(Instant::now);
        Self { origin, requests: Recent::default(), retries: Recent::default() }
    }

    pub fn record_request(&self, now: Instant) {
        self.requests.add(self.second(now));
    }

    pub fn try_spend(&self, percent: u32, now: Instant) -> bool {
        let second = self.second(now);
        let allowed = (self.requests.sum(second) * u64::from(percent) / 100).max(FLOOR_PER_SECOND * SECONDS as u64);
        let affordable = self.retries.sum(second) < allowed;
        if affordable {
            self.retries.add(second);
        }
        affordable
    }

    fn second(&self, now: Instant) -> u64 {
        (now - self.origin).as_secs()
    }
}

/// A counter for each of the last seconds. The upper 32 bits hold the second, so old counters need no clearing.
#[derive(Default)]
struct Recent([AtomicU64; SECONDS]);

impl Recent {
    fn add(&self, second: u64) {
        self.0[second as usize % SECONDS].update(Relaxed, Relaxed, |in_flight| in_flight.max(second << 32) + 1);
    }

    fn sum(&self, second: u64) -> u64 {
        let slots = self.0.iter().map(|in_flight| in_flight.load(Relaxed));
        slots
            .filter(|in_flight| (in_flight >> 32) + SECONDS as u64 > second)
            .map(|in_flight| in_flight & u64::from(u32::MAX))
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 50, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn each_second_gets_exactly_what_the_last_ten_pay_for(rates in vec(prop_oneof![Just(0), 0..900_u64], 1..40), percent in 0..60_u64) {
            let (budget, mut spent) = (RetryBudget::new(), Vec::new());
            for (second, rate) in rates.iter().enumerate() {
                let now = budget.origin + Duration::from_secs(second as u64);
                (0..*rate).for_each(|_| budget.record_request(now));
                let granted = (0..10_000).take_while(|_| budget.try_spend(percent as u32, now)).count() as u64;
                let window = second.saturating_sub(9);
                let allowed = (rates[window..=second].iter().sum::<u64>() * percent / 100).max(100);
                prop_assert_eq!(granted, allowed.saturating_sub(spent[window..].iter().sum()));
                spent.push(granted);
            }
        }
    }
}
