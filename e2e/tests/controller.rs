use serde_json::json;

use crate::{cluster::*, harness::*};

const PROBED: &str = "service: {name: web, port: http}, healthCheck: {path: /healthz, interval: 1s}";

#[tokio::test]
async fn traffic_flows_survives_a_stopped_server_and_kubectl_shows_it() {
    let (namespace, servers) = (Namespace::new().await, ["a", "b", "c"].map(server));
    let brolly = namespace.controller(&["--workers=2"]).await;
    let shop = |extra| route("web", &format!("pool: web, match: {{hosts: [test]}}, {extra}"));
    namespace.apply(&(service("web", &servers.each_ref()) + &object("Pool", "web", PROBED) + &shop(""))).await;
    namespace.await_row("pools", "web RoundRobin 3/3 True").await;
    namespace.await_row("routes", "web 100 test / web True").await;
    assert!(namespace.table("bpool").await.starts_with("NAME STRATEGY HEALTHY READY\n"));
    assert!(namespace.table("broute").await.starts_with("NAME PRIORITY HOSTS PATH POOL READY\n"));
    assert_eq!(brolly.client(Http::One).await.spread(9).await, "a=3 b=3 c=3");

    let load = Load::start(brolly.http, "test", &[(Http::One, "GET /"), (Http::One, "GET /"), (Http::Two, "GET /")]);
    load.advance(50).await;
    servers[1].stop().await;
    namespace.await_row("pools", "web RoundRobin 2/3 True").await;
    let first = &namespace.get("pool/web").await["status"]["endpoints"][0];
    assert_eq!([&first["pod"], &first["state"]], ["b", "Unhealthy"]);

    namespace.apply(&object("Pool", "web", &format!("{PROBED}, strategy: LeastConn"))).await;
    namespace.await_event("Pool/web Updated").await;
    let described = namespace.kubectl("describe pool web").await;
    for expected in [
        "Created by kubectl-client-side-apply (snapshot ",
        "spec.strategy: RoundRobin → LeastConn",
        &format!("{} (pod b) is down: refused: ", servers[1].address),
    ] {
        assert_eq!(described.matches(expected).count(), 1, "{expected} in {described}");
    }

    servers[1].resume();
    namespace.await_row("pools", "web LeastConn 3/3 True").await;
    namespace.await_event("Pool/web EndpointUp").await;
    load.finish().await;
    namespace.kubectl("delete route web").await;
    namespace.await_event("Route/web Deleted").await;
    assert_eq!(brolly.get("/").await.status, 404);
}

#[tokio::test]
async fn an_invalid_route_gets_a_condition_and_changes_nothing_else() {
    let (namespace, a) = (Namespace::new().await, server("a"));
    let brolly = namespace.controller(&[]).await;
    namespace.apply(&site("", &[&a])).await;
    namespace.await_condition("route/web", "Ready", "Ready").await;
    let (snapshot, before) = (brolly.metric("brolly_snapshot_version").await, namespace.get("route/web").await);

    namespace.apply(&route("bad", "pool: web, priority: 1, match: {path: {regex: '(x'}}")).await;
    let message = namespace.await_condition("route/bad", "Accepted", "Invalid").await;
    assert_eq!(message, r#"spec.match.path.regex: "(x" is not a valid regular expression: unclosed group"#);
    namespace.await_event("Route/bad Invalid").await;
    assert_eq!(brolly.get("/(x").await.by(), "a");
    assert_eq!((brolly.metric("brolly_snapshot_version").await, namespace.get("route/web").await), (snapshot, before));

    namespace.apply(&route("bad", "pool: web, priority: 101")).await;
    let message = namespace.await_condition("route/bad", "Ready", "Shadowed").await;
    assert!(message.ends_with("/web has the same match and comes first"), "{message}");
    namespace.await_event("Route/bad Valid").await;
}

#[tokio::test]
async fn each_backend_has_its_own_status_and_local_ones_are_refused() {
    let (namespace, a, local) = (Namespace::new().await, server("a"), Server::start("local"));
    let brolly = namespace.controller(&[]).await;
    let canary = object("Backend", "canary", "pool: web, weight: 0, service: {name: later, port: 80}");
    namespace
        .apply(
            &(site("healthCheck: {path: /healthz}", &[&a, &local])
                + &canary
                + &object("Backend", "stray", "pool: nope, url: x")),
        )
        .await;

    namespace.await_row("backends", &format!("web-a web {} 1 1/1 True", a.url())).await;
    assert!(namespace.table("bbackend").await.starts_with("NAME POOL TARGET WEIGHT HEALTHY READY\n"));
    namespace.await_condition("backend/web-local", "ResolvedRefs", "LocalUpstream").await;
    namespace.await_condition("backend/stray", "ResolvedRefs", "PoolNotFound").await;
    namespace.await_condition("backend/canary", "ResolvedRefs", "ServiceNotFound").await;
    assert_eq!((brolly.client(Http::One).await.spread(4).await, local.accepted()), ("a=4".into(), 0));

    namespace.apply(&(service("later", &[&a]) + &backend("web", &a, "enabled: false"))).await;
    namespace.await_row("backends", "canary web later:80 0 1/1 False").await;
    namespace.await_condition("backend/web-a", "Ready", "Disabled").await;
    namespace.await_condition("route/web", "Ready", "NoWeight").await;
    assert_eq!(brolly.get("/").await.status, 503);
}

#[tokio::test]
async fn hand_written_endpoints_arrive_through_mirroring() {
    let (namespace, a) = (Namespace::new().await, server("a"));
    let brolly = namespace.controller(&[]).await;
    let subsets =
        json!([{"addresses": [{"ip": a.address.ip()}], "ports": [{"name": "http", "port": a.address.port()}]}]);
    let endpoints = json!({"apiVersion": "v1", "kind": "Endpoints", "metadata": {"name": "web"}, "subsets": subsets});
    namespace
        .apply(&format!("{}{}---\n{endpoints}", service("web", &[]), site("service: {name: web, port: 80}", &[])))
        .await;
    until("the server answers", async || brolly.get("/").await.by() == "a").await;
}

#[tokio::test]
async fn a_thousand_route_changes_under_load_fail_no_request_and_drop_no_websocket() {
    let (namespace, a, b) = (Namespace::new().await, server("a"), server("b"));
    let brolly = namespace.controller(&["--workers=2", "--access-log=off"]).await;
    namespace.apply(&(pool("p0", "", &[&a]) + &pool("p1", "", &[&b]) + &route("web", "pool: p0"))).await;
    namespace.await_condition("route/web", "Ready", "Ready").await;
    let load = Load::start(brolly.http, "test", &[(Http::One, "GET /"), (Http::One, "POST /"), (Http::Two, "POST /")]);
    let (mut socket, mut client) = (Socket::connect(brolly.http, "test").await, brolly.client(Http::One).await);

    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let config = kube::config::Kubeconfig::read_from(setting("KUBECONFIG")).unwrap();
    let resource =
        kube::core::ApiResource::from_gvk(&kube::core::GroupVersionKind::gvk("brolly.dev", "v1alpha1", "Route"));
    let routes =
        kube::Api::<kube::api::DynamicObject>::namespaced_with(config.try_into().unwrap(), &namespace.name, &resource);
    let before = brolly.metric("brolly_snapshot_version").await;
    for change in 1..=1000 {
        let patch = kube::api::Patch::Merge(json!({"spec": {"pool": format!("p{}", change % 2), "priority": change}}));
        routes.patch("web", &Default::default(), &patch).await.unwrap();
        until("the open connection follows", async || client.get("/").await.by() == ["a", "b"][change % 2]).await;
        assert!(socket.echoes("still here").await);
    }
    assert_eq!(brolly.metric("brolly_snapshot_version").await - before, 1000.0);
    assert_eq!(load.finish().await.answered_by.len(), 2);
}

#[tokio::test]
async fn status_that_someone_else_overwrites_is_put_right() {
    let (namespace, a) = (Namespace::new().await, server("a"));
    let _brolly = namespace.controller(&[]).await;
    namespace.apply(&site("", &[&a])).await;
    namespace.await_row("pools", "web RoundRobin 1/1 True").await;
    namespace.kubectl(r#"patch pool web --subresource=status --type=merge -p {"status":{"healthy":"9/9"}}"#).await;
    namespace.await_row("pools", "web RoundRobin 1/1 True").await;
}

#[tokio::test]
async fn an_object_that_does_not_decode_stops_no_other_of_its_kind() {
    let (namespace, a) = (Namespace::new().await, server("a"));
    namespace.apply(&(object("Pool", "odd", "healthCheck: {expectedStatus: 299-200}") + &site("", &[&a]))).await;
    let brolly = namespace.controller(&[]).await;
    assert_eq!(brolly.get("/").await.by(), "a");
    let message = namespace.await_condition("pool/odd", "Accepted", "Invalid").await;
    assert!(message.starts_with("spec.healthCheck.expectedStatus: must be"), "{message}");
}

#[tokio::test]
async fn an_owners_route_is_ready_although_a_stranger_has_the_same_match_first() {
    let (owner, stranger) = (Namespace::new().await, Namespace::bare().await);
    let routes = |priority| {
        let spec = |hosts| format!("priority: {priority}, match: {{hosts: [{hosts}]}}, filters: [{{respond: {{}}}}]");
        route("exact", &spec("pay.test")) + &route("broad", &spec("'*.test'"))
    };
    stranger.apply(&routes(1)).await;
    owner.apply(&routes(2)).await;
    let flags =
        [format!("--namespaces={},{}", owner.name, stranger.name), format!("--host-owner=*.test={}", owner.name)];
    let _brolly = owner.controller(&[&flags[0], &flags[1]]).await;
    owner.await_condition("route/exact", "Ready", "Ready").await;
    owner.await_condition("route/broad", "Ready", "Ready").await;
    stranger.await_condition("route/exact", "Ready", "HostNotOwned").await;
}

async fn set_ready(namespace: &Namespace, slice: &str, is_ready: bool) {
    let patch = format!(r#"[{{"op":"add","path":"/endpoints/0/conditions","value":{{"ready":{is_ready}}}}}]"#);
    namespace.kubectl(&format!("patch endpointslice {slice} --type json -p {patch}")).await;
}

#[tokio::test]
async fn an_ingress_gets_events_for_a_failing_pod_an_unready_pod_and_having_none() {
    let (namespace, [good, bad]) = (Namespace::new().await, ["good", "bad"].map(server));
    bad.set_status(500);
    namespace
        .apply(&(service("web", &[&good, &bad]) + &Ingress::new("shop", &["test Prefix / web"]).to_string()))
        .await;
    let brolly = namespace.controller(&["--access-log=off"]).await;
    brolly.client(Http::One).await.sample(50).await;
    let event =
        namespace.await_event(&format!("Ingress/shop EndpointDown: {} (pod bad) is down: failing", bad.address)).await;
    assert!(event.ends_with("(1/2 healthy in Service web:80)"), "{event}");

    bad.set_status(200);
    until("the pod is back", async || {
        brolly.get("/").await;
        brolly.metric("brolly_endpoint_up").await == 2.0
    })
    .await;
    namespace.await_event(&format!("Ingress/shop EndpointUp: {} (pod bad) is back", bad.address)).await;

    set_ready(&namespace, "web-good", false).await;
    namespace
        .await_event(&format!("Ingress/shop EndpointDown: {} (pod good) is down: the pod is not ready", good.address))
        .await;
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
    assert!(
        namespace.await_condition("route/web", "EndpointsHealthy", "EndpointsDown").await.contains("(pod starting)")
    );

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
