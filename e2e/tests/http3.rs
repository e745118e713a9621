//! HTTP/3 with Chromium and ngtcp2's client, and through the chart's Service and a Gateway's.

use std::net::SocketAddr;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{browser::Browser, clients::*, cluster::*, gateway::setup::*, harness::*, release::*};

/// Returns what ngtcp2's client prints. It saves each body in the folder, under the last segment of its path.
async fn ngtcp2(folder: &TempDir, address: SocketAddr, options: &str, urls: &str) -> String {
    let quiet = "--no-quic-dump --no-http-dump --exit-on-all-streams-close --timeout=3s --download=.";
    shell(folder, &format!("gtlsclient {quiet} {options} {} {} {urls}", address.ip(), address.port())).await
}

/// The Listener that docs/http3.md shows, with a certificate for clients that send no server name.
fn documented_listener() -> String {
    let mut listener = documents(&Page::read("docs/http3.md").valid_manifests()[0].text);
    listener[0]["spec"]["tls"] = json!({"defaultSecret": {"namespace": "default", "name": "tls"}});
    to_manifest(listener)
}

#[tokio::test]
async fn ngtcp2_uploads_downloads_moves_and_resumes_without_early_data() {
    let (server, folder) = (Server::start("a"), TempDir::new().unwrap());
    let manifest = site("", &[&server]) + &documented_listener() + &Authority::new().issue("test").secret("tls");
    let brolly = Brolly::with_flags(&manifest, &["--workers=2"]).await;
    let (https, read) = (brolly.address_of("https").await, |name| std::fs::read_to_string(folder.path().join(name)));

    let upload = String::from_iter((0..200_000).map(|line| format!("{line} ")));
    std::fs::write(folder.path().join("upload"), &upload).unwrap();
    let output = ngtcp2(&folder, https, "--http-method=PUT --data=upload", "https://test/echo").await;
    assert!(output.contains("[:status: 200]") && output.contains(r#"[alt-svc: h3=":443"; ma=86400]"#));
    assert!(read("echo").unwrap().parse::<Value>().unwrap()["body"] == upload);

    let lossy = "--nstreams=300 --tx-loss=0.05 --rx-loss=0.05 --timeout=20s";
    assert_eq!(ngtcp2(&folder, https, lossy, "https://test/many").await.matches("[:status: 200]").count(), 300);
    let moving = "--change-local-addr=100ms --delay-stream=500ms";
    assert!(ngtcp2(&folder, https, moving, "https://test/moved").await.contains("[:status: 200]"));

    // This client sends early data whether or not its ticket allows that.
    for is_resumed in [false, true] {
        let output = ngtcp2(&folder, https, "--session-file=session --tp-file=parameters", "https://test/again").await;
        assert!(output.contains("[:status: 200]"));
        assert_eq!(output.contains("Early data was rejected by server"), is_resumed);
        assert!(!output.contains("frm tx 1 Initial CRYPTO"), "the handshake took a second round trip");
    }
    assert_eq!(brolly.metric("brolly_refusals_total").await, 0.0);
}

#[tokio::test]
async fn chromium_follows_alt_svc_and_then_uses_http3() {
    let (server, folder, identity) = (Server::start("a"), TempDir::new().unwrap(), Authority::new().issue("shop.test"));
    let manifest = site("", &[&server]) + &documented_listener() + &identity.secret("tls");
    let brolly = Brolly::start(&manifest).await;
    let https = brolly.address_of("https").await;
    std::fs::write(folder.path().join("tls.crt"), &identity.certificate).unwrap();
    let hash =
        "openssl x509 -in tls.crt -pubkey -noout | openssl pkey -pubin -outform der | openssl sha256 -binary | base64";
    let trust = format!("--ignore-certificate-errors-spki-list={}", shell(&folder, hash).await.trim());
    // Chromium uses QUIC with a private CA only for hosts that this flag names. The port is another, so nothing is forced.
    let options = [
        &*trust,
        "--origin-to-force-quic-on=shop.test:1",
        "--host-resolver-rules=MAP shop.test 127.0.0.1, MAP * ~NOTFOUND",
    ];
    let browser = Browser::with_options(https, &options).await;

    let protocol = async || {
        browser.go_to(&format!("https://shop.test:{}/{}", https.port(), fastrand::u32(..))).await;
        browser.evaluate("performance.getEntriesByType('navigation')[0].nextHopProtocol").await
    };
    assert_eq!(protocol().await, "h2");
    until("the browser uses HTTP/3", async || protocol().await == "h3").await;

    let post = "n => fetch('/upload', {method: 'POST', body: 'x'.repeat(n * 1000)}).then(it => it.json())";
    let lengths = format!("Promise.all([...Array(150).keys()].map({post})).then(all => all.map(it => it.body.length))");
    assert_eq!(browser.evaluate(&lengths).await, json!(Vec::from_iter((0..150).map(|n| n * 1000))));
    let uploads = || brolly.lines(json!({"path": "/upload", "protocol": "HTTP/3", "error": null})).len();
    until("each upload is logged", async || uploads() == 150).await;
}

#[tokio::test]
async fn the_chart_opens_a_udp_port_on_its_own_service_and_on_that_of_a_gateway() {
    let (cluster, a, folder) = (GatewayCluster::new().await, server("a"), TempDir::new().unwrap());
    let namespace = &cluster.namespace;
    let values = format!("replicaCount=1,networkPolicy.enabled=true,defaultCertificate={}/tls", namespace.name);
    let release = cluster.install(&format!("--set {values}")).await;
    let page = Page::read("docs/http3.md");
    let documented = page.blocks().into_iter().find(|it| it.text.starts_with("http3:"));
    std::fs::write(folder.path().join("values.yaml"), documented.unwrap().text).unwrap();
    release.helm("upgrade", &format!("--reuse-values --values {}/values.yaml", folder.path().display())).await;

    let listener = "{name: https, protocol: HTTPS, port: 443, tls: {certificateRefs: [{name: tls}]}}";
    let objects = Authority::new().issue("test").secret("tls")
        + &service("a", &[&a])
        + &Ingress::new("web", &["test Prefix / a"]).to_string()
        + &api_object("Gateway", "edge", &format!("gatewayClassName: brolly, listeners: [{listener}]"))
        + &http_route("web", "edge", "test", "a");
    namespace.apply(&objects).await;
    let gateway = SocketAddr::new(gateway_address(namespace, "edge").await.ip(), 443);
    let await_http3 = async |address| {
        let is_served = async || ngtcp2(&folder, address, "", "https://test/page").await.contains("[x-server: a]");
        until(&format!("{address} serves HTTP/3"), is_served).await;
    };
    await_http3(release.address("http3").await).await;
    await_http3(gateway).await;
    let policy = namespace.get("networkpolicy/brolly").await["spec"]["ingress"][0]["ports"].take();
    assert!(policy.as_array().unwrap().contains(&json!({"port": 8443, "protocol": "UDP"})), "{policy}");
}

#[tokio::test]
async fn an_upgrade_whose_patch_would_lose_a_port_is_stopped_and_can_be_forced() {
    let namespace = Namespace::new().await;
    // Without server-side apply, Helm patches as Helm 3 does.
    let common = "--server-side=false --set replicaCount=0,crds.enabled=false";
    let _release = Release::install(&namespace, "brolly", common).await;
    let upgrade =
        async |more: &str| helm(&format!("upgrade brolly {CHART} -n {} {common} {more}", namespace.name)).await;
    for (values, number, ports) in [
        ("http3.enabled=true", 443, "80/TCP 443/TCP 443/UDP "),
        ("http3.enabled=false", 443, "80/TCP 443/TCP "),
        ("tcp.53=a/dns:53,udp.53=a/dns:53", 53, "80/TCP 443/TCP 53/TCP 53/UDP "),
    ] {
        let error = upgrade(&format!("--set {values}")).await.unwrap_err();
        assert!(error.contains(&format!("has port {number} for both TCP and UDP")), "{error}");
        upgrade(&format!("--force-replace --set service.skipPortCheck=true,{values}")).await.unwrap();
        // An upgrade that keeps the ports needs no force.
        upgrade(&format!("--set workers=3,{values}")).await.unwrap();
        let service = namespace.get("service/brolly").await;
        let describe = |port: &Value| format!("{}/{} ", port["port"], port["protocol"].as_str().unwrap());
        assert_eq!(String::from_iter(service["spec"]["ports"].as_array().unwrap().iter().map(describe)), ports);
    }
}

#[tokio::test]
async fn the_chart_refuses_a_udp_service_on_the_port_of_http3() {
    let render =
        async |values| helm(&format!("template brolly {CHART} --set http3.enabled=true,udp.443=a/b:53{values}")).await;
    assert!(render("").await.unwrap_err().contains("the UDP port 443 is also that of http3"));
    assert!(render(",http3.port=4443").await.unwrap().contains("--http3-public-port=4443\n"));
}
