//! h2spec, the conformance suite for HTTP/2 servers.

use crate::{clients::*, cluster::*, harness::*};

/// Returns h2spec's summary line, and the names of the cases that failed.
async fn h2spec(arguments: &str) -> (String, Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    // The timeout matters only for a case that fails.
    let output = shell(&folder, &format!("{}/h2spec --strict --timeout 20 {arguments}", setting("PEERS"))).await;
    let failures = output.split_once("Failures:").unwrap_or_default().1;
    println!("{failures}");
    let failed = failures.lines().filter_map(|line| Some(line.trim().strip_prefix('×')?.split_once(": ")?.1.into()));
    (output.lines().last().unwrap_or_default().into(), failed.collect())
}

#[tokio::test]
async fn h2spec_passes_over_tls_and_in_cleartext() {
    let (server, authority) = (Server::start("a"), Authority::new());
    let listener = object("Listener", "https", "tls: {defaultSecret: {namespace: default, name: tls}}");
    let brolly = Brolly::start(&(site("", &[&server]) + &listener + &authority.issue("test").secret("tls"))).await;

    for arguments in [
        format!("--tls --insecure --port {}", brolly.address_of("https").await.port()),
        format!("--port {}", brolly.http.port()),
    ] {
        // Every port also serves HTTP/1, so what is not the HTTP/2 preface gets an HTTP/1 400 before the close.
        let failed = vec!["Sends invalid connection preface".into()];
        assert_eq!(h2spec(&arguments).await, ("146 tests, 145 passed, 0 skipped, 1 failed".into(), failed));
    }
}
