//! The official conformance suite, unmodified, against the chart.

use std::path::Path;

use super::setup::*;
use crate::{cluster::*, harness::*};

const REPORT: &str = "docs/gateway-api-conformance.yaml";
/// All tests of the suite, except those of service meshes.
const TESTS: usize = 147;

#[tokio::test]
async fn every_test_outside_the_mesh_passes_and_the_report_is_current() {
    let cluster = GatewayCluster::new().await;
    let release = cluster.install("").await;
    cluster.namespace.await_condition("gatewayclass/brolly", "Accepted", "Accepted").await;

    let folder = tempfile::tempdir().unwrap();
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    let outcome = tool("e2e/cluster/conformance", &[folder.path().to_str().unwrap()], "").await;
    let results = outcome.unwrap_or_else(|results| {
        let log = read("suite.log");
        let errors = Vec::from_iter(log.lines().filter(|line| line.contains("--- FAIL") || line.contains("Error")));
        panic!("{}\n{results}", errors[errors.len().saturating_sub(100)..].join("\n"))
    });
    assert_eq!(results.lines().filter(|line| line.starts_with("PASS ")).count(), TESTS, "{results}");
    release.assert_untroubled().await;

    let (new, stored) = (read("report.yaml"), std::fs::read_to_string(REPORT).unwrap_or_default());
    if comparable(&new) != comparable(&stored) {
        assert_generated(Path::new(REPORT), &new);
    }
}

/// The report's lines without the date, and sorted, because the suite lists the profiles in random order.
fn comparable(report: &str) -> Vec<&str> {
    let mut lines = Vec::from_iter(report.lines().filter(|line| !line.starts_with("date:")));
    lines.sort_unstable();
    lines
}
