//! Counters that one worker writes and a scrape reads, with neither locks nor read-modify-write instructions.

use std::{
    collections::BTreeMap,
    sync::{
        OnceLock,
        atomic::{AtomicU16, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use super::WorkerId;

/// A counter with a single writer. Only one thread may call `add`.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// One `T` for each worker. Each is allocated on first use, so an unused route needs little memory.
pub struct Sharded<T>(Box<[OnceLock<Box<CacheAligned<T>>>]>);

#[derive(Default)]
#[repr(align(64))]
struct CacheAligned<T>(T);

impl<T: Default> Sharded<T> {
    pub fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| OnceLock::new()).collect())
    }

    pub fn with(&self, worker: WorkerId, update: impl FnOnce(&T)) {
        if let Some(shard) = self.0.get(worker.0) {
            update(&shard.get_or_init(Box::default).0);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.0.iter().filter_map(|shard| Some(&shard.get()?.0))
    }
}

/// A count for each status code, in a linked list of short arrays. Most routes return only a few codes.
#[derive(Default)]
pub struct StatusCounts {
    statuses: [AtomicU16; 4],
    counts: [Counter; 4],
    more: OnceLock<Box<StatusCounts>>,
}

impl StatusCounts {
    pub fn count(&self, status: u16) {
        let mut slots = self.statuses.iter().zip(&self.counts);
        match slots.find(|(slot, _)| [status, 0].contains(&slot.load(Relaxed))) {
            Some((slot, count)) => {
                slot.store(status, Relaxed);
                count.add(1);
            }
            None => self.more.get_or_init(Box::default).count(status),
        }
    }

    pub fn sum<'a>(shards: impl Iterator<Item = &'a Self>) -> BTreeMap<u16, u64> {
        let nodes = shards.flat_map(|first| std::iter::successors(Some(first), |node| Some(node.more.get()?)));
        let mut sums = BTreeMap::new();
        for (status, count) in nodes.flat_map(|node| node.statuses.iter().zip(&node.counts)) {
            *sums.entry(status.load(Relaxed)).or_default() += count.get();
        }
        sums.remove(&0);
        sums
    }
}

/// Upper bounds, in microseconds.
pub const BUCKETS: [u64; 14] = [
    1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000, 2_500_000, 5_000_000,
    10_000_000, 30_000_000,
];

#[derive(Default)]
pub struct Histogram {
    /// Not cumulative. The last bucket counts values above the highest bound.
    pub buckets: [Counter; BUCKETS.len() + 1],
    pub micros: Counter,
}

impl Histogram {
    pub fn observe(&self, duration: Duration) {
        let micros = duration.as_micros() as u64;
        self.buckets[BUCKETS.iter().take_while(|bound| micros > **bound).count()].add(1);
        self.micros.add(micros);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn statuses_are_summed_over_workers_however_many_there_are() {
        let counts = Sharded::<StatusCounts>::new(3);
        for status in 200..220 {
            counts.with(WorkerId(0), |shard| shard.count(status));
            counts.with(WorkerId(2), |shard| shard.count(419 - status));
        }
        assert_eq!(StatusCounts::sum(counts.iter()), (200..220).map(|status| (status, 2)).collect());
    }
}
