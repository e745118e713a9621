use rustix::process::Signal;
use serde_json::json;

use crate::{cluster::*, harness::*};

#[tokio::test]
async fn one_replica_leads_all_serve_and_a_handover_replays_nothing() {
    let (namespace, a, b) = (Namespace::new().await, server("a"), server("b"));
    b.set_health(500);
    let mut first = namespace.controller(&[]).await;
    first.await_metric("brolly_leader", 1).await;
    namespace.apply(&site("healthCheck: {path: /healthz, interval: 500ms}", &[&a, &b])).await;
    namespace.await_event("Pool/web EndpointDown").await;
    namespace.await_row("backends", &format!("web-b web {} 1 0/1 False", b.url())).await;

    let second = namespace.controller(&[]).await;
    assert_eq!(second.get("/").await.status, 200);
    assert_eq!(second.metric("brolly_leader").await, 0.0);
    let hash = |brolly: &Brolly| brolly.lines(json!({"message": "snapshot applied"})).pop().unwrap()["hash"].clone();
    assert_eq!(hash(&first), hash(&second));

    let events = namespace.events().await;
    first.signal(Signal::TERM);
    assert!(first.exit().await.success());
    let holder = namespace.get("lease/brolly-leader-brolly").await["spec"].take();
    assert!(holder["holderIdentity"].is_null() || holder["leaseTransitions"] == 1, "not released: {holder}");
    second.await_metric("brolly_leader", 1).await;
    second.logged(json!({"to": "Unhealthy"})).await;

    namespace.apply(&route("web", "pool: web, priority: 1")).await;
    let updated = namespace.await_event("Route/web Updated").await;
    namespace.await_condition("route/web", "Ready", "Ready").await;
    assert_eq!(namespace.events().await, [events, vec![updated]].concat());
}

#[tokio::test]
async fn changes_made_while_no_replica_ran_are_audited_once() {
    let namespace = Namespace::new().await;
    namespace.apply(&object("Pool", "web", "")).await;
    for round in ["Created", "Updated"] {
        let mut brolly = namespace.controller(&[]).await;
        namespace.await_event(&format!("Pool/web {round}")).await;
        namespace.await_condition("pool/web", "Ready", "NoEndpoints").await;
        brolly.signal(Signal::TERM);
        brolly.exit().await;
        namespace.apply(&object("Pool", "web", "strategy: Random")).await;
    }
    assert_eq!(namespace.events().await.len(), 2);
}
