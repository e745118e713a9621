//! gRPC health checks against gRPC's own health service, and zone-aware routing from a real Node's label.

use std::process::Stdio;

use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    process::Command,
};

use crate::{cluster::*, harness::*, release::*};

#[tokio::test]
async fn a_grpc_check_follows_the_status_in_a_real_health_service() {
    let mut server = Command::new(setting("PYTHON"));
    server.arg("e2e/peers/grpc_health_server.py").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut server = server.kill_on_drop(true).spawn().unwrap();
    let port = patiently(BufReader::new(server.stdout.take().unwrap()).lines().next_line()).await.unwrap().unwrap();
    let checked = |name: &str, more: &str| {
        object("Pool", name, &format!("healthCheck: {{protocol: GRPC, interval: 100ms, startUnhealthy: true, {more}}}"))
            + &object("Backend", name, &format!("pool: {name}, url: '127.0.0.1:{port}'"))
    };
    let brolly = Brolly::start(&(checked("server", "") + &checked("orders", "grpcService: shop.Orders"))).await;
    brolly.await_metric("brolly_endpoint_up pool=default/server", 1).await;
    brolly
        .logged(json!({"cause": r#"status: gRPC health check of "shop.Orders": the gRPC status is 5 (NOT_FOUND)"#}))
        .await;
    for (status, is_up) in [("SERVING\n", 1), ("NOT_SERVING\n", 0)] {
        server.stdin.as_mut().unwrap().write_all(status.as_bytes()).await.unwrap();
        brolly.await_metric("brolly_endpoint_up pool=default/orders", is_up).await;
    }
}

#[tokio::test]
async fn the_chart_lets_brolly_find_its_zone_and_hints_keep_requests_there() {
    const LABEL: &str = "topology.kubernetes.io/zone";
    let (namespace, east, west) = (Namespace::new().await, server("east"), server("west"));
    // A cluster that has zones already keeps them.
    let unlabelled = namespace.list(&format!("nodes --selector !{LABEL}")).await;
    let unlabelled = Vec::from_iter(unlabelled.iter().map(name_of)).join(" ");
    let _ = namespace.try_kubectl(&format!("label nodes {unlabelled} {LABEL}=east"), "").await;
    let release = Release::install(&namespace, "brolly", "--set replicaCount=1,zoneAwareRouting=true").await;
    let node = release.pods().await[0]["spec"]["nodeName"].take();
    let zone = namespace.get(&format!("node/{}", node.as_str().unwrap())).await["metadata"]["labels"][LABEL].take();
    let _ = namespace.try_kubectl(&format!("label nodes {unlabelled} {LABEL}-"), "").await;

    let objects = service("web", &[&east, &west]);
    let mut objects: Vec<Value> = serde_saphyr::from_str_multiple(&objects).unwrap();
    objects[1]["endpoints"][0]["hints"] = json!({"forZones": [{"name": zone}]});
    objects[2]["endpoints"][0]["hints"] = json!({"forZones": [{"name": "elsewhere"}]});
    namespace.apply(&to_manifest(objects)).await;
    let ingress = Ingress::new("web", &["zones.test Prefix / web"]).with("brolly.dev/outlier-detection=false");
    namespace.apply(&ingress.to_string()).await;
    release.await_status("zones.test", 200).await;
    let before = west.requests();
    for _ in 0..10 {
        release.await_status("zones.test", 200).await;
    }
    assert_eq!(west.requests(), before);
    east.stop().await;
    release.await_status("zones.test", 200).await;
    assert!(west.requests() > before);
}
