//! Counts the calls to peers, and logs when a peer stops or starts answering.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use super::{Fleet, Peer};
use crate::{mutex::lock, telemetry::MetricFamilies};

/// How long a failed call makes a peer count as unreachable, if no other call follows.
const FAILURE_MEMORY: Duration = Duration::from_secs(15);

#[derive(Default)]
pub(super) struct Metrics {
    answered: AtomicU64,
    failed: AtomicU64,
    sent_bytes: AtomicU64,
    received_bytes: AtomicU64,
    refused: AtomicU64,
    /// The ready peers whose latest call failed, and when it did.
    unreachable: Mutex<HashMap<Arc<str>, Instant>>,
}

impl Metrics {
    /// `received` is the size of the answer, or why there was none.
    pub fn record(&self, peer: &Peer, sent: usize, received: Result<usize, &String>) {
        match received {
            Ok(received) => {
                self.answered.fetch_add(1, Relaxed);
                self.sent_bytes.fetch_add(sent as u64, Relaxed);
                self.received_bytes.fetch_add(received as u64, Relaxed);
                if lock(&self.unreachable).remove(&peer.name).is_some() {
                    tracing::info!(peer = &*peer.name, "a replica answers again");
                }
            }
            Err(cause) => {
                self.failed.fetch_add(1, Relaxed);
                if peer.ready && lock(&self.unreachable).insert(peer.name.clone(), Instant::now()).is_none() {
                    tracing::warn!(peer = &*peer.name, address = %peer.address, cause, "a replica does not answer");
                }
            }
        }
    }

    pub fn record_refusal(&self) {
        self.refused.fetch_add(1, Relaxed);
    }

    pub fn retain(&self, peers: &[Peer]) {
        lock(&self.unreachable).retain(|name, _| peers.iter().any(|peer| peer.ready && peer.name == *name));
    }
}

impl Fleet {
    pub fn collect(&self, out: &mut MetricFamilies) {
        let (metrics, ready) = (&self.0.metrics, *self.0.ready_replicas.borrow());
        let unreachable = lock(&metrics.unreachable).values().filter(|at| at.elapsed() < FAILURE_MEMORY).count();
        out.gauge("brolly_fleet_replicas", "The ready replicas that this one knows, with itself.", &[], ready as f64);
        let help = "The ready replicas that did not answer this one's latest call.";
        out.gauge("brolly_fleet_unreachable_replicas", help, &[], unreachable as f64);
        for (result, count) in [("answered", &metrics.answered), ("failed", &metrics.failed)] {
            let help = "Calls to other replicas.";
            out.counter("brolly_fleet_calls_total", help, &[("result", result)], count.load(Relaxed));
        }
        for (direction, count) in [("sent", &metrics.sent_bytes), ("received", &metrics.received_bytes)] {
            let help = "The bodies of the answered calls to other replicas.";
            out.counter("brolly_fleet_call_bytes_total", help, &[("direction", direction)], count.load(Relaxed));
        }
        let help = "Connections to the peer port that were closed without being authenticated.";
        out.counter("brolly_fleet_refused_connections_total", help, &[], metrics.refused.load(Relaxed));
    }
}
