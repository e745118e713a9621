//! The metrics of the watches on one kind.

use std::sync::{
    Arc, Mutex, Weak,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use tokio::time::Instant;

use crate::{mutex::lock, source::Kind, telemetry::MetricFamilies};

#[derive(Default)]
pub struct WatchHealth {
    errors: AtomicU64,
    watches: Mutex<Vec<Weak<Mutex<Instant>>>>,
}

/// When one watch was last known to be up to date. The watch counts towards the age metric until this is dropped.
pub struct Freshness(Arc<Mutex<Instant>>);

impl WatchHealth {
    pub fn register(&self) -> Freshness {
        let freshness = Arc::new(Mutex::new(Instant::now()));
        let mut watches = lock(&self.watches);
        watches.retain(|watch| watch.strong_count() > 0);
        watches.push(Arc::downgrade(&freshness));
        Freshness(freshness)
    }

    pub fn count_error(&self) {
        self.errors.fetch_add(1, Relaxed);
    }

    /// With several namespaces, the age is that of the oldest watch.
    pub fn collect(&self, kind: Kind, out: &mut MetricFamilies) {
        let labels = [("kind", &*kind.to_string())];
        let watches = lock(&self.watches);
        let ages = watches.iter().filter_map(Weak::upgrade).map(|watch| lock(&watch).elapsed().as_secs());
        let help =
            "Time since the last successful list or watch event. A watch without changes is confirmed every 45 s.";
        out.gauge("brolly_watch_age_seconds", help, &labels, ages.max().unwrap_or(0) as f64);
        let help = "Failed lists, watches and fetches, and items that could not be decoded.";
        out.counter("brolly_watch_errors_total", help, &labels, self.errors.load(Relaxed));
    }
}

impl Freshness {
    pub fn refresh(&self) {
        *lock(&self.0) = Instant::now();
    }
}
