//! The controller's Prometheus metrics.

use std::{
    collections::BTreeMap,
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use crate::{
    mutex::lock,
    object_key::Key,
    source::{ChangeSet, Content, Id, Kind, Objects},
    telemetry::MetricFamilies,
};

const KINDS: usize = Kind::ALL.len() + Kind::GATEWAY_API.len();

#[derive(Default)]
pub struct ControllerMetrics {
    build_micros: AtomicU64,
    invalid: [AtomicU64; KINDS],
    /// When the certificate of each Secret expires, in seconds since the epoch.
    expiries: Mutex<BTreeMap<Key, i64>>,
}

impl ControllerMetrics {
    pub(super) fn set_build_time(&self, time: Duration) {
        self.build_micros.store(time.as_micros() as u64, Relaxed);
    }

    pub(super) fn set_invalid<'a>(&self, objects: impl Iterator<Item = &'a Id>) {
        let mut counts = [0; KINDS];
        objects.for_each(|id| counts[id.kind as usize] += 1);
        self.invalid.iter().zip(counts).for_each(|(gauge, count)| gauge.store(count, Relaxed));
    }

    pub(super) fn update_certificate_expiries(&self, objects: &Objects, change_set: &ChangeSet) {
        let mut expiries = lock(&self.expiries);
        for id in change_set.objects.iter().filter(|id| id.kind == Kind::Secret) {
            expiries.remove(&id.key);
            if let Some(Content::Secret(secret)) = objects.get(id).map(|object| &object.content) {
                expiries.extend(secret.pair.good.as_ref().map(|pair| (id.key.clone(), pair.expires.as_second())));
            }
        }
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        for (secret, time) in lock(&self.expiries).iter() {
            let labels = [("secret", &*secret.to_string())];
            out.gauge(
                "brolly_certificate_expiry_timestamp_seconds",
                "When the certificate in use expires.",
                &labels,
                *time as f64,
            );
        }
        let seconds = self.build_micros.load(Relaxed) as f64 / 1e6;
        out.gauge("brolly_snapshot_build_seconds", "How long the latest snapshot took to build.", &[], seconds);
        let gateway_api = Kind::GATEWAY_API.into_iter().filter(|kind| self.invalid[*kind as usize].load(Relaxed) > 0);
        for kind in
            Kind::ALL.into_iter().chain(gateway_api).filter(|kind| kind.has_status() || *kind == Kind::ConfigMap)
        {
            let (help, count) =
                ("Objects that are invalid or refer to a missing object.", self.invalid[kind as usize].load(Relaxed));
            out.gauge("brolly_invalid_objects", help, &[("kind", &kind.to_string())], count as f64);
        }
    }
}
