//! What snippets and regexes may and may not do. The e2e suite compares each directive's effect with nginx's.

use serde_json::json;

use crate::harness::*;

fn web(rules: &[&str], annotations: &str) -> String {
    Ingress::new("web", rules).with(annotations).to_string()
}

/// An Ingress and the Service of `server`, both in another namespace.
fn neighbour(rules: &[&str], annotations: &str, server: &Server) -> String {
    let mut ingress = Ingress::new("neighbour", rules).with(annotations);
    ingress.0["metadata"]["namespace"] = "other".into();
    services(&[server]).replace(r#""metadata":{"#, r#""metadata":{"namespace":"other","#) + &ingress.to_string()
}

#[tokio::test]
async fn a_server_snippet_refuses_for_the_whole_host_and_serves_only_its_own_namespace() {
    let [a, b] = ["a", "b"].map(Server::start);
    let snippet = r#"server-snippet=
        location ~ /secret { deny all; }
        location ~ /taken { return 200 "mine"; }
        if ($http_x_block) { return 403; }
        if ($http_x_move) { return 302 https://evil.test/; }
        more_set_headers "X-Mine: yes";"#;
    let both = web(&["test Prefix / a"], snippet) + &neighbour(&["test Prefix /theirs b"], "", &b);
    let brolly = Brolly::start(&(services(&[&a]) + &both)).await;
    for (url, header, expected) in [
        ("test/secret", "x", "403"),
        ("test/theirs/secret", "x", "403"),
        ("test/theirs", "x-block", "403"),
        ("test/theirs/taken", "x", "b"),
        ("test/theirs", "x-move", "b"),
        ("test/", "x-move", "302"),
    ] {
        assert_eq!(brolly.visit(url, &[(header, "1")]).await.by(), expected, "{url} {header}");
    }
    assert_eq!(brolly.get("/taken").await.text, "mine");
    assert_eq!(brolly.get("/").await.header("x-mine"), Some("yes"));
    assert_eq!(brolly.get("/theirs").await.header("x-mine"), None);
}

#[tokio::test]
async fn a_snippet_opens_no_path_of_another_namespace() {
    let [a, b] = ["a", "b"].map(Server::start);
    let guarded = neighbour(&["test Prefix /theirs b"], "whitelist-source-range=192.0.2.0/24", &b);
    let brolly = Brolly::start("").await;
    for (snippet, url, status) in [
        ("server-snippet=satisfy any; allow all;", "/theirs", 403),
        ("server-snippet=location ^~ /theirs/x { proxy_pass http://a; }", "/theirs/x", 403),
        ("configuration-snippet=rewrite ^/in$ /theirs last;", "/in", 500),
        ("configuration-snippet=proxy_pass http://b.other.svc.cluster.local;", "/", 500),
    ] {
        brolly.apply(&[services(&[&a]), web(&["test Prefix / a"], snippet), guarded.clone()].concat()).await;
        assert_eq!(brolly.get(url).await.status, status, "{snippet}");
    }
    assert_eq!(b.requests(), 0);
}

#[tokio::test]
async fn a_snippet_has_no_effect_on_a_host_that_another_namespace_owns() {
    let [a, b] = ["a", "b"].map(Server::start);
    let intruder =
        web(&["test Prefix /x a"], "use-regex=true | server-snippet=deny all; location /theirs { return 410; }");
    let manifest = services(&[&a]) + &intruder + &neighbour(&["test Prefix /theirs b"], "", &b);
    let brolly = Brolly::with_flags(&manifest, &["--host-owner", "test=other"]).await;
    assert_eq!(brolly.get("/theirs").await.by(), "b");
    assert_eq!(brolly.get("/THEIRS").await.status, 404);
}

#[tokio::test]
async fn proxy_pass_follows_the_rule_for_local_addresses() {
    let a = Server::start("a");
    let manifest = web(&["test Prefix / gone"], &format!("configuration-snippet=proxy_pass {};", a.url()));
    assert_eq!(Brolly::start(&manifest).await.get("/").await.by(), "a");
    let strict = Brolly::with_flags(&manifest, &["--allow-local-upstreams=false"]).await;
    assert_eq!(strict.get("/").await.status, 503);
    strict.logged(json!({"reason": "LocalUpstream"})).await;
}

#[tokio::test]
async fn text_from_the_request_cannot_split_a_header() {
    let a = Server::start("a");
    let snippet = r#"configuration-snippet=
        add_header X-Path $uri always;
        proxy_set_header X-Path $uri;
        if ($arg_go) { return 302 https://new.test$uri; }"#;
    let brolly = Brolly::start(&(services(&[&a]) + &web(&["test Prefix / a"], snippet))).await;
    let answer = brolly.get("/a%0D%0AX-Evil:1").await;
    assert_eq!((answer.header("x-path"), answer.header("x-evil")), (Some("/a%0D%0AX-Evil:1"), None));
    assert_eq!(answer.seen()["headers"]["x-path"], "/a%0D%0AX-Evil:1");
    let answer = brolly.get("/a%0D%0AX-Evil:1?go=1").await;
    assert_eq!(answer.header("location"), Some("https://new.test/a%0D%0AX-Evil:1"));
}

#[tokio::test]
async fn a_loop_of_rewrites_ends_and_444_ends_only_its_own_request() {
    let a = Server::start("a");
    let snippet = "configuration-snippet=rewrite ^/loop /loop/x last; if ($arg_drop) { return 444; }";
    let brolly = Brolly::start(&(services(&[&a]) + &web(&["test Prefix / a"], snippet))).await;
    assert_eq!(brolly.get("/loop").await.status, 500);
    brolly.logged(json!({"error": "rule_limit"})).await;

    let address = brolly.address_of("http").await;
    assert_eq!(exchange(address, "GET /?drop=1 HTTP/1.1\r\nhost: test\r\n\r\n").await, "");
    let mut client = brolly.client(Http::Two).await;
    assert!(client.try_send(request("GET /?drop=1", &[], full(""))).await.is_err());
    assert_eq!(client.get("/").await.by(), "a");
}

#[tokio::test]
async fn snippets_can_be_refused_by_a_flag_or_left_off_by_a_waiver() {
    let a = Server::start("a");
    let manifest = |annotations| services(&[&a]) + &web(&["test Prefix / a"], annotations);
    let brolly = Brolly::with_flags(&manifest("configuration-snippet=return 204;"), &["--allow-snippets=false"]).await;
    assert_eq!(brolly.get("/").await.status, 500);
    let waived = manifest("configuration-snippet=return 204; | brolly.dev/waive=configuration-snippet");
    assert_eq!(Brolly::start(&waived).await.get("/").await.by(), "a");
}

#[tokio::test]
async fn one_ingress_with_a_regex_makes_regexes_of_all_paths_of_its_host() {
    let [a, b] = ["a", "b"].map(Server::start);
    let private = Ingress::new("private", &["test ImplementationSpecific /(metrics|debug) b"])
        .with("whitelist-source-range=192.0.2.1");
    let manifest = |annotations| {
        format!("{}{private}{}", services(&[&a, &b]), web(&["test ImplementationSpecific / a"], annotations))
    };
    let brolly = Brolly::start(&manifest("use-regex=true")).await;
    for path in ["/metrics", "/METRICS", "/%6Detrics"] {
        assert_eq!(brolly.get(path).await.status, 403, "{path}");
    }
    brolly.apply(&manifest("")).await;
    assert_eq!(brolly.get("/metrics").await.by(), "a");
}

#[tokio::test]
async fn a_regex_that_takes_too_many_steps_refuses_the_request() {
    let [a, b] = ["a", "b"].map(Server::start);
    let rules = ["test ImplementationSpecific / a", r"test ImplementationSpecific /(?!open)(x+x+)+\1y b"];
    let brolly = Brolly::start(&(services(&[&a, &b]) + &web(&rules, "use-regex=true"))).await;
    assert_eq!((brolly.get("/xxxxy").await.by(), brolly.get("/open").await.by()), ("b".into(), "a".into()));
    assert_eq!(brolly.get(&format!("/{}zy", "x".repeat(60))).await.status, 500);
}

#[tokio::test]
async fn regexes_beyond_an_objects_memory_hurt_only_that_object() {
    let a = Server::start("a");
    let rules =
        Vec::from_iter((0..200).map(|n| format!("big ImplementationSpecific /{n}(?:[a-z]{{1,60}}){{1,100}} a")));
    let big = Ingress::new("big", &Vec::from_iter(rules.iter().map(String::as_str))).with("use-regex=true");
    let small = web(&["test ImplementationSpecific /v[0-9]+ a"], "use-regex=true");
    let brolly = Brolly::start(&format!("{}{big}{small}", services(&[&a]))).await;
    assert_eq!(brolly.get("/v1").await.by(), "a");
    assert_eq!(brolly.visit("big/199a", &[]).await.status, 500);
    let problem = brolly.logged(json!({"object": "default/big", "reason": "Invalid"})).await;
    assert!(problem["cause"].as_str().unwrap().contains("of one object may take 8 MiB"), "{problem}");
}
