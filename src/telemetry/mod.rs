//! Telemetry: metrics, logs, and the record of each request.

mod access_log;
mod attempt_log;
mod counters;
mod families;
mod latencies;
pub mod log;
mod recent;
mod record;
mod refusal;
pub mod sample;
mod series;
pub mod server;
pub mod spans;
pub mod statsd;
mod streams;

pub use access_log::AccessLog;
pub use attempt_log::{Attempt, AttemptLog};
pub use counters::Counter;
pub use families::MetricFamilies;
pub use latencies::{Latencies, Quantiles};
pub use recent::{Outcomes, Recent};
pub use record::Record;
pub use refusal::Refusal;
pub use series::{AttemptSeries, PoolSeries, RouteSeries, Shed, WorkerId};
pub use streams::{StreamRecord, StreamSeries};

/// Returns a new ID for a route, a pool or an endpoint. It is never 0.
pub fn next_id() -> u64 {
    static NEXT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
    NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
}
