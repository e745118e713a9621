//! What status and Events say about pods and certificates.

use crate::{cluster::*, harness::*};

async fn set_ready(namespace: &Namespace, slice: &str, is_ready: bool) {
    let patch = format!(r#"[{{"op":"add","path":"/endpoints/0/conditions","value":{{"ready":{is_ready}}}}}]"#);
    namespace.kubectl(&format!("patch endpointslice {slice} --type json -p {patch}")).await;
}

#[tokio::test]
async fn an_ingress_gets_events_for_a_failing_pod_an_unready_pod_and_having_none() {
    let (namespace, [good, bad]) = (Namespace::new().await, ["good", "bad"].map(server));
    bad.set_status(500);
    namespace.apply(&(service("web", &[&good, &bad]) + &Ingress::new("shop", &["test Prefix / web"]).to_string())).await;
    let brolly = namespace.controller(&["--access-log=off"]).await;
    brolly.client(Http::One).await.sample(50).await;
    let event = namespace.await_event(&format!("Ingress/shop EndpointDown: {} (pod bad) is down: failing", bad.address)).await;
    assert!(event.ends_with("(1/2 healthy in Service web:80)"), "{event}");

    bad.set_status(200);
    until("the pod is back", async || {
        brolly.get("/").await;
        brolly.metric("brolly_endpoint_up").await == 2.0
    })
    .await;
    namespace.await_event(&format!("Ingress/shop EndpointUp: {} (pod bad) is back", bad.address)).await;

    set_ready(&namespace, "web-good", false).await;
    namespace.await_event(&format!("Ingress/shop EndpointDown: {} (pod good) is down: the pod is not ready", good.address)).await;
    set_ready(&namespace, "web-bad", false).await;
    let event = namespace.await_event("Ingress/shop NoEndpoints: Service web:80 has no ready endpoints").await;
    assert!(event.contains("(pod good)") && event.contains("(pod bad)"), "{event}");
    set_ready(&namespace, "web-bad", true).await;
    namespace.await_event("Ingress/shop EndpointUp: Service web:80 has ready endpoints again").await;
}

#[tokio::test]
async fn a_default_pool_and_its_route_name_the_pods_that_are_ejected_or_not_ready() {
    let (namespace, [good, bad, starting]) = (Namespace::new().await, ["good", "bad", "starting"].map(server));
    bad.set_status(500);
    let ours = object("Pool", "web", "service: {name: web, port: 80}, defaultForService: true")
        + &route("web", "pool: web, match: {hosts: [other]}");
    let chart = service("web", &[&good, &bad, &starting]) + &Ingress::new("shop", &["test Prefix / web"]).to_string();
    namespace.apply(&(ours + &chart)).await;
    set_ready(&namespace, "web-starting", false).await;
    let brolly = namespace.controller(&["--access-log=off"]).await;
    namespace.await_row("pools", "web RoundRobin 2/3 True").await;
    let first = namespace.get("pool/web").await["status"]["endpoints"][0].take();
    assert_eq!([&first["pod"], &first["state"]], ["starting", "NotReady"]);
    assert!(namespace.await_condition("route/web", "EndpointsHealthy", "EndpointsDown").await.contains("(pod starting)"));

    brolly.client(Http::One).await.sample(50).await;
    namespace.await_row("pools", "web RoundRobin 1/3 True").await;
    assert!(namespace.await_event("Pool/web EndpointDown").await.contains("(pod bad) is down: failing: status 500"));
    assert!(namespace.await_event("Ingress/shop EndpointDown").await.ends_with("(1/3 healthy in Pool web)"));
    assert!(!namespace.events().await.concat().contains("pod starting"), "a new pod is not reported as down");

    set_ready(&namespace, "web-bad", false).await;
    set_ready(&namespace, "web-good", false).await;
    assert!(namespace.await_condition("route/web", "Ready", "NoEndpoints").await.starts_with("no pod is ready: "));
    namespace.await_event("Ingress/shop NoEndpoints: Pool web has no ready endpoints").await;
    set_ready(&namespace, "web-good", true).await;
    namespace.kubectl("delete endpointslice web-bad web-starting").await;
    namespace.await_condition("route/web", "EndpointsHealthy", "EndpointsHealthy").await;
}

#[tokio::test]
async fn a_certificate_that_is_for_another_host_or_expires_is_reported() {
    let (namespace, authority, server) = (Namespace::new().await, Authority::new(), server("web"));
    let ingress = Ingress::new("shop", &["shop.a.test Prefix / web"]).tls(&["shop.a.test"], "tls").to_string();
    let route = route("shop", "match: {hosts: [api.a.test]}, tls: {secretName: tls}, filters: [{respond: {}}]");
    namespace.apply(&(services(&[&server]) + &ingress + &route + &authority.issue("*.test").secret("tls"))).await;
    let _brolly = namespace.controller(&[]).await;
    let await_reason = async |reason: &str| {
        namespace.await_event(&format!("Ingress/shop {reason}")).await;
        namespace.await_condition("route/shop", "CertificateValid", reason).await
    };
    assert!(await_reason("CertificateHostMismatch").await.ends_with("is not valid for api.a.test; it is for *.test"));

    for (seconds, reason) in [(15 * 86_400, "CertificateValid"), (13 * 86_400, "CertificateExpiring")] {
        namespace.apply(&authority.issue_expiring("*.a.test", seconds).secret("tls")).await;
        await_reason(reason).await;
    }
    // No object changes when this one expires.
    namespace.apply(&authority.issue_expiring("*.a.test", 5).secret("tls")).await;
    await_reason("CertificateExpired").await;
}
