//! Encodes the metrics in Prometheus's text format.

use std::{collections::BTreeMap, io::Write, sync::Arc};

use bytes::Bytes;
use flate2::{Compression, write::GzEncoder};
use http::{HeaderMap, header};
use prometheus::{TextEncoder, proto::MetricFamily};
use tokio::{sync::Semaphore, task::JoinError};

use super::MetricsSource;
use crate::telemetry::MetricFamilies;

/// A family's text is set aside in parts of about this size. With gzip, each part is a member of the gzip stream.
const PART: usize = 64 * 1024;

pub struct Scrape {
    pub parts: Vec<Bytes>,
    pub is_gzipped: bool,
}

/// The text of one family. Its series must be adjacent, so all text is held until the last series has been collected.
#[derive(Default)]
struct FamilyText {
    parts: Vec<Bytes>,
    rest: String,
}

/// Prometheus sends exactly this. A client that sends weights gets plain text.
pub fn accepts_gzip(request: &HeaderMap) -> bool {
    let lines = request.get_all(header::ACCEPT_ENCODING).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).any(|coding| coding.trim() == "gzip")
}

/// Runs on a blocking thread, because a large scrape would delay the probes.
pub async fn run(source: Arc<dyn MetricsSource>, is_gzipped: bool) -> Result<Scrape, JoinError> {
    static ONE_AT_A_TIME: Semaphore = Semaphore::const_new(1);
    let permit = ONE_AT_A_TIME.acquire().await;
    tokio::task::spawn_blocking(move || {
        let (_permit, mut by_name, mut text) = (permit, BTreeMap::<String, FamilyText>::new(), String::new());
        let seal = |text: &str| if is_gzipped { gzip(text) } else { Bytes::copy_from_slice(text.as_bytes()) };
        let encode = |family: MetricFamily| {
            let FamilyText { parts, rest } = by_name.entry(family.name().into()).or_default();
            text.clear();
            // Encoding fails only for a family without a name or without series.
            let _ = TextEncoder::new().encode_utf8(&[family], &mut text);
            // Write HELP and TYPE only for the first chunk of a family.
            let is_first = parts.is_empty() && rest.is_empty();
            let comments = text.split_inclusive('\n').take_while(|line| !is_first && line.starts_with('#'));
            rest.push_str(&text[comments.map(str::len).sum()..]);
            if rest.len() >= PART {
                parts.push(seal(rest));
                rest.clear();
            }
        };
        MetricFamilies::gather(|out| source.collect(out), encode);
        let parts = by_name.into_values().flat_map(|FamilyText { parts, rest }| parts.into_iter().chain([seal(&rest)]));
        Scrape { parts: parts.collect(), is_gzipped }
    })
    .await
}

fn gzip(text: &str) -> Bytes {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    let compressed = encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish());
    compressed.expect("writing to a Vec does not fail").into()
}
