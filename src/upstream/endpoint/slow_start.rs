//! How far a new or recovered endpoint is through its slow start.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use super::Endpoint;

/// The share of its usual traffic with which an endpoint begins.
const FIRST_SHARE: f32 = 0.1;

impl Endpoint {
    /// It has no effect in a pool without `slowStart`.
    pub(in crate::upstream) fn begin_slow_start(&self) {
        self.slow_start_began.store(self.pool_age_micros().max(1), Relaxed);
    }

    /// The share of its usual traffic that the endpoint should get, up to 1. Once it is 1, the clock is no longer read.
    pub(in crate::upstream) fn warmth(&self, window: Duration) -> f32 {
        let began @ 1.. = self.slow_start_began.load(Relaxed) else { return 1.0 };
        let progress = Duration::from_micros(self.pool_age_micros().saturating_sub(began)).div_duration_f32(window);
        if progress >= 1.0 {
            let _ = self.slow_start_began.compare_exchange(began, 0, Relaxed, Relaxed);
        }
        progress.clamp(FIRST_SHARE, 1.0)
    }

    fn pool_age_micros(&self) -> u64 {
        self.pool.created.elapsed().as_micros() as u64
    }
}
