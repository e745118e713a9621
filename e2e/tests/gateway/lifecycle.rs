//! CRDs that arrive late or are old, and the Service of a Gateway from its creation to its deletion.

use serde_json::json;

use super::setup::*;
use crate::{cluster::*, harness::*, release::*};

async fn is_present(namespace: &Namespace, what: &str) -> bool {
    namespace.try_kubectl(&format!("get {what}"), "").await.is_ok()
}

#[tokio::test]
async fn crds_can_arrive_after_brolly_in_an_older_release_and_be_upgraded() {
    let (cluster, a, b) = (GatewayCluster::without_crds().await, server("a"), server("b"));
    let namespace = &cluster.namespace;
    // With `namespaces`, so that the narrower roles are tested too.
    let values = format!("--set replicaCount=1,gateway.shared.enabled=true,namespaces={{{}}}", namespace.name);
    let release = cluster.install(&values).await;
    namespace.apply(&format!("{}{}", services(&[&a, &b]), Ingress::new("old", &["old Prefix / a"]))).await;
    let shared = release.await_status("old", 200).await;

    cluster.install_crds("older-crds").await;
    until("Brolly creates the shared Gateway", async || is_present(namespace, "gateway/brolly").await).await;
    let tcp_gateway = "gatewayClassName: brolly, listeners: [{name: tcp, protocol: TCP, port: 80}]";
    let tcp_route = "parentRefs: [{name: tcp}], rules: [{backendRefs: [{name: b, port: 80}]}]";
    let tcp_route = api_object("TCPRoute", "tcp", tcp_route).replace("/v1\n", "/v1alpha2\n");
    let web = http_route("web", "brolly", "web", "a");
    namespace.apply(&(api_object("Gateway", "tcp", tcp_gateway) + &tcp_route + &web)).await;
    let own = gateway_address(namespace, "tcp").await;
    await_server(own, "any", "b").await;
    await_server(shared, "web", "a").await;
    until("the TCPRoute has a status", async || is_accepted(&namespace.get("tcproute/tcp").await)).await;
    namespace.await_event("HTTPRoute/web Created").await;

    // The new CRD no longer serves the version that Brolly has been watching.
    cluster.install_crds("crds").await;
    let to_a = r#"[{"op":"replace","path":"/spec/rules/0/backendRefs/0/name","value":"a"}]"#;
    namespace.kubectl(&format!("patch tcproutes.v1.gateway.networking.k8s.io tcp --type json -p {to_a}")).await;
    await_server(own, "any", "a").await;
    let route = async || namespace.get("tcproutes.v1.gateway.networking.k8s.io/tcp").await;
    until("the status follows", async || is_accepted(&route().await)).await;
    release.assert_untroubled().await;

    // Helm adopts the objects that Brolly created, and so also deletes them.
    release.helm("upgrade", "--reuse-values").await;
    drop(release);
    assert!(!is_present(namespace, "gatewayclass/brolly").await && !is_present(namespace, "gateway/brolly").await);
}

#[tokio::test]
async fn a_gateways_service_is_repaired_and_keeps_its_address_and_no_other_service_is_touched() {
    let (cluster, tenant, a) = (GatewayCluster::new().await, Namespace::bare().await, server("a"));
    let home = &cluster.namespace;
    let release = cluster.install("--set replicaCount=1,gateway.service.annotations.scheme=internal").await;
    let site = services(&[&a]) + &http_gateway("edge") + &http_route("web", "edge", "web", "a");
    tenant.apply(&(site + &service("taken-brolly", &[]) + &http_gateway("taken"))).await;
    let address = gateway_address(&tenant, "edge").await;
    await_server(address, "web", "a").await;
    let service = async || tenant.get("service/edge-brolly").await;
    let original = service().await;
    assert_eq!(original["spec"]["type"], "LoadBalancer");
    assert_eq!(original["metadata"]["annotations"]["scheme"], "internal");

    let message = tenant.await_condition("gateway/taken", "Programmed", "NoResources").await;
    assert!(message.contains("Brolly did not create it"), "{message}");
    assert_eq!(tenant.get("service/taken-brolly").await["metadata"]["labels"], json!(null));

    // Edits by others are undone, and the ports survive the loss of their ConfigMap.
    let ports = home.get("configmap/brolly-gateway-ports").await["data"].take();
    home.kubectl("delete configmap/brolly-gateway-ports").await;
    tenant.kubectl("delete endpointslices --selector kubernetes.io/service-name=edge-brolly").await;
    let retarget = r#"[{"op":"replace","path":"/spec/ports/0/targetPort","value":8080}]"#;
    tenant.kubectl(&format!("patch service edge-brolly --type json -p {retarget}")).await;
    until("the Service is restored", async || service().await["spec"] == original["spec"]).await;
    until("the ConfigMap is back", async || is_present(home, "configmap/brolly-gateway-ports").await).await;
    assert_eq!(home.get("configmap/brolly-gateway-ports").await["data"], ports);
    await_server(address, "web", "a").await;

    // A mistake in the Gateway does not cost it its load balancer.
    tenant.apply(&http_gateway("edge").replace("protocol: HTTP", "protocol: example.com/unknown")).await;
    tenant.await_condition("gateway/edge", "Accepted", "ListenersNotValid").await;
    let annotated = "infrastructure: {annotations: {scheme: public, note: x}}, listeners";
    tenant.apply(&http_gateway("edge").replace("listeners", annotated)).await;
    until("the annotation is set", async || service().await["metadata"]["annotations"]["scheme"] == "public").await;
    tenant.apply(&http_gateway("edge")).await;
    until("the annotation is removed", async || service().await["metadata"]["annotations"]["note"].is_null()).await;
    assert_eq!(gateway_address(&tenant, "edge").await, address);
    await_server(address, "web", "a").await;

    // The audit trail names a header, but hides a credential.
    let filter = "{type: RequestHeaderModifier, requestHeaderModifier: {set: [{name: Authorization, value: s3cret}]}}";
    let filtered = format!("filters: [{filter}], backendRefs");
    tenant.apply(&http_route("web", "edge", "web", "a").replace("backendRefs", &filtered)).await;
    let event = tenant.await_event("HTTPRoute/web Updated").await;
    assert!(event.contains("Authorization") && !event.contains("s3cret"), "{event}");

    // A FilterSet is watched, gets a status, and has its Secret fetched.
    let users = secret("users", &[("auth", "ann:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=")]);
    let set = object("FilterSet", "staff", "filters: [{basicAuth: {secretName: users}}]");
    let filter = "{type: ExtensionRef, extensionRef: {group: brolly.dev, kind: FilterSet, name: staff}}";
    let protected =
        http_route("web", "edge", "web", "a").replace("backendRefs", &format!("filters: [{filter}], backendRefs"));
    tenant.apply(&(users + &set + &protected)).await;
    tenant.await_condition("filterset/staff", "Ready", "Ready").await;
    until("a password is needed", async || get(address, "web").await.is_some_and(|it| it.status == 401)).await;

    // A Gateway that moves to another controller loses Brolly's Service, and its routes lose Brolly's status.
    tenant.apply(&api_object("GatewayClass", "other", "controllerName: example.com/other")).await;
    tenant.apply(&http_gateway("edge").replace("gatewayClassName: brolly", "gatewayClassName: other")).await;
    until("the Service is deleted", async || !is_present(&tenant, "service/edge-brolly").await).await;
    until("the status is empty", async || tenant.get("httproute/web").await["status"]["parents"] == json!([])).await;
    assert!(is_present(&tenant, "service/taken-brolly").await);
    release.assert_untroubled().await;
}
