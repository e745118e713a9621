use std::time::Duration;

use crate::{cluster::*, harness::*, release::*};

pub const STEADY: [(Http, &str); 4] =
    [(Http::One, "GET /"), (Http::One, "POST /"), (Http::One, "GET /"), (Http::One, "POST /")];

/// Returns once the last of the old pods has gone, not just been told to.
async fn restart(namespace: &Namespace, deployment: &str) {
    let old = namespace.list("pods").await;
    let old = old.iter().map(name_of).filter(|pod| pod.starts_with(deployment)).map(|pod| format!(" pod/{pod}"));
    namespace.kubectl(&format!("rollout restart deployment/{deployment}")).await;
    namespace.kubectl(&format!("wait --for delete --timeout 3m{}", old.collect::<String>())).await;
}

#[tokio::test]
async fn rolling_updates_of_the_backends_and_of_brolly_fail_no_request() {
    let namespace = Namespace::new().await;
    let release = Release::install(&namespace, "brolly", "--set accessLog=false").await;
    apply_quick_start(&namespace).await;
    let address = release.await_status(SHOP, 200).await;

    let load = Load::start(address, SHOP, &[&STEADY[..], &[(Http::Two, "POST /")]].concat());
    load.advance(100).await;
    restart(&namespace, "web").await;
    let outcome = load.finish().await;
    assert_eq!(outcome.answered_by.len(), 6, "{outcome:?}");

    let load = Load::start(address, SHOP, &STEADY);
    restart(&namespace, "brolly").await;
    println!("backends: {outcome:?}\nBrolly: {:?}", load.finish().await);
    release.assert_untroubled().await;
}

#[tokio::test]
async fn a_killed_leader_is_replaced_within_20_seconds_and_a_settled_cluster_sees_no_write() {
    let namespace = Namespace::new().await;
    // The drain outlasts the kill, so the leader has no chance to release its Lease.
    let _release = Release::install(&namespace, "brolly", "--set drain.delaySeconds=10").await;
    apply_quick_start(&namespace).await;
    namespace.apply(&route("bad", "pool: missing")).await;
    namespace.await_event("Route/bad PoolNotFound").await;
    let status = async || namespace.get("pool/web").await["status"].take();
    let probed = async || status().await["endpoints"].as_array().unwrap().iter().all(|it| it["state"] == "Healthy");
    until("every endpoint has been probed", probed).await;

    let (leader, events) = (status().await["observedBy"].take(), namespace.events().await);
    namespace.kubectl(&format!("delete pod {} --now --wait=false", leader.as_str().unwrap())).await;
    let killed = std::time::Instant::now();
    let replaced = async || (status().await["observedBy"] != leader).then_some(());
    within(Duration::from_secs(20), "another replica writes status", replaced).await;
    println!("status written {:?} after the kill", killed.elapsed());

    // A write that changes nothing moves no version on, so this asks the API server what it was sent.
    let writes = async || {
        let metrics = namespace.kubectl("get --raw /metrics").await;
        sum_of(&metrics, "apiserver_request_total group=brolly.dev subresource=status")
    };
    let renewals = async |count| {
        for _ in 0..count {
            let renewed = async || namespace.get("lease/brolly-leader-brolly").await["spec"]["renewTime"].take();
            let last = renewed().await;
            until("the Lease is renewed", async || renewed().await != last).await;
        }
    };
    renewals(1).await;
    let before = writes().await;
    renewals(8).await;
    assert!(before > 0.0);
    assert_eq!((writes().await, namespace.events().await), (before, events));
}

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
    let began = std::time::Instant::now();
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
