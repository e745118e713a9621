//! Collects the latencies of a pool's endpoints, and evaluates them for ejection.

use std::{
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::time::Instant;

use super::{Endpoint, HealthRecord, exclusion, pool_state::PoolState};
use crate::{
    mutex::lock,
    upstream::{
        config::Ejection,
        health::latency_ejection::{Candidate, Latency, Verdict, evaluate},
    },
};

const ROUND: Duration = Duration::from_millis(500);

/// Totals since the last evaluation.
#[derive(Default)]
pub struct Timings {
    count: AtomicU64,
    micros: AtomicU64,
}

#[derive(Default)]
pub struct Record {
    latency: Latency,
    /// Why it is ejected, if it is.
    pub cause: Option<String>,
}

impl Endpoint {
    pub(in crate::upstream) fn time(&self, to_first_byte: Duration) {
        self.timings.micros.fetch_add(to_first_byte.as_micros() as u64, Relaxed);
        self.timings.count.fetch_add(1, Relaxed);
    }

    pub(super) fn configure_latency(&self, record: &mut HealthRecord, enabled: bool) {
        if enabled {
            record.latency.get_or_insert_default();
        } else if record.latency.take().is_some_and(|record| record.cause.is_some()) {
            self.transition(record, ["Ejected", "InRotation"], "unchecked", None);
        }
    }

    fn apply_verdict(&self, verdict: Verdict) {
        let (from_to, reason, cause) = match verdict {
            Verdict::Returned(reason) => (["Ejected", "InRotation"], reason, None),
            Verdict::Ejected { mean, median } => {
                let cause = format!("latency: {mean:.0?} to the first byte, against the pool's {median:.0?}");
                (["InRotation", "Ejected"], "latency", Some(cause))
            }
        };
        let record = &mut lock(&self.record);
        if let Some(latency) = &mut record.latency {
            latency.cause.clone_from(&cause);
            self.transition(record, from_to, reason, cause);
        }
    }
}

/// This task outlives snapshots, so that a pool whose endpoints change often is still evaluated on time.
pub async fn evaluate_periodically(pool: Weak<PoolState>) {
    let mut last = Instant::now();
    loop {
        tokio::time::sleep(ROUND).await;
        let Some((config, endpoints)) = pool.upgrade().and_then(|pool| pool.ejection_targets()) else { return };
        let now = Instant::now();
        evaluate_round(&endpoints, &config, now - std::mem::replace(&mut last, now), now);
    }
}

fn evaluate_round(endpoints: &[Arc<Endpoint>], config: &Ejection, elapsed: Duration, now: Instant) {
    // The state is swapped out and back in, so that no worker waits for a lock while a large pool is evaluated.
    let swap = |latencies: &mut [Latency]| {
        for (endpoint, latency) in endpoints.iter().zip(latencies) {
            lock(&endpoint.record).latency.iter_mut().for_each(|record| std::mem::swap(&mut record.latency, latency));
        }
    };
    let mut latencies: Vec<_> = endpoints.iter().map(|_| Latency::default()).collect();
    swap(&mut latencies);
    let candidates = endpoints.iter().zip(&mut latencies).map(|(endpoint, latency)| {
        let Timings { count, micros } = &endpoint.timings;
        latency.add_round(count.swap(0, Relaxed), Duration::from_micros(micros.swap(0, Relaxed)), elapsed, config);
        Candidate { latency, down: endpoint.exclusions() & !exclusion::EJECTED != 0 }
    });
    let verdicts = evaluate(&mut candidates.collect::<Vec<_>>(), config, now);
    swap(&mut latencies);
    verdicts.into_iter().for_each(|(at, verdict)| endpoints[at].apply_verdict(verdict));
}
