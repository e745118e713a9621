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
