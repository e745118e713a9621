use std::net::{Ipv4Addr, SocketAddr};

use serde_json::json;

use crate::harness::*;

fn by_url(url: &str) -> String {
    site("", &[]) + &object("Backend", "one", &format!("pool: web, url: '{url}'"))
}

#[tokio::test]
async fn a_url_may_be_bare_h2c_or_have_a_path() {
    let server = Server::start("a");
    for (url, version, target) in [("ADDRESS", "HTTP/1.1", "/x?q"), ("h2c://ADDRESS/v1/", "HTTP/2.0", "/v1/x?q")] {
        let brolly = Brolly::start(&by_url(&url.replace("ADDRESS", &server.address.to_string()))).await;
        let seen = brolly.get("/x?q").await.seen();
        assert_eq!([&seen["version"], &seen["target"]], [version, target]);
    }
}

#[tokio::test]
async fn a_unix_socket_is_an_endpoint() {
    let (folder, state) = (tempfile::tempdir().unwrap(), Server::start("unix").state.clone());
    let path = folder.path().join("app.sock");
    let listener = tokio::net::UnixListener::bind(&path).unwrap();
    tokio::spawn(async move { serve_http(listener.accept().await.unwrap().0, Http::One, state).await });
    let brolly = Brolly::start(&by_url(&format!("unix://{}", path.display()))).await;
    assert_eq!(brolly.get("/").await.by(), "unix");
}

#[tokio::test]
#[cfg(target_os = "linux")] // Elsewhere only 127.0.0.1 is on the loopback interface.
async fn each_address_of_a_name_is_an_endpoint_and_a_failed_lookup_keeps_them() {
    let (first, second) = (Ipv4Addr::new(127, 0, 0, 2), Ipv4Addr::new(127, 0, 0, 3));
    let a = Server::start_at("a", (first, 0).into());
    let _b = Server::start_at("b", SocketAddr::new(second.into(), a.address.port()));
    let dns = Dns::start(&["127.0.0.2"]).await;
    let host = format!("app.example:{}", a.address.port());
    let brolly = Brolly::with_flags(&by_url(&host), &[&dns.flag]).await;
    let mut client = brolly.client(Http::One).await;
    assert_eq!(client.get("/").await.seen()["host"], host);

    dns.set(&["127.0.0.2", "127.0.0.3"]);
    brolly.await_metric("brolly_endpoint_up", 2).await;
    let load = Load::start(brolly.http, "test", &[(Http::One, "GET /")]);
    brolly.apply(&by_url(&format!("renamed.{host}"))).await;
    until("the new name is used", async || client.get("/").await.seen()["host"] != host).await;

    dns.fail(Some(DnsFault::ServerFailure), Some(DnsFault::ServerFailure));
    brolly.logged(json!({"message": "cannot resolve a name"})).await;
    dns.await_query().await;
    load.finish().await;
    assert_eq!(client.spread(4).await, "a=2 b=2");
}

#[tokio::test]
async fn local_upstreams_are_refused_by_the_address_that_would_be_dialled() {
    let (server, dns) = (Server::start("a"), Dns::start(&["127.0.0.1"]).await);
    let port = server.address.port();
    let external = format!(
        "{}---\n{{apiVersion: v1, kind: Service, metadata: {{name: out}}, spec: {{type: ExternalName, externalName: app.example}}}}",
        site(&format!("service: {{name: out, port: {port}}}, healthCheck: {{}}"), &[]),
    );
    let urls = [server.url(), format!("[::ffff:127.0.0.1]:{port}"), format!("app.example:{port}")];
    for manifest in urls.iter().map(|url| by_url(url)).chain([external.clone()]) {
        let brolly = Brolly::with_flags(&manifest, &["--allow-local-upstreams=false", &dns.flag]).await;
        brolly.logged(json!({"reason": "LocalUpstream"})).await;
        assert_eq!(brolly.get("/").await.status, 503);
    }
    assert_eq!(server.accepted(), 0);
    assert_eq!(Brolly::with_flags(&external, &[&dns.flag]).await.get("/").await.by(), "a");
}

#[tokio::test]
async fn a_canary_keeps_its_share_whatever_the_pod_counts_and_services_see_the_clients_host() {
    let [a, b, c, canary] = ["a", "b", "c", "canary"].map(Server::start);
    let service = |name: &str, servers: &[&Server]| {
        let slices = servers.iter().map(|server| {
            let metadata = json!({"name": server.name, "labels": {"kubernetes.io/service-name": name}});
            let (ports, endpoints) = (json!([{"port": server.address.port()}]), json!([{"addresses": ["127.0.0.1"]}]));
            json!({"apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice", "metadata": metadata, "ports": ports, "endpoints": endpoints})
        });
        let service = json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": name}, "spec": {"ports": [{"port": 80}]}});
        slices.chain([service]).map(|object| format!("---\n{object}\n")).collect::<String>()
    };
    let manifest = site("strategy: Weighted", &[])
        + &object("Backend", "stable", "pool: web, weight: 9, service: {name: stable, port: 80}")
        + &object("Backend", "canary", "pool: web, weight: 1, service: {name: canary, port: 80}")
        + &route("own", "pool: web, hostHeader: Upstream, match: {path: {prefix: /own}}")
        + &service("stable", &[&a, &b, &c])
        + &service("canary", &[&canary]);
    let brolly = Brolly::without_outlier_detection(&manifest).await;
    let mut client = brolly.client(Http::One).await;
    assert_eq!(client.spread(30).await, "a=9 b=9 c=9 canary=3");
    assert_eq!(client.get("/").await.seen()["host"], "test");
    assert_eq!(client.get("/own").await.seen()["host"], "stable.default.svc");
}

#[tokio::test]
async fn with_many_endpoints_idle_connections_are_still_reused_and_a_closed_one_is_noticed() {
    const POOLS: usize = 200;
    let server = Server::start("a");
    let site = |n| {
        let name = format!("s{n}");
        pool(&name, "connections: {idleTimeout: 1m}", &[&server])
            + &route(&name, &format!("pool: {name}, match: {{hosts: [{name}]}}"))
    };
    let brolly = Brolly::start(&String::from_iter((0..POOLS).map(site))).await;
    let mut client = brolly.client(Http::One).await;
    // A POST is never sent again, so it would fail on a connection that the endpoint has closed.
    let mut visit_all = async || {
        for n in 0..POOLS {
            assert_eq!(client.send("POST /", &[("host", &format!("s{n}"))], "x").await.status, 200);
        }
    };
    let at_rest = brolly.descriptors();
    visit_all().await;
    server.stop().await;
    until("the closed connections are released", async || brolly.descriptors() < at_rest + 10).await;
    server.resume();
    for _ in 0..3 {
        visit_all().await;
    }
    assert_eq!(server.accepted(), 2 * POOLS);
}
