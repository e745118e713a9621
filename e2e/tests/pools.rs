//! gRPC health checks against gRPC's own health service, and zone-aware routing from a real Node's label.

use std::process::Stdio;

use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    process::Command,
};

use crate::{api_proxy::*, cluster::*, harness::*, release::*};

const LABEL: &str = "topology.kubernetes.io/zone";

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

/// A Node without a kubelet, in the zone `north`. Dropping it deletes it.
struct NorthernNode(String);

impl NorthernNode {
    async fn create(namespace: &Namespace) -> Self {
        let metadata = json!({"name": namespace.name, "labels": {LABEL: "north"}});
        let node = json!({"apiVersion": "v1", "kind": "Node", "metadata": metadata, "spec": {"unschedulable": true}});
        namespace.apply(&node.to_string()).await;
        Self(namespace.name.clone())
    }
}

impl Drop for NorthernNode {
    fn drop(&mut self) {
        clean_up("kubectl", &["delete", "node", &self.0]);
    }
}

#[tokio::test]
async fn a_replica_that_starts_during_an_outage_still_finds_its_zone() {
    let (namespace, proxy) = (Namespace::new().await, ApiProxy::start());
    let node = NorthernNode::create(&namespace).await;
    let start = async || proxy.controller(&namespace, &["--node-name", &node.0]).await;
    let zone = async |brolly: Brolly| {
        brolly.ready().await.logged(json!({"message": "preferring nearby endpoints"})).await["zone"].take()
    };

    proxy.server.stop().await;
    let brolly = start().await;
    let retries = || brolly.lines(json!({"message": "cannot read the Node for its zone; trying again"})).len();
    until("it has retried more than five times, the limit for error responses", async || retries() > 5).await;
    assert_eq!((brolly.ask("/readyz").await.status, brolly.ask("/healthz").await.status), (503, 200));
    proxy.fail("/nodes/", 503, None);
    proxy.server.resume();
    until("it gets an error response", async || !proxy.arrivals("/nodes/").is_empty()).await;
    proxy.recover("/nodes/");
    assert_eq!(zone(brolly).await, "north");

    // A replica that may not read Nodes starts without a zone.
    proxy.fail("/nodes/", 403, None);
    assert_eq!(zone(start().await).await, Value::Null);
}
