//! Counts and logs the connections and messages that Brolly refuses for breaking a protocol rule or a limit.
//!
//! Each cause is a `static` [`Refusal`] next to the code that detects it, so the set of metric labels is fixed at
//! compile time. `docs/refusals.md` lists the causes.

use std::{
    fmt::Display,
    sync::{
        LazyLock, Mutex, Once,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use super::MetricFamilies;
use crate::mutex::lock;

/// Each cause logs at most this many lines in one [`LOG_WINDOW`].
const LINES_PER_WINDOW: u64 = 10;
const LOG_WINDOW: Duration = Duration::from_secs(60);
/// The detail may quote what the peer sent, so it is cut to this length.
const MAX_DETAIL_BYTES: usize = 400;

/// The causes that have occurred. It is locked once per cause, and for each scrape.
static OCCURRED: Mutex<Vec<&'static Refusal>> = Mutex::new(Vec::new());

/// One cause for which Brolly refuses a peer. No two may have the same side and cause.
///
/// ```text
/// static BAD_HEADER: Refusal = Refusal::client("header_name", "Remove the header in the client.");
///
/// BAD_HEADER.report(address, format_args!("the header name {name:?} contains a space"));
/// ```
#[derive(Debug)]
pub struct Refusal {
    side: Side,
    cause: &'static str,
    advice: &'static str,
    registered: Once,
    count: AtomicU64,
    /// The number of the current log window times [`LINES_PER_WINDOW`], plus the lines logged in that window.
    next_line: AtomicU64,
    /// Refusals since the last logged line.
    suppressed: AtomicU64,
}

#[derive(Clone, Copy, Debug)]
enum Side {
    Client,
    Backend,
}

impl Refusal {
    /// A refusal of something that a client sent. `cause` is the metric label, and `advice` says what to do.
    pub const fn client(cause: &'static str, advice: &'static str) -> Self {
        Self::new(Side::Client, cause, advice)
    }

    /// A refusal of something that a backend sent. `cause` is the metric label, and `advice` says what to do.
    pub const fn backend(cause: &'static str, advice: &'static str) -> Self {
        Self::new(Side::Backend, cause, advice)
    }

    const fn new(side: Side, cause: &'static str, advice: &'static str) -> Self {
        Self {
            side,
            cause,
            advice,
            registered: Once::new(),
            count: AtomicU64::new(0),
            next_line: AtomicU64::new(0),
            suppressed: AtomicU64::new(0),
        }
    }

    pub fn cause(&self) -> &'static str {
        self.cause
    }

    /// Counts one refusal, and logs it unless this cause is over its rate limit.
    ///
    /// `peer` is the address of the client or endpoint. `detail` names the header, byte or property at fault, and must
    /// not contain secrets such as header values or the query. Both are formatted only if the line is logged.
    pub fn report(&'static self, peer: impl Display, detail: impl Display) {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        self.registered.call_once(|| lock(&OCCURRED).push(self));
        self.count.fetch_add(1, Relaxed);
        let Some(suppressed) = self.take_log_line(START.elapsed()) else { return };
        let mut detail = detail.to_string();
        detail.truncate(detail.floor_char_boundary(MAX_DETAIL_BYTES));
        let Self { cause, advice, .. } = self;
        // Anyone on the internet can cause a client refusal, so it is not a warning.
        match self.side {
            Side::Client => tracing::info!(cause, %peer, detail, advice, suppressed, "refused a client"),
            Side::Backend => tracing::warn!(cause, %peer, detail, advice, suppressed, "refused a backend"),
        }
    }

    /// Returns how many refusals were not logged since the last line, or `None` if this one must not be logged.
    fn take_log_line(&self, uptime: Duration) -> Option<u64> {
        let first = uptime.as_secs() / LOG_WINDOW.as_secs() * LINES_PER_WINDOW;
        let take = |next: u64| (next < first + LINES_PER_WINDOW).then(|| next.max(first) + 1);
        if self.next_line.try_update(Relaxed, Relaxed, take).is_ok() {
            return Some(self.suppressed.swap(0, Relaxed));
        }
        self.suppressed.fetch_add(1, Relaxed);
        None
    }
}

/// A cause is identified by its `static`.
impl PartialEq for Refusal {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Refusal {}

pub(super) fn collect(out: &mut MetricFamilies) {
    let occurred = lock(&OCCURRED).clone();
    for Refusal { side, cause, count, .. } in occurred {
        let side = match side {
            Side::Client => "client",
            Side::Backend => "backend",
        };
        out.counter(
            "brolly_refusals_total",
            "Connections and messages refused for breaking a protocol rule or a limit.",
            &[("side", side), ("cause", cause)],
            count.load(Relaxed),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_logs_ten_lines_a_minute_and_then_says_how_many_it_left_out() {
        let refusal = Refusal::client("test", "");
        let logged = |second, attempts| -> Vec<u64> {
            (0..attempts).filter_map(|_| refusal.take_log_line(Duration::from_secs(second))).collect()
        };
        assert_eq!(logged(0, 25), [0; 10]);
        assert_eq!(logged(59, 5), [0; 0]);
        assert_eq!(logged(60, 2), [20, 0]);
        assert_eq!(logged(600, 99).len(), 10);
    }
}
