//! Gathers the timings of a pool's endpoints, and has them judged.

use std::{
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::time::Instant;

use super::{Endpoint, HealthRecord, bar, pool_state::PoolState};
use crate::upstream::{
    config::Ejection,
    health::latency_ejection::{Latency, Subject, Verdict, judge},
    lock,
};

const ROUND: Duration = Duration::from_millis(500);

/// Since the last round.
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

    pub(super) fn configure_latency(&self, watch: &mut HealthRecord, judged: bool) {
        if judged {
            watch.latency.get_or_insert_default();
        } else if watch.latency.take().is_some_and(|record| record.cause.is_some()) {
            self.transition(watch, ["Ejected", "InRotation"], "unchecked", None);
        }
    }

    fn carry_out(&self, verdict: Verdict) {
        let (from_to, reason, cause) = match verdict {
            Verdict::Returned(reason) => (["Ejected", "InRotation"], reason, None),
            Verdict::Ejected { mean, median } => {
                let cause = format!("latency: {mean:.0?} to the first byte, against the pool's {median:.0?}");
                (["InRotation", "Ejected"], "latency", Some(cause))
            }
        };
        let watch = &mut lock(&self.watch);
        if let Some(record) = &mut watch.latency {
            record.cause.clone_from(&cause);
            self.transition(watch, from_to, reason, cause);
        }
    }
}

/// Outlasts snapshots, so that a pool whose endpoints keep changing is still judged on time.
pub async fn keep_judging(pool: Weak<PoolState>) {
    let mut last = Instant::now();
    loop {
        tokio::time::sleep(ROUND).await;
        let Some((config, endpoints)) = pool.upgrade().and_then(|pool| pool.judged()) else { return };
        let now = Instant::now();
        judge_round(&endpoints, &config, now - std::mem::replace(&mut last, now), now);
    }
}

fn judge_round(endpoints: &[Arc<Endpoint>], config: &Ejection, elapsed: Duration, now: Instant) {
    // Taken out and put back, so that no worker waits for a lock while a large pool is judged.
    let swap = |latencies: &mut [Latency]| {
        for (endpoint, latency) in endpoints.iter().zip(latencies) {
            lock(&endpoint.watch).latency.iter_mut().for_each(|record| std::mem::swap(&mut record.latency, latency));
        }
    };
    let mut latencies: Vec<_> = endpoints.iter().map(|_| Latency::default()).collect();
    swap(&mut latencies);
    let subjects = endpoints.iter().zip(&mut latencies).map(|(endpoint, latency)| {
        let Timings { count, micros } = &endpoint.timings;
        latency.absorb(count.swap(0, Relaxed), Duration::from_micros(micros.swap(0, Relaxed)), elapsed, config);
        Subject { latency, down: endpoint.bars() & !bar::EJECTED != 0 }
    });
    let verdicts = judge(&mut subjects.collect::<Vec<_>>(), config, now);
    swap(&mut latencies);
    verdicts.into_iter().for_each(|(at, verdict)| endpoints[at].carry_out(verdict));
}
