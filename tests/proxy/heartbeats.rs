use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn a_backend_is_in_rotation_only_while_its_lease_is_renewed() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let manifest = site("whenAllDown: FailOpen", &[&a]) + &backend("web", &b, "heartbeat: {leaseName: b}");
    let brolly = Brolly::without_outlier_detection(&manifest).await;
    let mut client = brolly.client(Http::One).await;
    brolly.logged(json!({"reason": "LeaseNotFound", "field": "spec.heartbeat.leaseName"})).await;
    assert_eq!(client.spread(4).await, "a=4");

    brolly.apply(&(manifest.clone() + &lease("b", 3600))).await;
    assert_eq!(client.spread(4).await, "a=2 b=2");
    std::fs::write(brolly.path("main.yaml"), manifest + &lease("b", 1)).unwrap();
    let silent = brolly.logged(json!({"from": "Beating", "to": "Silent", "backend": "default/web-b"})).await;
    assert_eq!(silent["cause"], "heartbeat: Lease default/b has expired");
    brolly.await_metric("brolly_backend_up", 1).await;
    assert_eq!(client.spread(4).await, "a=4");
    assert_eq!(brolly.metric("brolly_upstream_transitions_total reason=heartbeat").await, 2.0);
    assert_eq!(brolly.metric("brolly_snapshot_version").await, 3.0, "a renewal should compile nothing");
}
