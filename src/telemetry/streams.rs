//! The metrics and the access log line of layer-4 traffic: TCP connections, UDP sessions and TLS passthrough.

use std::net::IpAddr;

use jiff::Timestamp;
use serde_json::json;
use tokio::time::Instant;

use super::{
    AttemptLog, MetricFamilies, Record, WorkerId,
    counters::{Counter, Sharded},
};

/// The series that only layer-4 routes have. They have the series of every route too.
pub struct StreamSeries(Sharded<Counts>);

#[derive(Default)]
struct Counts {
    opened: Counter,
    closed: Counter,
    received: Counter,
    sent: Counter,
}

impl StreamSeries {
    pub fn new(workers: usize) -> Self {
        Self(Sharded::new(workers))
    }

    pub fn count_opened(&self, worker: WorkerId) {
        self.0.with(worker, |counts| counts.opened.add(1));
    }

    pub fn count_closed(&self, worker: WorkerId) {
        self.0.with(worker, |counts| counts.closed.add(1));
    }

    /// Counts bytes that were received from the client, and bytes that were sent to it.
    pub fn count_bytes(&self, worker: WorkerId, received: u64, sent: u64) {
        self.0.with(worker, |counts| {
            counts.received.add(received);
            counts.sent.add(sent);
        });
    }

    pub fn collect(&self, route: &str, out: &mut MetricFamilies) {
        let sum = |counter: fn(&Counts) -> &Counter| self.0.iter().map(|counts| counter(counts).get()).sum::<u64>();
        let open = sum(|counts| &counts.opened).saturating_sub(sum(|counts| &counts.closed));
        let help = "Open TCP connections, UDP sessions and TLS passthrough connections.";
        out.gauge("brolly_stream_connections", help, &[("route", route)], open as f64);
        for (direction, bytes) in [("received", sum(|counts| &counts.received)), ("sent", sum(|counts| &counts.sent))] {
            let help = "Bytes received from and sent to the clients of TCP, UDP and TLS passthrough routes.";
            out.counter("brolly_stream_bytes_total", help, &[("route", route), ("direction", direction)], bytes);
        }
    }
}

/// The record of one connection or UDP session.
pub struct StreamRecord {
    pub common: Record,
    pub client: IpAddr,
    /// `TCP`, `UDP` or `TLS`.
    pub protocol: &'static str,
    /// The server name of a passthrough connection.
    pub host: Option<Box<str>>,
    pub bytes_received: u64,
    pub attempt_log: AttemptLog,
}

impl StreamRecord {
    /// The keys have the same meaning as in a request's line.
    pub fn log_line(&self, now: Instant) -> String {
        let (Record { series, status, error, bytes_sent, started, .. }, log) = (&self.common, &self.attempt_log);
        let (backend, endpoint) = log.latest().unzip();
        let mut line = json!({
            "timestamp": format!("{:.3}", Timestamp::now()),
            "level": "INFO",
            "message": "connection",
            "client": self.client,
            "host": self.host,
            "protocol": self.protocol,
            "status": status,
            "bytes_received": self.bytes_received,
            "bytes_sent": bytes_sent,
            "duration_ms": (now - *started).as_micros() as f64 / 1e3,
            "route": series.as_ref().map(|series| &*series.route),
            "pool": series.as_ref().map(|series| &*series.pool).filter(|pool| !pool.is_empty()),
            "backend": backend,
            "endpoint": endpoint,
            "attempts": log.count(),
            "error": error,
        });
        if let Some(pod) = log.deciding().and_then(|attempt| attempt.pod.clone()) {
            line["pod"] = json!(pod);
        }
        format!("{line}\n")
    }
}
