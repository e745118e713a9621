//! One worker's request outcomes in the last ten seconds, for `brolly top`. Idle routes use no memory.

use std::{
    cell::RefCell,
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::Latencies;

const SECOND: Duration = Duration::from_secs(1);

/// One bucket per second with its end time, newest first. A key packs a route's or an endpoint's ID with an outcome.
#[derive(Default)]
pub struct Recent(RefCell<VecDeque<(Instant, HashMap<u64, u32>)>>);

/// The recent outcomes of one route or endpoint.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Outcomes {
    pub requests: u64,
    pub statuses: BTreeMap<u16, u64>,
    pub network_errors: u64,
    pub latencies: Latencies,
}

impl Outcomes {
    pub fn merge(&mut self, other: &Self) {
        self.requests += other.requests;
        other.statuses.iter().for_each(|(status, count)| *self.statuses.entry(*status).or_default() += count);
        self.network_errors += other.network_errors;
        self.latencies.merge(&other.latencies);
    }
}

impl Recent {
    pub const WINDOW: Duration = Duration::from_secs(10);

    /// A `status` of 0 means that there was no response.
    pub fn count(&self, id: u64, status: u16, network_error: bool, duration: Duration, now: Instant) {
        let mut seconds = self.0.borrow_mut();
        if seconds.front().is_none_or(|(end, _)| *end <= now) {
            seconds.push_front((now + SECOND, HashMap::default()));
        }
        let bin = Latencies::bin(duration.as_micros() as u64);
        let key = id << 21 | u64::from(network_error) << 20 | u64::from(status & 1023) << 10 | u64::from(bin & 1023);
        *seconds[0].1.entry(key).or_default() += 1;
    }

    /// Drops the buckets whose midpoint has left the window.
    pub fn sweep(&self, now: Instant) {
        self.0.borrow_mut().retain(|(end, _)| now + SECOND / 2 < *end + Self::WINDOW);
    }

    /// Copies the raw counts. The caller adds them up, so that the worker does not have to.
    pub fn copy(&self) -> Vec<(u64, u32)> {
        self.sweep(Instant::now());
        self.0.borrow().iter().flat_map(|(_, counts)| counts).map(|(key, count)| (*key, *count)).collect()
    }

    /// Adds up the copies of all workers, by id.
    pub fn sum(copies: impl IntoIterator<Item = (u64, u32)>) -> HashMap<u64, Outcomes> {
        let mut all = HashMap::<u64, Outcomes>::default();
        for (key, count) in copies {
            let (outcomes, status, count) =
                (all.entry(key >> 21).or_default(), (key >> 10 & 1023) as u16, u64::from(count));
            outcomes.requests += count;
            outcomes.network_errors += (key >> 20 & 1) * count;
            if status > 0 {
                *outcomes.statuses.entry(status).or_default() += count;
                outcomes.latencies.add((key & 1023) as u16, count);
            }
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn it_holds_the_last_ten_seconds() {
        let recent = Recent::default();
        for _ in 0..300 {
            recent.count(7, 200, false, Duration::from_millis(8), Instant::now());
            recent.count(7, 0, true, SECOND, Instant::now());
            tokio::time::advance(SECOND / 10).await;
        }
        let outcomes = &Recent::sum(recent.copy())[&7];
        assert_eq!((outcomes.statuses[&200], outcomes.network_errors), (100, 100));
        assert_eq!(outcomes.latencies.quantiles().p99_ms, Some(8.064));
        tokio::time::advance(Recent::WINDOW).await;
        assert!(recent.copy().is_empty());
    }
}
