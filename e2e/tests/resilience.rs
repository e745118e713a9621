use std::net::SocketAddr;

use serde_json::json;

use crate::{cluster::*, harness::*, release::*};

/// Runs the documented command.
pub async fn renew(namespace: &Namespace, lease: &str) {
    let line = include_str!("../../docs/resilience.md").lines().find(|line| line.starts_with("kubectl patch lease"));
    let line = line.unwrap().replace("worker-7", &format!("{lease} --namespace {}", namespace.name));
    tool("bash", &["-c", &line], "").await.unwrap();
}

#[tokio::test]
async fn an_open_circuit_and_an_ejection_show_in_status_and_in_one_event_each() {
    let (namespace, [a, b, failing, slow]) = (Namespace::new().await, ["a", "b", "failing", "slow"].map(server));
    failing.set_status(503);
    slow.set_delay(300);
    let brolly = namespace.controller(&["--access-log=off"]).await;
    let spec =
        "retry: {}, circuitBreaker: {openFor: 100ms}, latencyEjection: {minSamples: 2, minDelta: 200ms, factor: 2.5}";
    namespace.apply(&site(spec, &[&a, &b, &failing, &slow])).await;
    namespace.await_row("pools", "web RoundRobin 4/4 True").await;
    let load = Load::start(brolly.http, "test", &[(Http::One, "GET /"); 3]);
    namespace.await_row("pools", "web RoundRobin 2/4 True").await;
    until("trials keep failing", async || brolly.lines(json!({"reason": "trial_failed"})).len() >= 4).await;

    let listed = namespace.get("pool/web").await["status"]["endpoints"].take();
    assert_eq!([&listed[0]["backend"], &listed[0]["cause"]], ["web-failing", "circuit: opened by status 503"]);
    assert_eq!([&listed[1]["state"], &listed[1]["circuit"]], ["Ejected", "Closed"]);
    assert_eq!(namespace.events().await.iter().filter(|event| event.contains("EndpointDown")).count(), 2);
    failing.set_status(200);
    namespace.await_event("Pool/web EndpointUp").await;
    load.finish().await;
}

#[tokio::test]
async fn the_charts_account_follows_secrets_and_leases_as_they_come_change_and_go() {
    let (namespace, authority) = (Namespace::new().await, Authority::new());
    let address = SocketAddr::new(setting("ADDRESS").parse().unwrap(), 0);
    let server = Server::secure_at("a", address, authority.issue("app").server_config(None));
    let release = Release::install(&namespace, "brolly", "--set replicaCount=1").await;
    let manifest =
        site("tls: {caSecretName: ca, serverName: app}", &[]) + &backend("web", &server, "heartbeat: {leaseName: a}");
    namespace.apply(&manifest).await;
    namespace.await_condition("pool/web", "ResolvedRefs", "SecretNotFound").await;
    namespace.apply(&Authority::new().secret("ca")).await;
    namespace.await_condition("backend/web-a", "ResolvedRefs", "LeaseNotFound").await;
    namespace.apply(&lease("a", 3600)).await;
    release.await_status("test", 502).await;
    namespace.apply(&authority.secret("ca")).await;
    release.await_status("test", 200).await;

    namespace.apply(&lease("a", 5)).await;
    namespace.await_condition("backend/web-a", "Ready", "NoHeartbeat").await;
    release.await_status("test", 503).await;
    renew(&namespace, "a").await;
    release.await_status("test", 200).await;
    namespace.kubectl("delete secret ca").await;
    release.await_status("test", 500).await;
    release.assert_untroubled().await;
}

#[tokio::test]
async fn a_secret_is_fetched_only_if_a_served_object_names_it_and_before_that_object_is_served() {
    let (namespace, authority) = (Namespace::new().await, Authority::new());
    let theirs = object("Pool", "theirs", "ingressClassName: other, tls: {caSecretName: theirs}");
    namespace
        .apply(&(authority.secret("ours") + &authority.secret("theirs") + &authority.secret("nobodys") + &theirs))
        .await;
    let fetches = async || {
        sum_of(&namespace.kubectl("get --raw /metrics").await, "apiserver_request_total resource=secrets verb=GET")
    };
    let (before, brolly) = (fetches().await, namespace.controller(&[]).await);
    namespace.apply(&object("Pool", "ours", "tls: {caSecretName: ours}")).await;
    namespace.await_condition("pool/ours", "ResolvedRefs", "ResolvedRefs").await;
    assert_eq!(brolly.lines(json!({"message": "object has a problem"})), [json!(0); 0]);
    // The watch's first list may overtake the first fetch, and ask for another.
    assert!((1.0..=2.0).contains(&(fetches().await - before)));
}

#[tokio::test]
async fn a_pod_finds_its_memory_limit_and_survives_stalled_downloads() {
    let (namespace, calm) = (Namespace::new().await, server("calm"));
    let endless = Server::endless_at((calm.address.ip(), 0).into(), Http::One, 64 * 1024);
    let values = "--set replicaCount=1,accessLog=false,resources.requests.memory=128Mi,resources.limits.memory=128Mi";
    let release = Release::install(&namespace, "brolly", values).await;
    let calm_site = pool("calm", "", &[&calm]) + &route("calm", "pool: calm, match: {hosts: [calm]}");
    namespace.apply(&(site("", &[&endless]) + &calm_site)).await;
    let address = release.await_status("calm", 200).await;
    let (metrics, _forward) = port_forward(&namespace, "deployment/brolly", 9090).await;
    let metric = async |selector| {
        sum_of(&Client::connect(metrics, Http::One).await.unwrap().get("/metrics").await.text, selector)
    };
    assert_eq!(metric("brolly_memory_limit_bytes").await, f64::from(128 << 20));

    let (load, mut stalled) =
        (Load::start(address, "calm", &[(Http::One, "POST /"), (Http::Two, "GET /")]), Vec::new());
    load.advance(10).await;
    for count in 1..=600 {
        stalled.push(stalled_download(address).await);
        until("the download starts", async || endless.requests() >= count).await;
    }
    for _ in 0..20 {
        stalled.push(stalled_streams(address, 100).await);
        load.advance(10).await;
    }
    until("most are closed or refused", async || metric("brolly_memory_shed_total").await > 2000.0).await;
    load.finish().await;
    release.assert_untroubled().await;
}
