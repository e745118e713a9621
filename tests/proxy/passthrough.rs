use std::net::SocketAddr;

use rustix::process::Signal;
use serde_json::json;

use crate::harness::*;

/// Brolly terminates TLS for every host with `own`, unless a Route passes the host through to a `backend`.
struct Setup {
    authority: Authority,
    own: Identity,
    backend: Identity,
    plain: Server,
}

impl Setup {
    fn new() -> Self {
        let authority = Authority::new();
        let [own, backend] = [(); 2].map(|()| authority.issue("*.shop.test"));
        Self { authority, own, backend, plain: Server::start("plain") }
    }

    fn server(&self, name: &'static str) -> Server {
        Server::secure(name, self.backend.server_config(None))
    }

    fn manifest(&self, pool_spec: &str, servers: &[&Server]) -> String {
        pool("secure", pool_spec, servers)
            + &pool("plain", "", &[&self.plain])
            + &route("rest", "pool: plain, tls: {secretName: own}")
            + &self.own.secret("own")
    }

    /// The name of the server that responds, or "closed".
    async fn served_by(&self, https: SocketAddr, host: &str) -> String {
        let Ok((mut client, handshake)) = Dialler::new(&self.authority).connect(https, host, Http::One).await else {
            return "closed".into();
        };
        let answer = client.send("GET /", &[("host", host)], "").await;
        let name = if answer.status == 200 { answer.by() } else { answer.status.to_string() };
        let passed_through = handshake.certificate == self.backend.der().0[0];
        assert_eq!(passed_through, answer.status == 200 && name != "plain", "{host} got {name}");
        name
    }
}

fn passthrough(name: &str, host: &str, more: &str) -> String {
    route(name, &format!("pool: secure, match: {{hosts: ['{host}']}}, tls: {{passthrough: true}}, {more}"))
}

async fn start(manifest: &str, flags: &[&str]) -> (Brolly, SocketAddr) {
    let brolly = Brolly::with_flags(manifest, flags).await;
    let https = brolly.address_of("https").await;
    (brolly, https)
}

#[tokio::test]
async fn the_server_name_decides_between_passthrough_and_termination_on_one_port() {
    let setup = Setup::new();
    let (server, clients) = (setup.server("a"), Authority::new());
    let mutual = Server::secure("mutual", setup.backend.server_config(Some(&clients)));
    let base = setup.manifest("", &[&server]) + &pool("mutual", "", &[&mutual]);
    let routes = passthrough("db", "DB.shop.test", "")
        + &passthrough("mutual", "mutual.shop.test", "").replace("pool: secure", "pool: mutual");
    let (brolly, https) = start(&(base.clone() + &routes), &[]).await;

    assert_eq!(
        [setup.served_by(https, "db.shop.test").await, setup.served_by(https, "www.shop.test").await],
        ["a", "plain"]
    );
    let line = brolly.logged(json!({"message": "connection", "route": "default/db"})).await;
    assert_eq!(
        [&line["host"], &line["protocol"], &line["status"], &line["endpoint"]],
        [&json!("db.shop.test"), &json!("TLS"), &json!(200), &json!(server.address.to_string())]
    );
    let sent = brolly.metric("brolly_stream_bytes_total route=default/db direction=sent").await;
    assert!(sent > 0.0 && line["bytes_sent"].as_f64() == Some(sent));
    brolly.await_metric("brolly_proxy_responses_total route=default/db status=200", 1).await;

    // The backend sees the client's own certificate.
    let dialler = Dialler::showing(&setup.authority, &clients.issue("ann"));
    let (mut client, _) = dialler.connect(https, "mutual.shop.test", Http::Two).await.unwrap();
    assert_eq!(client.get("/").await.by(), "mutual");
    brolly.await_metric("brolly_stream_connections route=default/mutual", 1).await;

    let (code, explained) =
        command(&["explain", "--from", brolly.folder.path().to_str().unwrap(), "https://db.shop.test/"]);
    let ending = format!("Route default/db wins\n\nPool default/secure gets it\n  {}\n", server.address);
    assert!(code == 0 && explained.contains("is passed through") && explained.ends_with(&ending), "{explained}");

    // A request that Brolly can read never reaches the backend.
    let (mut other, _) = Dialler::new(&setup.authority).connect(https, "www.shop.test", Http::One).await.unwrap();
    assert_eq!(other.send("GET /", &[("host", "db.shop.test")], "").await.status, 421);
    assert_eq!(brolly.visit("db.shop.test/", &[]).await.status, 421);
    brolly.apply(&(base.clone() + &routes.replace("passthrough: true", "passthrough: true, redirect: true"))).await;
    assert_eq!(brolly.visit("db.shop.test/a", &[]).await.header("location"), Some("https://db.shop.test/a"));

    brolly.apply(&base).await;
    assert_eq!(setup.served_by(https, "db.shop.test").await, "plain");
    assert_eq!(client.get("/").await.by(), "mutual", "an open connection outlasts its Route");
}

#[tokio::test]
async fn connections_are_balanced_and_fail_over_and_an_endpoint_comes_back() {
    let setup = Setup::new();
    let (a, b) = (setup.server("a"), setup.server("b"));
    let (brolly, https) = start(&(setup.manifest("", &[&a, &b]) + &passthrough("db", "db.shop.test", "")), &[]).await;
    let four = async || {
        let mut names = Vec::new();
        for _ in 0..4 {
            names.push(setup.served_by(https, "db.shop.test").await);
        }
        names.sort();
        names.concat()
    };
    assert_eq!(four().await, "aabb");
    a.stop().await;
    assert_eq!(four().await, "bbbb");
    assert!(brolly.metric("brolly_upstream_retries_total pool=default/secure").await >= 1.0);
    // Brolly does not trust the backend's certificate, and need not.
    a.resume();
    until("a is back", async || four().await == "aabb").await;

    tokio::join!(a.stop(), b.stop());
    assert_eq!(setup.served_by(https, "db.shop.test").await, "closed");
    brolly.logged(json!({"message": "connection", "status": 502, "error": "connect_failed", "attempts": 2})).await;
}

#[tokio::test]
async fn passthrough_never_skips_access_control() {
    let setup = Setup::new();
    let server = setup.server("a");
    let (base, deny) = (setup.manifest("", &[&server]), "filters: [{ipFilter: {allow: [192.0.2.0/24]}}]");
    let (brolly, https) = start(&base, &[]).await;
    let valid = passthrough("db", "db.shop.test", "");
    let admin =
        route("admin", &format!("pool: plain, match: {{hosts: [db.shop.test], path: {{prefix: /admin}}}}, {deny}"));
    let with_client_ca = valid.replace("passthrough: true", "passthrough: true, clientCaSecretName: ca");
    for (routes, cause, error) in [
        (passthrough("db", "db.shop.test", deny), "would skip spec.filters", "broken_route"),
        (with_client_ca + &setup.authority.secret("ca"), "would skip spec.tls.clientCaSecretName", "broken_route"),
        (valid.clone() + &admin, "would skip the access control of Route default/admin", "skips_access_control"),
    ] {
        // The connection does not fall through to the wildcard either.
        brolly.apply(&(base.clone() + &routes + &passthrough("wild", "*.shop.test", ""))).await;
        assert_eq!(setup.served_by(https, "db.shop.test").await, "closed", "{cause}");
        brolly.logged(json!({"message": "connection", "route": "default/db", "error": error})).await;
        let (code, report) = command(&["check", brolly.path("main.yaml").to_str().unwrap()]);
        assert!(code == 1 && report.contains(cause), "{report}");
    }
    assert_eq!(server.accepted(), 0);

    // A listener with rules of its own terminates TLS, and applies them.
    for (scope, expected) in
        [("Host(`db.shop.test`)", "a"), ("Host(`www.shop.test`)", "404"), ("!Path(`/admin`)", "421")]
    {
        brolly.apply(&(base.clone() + &valid + &object("Listener", "https", &format!("scope: '{scope}'")))).await;
        until(scope, async || setup.served_by(https, "db.shop.test").await == expected).await;
    }
    let listener = object("Listener", "https", "tls: {clientCaSecret: {namespace: default, name: ca}}");
    brolly.apply(&(base + &valid + &listener + &setup.authority.secret("ca"))).await;
    let dialler = Dialler::showing(&setup.authority, &setup.authority.issue("ann"));
    let (_, handshake) = dialler.connect(https, "db.shop.test", Http::One).await.unwrap();
    assert!(handshake.certificate == setup.own.der().0[0]);
}

#[tokio::test]
async fn a_wildcard_takes_neither_a_host_that_another_route_names_nor_one_of_another_owner() {
    let setup = Setup::new();
    let server = setup.server("a");
    let manifest = setup.manifest("", &[&server])
        + &passthrough("wild", "*.shop.test", "")
        + &passthrough("taken", "bank.shop.test", "")
        + &route("www", "pool: plain, match: {hosts: [www.shop.test], path: {prefix: /deep/path}}");
    let (_brolly, https) = start(&manifest, &["--host-owner=bank.shop.test=bank"]).await;
    for (host, expected) in [("any.shop.test", "a"), ("www.shop.test", "421"), ("bank.shop.test", "closed")] {
        assert_eq!(setup.served_by(https, host).await, expected, "{host}");
    }
    assert_eq!(server.accepted(), 1);
}

#[tokio::test]
async fn a_pool_that_leads_back_to_brolly_does_not_use_up_its_connections() {
    let setup = Setup::new();
    let base = setup.manifest("", &[]) + &passthrough("db", "db.shop.test", "");
    let (brolly, https) = start(&base, &[]).await;
    brolly.apply(&(base + &object("Backend", "loop", &format!("pool: secure, url: '{https}'")))).await;
    assert_eq!(setup.served_by(https, "db.shop.test").await, "closed");
    brolly.logged(json!({"message": "connection", "error": "loop"})).await;
    brolly.await_metric("brolly_proxy_connections", 0).await;
    assert_eq!(brolly.metric("brolly_proxy_requests_total").await, 2.0);
}

#[tokio::test]
async fn a_connection_counts_against_the_pools_limit_and_a_drain_waits_for_it() {
    let setup = Setup::new();
    let server = setup.server("a");
    let manifest = setup.manifest("maxConcurrent: 1", &[&server]) + &passthrough("db", "db.shop.test", "");
    let (mut brolly, https) = start(&manifest, &[]).await;
    let (mut client, _) = Dialler::new(&setup.authority).connect(https, "db.shop.test", Http::One).await.unwrap();
    assert_eq!(setup.served_by(https, "db.shop.test").await, "closed");
    brolly.await_metric("brolly_upstream_shed_total reason=saturated", 1).await;

    brolly.signal(Signal::TERM);
    until("the port closes", async || tokio::net::TcpStream::connect(https).await.is_err()).await;
    assert_eq!(client.get("/").await.by(), "a");
    drop(client);
    assert!(brolly.exit().await.success());
    brolly.logged(json!({"message": "stopped", "connections_cut": 0})).await;
}

#[tokio::test]
async fn an_ingress_is_passed_through_unless_that_would_skip_access_control() {
    let setup = Setup::new();
    let server = setup.server("a");
    let rest = setup.manifest("", &[&server]) + &services(&[&server]);
    let (brolly, https) = start(&rest, &[]).await;
    for (annotations, expected) in [
        ("ssl-passthrough=true", "a"),
        ("ssl-passthrough=true | whitelist-source-range=192.0.2.1", "closed"),
        ("ssl-passthrough=true | server-snippet=location /admin { return 403; }", "closed"),
    ] {
        brolly.apply(&format!("{rest}{}", Ingress::new("web", &["db.shop.test Prefix / a"]).with(annotations))).await;
        assert_eq!(setup.served_by(https, "db.shop.test").await, expected, "{annotations}");
    }
    brolly.logged(json!({"kind": "Ingress", "reason": "AnnotationRefused"})).await;
}
