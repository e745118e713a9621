//! A Pool with `defaultForService` serves the Ingress paths that name its Service port.

use serde_json::json;

use crate::harness::*;

fn default_pool(name: &str, port: &str, spec: &str) -> String {
    object("Pool", name, &format!("service: {{name: web, port: {port}}}, defaultForService: true, {spec}"))
}

fn ingress(annotations: &str) -> String {
    Ingress::new("shop", &["test Prefix / web", "other Prefix / web:http"]).with(annotations).to_string()
}

/// The cookie's name tells which Pool has served the request.
async fn cookie_name(brolly: &Brolly, url: &str) -> Option<String> {
    let answer = brolly.visit(url, &[]).await;
    assert_eq!(answer.status, 200);
    answer.header("set-cookie").map(|line| line.split('=').next().unwrap().to_owned())
}

#[tokio::test]
async fn an_ingress_gets_the_probes_and_retries_of_the_pool_for_as_long_as_the_pool_exists() {
    let (a, b, sick) = (Server::start("a"), Server::start("b"), Server::start("sick"));
    b.set_status(503);
    sick.set_health(500);
    let chart = service("web", &[&a, &b, &sick]) + &ingress("");
    let brolly = Brolly::with_flags(&chart, &["--outlier-detection=false"]).await;
    assert_eq!(brolly.client(Http::One).await.spread(6).await, "a=2 b=2 sick=2");

    let spec = "healthCheck: {path: /healthz, interval: 100ms}, retry: {backoff: 1ms}";
    brolly.apply(&(chart.clone() + &default_pool("web", "http", spec))).await;
    brolly.logged(json!({"pool": "default/web", "pod": "sick", "to": "Unhealthy"})).await;
    assert_eq!(brolly.client(Http::One).await.spread(6).await, "a=6");
    assert_eq!(brolly.visit("other/", &[]).await.seen()["host"], "other");
    assert_eq!(brolly.metric("brolly_endpoint_up").await, 2.0, "the Ingress has no pool of its own");

    brolly.apply(&chart).await;
    assert_eq!(brolly.client(Http::One).await.spread(6).await, "a=2 b=2 sick=2");
}

#[tokio::test]
async fn the_oldest_valid_pool_for_the_port_wins() {
    let server = Server::start("a");
    let pool = |name: &str, year: u32, port, spec: &str| {
        let metadata = format!("metadata: {{creationTimestamp: '{year}-01-01T00:00:00Z', ");
        default_pool(name, port, &format!("stickyCookie: {{name: {name}}}, {spec}")).replace("metadata: {", &metadata)
    };
    let ignored = [
        pool("broken", 2001, "80", "tls: {caSecretName: missing}"),
        pool("theirs", 2002, "80", "ingressClassName: other"),
        pool("port", 2003, "81", ""),
        pool("unasked", 2004, "80", "").replace("defaultForService: true", "defaultForService: false"),
        pool("elsewhere", 2005, "80", "").replace("metadata: {", "metadata: {namespace: other, "),
    ];
    let base = service("web", &[&server]) + &ingress("") + &ignored.concat();
    let brolly = Brolly::start(&base).await;
    assert_eq!(cookie_name(&brolly, "test/").await, None);

    let newer = base + &pool("newer", 2021, "80", "");
    brolly.apply(&(newer.clone() + &pool("older", 2020, "http", ""))).await;
    for url in ["test/", "other/"] {
        assert_eq!(cookie_name(&brolly, url).await.unwrap(), "older");
    }
    let problem = brolly.logged(json!({"object": "default/newer", "reason": "Shadowed"})).await;
    assert_eq!(problem["cause"], "Pool default/older is the default for the same port of Service web, and comes first");
    brolly.apply(&newer).await;
    assert_eq!(cookie_name(&brolly, "test/").await.unwrap(), "newer");
}

#[tokio::test]
async fn the_pool_wins_over_annotations_but_never_turns_tls_off() {
    let (plain, pool) = (Server::start("plain"), default_pool("web", "80", "stickyCookie: {name: pool}"));
    let brolly = Brolly::start(&(service("web", &[&plain]) + &ingress("affinity=cookie") + &pool)).await;
    assert_eq!(cookie_name(&brolly, "test/").await.unwrap(), "pool");
    brolly.logged(json!({"object": "default/shop", "reason": "AnnotationIgnored"})).await;

    let secure = Server::secure("secure", Authority::new().issue("app").server_config(None));
    brolly.apply(&(service("web", &[&secure]) + &ingress("backend-protocol=HTTPS") + &pool)).await;
    assert_eq!(cookie_name(&brolly, "test/").await, None);
    let problem = brolly.logged(json!({"object": "default/shop", "reason": "PoolInvalid"})).await;
    assert!(problem["cause"].as_str().unwrap().ends_with("Set spec.tls on that Pool"), "{problem}");
}

#[tokio::test]
async fn a_canary_ingress_uses_the_pool_of_its_own_service() {
    let (stable, canary) = (Server::start("stable"), Server::start("canary"));
    let ingresses = Ingress::new("main", &["test Prefix / stable"]).to_string()
        + &Ingress::new("canary", &["test Prefix / web"]).with("canary=true | canary-weight=100").to_string();
    let pool = default_pool("web", "80", "stickyCookie: {name: pool}");
    let brolly = Brolly::start(&(services(&[&stable]) + &service("web", &[&canary]) + &ingresses + &pool)).await;
    assert_eq!(cookie_name(&brolly, "test/").await.unwrap(), "pool");
}

#[tokio::test]
async fn a_pool_without_a_service_cannot_be_a_default() {
    let brolly = Brolly::start(&object("Pool", "web", "defaultForService: true")).await;
    brolly.logged(json!({"reason": "Invalid", "field": "spec.defaultForService", "cause": "needs spec.service"})).await;
}
