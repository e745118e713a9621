//! A log-linear latency histogram. A bin is at most 1/16 as wide as its lower bound, so quantiles are accurate to 3 %.
//!
//! Analytics stores bin numbers and replicas exchange them, so the numbering must never change.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const BITS: u32 = 4;

/// A count for each bin. It is serialised as the bins that are not empty.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Vec<(u16, u64)>", into = "Vec<(u16, u64)>")]
pub struct Latencies(Vec<u64>);

/// In milliseconds; absent where nothing was timed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Quantiles {
    pub p50_ms: Option<f64>,
    pub p95_ms: Option<f64>,
    pub p99_ms: Option<f64>,
}

impl Latencies {
    pub fn bin(micros: u64) -> u16 {
        let shift = micros.max(1).ilog2().saturating_sub(BITS);
        ((u64::from(shift) << BITS) + (micros >> shift)) as u16
    }

    /// The middle of a bin.
    pub fn milliseconds(bin: u16) -> f64 {
        let shift = (u32::from(bin) >> BITS).saturating_sub(1).min(58);
        let lowest = (u64::from(bin) - (u64::from(shift) << BITS)) << shift;
        (lowest + (1 << shift) / 2) as f64 / 1e3
    }

    pub fn add(&mut self, bin: u16, count: u64) {
        let bin = usize::from(bin);
        self.0.resize(self.0.len().max(bin + 1), 0);
        self.0[bin] += count;
    }

    pub fn merge(&mut self, other: &Self) {
        other.bins().for_each(|(bin, count)| self.add(bin, count));
    }

    /// The bins that are not empty, with their counts.
    pub fn bins(&self) -> impl Iterator<Item = (u16, u64)> {
        (0..).zip(self.0.iter().copied()).filter(|(_, count)| *count > 0)
    }

    /// A quantile is the first bin at which the cumulative count reaches it, as in ClickHouse's
    /// `quantileExactWeighted`.
    pub fn quantiles(&self) -> Quantiles {
        let total: u64 = self.0.iter().sum();
        let at = |share: f64| {
            let mut left = (total as f64 * share).ceil() as u64;
            let reached = self.bins().find(|(_, count)| {
                left = left.saturating_sub(*count);
                left == 0
            });
            reached.map(|(bin, _)| Self::milliseconds(bin))
        };
        Quantiles { p50_ms: at(0.5), p95_ms: at(0.95), p99_ms: at(0.99) }
    }
}

impl From<Vec<(u16, u64)>> for Latencies {
    fn from(bins: Vec<(u16, u64)>) -> Self {
        let mut latencies = Self::default();
        bins.into_iter().for_each(|(bin, count)| latencies.add(bin, count));
        latencies
    }
}

impl From<Latencies> for Vec<(u16, u64)> {
    fn from(latencies: Latencies) -> Self {
        latencies.bins().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bin_is_accurate_to_one_part_in_32() {
        for micros in (0..5000).chain((0..40).map(|power| 7 << power)) {
            let error = Latencies::milliseconds(Latencies::bin(micros)) * 1e3 - micros as f64;
            assert!(error.abs() <= micros as f64 / 32.0 + 1e-6, "{micros}");
        }
        assert_eq!([15, 16, 32, 1_000, 1_000_000].map(Latencies::bin), [15, 16, 32, 111, 270]);
    }
}
