//! Zone-aware routing. Brolly is on the node `n1`, in the zone `east`.

use serde_json::{Value, json};

use crate::harness::*;

const HERE: [&str; 2] = ["--zone=east", "--node-name=n1"];
const STEADY: &str = "outlierDetection: false";

/// The Service of the manual's example, with this `trafficDistribution`. Each server has more fields for its endpoint.
fn web(distribution: &str, endpoints: &[(&Server, Value)]) -> String {
    let examples = Page::read("docs/pools.md").valid_manifests();
    let example = examples.iter().find(|it| it.text.contains("topology-mode")).unwrap();
    let slices = endpoints.iter().map(|(server, fields)| {
        let mut slice: Value = serde_json::from_str(service("web", &[server]).lines().last().unwrap()).unwrap();
        json_patch::merge(&mut slice["endpoints"][0], fields);
        slice
    });
    format!("---\n{}  trafficDistribution: {distribution}\n{}", example.text, to_manifest(slices))
}

fn routed(pool_spec: &str) -> String {
    site(&format!("service: {{name: web, port: 80}}, {pool_spec}"), &[])
}

fn zone(name: &str) -> Value {
    json!({"zone": name})
}

/// The servers that answer any of 60 requests.
async fn used(brolly: &Brolly) -> String {
    let names = std::collections::BTreeSet::from_iter(brolly.client(Http::One).await.sample(60).await);
    Vec::from_iter(names).join(" ")
}

#[tokio::test]
async fn hints_and_traffic_distribution_select_the_nearby_endpoints() {
    let [a, b, c] = ["a", "b", "c"].map(Server::start);
    let brolly = Brolly::with_flags("", &HERE).await;
    let located = || [json!({"zone": "east", "nodeName": "n1"}), zone("east"), zone("west")];
    let hinted = |own: &str, served: &str| json!({"zone": own, "hints": {"forZones": [{"name": served}]}});
    let for_node = |node: &str| json!({"hints": {"forZones": [{"name": "east"}], "forNodes": [{"name": node}]}});
    for (distribution, [on_a, on_b, on_c], expected) in [
        ("null", located(), "a b c"),
        ("PreferSameZone", located(), "a b"),
        ("PreferClose", located(), "a b"),
        ("PreferSameNode", located(), "a"),
        ("PreferSameNode", [zone("west"), zone("east"), zone("west")], "b"),
        ("PreferSameZone", [zone("west"), zone("west"), zone("north")], "a b c"),
        ("null", [hinted("east", "west"), hinted("west", "west"), hinted("west", "east")], "c"),
        ("null", [hinted("east", "east"), hinted("west", "west"), zone("west")], "a b c"),
        ("null", [for_node("n2"), for_node("n1"), for_node("n3")], "b"),
    ] {
        let service = web(distribution, &[(&a, on_a), (&b, on_b), (&c, on_c)]);
        brolly.apply(&(routed(STEADY) + &service)).await;
        assert_eq!(used(&brolly).await, expected, "{service}");
    }

    let service = web("PreferSameZone", &[(&a, zone("east")), (&b, zone("east")), (&c, zone("west"))]);
    for strategy in STRATEGIES {
        brolly.apply(&(routed(&format!("{STEADY}, strategy: {strategy}")) + &service)).await;
        assert_eq!(used(&brolly).await, "a b", "{strategy}");
    }
    let ingress = Ingress::new("web", &["- Prefix / web"]).with("brolly.dev/outlier-detection=false");
    brolly.apply(&format!("{ingress}{service}")).await;
    assert_eq!(brolly.client(Http::One).await.spread(60).await, "a=30 b=30");
    assert_eq!(brolly.metric("brolly_endpoint_nearby").await, 2.0);
    assert_eq!(used(&Brolly::start(&(routed(STEADY) + &service)).await).await, "a b c");
}

#[tokio::test]
async fn requests_spill_over_as_the_zone_fails_and_return_when_it_recovers() {
    let [a, b, c] = ["a", "b", "c"].map(Server::start);
    let service = web("PreferSameZone", &[(&a, zone("east")), (&b, zone("east")), (&c, zone("west"))]);
    let checked = routed(&format!("{STEADY}, healthCheck: {{path: /healthz, interval: 50ms, timeout: 30s}}"));
    let brolly = Brolly::with_flags(&(checked.clone() + &service), &HERE).await;
    let spilled = async || brolly.client(Http::One).await.sample(400).await.iter().filter(|name| *name == "c").count();

    a.set_health(503);
    brolly.await_metric("brolly_endpoint_up", 2).await;
    // A quarter of the requests is balanced over b and c.
    assert!((10..110).contains(&spilled().await));
    b.stop().await;
    assert_eq!(used(&brolly).await, "c");
    a.set_health(200);
    b.resume();
    until("the zone recovers", async || used(&brolly).await == "a b").await;

    let not_ready = json!({"zone": "east", "conditions": {"ready": false}});
    brolly.apply(&(checked + &web("PreferSameZone", &[(&a, not_ready), (&b, zone("east")), (&c, zone("west"))]))).await;
    assert!((10..110).contains(&spilled().await));
}

#[tokio::test]
async fn the_only_nearby_pod_is_left_when_it_returns_errors_and_is_used_again_later() {
    let [a, b, c] = ["a", "b", "c"].map(Server::start);
    let service = web("PreferSameZone", &[(&a, zone("east")), (&b, zone("west")), (&c, zone("west"))]);
    let brolly = Brolly::with_flags(&(routed("") + &service), &HERE).await;
    brolly.client(Http::One).await.sample(20).await;
    a.set_status(500);
    until("the pod is ejected", async || used(&brolly).await == "b c").await;
    a.set_status(200);
    within(PATIENCE * 2, "the pod is back", async || (used(&brolly).await == "a").then_some(())).await;
}

#[tokio::test]
async fn zones_change_neither_the_shares_of_backends_nor_where_a_key_is_hashed_to() {
    let [a, b, c] = ["a", "b", "c"].map(Server::start);
    let service = web("PreferSameZone", &[(&a, zone("east")), (&b, zone("west"))]);
    let weighted = routed(&format!("{STEADY}, strategy: Weighted")) + &backend("web", &c, "weight: 3");
    let brolly = Brolly::with_flags(&(weighted + &service), &HERE).await;
    assert_eq!(brolly.client(Http::One).await.spread(40).await, "a=10 c=30");

    let hashed = routed("strategy: IpHash") + &service;
    brolly.apply(&hashed).await;
    assert_eq!(used(&brolly).await, used(&Brolly::with_flags(&hashed, &["--zone=west"]).await).await);
}
