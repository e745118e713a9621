//! Counts what compression reads and writes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Encoding;
use crate::telemetry::MetricFamilies;

/// The arrays are indexed by [`Encoding`].
#[derive(Default)]
pub struct CompressionMetrics {
    input_bytes: [AtomicU64; 3],
    output_bytes: [AtomicU64; 3],
    skipped: AtomicU64,
}

impl CompressionMetrics {
    pub(super) fn count(&self, encoding: Encoding, input_bytes: u64, output_bytes: u64) {
        self.input_bytes[encoding as usize].fetch_add(input_bytes, Relaxed);
        self.output_bytes[encoding as usize].fetch_add(output_bytes, Relaxed);
    }

    pub(super) fn count_skipped(&self) {
        self.skipped.fetch_add(1, Relaxed);
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        for encoding in Encoding::ALL {
            let [input, output] = [&self.input_bytes, &self.output_bytes].map(|it| it[encoding as usize].load(Relaxed));
            let labels = [("encoding", encoding.name())];
            out.counter("brolly_compression_input_bytes_total", "Response bytes before compression.", &labels, input);
            out.counter("brolly_compression_output_bytes_total", "Response bytes after compression.", &labels, output);
        }
        let help = "Responses sent uncompressed because memory was short, or too many were being compressed.";
        out.counter("brolly_compression_skipped_total", help, &[], self.skipped.load(Relaxed));
    }
}
