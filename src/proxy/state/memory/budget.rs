//! Measures the process, and divides the memory that is left between the workers.

use std::{
    path::PathBuf,
    sync::Mutex,
    time::{Duration, Instant},
};

use super::{Cost, Pressure};
use crate::mutex::lock;

/// Traffic may always use this fraction of the limit, so that a very large configuration does not stop all requests.
const RESERVED_FOR_TRAFFIC: usize = 32;
/// Reading a cgroup's statistics is slow, so one worker's reading serves the others for this long.
const CGROUP_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, PartialEq)]
pub struct MemoryLimit {
    pub bytes: usize,
    /// The `memory.stat` file of a cgroup v2, which reports the real size of the socket buffers.
    pub cgroup_stat: Option<PathBuf>,
}

pub struct MemoryBudget {
    pub limit: MemoryLimit,
    estimate: Mutex<Estimate>,
}

/// What one worker may use, until the next measurement.
#[derive(Clone, Copy)]
pub struct Allowance {
    limit: usize,
    /// The memory that no charge accounts for: the configuration, the control plane, and errors in the estimates.
    uncharged: usize,
    own_charges: usize,
    all_charges: usize,
    workers: usize,
}

impl Allowance {
    /// The total of this worker's charges at which `level` begins.
    pub fn threshold(&self, level: Pressure) -> usize {
        let mark = self.limit / 100 * level.percent();
        let room = mark.saturating_sub(self.uncharged).max(mark / RESERVED_FOR_TRAFFIC);
        match room.checked_sub(self.all_charges) {
            // Free memory is divided equally, but an excess is divided in proportion to use.
            Some(free) => self.own_charges + free / self.workers,
            None => (self.own_charges as f64 * room as f64 / self.all_charges as f64) as usize,
        }
    }
}

#[derive(Default)]
struct Estimate {
    /// By worker.
    charges: Vec<Cost>,
    resident: usize,
    peak_resident: usize,
    /// The resident memory without any traffic.
    baseline: usize,
    /// The heap that traffic uses or has used. The allocator keeps freed memory for a while, and new traffic reuses it.
    /// Counting that memory as used would close more connections after enough had been closed.
    traffic_heap: usize,
    sockets: Option<(Instant, usize)>,
    used: usize,
}

impl MemoryBudget {
    pub fn new(limit: MemoryLimit, workers: usize) -> Self {
        Self {
            limit,
            estimate: Mutex::new(Estimate { charges: vec![Cost::default(); workers], ..Estimate::default() }),
        }
    }

    /// The memory in use at the last measurement, including socket buffers.
    pub fn used(&self) -> usize {
        lock(&self.estimate).used
    }

    /// Takes one worker's current charges and measures the process.
    pub fn update(&self, worker: usize, charges: Cost) -> Allowance {
        let mut estimate = lock(&self.estimate);
        if let Some(path) = &self.limit.cgroup_stat
            && estimate.sockets.is_none_or(|(read_at, _)| read_at.elapsed() >= CGROUP_INTERVAL)
        {
            let sockets = std::fs::read_to_string(path).ok().and_then(|stat| socket_bytes(&stat));
            estimate.sockets = Some((Instant::now(), sockets.unwrap_or(0)));
        }
        // The read fails when file descriptors have run out.
        let resident = resident_bytes().unwrap_or(estimate.resident);
        estimate.update(worker, charges, resident, self.limit.bytes)
    }
}

impl Estimate {
    fn update(&mut self, worker: usize, own: Cost, resident: usize, limit: usize) -> Allowance {
        self.charges[worker] = own;
        let heap: usize = self.charges.iter().map(|cost| cost.heap).sum();
        let kernel: usize = self.charges.iter().map(|cost| cost.kernel).sum();

        let has_had_traffic = self.traffic_heap.max(heap) > 0;
        self.baseline = if has_had_traffic { self.baseline.min(resident) } else { resident };
        // A process that grows to a new peak has no freed memory left to reuse.
        let is_new_peak = resident > self.peak_resident + limit / 200;
        let retained = if is_new_peak { 0 } else { self.traffic_heap.min(resident - self.baseline) };
        self.traffic_heap = heap.max(retained);
        self.resident = resident;
        if is_new_peak {
            self.peak_resident = resident;
        }

        let uncharged_sockets = self.sockets.map_or(0, |(_, measured)| measured.saturating_sub(kernel));
        let uncharged = resident.saturating_sub(self.traffic_heap).max(self.baseline) + uncharged_sockets;
        self.used = uncharged + heap + kernel;
        Allowance {
            limit,
            uncharged,
            own_charges: own.total(),
            all_charges: heap + kernel,
            workers: self.charges.len(),
        }
    }
}

fn resident_bytes() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"))?;
    Some(kib.trim().parse::<usize>().ok()? * 1024)
}

fn socket_bytes(cgroup_stat: &str) -> Option<usize> {
    cgroup_stat.lines().find_map(|line| line.strip_prefix("sock ")?.parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: usize = 100_000;

    fn started(workers: usize) -> Estimate {
        let mut estimate = Estimate { charges: vec![Cost::default(); workers], ..Estimate::default() };
        estimate.update(0, Cost::default(), 15_000, LIMIT);
        estimate
    }

    fn room(estimate: &mut Estimate, worker: usize, heap: usize, resident: usize) -> usize {
        estimate.update(worker, Cost { heap, kernel: 0 }, resident, LIMIT).threshold(Pressure::Shed)
    }

    #[test]
    fn workers_share_free_memory_equally_and_an_excess_by_their_use() {
        let estimate = &mut started(2);
        assert_eq!(room(estimate, 0, 20_000, 35_000), 40_000);
        assert_eq!(room(estimate, 1, 0, 35_000), 20_000);
        assert_eq!(room(estimate, 1, 60_000, 95_000), 45_000);
        assert_eq!(room(estimate, 0, 20_000, 95_000), 15_000);
    }

    #[test]
    fn freed_memory_that_is_still_resident_is_available_until_the_process_grows_again() {
        let estimate = &mut started(1);
        assert_eq!(room(estimate, 0, 50_000, 65_000), 60_000);
        assert_eq!((room(estimate, 0, 10_000, 65_000), estimate.used), (60_000, 25_000));
        assert_eq!((room(estimate, 0, 10_000, 66_000), estimate.used), (19_000, 66_000));
    }

    #[test]
    fn memory_that_the_charges_miss_counts_but_some_is_always_left_for_traffic() {
        let estimate = &mut started(1);
        estimate.sockets = socket_bytes("anon 5\nsock 30000\nsock_throttled 1\n").map(|bytes| (Instant::now(), bytes));
        assert_eq!(room(estimate, 0, 1000, 26_000), 20_000);
        assert_eq!(room(estimate, 0, 1000, 99_000), 75_000 / RESERVED_FOR_TRAFFIC);
    }
}
