//! Statistics of the last ten seconds of responses, on which a route breaker's condition is evaluated.

use std::{
    collections::VecDeque,
    ops::Range,
    sync::atomic::{AtomicU64, Ordering::SeqCst},
    time::Duration,
};

use tokio::time::Instant;

use crate::expr::{Expr, Function, Literal, Signature, Type, Value};

const WINDOW: Duration = Duration::from_secs(10);
/// The window slides in steps of this length.
const STEP: Duration = Duration::from_secs(1);
/// The latency histogram covers 0.25 ms to one minute, with an error of at most 2 %.
const BINS_PER_DOUBLING: f64 = 16.0;
const SHORTEST_MS: f64 = 0.25;
const BINS: usize = 288;
/// Indexes into the counters: these two totals, then the histogram's bins, then one counter per status range.
const TOTAL: usize = 0;
const NETWORK_ERRORS: usize = 1;
const FIRST_BIN: usize = 2;

/// The functions of `breaker.condition`.
#[derive(Debug, PartialEq)]
pub enum Measure {
    NetworkErrorRatio,
    /// The quantile, from 0 to 1.
    LatencyAt(f64),
    StatusRatio([Range<u16>; 2]),
}

impl Function for Measure {
    const SIGNATURES: &[Signature] = &[
        ("NetworkErrorRatio", &[], Type::Number),
        ("LatencyAtQuantileMS", &[Type::Number], Type::Number),
        ("ResponseCodeRatio", &[Type::Number; 4], Type::Number),
    ];

    fn call(_: &str, arguments: &[Literal]) -> Result<Self, String> {
        use Literal::Number;
        match *arguments {
            [] => Ok(Self::NetworkErrorRatio),
            // 0.99 is rejected: its author meant the 99th percentile, not the fastest 1 %.
            [Number(percent)] if (1.0..=100.0).contains(&percent) => Ok(Self::LatencyAt(percent / 100.0)),
            [Number(a), Number(b), Number(c), Number(d)] if a < b && c < d => {
                Ok(Self::StatusRatio([a as u16..b as u16, c as u16..d as u16]))
            }
            [_] => Err("the quantile is a percentage from 1 to 100, such as 99".into()),
            _ => Err(
                "each range needs a start below its end, which is excluded, as in ResponseCodeRatio(500, 600, 0, 600)"
                    .into(),
            ),
        }
    }
}

/// What workers have counted since the last check.
pub struct Counters {
    ranges: Vec<Range<u16>>,
    counts: Box<[AtomicU64]>,
}

impl Counters {
    pub fn new(condition: &Expr<Measure>) -> Self {
        let mut ranges = Vec::new();
        condition.for_each_call(&mut |measure| {
            if let Measure::StatusRatio(both) = measure {
                ranges.extend(both.clone());
            }
        });
        Self { counts: (0..FIRST_BIN + BINS + ranges.len()).map(|_| AtomicU64::new(0)).collect(), ranges }
    }

    pub fn count(&self, status: u16, network_error: bool, latency: Duration) {
        let bin = ((latency.as_secs_f64() * 1e3 / SHORTEST_MS).log2() * BINS_PER_DOUBLING) as usize;
        let ranges =
            self.ranges.iter().zip(FIRST_BIN + BINS..).filter(|(range, _)| range.contains(&status)).map(|(_, at)| at);
        for at in ranges.chain(network_error.then_some(NETWORK_ERRORS)).chain([FIRST_BIN + bin.min(BINS - 1), TOTAL]) {
            self.counts[at].fetch_add(1, SeqCst);
        }
    }
}

/// The start time and the counters of each second that had traffic.
#[derive(Default)]
pub struct Window(VecDeque<(Instant, Vec<u64>)>);

impl Window {
    pub fn drain_counters(&mut self, counters: &Counters, now: Instant) {
        self.0.retain(|(start, _)| now - *start < WINDOW);
        if counters.counts[TOTAL].load(SeqCst) == 0 {
            return;
        }
        let open = self.0.pop_back_if(|(start, _)| now - *start < STEP);
        let (start, mut counts) = open.unwrap_or_else(|| (now, vec![0; counters.counts.len()]));
        counts.iter_mut().zip(&counters.counts).for_each(|(sum, new)| *sum += new.swap(0, SeqCst));
        self.0.push_back((start, counts));
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn satisfies(&self, condition: &Expr<Measure>, counters: &Counters) -> bool {
        let sum = |at: usize| self.0.iter().map(|(_, counts)| counts[at]).sum::<u64>() as f64;
        let ratio = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let within = |range| {
            counters.ranges.iter().position(|known| known == range).map_or(0.0, |at| sum(FIRST_BIN + BINS + at))
        };
        condition.holds(&|measure| {
            Value::Number(match measure {
                Measure::NetworkErrorRatio => ratio(sum(NETWORK_ERRORS), sum(TOTAL)),
                Measure::StatusRatio([part, whole]) => ratio(within(part), within(whole)),
                Measure::LatencyAt(quantile) => {
                    let mut left = quantile * (0..BINS).map(|bin| sum(FIRST_BIN + bin)).sum::<f64>();
                    let passed = (0..BINS).take_while(|bin| {
                        left -= sum(FIRST_BIN + bin);
                        left > 0.0
                    });
                    SHORTEST_MS * ((passed.count() as f64 + 0.5) / BINS_PER_DOUBLING).exp2()
                }
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_measure_is_of_the_last_ten_seconds() {
        for (measure, low, high) in [
            ("NetworkErrorRatio()", 0.1, 0.1),
            ("ResponseCodeRatio(500, 600, 0, 600)", 0.25, 0.25),
            ("ResponseCodeRatio(500, 502, 200, 300)", 0.2, 0.2),
            ("ResponseCodeRatio(200, 300, 400, 500)", 0.0, 0.0),
            ("LatencyAtQuantileMS(50)", 48.5, 51.5),
            ("LatencyAtQuantileMS(99)", 96.0, 102.0),
        ] {
            let condition = crate::expr::parse(&format!("{measure} >= {low} && {measure} <= {high}")).unwrap();
            let (counters, mut window, start) = (Counters::new(&condition), Window::default(), Instant::now());
            (0..50).for_each(|_| counters.count(504, true, WINDOW));
            window.drain_counters(&counters, start);
            for n in 1..=100 {
                let status = if n <= 10 {
                    502
                } else if n <= 25 {
                    500
                } else {
                    200
                };
                counters.count(status, status == 502, Duration::from_millis(n));
                window.drain_counters(&counters, start + STEP + Duration::from_millis(90 * n));
            }
            assert!(window.satisfies(&condition, &counters), "{measure}");
            window.drain_counters(&counters, start + 2 * WINDOW);
            assert!(window.is_empty());
        }
    }
}
