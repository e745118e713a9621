//! The controller's part of a scrape.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use crate::{
    source::{Id, Kind},
    telemetry::Families,
};

#[derive(Default)]
pub struct Vitals {
    build_micros: AtomicU64,
    invalid: [AtomicU64; Kind::ALL.len()],
}

impl Vitals {
    pub(super) fn built_in(&self, time: Duration) {
        self.build_micros.store(time.as_micros() as u64, Relaxed);
    }

    pub(super) fn set_invalid<'a>(&self, objects: impl Iterator<Item = &'a Id>) {
        let mut counts = [0; Kind::ALL.len()];
        objects.for_each(|id| counts[id.kind as usize] += 1);
        self.invalid.iter().zip(counts).for_each(|(gauge, count)| gauge.store(count, Relaxed));
    }

    pub fn collect(&self, out: &mut Families) {
        let seconds = self.build_micros.load(Relaxed) as f64 / 1e6;
        out.gauge("brolly_snapshot_build_seconds", "How long the latest snapshot took to build.", &[], seconds);
        for kind in Kind::ALL.into_iter().filter(|kind| kind.is_custom()) {
            let (help, count) =
                ("Objects that are invalid or name something missing.", self.invalid[kind as usize].load(Relaxed));
            out.gauge("brolly_invalid_objects", help, &[("kind", &kind.to_string())], count as f64);
        }
    }
}
