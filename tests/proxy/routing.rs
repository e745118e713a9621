use serde_json::json;

use crate::harness::*;

/// Each route has a Pool of its own on the one server, whose path prefix tells which route won.
fn labelled(server: &Server, routes: &[(&str, &str)]) -> String {
    let each = routes.iter().map(|(name, spec)| {
        object("Pool", name, "")
            + &object("Backend", name, &format!("pool: {name}, url: '{}/{name}'", server.url()))
            + &route(name, &format!("pool: {name}, {spec}"))
    });
    each.collect()
}

async fn winner(client: &mut Client, line: &str, headers: &[(&str, &str)]) -> String {
    let answer = client.send(line, headers, "").await;
    match answer.status {
        200 => answer.seen()["target"].as_str().unwrap().split('/').nth(1).unwrap().into(),
        status => status.to_string(),
    }
}

#[tokio::test]
async fn every_kind_of_match_selects_its_route() {
    let server = Server::start("a");
    let brolly = Brolly::start(&labelled(
        &server,
        &[
            ("exact", "match: {path: {exact: /api}}"),
            ("prefix", "match: {path: {prefix: /api/}}"),
            ("glob", "match: {path: {glob: '/img/*.pn[g]'}}"),
            ("regex", "match: {path: {regex: '/v[0-9]+/'}}"),
            ("method", "match: {path: {prefix: /api}, methods: [PUT, DELETE]}"),
            ("host", "match: {hosts: [Shop.example.com]}"),
            ("wildcard", "match: {hosts: ['*.example.com', '*-staging.example.org']}"),
            ("headers", "match: {headers: {X-Tenant: acme, Authorization: 'Bearer *', X-V: 'regex:^v[2-9]$'}}"),
            ("query", "match: {query: {q: 'a b'}}"),
            ("first", "priority: 1, match: {path: {prefix: /urgent}}"),
            ("disabled", "priority: 0, enabled: false"),
            ("foreign", "priority: 0, ingressClassName: other"),
        ],
    ))
    .await;
    let tenant = [("x-tenant", "acme"), ("authorization", "Bearer x")];
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        for (line, headers, expected) in [
            ("GET /api", &[][..], "exact"),
            ("GET /api/", &[], "prefix"),
            ("GET //%61pi///x", &[], "prefix"),
            ("GET /apis", &[], "404"),
            ("PUT /api/x", &[], "method"),
            ("GET /img/a/b.png", &[], "glob"),
            ("GET /x/v12/y", &[], "regex"),
            ("GET /api", &[("host", "SHOP.example.com.:8080")], "host"),
            ("GET /api", &[("host", "cart.example.com")], "wildcard"),
            ("GET /", &[("host", "x-staging.example.org")], "wildcard"),
            ("GET /", &[("host", "a.b.example.com")], "404"),
            ("GET /", &[tenant[0], tenant[1], ("x-v", "v2")], "headers"),
            ("GET /", &[tenant[0], tenant[1], ("x-v", "v1")], "404"),
            ("GET /?x=1&q=a+%62", &[], "query"),
            ("GET /urgent", &[("host", "shop.example.com")], "first"),
        ] {
            assert_eq!(winner(&mut client, line, headers).await, expected, "{line} {headers:?} over {version:?}");
        }
    }
}

#[tokio::test]
async fn the_backend_gets_the_target_byte_for_byte() {
    for (client, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let target = "/a%2Fb//%7e;p/?x=%2f+y&&z";
        assert_eq!(brolly.client(client).await.get(target).await.seen()["target"], target);
    }
}

#[tokio::test]
async fn an_encoded_path_selects_the_route_of_its_decoded_form() {
    let server = Server::start("a");
    let routes = [("admin", "match: {path: {prefix: /admin/a:b}}"), ("rest", "")];
    let brolly = Brolly::start(&labelled(&server, &routes)).await;
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        for path in [
            "/x/../admin/a:b",
            "/x/%2e%2e/admin/a:b",
            "/x%2F..%2Fadmin/a:b",
            "/admin%2Fa:b",
            "/admin%5ca:b",
            "/admin/a%3Ab",
            "/admin;x/a:b",
            "/;x/admin/a:b",
            "/admin%3Bx/a:b",
        ] {
            assert_eq!(winner(&mut client, &format!("GET {path}"), &[]).await, "admin", "{path}");
        }
        assert_eq!(winner(&mut client, "GET /admin/a:b/c%2Fd;jsessionid=1", &[]).await, "admin");
        assert_eq!(winner(&mut client, "GET /admin;%2Fx/a:b", &[]).await, "rest");
        assert_eq!(client.get("/%zz").await.status, 400);
    }
}

#[tokio::test]
async fn a_prefix_is_stripped_by_segments_and_named_to_the_backend() {
    let server = Server::start("a");
    let brolly =
        Brolly::start(&labelled(&server, &[("v1", "stripPrefix: true, match: {path: {prefix: /api/x/}}")])).await;
    for (target, expected) in [("/api/x", "/v1/"), ("/api/x?q=1", "/v1/?q=1"), ("//%61pi/x/a%2Fb//c", "/v1/a%2Fb//c")] {
        let seen = brolly.get(target).await.seen();
        assert_eq!((&seen["target"], &seen["headers"]["x-forwarded-prefix"]), (&json!(expected), &json!("/api/x")));
    }
}

#[tokio::test]
async fn a_url_gets_its_own_host_unless_the_route_preserves_the_clients() {
    for (client, upstream) in PAIRINGS {
        let server = Server::start("a");
        let keep = route("keep", "pool: web, hostHeader: Preserve, match: {path: {prefix: /keep}}");
        let brolly = Brolly::start(&(site(speaking(upstream), &[&server]) + &keep)).await;
        let mut client = brolly.client(client).await;
        assert_eq!(client.get("/").await.seen()["host"], server.address.to_string());
        assert_eq!(client.send("GET /keep", &[("host", "Shop:81")], "").await.seen()["host"], "Shop:81");
    }
}

#[tokio::test]
async fn a_broken_route_keeps_its_place_and_hurts_no_other() {
    let server = Server::start("a");
    let broken = [
        route("no-pool", "pool: missing, match: {path: {prefix: /no-pool}}"),
        route("typo", "pool: web, timeuot: 1s, match: {path: {prefix: /typo}}"),
        route("bad-pool", "pool: bad, match: {path: {prefix: /bad-pool}}") + &object("Pool", "bad", "strategy: Best"),
        route("bad-regex", "pool: web, priority: 1, match: {path: {regex: '('}}"),
        route("bad-match", "pool: web, priority: 1, mach: {hosts: [x]}"),
    ];
    let brolly = Brolly::start(&(site("", &[&server]) + &broken.concat())).await;
    for path in ["/no-pool", "/typo", "/bad-pool"] {
        let answer = brolly.get(path).await;
        assert_eq!((answer.status, &*answer.text), (500, "the route for this request is misconfigured\n"), "{path}");
    }
    assert_eq!(brolly.get("/").await.by(), "a");
    brolly
        .logged(
            json!({"object": "default/typo", "field": "spec.timeuot", "cause": "unknown field; did you mean timeout?"}),
        )
        .await;
    assert_eq!(brolly.metric("brolly_invalid_objects kind=Route").await, 5.0);
}

#[tokio::test]
async fn changes_drop_nothing_and_reach_open_connections() {
    for (version, upstream) in PAIRINGS {
        let (a, b) = (Server::start("a"), Server::start("b"));
        let to = |name: &str| {
            pool("a", speaking(upstream), &[&a])
                + &pool("b", speaking(upstream), &[&b])
                + &route("web", &format!("pool: {name}"))
        };
        let brolly = Brolly::with_flags(&to("a"), &["--workers=2"]).await;
        let load =
            Load::start(brolly.http, "test", &[(Http::One, "GET /"), (Http::One, "POST /"), (Http::Two, "POST /")]);
        let (mut socket, mut client) = (Socket::connect(brolly.http, "test").await, brolly.client(version).await);
        for name in ["b", "a"].repeat(3) {
            brolly.apply(&to(name)).await;
            assert_eq!(client.get("/").await.by(), name);
        }
        load.finish().await;
        brolly.apply(&pool("b", "", &[&b])).await;
        assert!(socket.echoes("still here, with neither route nor pool").await);
    }
}
