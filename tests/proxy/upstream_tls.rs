use serde_json::json;

use crate::harness::*;

const TRUSTING: &str = "tls: {caSecretName: ca}";

fn issued(names: &str) -> (Authority, Server) {
    let authority = Authority::new();
    let server = Server::secure("a", authority.issue(names).server_config(None));
    (authority, server)
}

#[tokio::test]
async fn alpn_settles_the_protocol_unless_the_pool_does_and_websockets_work() {
    let (authority, server) = issued("127.0.0.1");
    let brolly = Brolly::start(&(site(TRUSTING, &[&server]) + &authority.secret("ca"))).await;
    for version in VERSIONS {
        assert_eq!(brolly.client(version).await.send("POST /", &[], "body").await.seen()["version"], "HTTP/2.0");
    }
    assert_eq!(server.accepted(), 1);
    assert!(Socket::connect(brolly.http, "test").await.echoes("hello").await);
    brolly.apply(&(site(&format!("{TRUSTING}, protocol: HTTP1"), &[&server]) + &authority.secret("ca"))).await;
    assert_eq!(brolly.get("/").await.seen()["version"], "HTTP/1.1");
}

#[tokio::test]
async fn a_certificate_must_have_the_right_authority_and_name_unless_verification_is_off() {
    let (authority, server) = issued("api.internal");
    let secrets = authority.secret("ca") + &Authority::new().secret("other");
    for (tls, cause) in [
        ("caSecretName: ca, serverName: api.internal", None),
        ("insecureSkipVerify: true, serverName: api.internal", None),
        ("caSecretName: ca", Some("certificate not valid for name \"127.0.0.1\"")),
        ("caSecretName: other, serverName: api.internal", Some("UnknownIssuer")),
        ("serverName: api.internal", Some("UnknownIssuer")),
    ] {
        let brolly = Brolly::start(&(site(&format!("tls: {{{tls}}}"), &[&server]) + &secrets)).await;
        let answer = brolly.get("/").await;
        let Some(cause) = cause else {
            assert_eq!((answer.status, &server.last_handshake()["sni"]), (200, &json!("api.internal")));
            continue;
        };
        assert_eq!(answer.status, 502);
        let logged = brolly.logged(json!({"to": "Unhealthy", "reason": "tls"})).await;
        assert!(logged["cause"].as_str().unwrap().contains(cause), "{logged}");
    }
}

#[tokio::test]
async fn without_a_ca_secret_the_systems_roots_are_trusted() {
    let ((authority, server), folder) = (issued("127.0.0.1"), tempfile::tempdir().unwrap());
    std::fs::write(folder.path().join("roots.pem"), authority.pem()).unwrap();
    std::fs::write(folder.path().join("main.yaml"), site("", &[&server])).unwrap();
    let mut command = run_command();
    command.arg("--from").arg(folder.path()).env("SSL_CERT_FILE", folder.path().join("roots.pem"));
    assert_eq!(Brolly::spawn(command, folder).await.get("/").await.by(), "a");
}

#[tokio::test]
async fn a_service_takes_tls_from_the_pool_under_its_cluster_name() {
    let (authority, server) = issued("app.default.svc");
    let service = format!(
        "---\n{{apiVersion: v1, kind: Service, metadata: {{name: app}}, spec: {{ports: [{{port: 443}}]}}}}\n---
{{apiVersion: discovery.k8s.io/v1, kind: EndpointSlice, metadata: {{name: app, labels: {{kubernetes.io/service-name: app}}}},
  ports: [{{port: {}}}], endpoints: [{{addresses: [127.0.0.1]}}]}}\n",
        server.address.port()
    );
    let pool = site(&format!("{TRUSTING}, service: {{name: app, port: 443}}"), &[]);
    assert_eq!(Brolly::start(&(pool + &service + &authority.secret("ca"))).await.get("/").await.by(), "a");
}

#[tokio::test]
async fn versions_ciphers_and_resumption_are_as_the_pool_says() {
    let (_, server) = issued("127.0.0.1");
    let brolly = Brolly::start("").await;
    let chacha12 = "TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256";
    for (tls, cipher, second) in [
        ("cipherSuites: [TLS_AES_128_GCM_SHA256]".into(), "TLS13_AES_128_GCM_SHA256", "Resumed"),
        (format!("maxVersion: '1.2', cipherSuites: [{chacha12}]"), chacha12, "Resumed"),
        (format!("cipherSuites: [{chacha12}], sessionResumption: false"), "TLS13_AES_256_GCM_SHA384", "Full"),
    ] {
        brolly
            .apply(&site(&format!("connections: {{maxIdle: 0}}, tls: {{insecureSkipVerify: true, {tls}}}"), &[&server]))
            .await;
        assert_eq!(brolly.client(Http::One).await.spread(2).await, "a=2");
        assert_eq!(server.last_handshake(), json!({"sni": null, "cipher": cipher, "kind": second}), "{tls}");
    }
}

#[tokio::test]
async fn a_client_certificate_rotates_live_for_traffic_and_probes_and_a_bad_renewal_keeps_the_last_good() {
    let (servers, clients) = (Authority::new(), Authority::new());
    let server = Server::secure("a", servers.issue("127.0.0.1").server_config(Some(&clients)));
    let spec = "tls: {caSecretName: ca, clientSecretName: id}, healthCheck: {path: /healthz, interval: 30ms}";
    let with = |identity: &Identity| site(spec, &[&server]) + &servers.secret("ca") + &identity.secret("id");
    let (stranger, known) = (servers.issue("stranger"), clients.issue("proxy"));
    let brolly = Brolly::start(&with(&stranger)).await;
    brolly.await_metric("brolly_endpoint_up", 0).await;
    brolly.apply(&with(&known)).await;
    brolly.await_metric("brolly_endpoint_up", 1).await;
    assert_eq!(brolly.get("/").await.by(), "a");

    brolly.apply(&with(&Identity { key: stranger.key.clone(), ..known })).await;
    let problem = brolly.logged(json!({"reason": "SecretInvalid", "field": "spec.tls.clientSecretName"})).await;
    assert_eq!(
        problem["cause"],
        "Secret default/id: tls.key is not the key of tls.crt; its last good content stays in use"
    );
    let probes = server.probes().len();
    until("new connections still succeed", async || server.probes().len() > probes + 1).await;

    brolly.apply(&with(&stranger)).await;
    assert_ne!(brolly.get("/").await.status, 200, "a connection made with the old certificate was used");
    brolly.apply(&site(spec, &[&server])).await;
    assert_eq!(brolly.get("/").await.status, 500);
}

#[tokio::test]
async fn a_stalled_handshake_times_out_and_fails_over_and_probes_may_use_another_scheme() {
    let ((authority, server), side) = (issued("127.0.0.1"), Server::start("side"));
    let mut stalled = Server::raw(|mut stream| async move { drop(read_all(&mut stream).await) });
    stalled.scheme = "https";
    let check = format!("healthCheck: {{scheme: HTTP, port: {}, path: /healthz, interval: 1h}}", side.address.port());
    let spec = format!("{TRUSTING}, timeouts: {{tlsHandshake: 1s}}, {check}");
    let brolly = Brolly::start(&(site(&spec, &[&server, &stalled]) + &authority.secret("ca"))).await;
    brolly.await_metric("brolly_upstream_transitions_total to=Healthy", 2).await;
    assert_eq!(brolly.client(Http::One).await.spread(2).await, "a=2");
    brolly.logged(json!({"to": "Unhealthy", "cause": "timeout: no answer within 1s"})).await;
}
