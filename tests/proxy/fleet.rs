//! Replicas that form a fleet: the peer port, and its flags.

use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn the_peer_port_answers_nobody_who_lacks_the_key() {
    let (fleet, replicas) = LocalFleet::start(2, "", &[]).await;
    assert_eq!(replicas[0].metric("brolly_fleet_replicas").await, 2.0);
    let mut plain = Client::connect(fleet.addresses[0], Http::One).await.unwrap();
    assert!(plain.try_send(request("POST /v1/health", &[], full("{}"))).await.is_err());
    replicas[0].await_metric("brolly_fleet_refused_connections_total", 1).await;
}

#[tokio::test]
async fn the_peer_port_is_closed_without_a_fleet() {
    let brolly = Brolly::start("").await;
    assert!(brolly.lines(json!({"listener": "fleet-listen"})).is_empty());
    assert_eq!(brolly.metric("brolly_fleet_replicas").await, 1.0);
}

#[test]
fn fleet_flags_that_cannot_work_are_refused_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let short = folder.path().join("short");
    std::fs::write(&short, "too short\n").unwrap();
    let (from, key) = (format!("--from={}", folder.path().display()), format!("--fleet-key-file={}", short.display()));
    let peers = "--fleet-peers=a=127.0.0.1:1";
    for (flags, cause) in [
        (&[peers][..], "--fleet-key-file"),
        (&[&key], "--fleet-peers"),
        (&[peers, &key], "the key has 9 bytes and needs at least 32"),
        (&[peers, "--fleet-key-file=/absent"], "--fleet-key-file /absent: No such file"),
        (&["--fleet-peers=127.0.0.1:1", &key], "expected NAME=IP:PORT"),
        (&[peers, &key, "--fleet-listen=unix:/tmp/peers"], "expected a TCP address"),
        (&[peers, "--fleet-secret=key"], "cannot be used with"),
    ] {
        let (code, output) = command(&[&["run", &from], flags].concat());
        assert!(code != 0 && output.contains(cause), "{flags:?}: {output}");
    }
}
