//! Slow start: a new or recovered endpoint gets a small share at first.

use serde_json::json;

use crate::harness::*;

/// How many of `count` requests, each with another hash key, reach the server `name`.
async fn served_by(brolly: &Brolly, name: &str, count: usize) -> usize {
    let (mut client, mut served) = (brolly.client(Http::One).await, 0);
    for key in 0..count {
        served += usize::from(client.send("GET /", &[("x-key", &key.to_string())], "").await.by() == name);
    }
    served
}

#[tokio::test]
async fn a_new_endpoint_gets_a_tenth_of_its_share_with_every_strategy() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let example = Page::read("docs/pools.md").valid_manifests().into_iter().find(|it| it.text.contains("slowStart"));
    let example = format!("{}---\n{}", route("web", "pool: web"), example.unwrap().text);
    for strategy in ["RoundRobin", "Weighted", "LeastConn", "Random", "IpHash\n  hashOn: {header: x-key}"] {
        let pool = format!("{example}  strategy: {strategy}\n");
        let brolly = Brolly::with_flags(&(pool.clone() + &service("web", &[&a])), &["--outlier-detection=false"]).await;
        brolly.apply(&(pool + &service("web", &[&a, &b]))).await;
        // 20 are expected, and 200 without a slow start.
        let served = served_by(&brolly, "b", 400).await;
        assert!((1..80).contains(&served), "{strategy}: {served}");
        assert!(brolly.metric(&format!("brolly_endpoint_slow_start_ratio address={}", b.address)).await < 0.5);
    }
}

#[tokio::test]
async fn the_slow_start_ends_and_begins_again_when_an_endpoint_recovers() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let spec = |window: &str| {
        format!(
            "slowStart: {window}, outlierDetection: false, healthCheck: {{path: /healthz, interval: 50ms, timeout: 30s}}"
        )
    };
    let pool = |window, servers: &[&Server]| {
        site(&format!("service: {{name: web, port: 80}}, {}", spec(window)), &[]) + &service("web", servers)
    };
    let brolly = Brolly::start(&pool("300ms", &[&a])).await;
    brolly.apply(&pool("300ms", &[&a, &b])).await;
    brolly.await_metric("brolly_endpoint_slow_start_ratio", 2).await;
    brolly.apply(&pool("1h", &[&a, &b])).await;
    assert_eq!(brolly.client(Http::One).await.spread(20).await, "a=10 b=10");

    b.set_health(503);
    brolly.await_metric("brolly_endpoint_up", 1).await;
    b.set_health(200);
    brolly.await_metric("brolly_endpoint_up", 2).await;
    assert!(served_by(&brolly, "b", 200).await < 40);
}

#[tokio::test]
async fn the_annotation_sets_it_and_endpoints_that_are_all_new_share_equally() {
    let [a, b, c] = ["a", "b", "c"].map(Server::start);
    let site = |window: &str, servers: &[&Server]| {
        let ingress = Ingress::new("web", &["- Prefix / web"]).with(&format!("brolly.dev/slow-start={window}"));
        format!("{ingress}{}", service("web", servers))
    };
    let brolly = Brolly::with_flags(&site("1h", &[&a]), &["--outlier-detection=false"]).await;
    brolly.apply(&site("1h", &[&a, &b])).await;
    assert!(served_by(&brolly, "b", 200).await < 40);
    brolly.apply(&site("1h", &[&b, &c])).await;
    assert_eq!(brolly.client(Http::One).await.spread(20).await, "b=10 c=10");

    brolly.apply(&site("soon", &[&a, &b])).await;
    brolly.logged(json!({"reason": "AnnotationIgnored", "field": "metadata.annotations.brolly.dev/slow-start"})).await;
    assert_eq!(brolly.client(Http::One).await.spread(20).await, "a=10 b=10");
}
