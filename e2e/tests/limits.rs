//! Draining behind kube-proxy, and the memory limit of a real container.

use std::time::{Duration, Instant};

use crate::{cluster::*, harness::*, release::*};

#[tokio::test]
async fn the_node_port_serves_through_the_whole_drain_delay() {
    let (namespace, server) = (Namespace::new().await, server("a"));
    let release = Release::install(&namespace, "brolly", "--set replicaCount=1,drain.delaySeconds=20").await;
    namespace.apply(&site("", &[&server])).await;
    let address = release.await_status("test", 200).await;
    let pod = release.pods().await.remove(0);
    let (metrics, _forward) = port_forward(&namespace, &format!("pod/{}", name_of(&pod)), 9090).await;
    let probe = async |path| Client::connect(metrics, Http::One).await.unwrap().get(path).await.status;
    assert_eq!(probe("/lb-health").await, 200);

    // No pod replaces this one, so every request shows that kube-proxy still uses it.
    namespace.kubectl("scale deployment/brolly --replicas 0").await;
    until("load balancers are told", async || probe("/lb-health").await == 503).await;
    // Three failed readiness probes, which would remove the endpoint, take 6 seconds.
    let began = Instant::now();
    while began.elapsed() < Duration::from_secs(12) {
        assert_eq!(get(address, "test").await.map(|answer| answer.status), Some(200), "after {:?}", began.elapsed());
        assert_eq!(probe("/readyz").await, 200);
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
}

#[tokio::test]
async fn the_default_drain_delay_outlasts_the_health_check_of_a_cloud_load_balancer() {
    for (values, delay) in [("", 30), ("--set service.type=NodePort", 5), ("--set drain.delaySeconds=0", 0)] {
        let rendered = helm(&format!("template brolly {CHART} {values}")).await.unwrap();
        assert!(rendered.contains(&format!("--drain-delay={delay}s\n")), "{values}");
        assert!(rendered.contains(&format!("terminationGracePeriodSeconds: {}\n", delay + 35)), "{values}");
    }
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

    let (load, mut stalled) = (Load::start(address, "calm", &[(Http::One, "POST /"), (Http::Two, "GET /")]), Vec::new());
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
