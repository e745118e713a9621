//! One row of the `traffic` table: request counts and a latency histogram.

use rusqlite::Row;
use serde::{Deserialize, Serialize};

use crate::{
    analytics::{Figures, Request},
    telemetry::Latencies,
};

/// The route under which all routes are summed.
pub const TOTAL: &str = "*";
/// The columns that a row must start with for [`Aggregate::merge`].
pub const COLUMNS: &str = "requests, client_errors, errors, latencies";

#[derive(Default, Serialize, Deserialize)]
pub struct Aggregate {
    pub figures: Figures,
    latencies: Latencies,
}

impl Aggregate {
    pub fn add(&mut self, Request { status, micros, weight, .. }: &Request) {
        self.figures.requests += weight;
        self.figures.client_errors += weight * i64::from((400..500).contains(status));
        self.figures.errors += weight * i64::from(*status >= 500);
        self.latencies.add(Latencies::bin(*micros as u64), *weight as u64);
    }

    pub fn add_aggregate(&mut self, other: &Self) {
        self.figures.requests += other.figures.requests;
        self.figures.client_errors += other.figures.client_errors;
        self.figures.errors += other.figures.errors;
        self.latencies.merge(&other.latencies);
    }

    pub fn merge(&mut self, row: &Row<'_>) -> rusqlite::Result<()> {
        self.figures.requests += row.get::<_, i64>(0)?;
        self.figures.client_errors += row.get::<_, i64>(1)?;
        self.figures.errors += row.get::<_, i64>(2)?;
        for [low, high, count @ ..] in row.get_ref(3)?.as_blob()?.as_chunks::<10>().0 {
            self.latencies.add(u16::from_le_bytes([*low, *high]), u64::from_le_bytes(*count));
        }
        Ok(())
    }

    pub fn blob(&self) -> Vec<u8> {
        self.latencies
            .bins()
            .flat_map(|(bin, count)| bin.to_le_bytes().into_iter().chain(count.to_le_bytes()))
            .collect()
    }

    pub fn finish(self) -> Figures {
        Figures { latency: self.latencies.quantiles(), ..self.figures }
    }
}
