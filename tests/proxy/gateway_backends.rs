//! The backends of Gateway API's routes: shared pools, Pools, grants and BackendTLSPolicy.

use serde_json::json;

use crate::{
    harness::*,
    http_routes::{Site, http_route, rule},
};

const TRUSTING: &str = "caCertificateRefs: [{group: '', kind: ConfigMap, name: ca}]";

fn policy(name: &str, section: &str, validation: &str) -> String {
    let spec = format!("targetRefs: [{{group: '', kind: Service, name: a, {section}}}], validation: {{{validation}}}");
    gateway_object("BackendTLSPolicy", name, &spec)
}

fn ca(pem: &str) -> String {
    let config_map =
        json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "ca"}, "data": {"ca.crt": pem}});
    format!("---\n{config_map}\n")
}

#[tokio::test]
async fn routes_share_a_pool_that_follows_its_service_and_goes_with_the_last_route() {
    let [a, b] = ["a", "b"].map(Server::start);
    let [one, two] =
        ["one", "two"].map(|name| http_route(name, "", &[rule(&format!("path: {{value: /{name}}}"), "web")]));
    let both = one.clone() + &two;
    let site = Site::start(&both).await;
    assert_eq!(site.send("GET /one", &[]).await.status, 500);
    site.apply(&(service("web", &[]) + &both)).await;
    assert_eq!(site.send("GET /one", &[]).await.status, 503);
    site.apply(&(service("web", &[&a]) + &both)).await;
    assert_eq!([site.send("GET /one", &[]).await.by(), site.send("GET /two", &[]).await.by()], ["a", "a"]);
    assert_eq!(a.accepted(), 1);
    site.apply(&(service("web", &[&b]) + &one)).await;
    assert_eq!([site.send("GET /one", &[]).await.by(), site.send("GET /two", &[]).await.by()], ["b", "404"]);
    site.apply(&service("web", &[&b])).await;
    assert_eq!(site.brolly.admin().await.get("/snapshot").await["pools"], 0);
}

#[tokio::test]
async fn a_pool_serves_a_route_that_names_it_or_its_service() {
    let [a, b] = ["a", "b"].map(Server::start);
    let named = "matches: [{path: {value: /named}}], backendRefs: [{group: brolly.dev, kind: Pool, name: outside}]";
    let base = services(&[&a]) + &pool("outside", "", &[&b]) + &http_route("web", "", &[rule("", "a"), named.into()]);
    let site = Site::start(&base).await;
    assert_eq!(site.send("GET /named", &[]).await.by(), "b");
    assert_eq!(site.send("GET /", &[]).await.seen()["version"], "HTTP/1.1");
    let default = object("Pool", "tuned", "service: {name: a, port: http}, defaultForService: true, protocol: HTTP2");
    site.apply(&(base.clone() + &default)).await;
    assert_eq!(site.send("GET /", &[]).await.seen()["version"], "HTTP/2.0");
    site.apply(&base).await;
    assert_eq!(site.send("GET /", &[]).await.seen()["version"], "HTTP/1.1");
}

#[tokio::test]
async fn a_service_in_another_namespace_serves_only_while_a_grant_allows_it() {
    let server = Server::start("a");
    let foreign = services(&[&server]).replace(r#""metadata":{"#, r#""metadata":{"namespace":"shop","#);
    let base = foreign + &http_route("web", "", &["backendRefs: [{name: a, namespace: shop, port: 80}]".into()]);
    let grant = |kind: &str| {
        let from = format!("from: [{{group: gateway.networking.k8s.io, kind: {kind}, namespace: default}}]");
        gateway_object("ReferenceGrant", "shop/web", &format!("{from}, to: [{{group: '', kind: Service}}]"))
    };
    let site = Site::start(&(base.clone() + &grant("HTTPRoute"))).await;
    assert_eq!(site.send("GET /", &[]).await.by(), "a");
    site.apply(&(base + &grant("GRPCRoute"))).await;
    assert_eq!(site.send("GET /", &[]).await.status, 500);
    assert_eq!(site.reason("httproutes/default/web").await, "RefNotPermitted");
}

#[tokio::test]
async fn a_policy_verifies_the_hostname_or_else_one_of_the_alternative_names() {
    let authority = Authority::new();
    let server = Server::secure("a", authority.issue_with_uri("api.internal", "spiffe://test/api").server_config(None));
    let base = services(&[&server]) + &http_route("web", "", &[rule("", "a")]) + &ca(&authority.pem());
    let site = Site::start(&base).await;
    let names = |entry: &str| {
        format!("hostname: sni.internal, subjectAltNames: [{{type: URI, uri: 'spiffe://test/db'}}, {entry}]")
    };
    for (validation, sni) in [
        ("hostname: api.internal".into(), Some("api.internal")),
        ("hostname: other.internal".into(), None),
        (names("{type: URI, uri: 'spiffe://test/api'}"), Some("sni.internal")),
        ("hostname: api.internal, subjectAltNames: [{type: Hostname, hostname: other.internal}]".into(), None),
        (names("{type: Hostname, hostname: api.internal}"), Some("sni.internal")),
    ] {
        site.apply(&(base.clone() + &policy("tls", "", &format!("{TRUSTING}, {validation}")))).await;
        assert_eq!(site.send("GET /", &[]).await.status, if sni.is_some() { 200 } else { 502 }, "{validation}");
        sni.inspect(|sni| assert_eq!(server.last_handshake()["sni"], *sni));
    }
}

#[tokio::test]
async fn a_policy_for_the_port_wins_and_an_invalid_one_never_falls_back_to_plain_text() {
    let (authority, plain) = (Authority::new(), Server::start("plain"));
    let secure = Server::secure("a", authority.issue("api.internal").server_config(None));
    let [good, bad] = ["api", "other"].map(|name| format!("{TRUSTING}, hostname: {name}.internal"));
    let policies = policy("all", "", &bad)
        + &policy("first", "sectionName: http", &good)
        + &policy("second", "sectionName: http", &bad);
    let base = policies + &http_route("web", "", &[rule("", "a")]);
    let site = Site::start(&(base.clone() + &service("a", &[&secure]) + &ca(&authority.pem()))).await;
    assert_eq!(site.send("GET /", &[]).await.by(), "a");
    for (name, reason) in [("all", "Ready"), ("first", "Ready"), ("second", "Conflicted")] {
        assert_eq!(site.reason(&format!("backendtlspolicies/default/{name}")).await, reason);
    }

    site.apply(&(base + &service("a", &[&plain]) + &ca("not a certificate"))).await;
    assert_eq!((site.send("GET /", &[]).await.status, plain.accepted()), (500, 0));
    assert_eq!(site.reason("backendtlspolicies/default/first").await, "NoValidCACertificate");
}

#[tokio::test]
async fn only_the_gateway_that_has_a_client_certificate_presents_it() {
    let (authority, ports) = (Authority::new(), [FreePort::new(), FreePort::new()]);
    let server = Server::secure("a", authority.issue("api.internal").server_config(Some(&authority)));
    let [with, without] = ports.each_ref().map(|port| [format!("{{name: http, protocol: HTTP, port: {port}}}")]);
    let route = "parentRefs: [{name: with}, {name: without}], rules: [{backendRefs: [{name: a, port: 80}]}]";
    let manifest = gateway("with", &with, "tls: {backend: {clientCertificateRef: {name: client}}}")
        + &gateway("without", &without, "")
        + &gateway_object("HTTPRoute", "web", route)
        + &services(&[&server])
        + &authority.issue("gateway").secret("client")
        + &ca(&authority.pem())
        + &policy("tls", "", &format!("{TRUSTING}, hostname: api.internal"));
    let _brolly = Brolly::start(&manifest).await;
    for (port, expected) in ports.iter().zip([200, 502]) {
        let connect = async || Client::connect(port.address, Http::One).await.ok();
        assert_eq!(eventually("the Gateway listens", connect).await.get("/").await.status, expected);
    }
}

#[tokio::test]
async fn a_failing_pod_is_ejected_without_any_configuration() {
    let [bad, good] = ["bad", "good"].map(Server::start);
    bad.set_status(500);
    let site = Site::start(&(service("web", &[&bad, &good]) + &http_route("web", "", &[rule("", "web")]))).await;
    site.client(Http::One).await.sample(50).await;
    site.brolly.logged(json!({"to": "Ejected", "pod": "bad", "pool": "default/service:web:80"})).await;
}

#[test]
fn check_only_warns_of_a_ca_that_is_not_in_the_files() {
    let (file, validation) =
        (tempfile::NamedTempFile::with_suffix(".yaml").unwrap(), format!("{TRUSTING}, hostname: a.test"));
    std::fs::write(
        &file,
        service("a", &[]) + &http_route("web", "", &[rule("", "a")]) + &policy("tls", "", &validation),
    )
    .unwrap();
    let (code, output) = command(&["check", file.path().to_str().unwrap()]);
    assert!(code == 0 && output.contains("ConfigMap default/ca does not exist"), "{output}");
}

#[tokio::test]
async fn a_route_reports_an_invalid_pool_until_its_secret_arrives() {
    let authority = Authority::new();
    let server = Server::secure("a", authority.issue("127.0.0.1").server_config(None));
    let named = "backendRefs: [{group: brolly.dev, kind: Pool, name: outside}]";
    let base = pool("outside", "tls: {caSecretName: ca}", &[&server]) + &http_route("web", "", &[named.into()]);
    let site = Site::start(&base).await;
    assert_eq!(site.send("GET /", &[]).await.status, 500);
    assert_eq!(site.reason("httproutes/default/web").await, "PoolInvalid");
    site.apply(&(base + &authority.secret("ca"))).await;
    assert_eq!(site.send("GET /", &[]).await.by(), "a");
    assert_eq!(site.reason("httproutes/default/web").await, "Ready");
}

#[tokio::test]
async fn an_external_name_service_is_refused() {
    let server = Server::start("a");
    let spec = json!({"type": "ExternalName", "externalName": "127.0.0.1"});
    let alias = json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": "alias"}, "spec": spec});
    let backends = format!("backendRefs: [{{name: alias, port: {}}}]", server.address.port());
    let site = Site::start(&(format!("---\n{alias}\n") + &http_route("web", "", &[backends]))).await;
    assert_eq!((site.send("GET /", &[]).await.status, server.accepted()), (500, 0));
    assert_eq!(site.reason("httproutes/default/web").await, "InvalidKind");
}
