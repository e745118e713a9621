//! Each test starts from the example in `docs/filters.md`.

use std::time::Duration;

use base64::prelude::*;
use http::Response;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;

use crate::harness::*;

/// The Route `web`, with the example under this heading.
pub fn documented(filter: &str) -> String {
    let section = include_str!("../../docs/filters.md").split_once(&format!("\n## {filter}\n")).unwrap().1;
    let example = section.split_once("```yaml\n").unwrap().1.split_once("```").unwrap().0;
    route("web", &format!("pool: web, filters: {}", serde_saphyr::from_str::<Value>(example).unwrap()["filters"]))
}

async fn serving(filter: &str) -> (Brolly, Server) {
    let server = Server::start("a");
    let manifest = pool("web", "", &[&server]) + &documented(filter);
    (Brolly::with_flags(&manifest, &["--workers=2", "--trusted-proxies=127.0.0.1"]).await, server)
}

fn filtered(server: &Server, filters: &str) -> String {
    pool("web", "", &[server]) + &route("web", &format!("pool: web, filters: [{filters}]"))
}

async fn ask(brolly: &Brolly, line: &str, headers: &[(&str, &str)]) -> Answer {
    brolly.client(Http::One).await.send(line, headers, "").await
}

fn reply(call: Call, status: u16, headers: &[(&str, &str)], body: &str) {
    let head =
        headers.iter().fold(Response::builder().status(status), |head, (name, value)| head.header(*name, *value));
    let _ = call.respond.send(head.body(full(body.to_owned())).unwrap());
}

#[test]
fn every_filter_has_an_example_that_a_test_uses() {
    let crd: Value = serde_saphyr::from_str(include_str!("../../crds/routes.yaml")).unwrap();
    let filters =
        crd.pointer("/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/filters/items/properties");
    for name in filters.unwrap().as_object().unwrap().keys().filter(|name| *name != "expiresAt") {
        assert!(documented(name).contains(&format!("\"{name}\"")));
        let tests = [include_str!("filters.rs"), include_str!("jwt.rs"), include_str!("compression.rs")].concat();
        let used = |call: &str| tests.contains(&format!("{call}(\"{name}\")"));
        assert!(used("serving") || used("documented"), "{name}");
    }
}

#[tokio::test]
async fn a_rate_limit_holds_across_workers_and_unrelated_changes_and_a_client_cannot_set_its_own() {
    let (brolly, server) = serving("rateLimit").await;
    let mut clients = [brolly.client(Http::One).await, brolly.client(Http::Two).await];
    let generous = r#"[{"PeriodSeconds":1,"Requests":1000}]"#;
    let mut statuses = Vec::new();
    for turn in 0..4 {
        statuses.push(clients[turn % 2].send("GET /", &[("x-api-key", "k"), ("x-rates", generous)], "").await.status);
    }
    assert_eq!(statuses, [200, 200, 200, 429]);

    let moved =
        documented("rateLimit").replace("filters: [", "priority: 1, filters: [{responseHeaders: {set: {X-New: a}}}, ");
    brolly.apply(&(pool("web", "strategy: Random", &[&server]) + &moved)).await;
    let refused = ask(&brolly, "GET /", &[("x-api-key", "k")]).await;
    assert_eq!((refused.status, refused.header("x-new")), (429, Some("a")));
    assert!((1..=6).contains(&refused.header("retry-after").unwrap().parse().unwrap()));
    assert_eq!(ask(&brolly, "GET /", &[("x-api-key", "other")]).await.status, 200);
    assert_eq!(brolly.client(Http::One).await.spread(5).await, "429=2 a=3");

    let set = format!("filters: [{{requestHeaders: {{set: {{X-Rates: '{generous}'}}}}}}, ");
    brolly.apply(&(pool("web", "", &[&server]) + &documented("rateLimit").replace("filters: [", &set))).await;
    assert_eq!(brolly.client(Http::One).await.spread(9).await, "a=9");
}

#[tokio::test]
async fn a_concurrency_limit_counts_streams_and_websockets_until_they_end() {
    let (brolly, server) = serving("concurrencyLimit").await;
    let (socket, mut client) = (Socket::connect(brolly.http, "test").await, brolly.client(Http::Two).await);
    let response = client.call().await;
    let (_, _feed) = server.next_call().await.stream(&[]);
    let response = response.await.unwrap();
    assert_eq!(brolly.get("/").await.status, 429);
    assert_eq!(ask(&brolly, "GET /", &[("x-forwarded-for", "192.0.2.9")]).await.status, 200);
    drop((socket, response));
    brolly.await_metric("brolly_endpoint_in_flight", 0).await;
    let _socket = Socket::connect(brolly.http, "test").await;
    assert_eq!(brolly.get("/").await.status, 200);
}

#[tokio::test]
async fn a_rewrite_applies_to_every_spelling_and_cannot_make_a_dot_segment() {
    let (brolly, server) = serving("rewrite").await;
    for (target, expected) in
        [("/users/7", "/profile?id=7"), ("//%75sers/7", "/profile?id=7"), ("/users/x%2f?a", "/users/x%2f?a")]
    {
        assert_eq!(brolly.get(target).await.seen()["target"], expected);
    }
    brolly
        .apply(&filtered(&server, "{rewrite: {regex: '^/files(?<rest>[^?]*)', replacement: 'public/${rest}/$1x$$'}}"))
        .await;
    assert_eq!(brolly.get("/filesa?q=1").await.seen()["target"], "/public/a/ax$?q=1");
    assert_eq!(brolly.get("/files../secret").await.status, 400);
}

#[tokio::test]
async fn a_redirect_takes_what_matches_and_lets_no_client_choose_the_host() {
    let (brolly, _server) = serving("redirect").await;
    let moved = ask(&brolly, "GET /a?b=1", &[("host", "www.example.com")]).await;
    assert_eq!((moved.status, moved.header("location")), (301, Some("https://example.com/a?b=1")));
    let spelt_otherwise = ask(&brolly, "GET /a?b=1", &[("host", "WWW.example.com.:80")]).await;
    assert_eq!(spelt_otherwise.header("location"), moved.header("location"));
    assert_eq!(brolly.get("/a").await.by(), "a");
    brolly.apply(&route("web", "filters: [{redirect: {regex: '/old/(.*)', to: /$1}}]")).await;
    assert_eq!(brolly.get("/%6Fld/a").await.header("location"), Some("/a"));
    assert_eq!(brolly.get("/old//elsewhere.example").await.header("location"), Some("/elsewhere.example"));
    assert_eq!(brolly.get("/new").await.status, 404);
}

#[tokio::test]
async fn a_fixed_answer_stands_until_it_expires_with_no_change_to_the_route() {
    let (brolly, server) = serving("respond").await;
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        let (got, head) = (client.get("/").await, client.send("HEAD /", &[], "").await);
        assert_eq!(
            (got.status, got.header("content-type"), &*got.text),
            (503, Some("text/html"), "<h1>Back at noon</h1>")
        );
        assert_eq!((head.header("content-length"), &*head.text), (Some("21"), ""));
    }
    let soon = (jiff::Timestamp::now() + Duration::from_secs(1)).to_string();
    brolly.apply(&(pool("web", "", &[&server]) + &documented("respond").replace("2099-01-31T12:00:00Z", &soon))).await;
    until("it expires", async || brolly.get("/").await.by() == "a").await;
}

#[tokio::test]
async fn request_headers_override_brollys_own_and_the_clients_in_every_spelling() {
    let (brolly, _server) = serving("requestHeaders").await;
    let seen = ask(&brolly, "GET /", &[("x-debug", "1"), ("x_debug", "1"), ("via", "1.0 first")]).await.seen();
    assert_eq!(
        [&seen["host"], &seen["headers"]["x-forwarded-proto"], &seen["headers"]["via"]],
        ["legacy.internal", "https", "1.0 first|1.1 brolly"]
    );
    assert!(!seen.to_string().contains("debug"));
}

#[tokio::test]
async fn response_headers_apply_to_brollys_own_answers_too() {
    let (brolly, server) = serving("responseHeaders").await;
    let relayed = brolly.get("/").await;
    server.stop().await;
    for answer in [relayed, brolly.get("/").await] {
        assert_eq!(
            (answer.header("x-server"), answer.header("strict-transport-security")),
            (None, Some("max-age=31536000"))
        );
    }
}

#[tokio::test]
async fn a_buffered_body_of_any_size_can_be_retried() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    b.set_status(503);
    let brolly =
        Brolly::start(&(pool("web", "retry: {methods: [POST], backoff: 0s}", &[&a, &b]) + &documented("body"))).await;
    for (version, size) in [(Http::One, 10), (Http::Two, 100_000), (Http::One, 1_000_003), (Http::Two, 2 << 20)] {
        let text: String = std::iter::repeat_with(fastrand::alphanumeric).take(size).collect();
        let (mut client, (feed, body)) = (brolly.client(version).await, streamed());
        let response = client.start(request("POST /", &[], body)).await;
        feed.send(text.clone()).await;
        drop(feed);
        let seen = Answer::read(response.await.unwrap()).await.unwrap().seen();
        assert!(seen["body"] == text && seen["server"] == "a");
        assert_eq!(seen["headers"]["content-length"], size.to_string());
    }
    assert!(b.requests() >= 3);
}

#[tokio::test]
async fn a_body_above_the_limit_gets_413_whether_declared_streamed_or_buffered() {
    let server = Server::start("a");
    for spec in ["maxSize: 10", "maxSize: 10, buffer: {}"] {
        let brolly = Brolly::start(&filtered(&server, &format!("{{body: {{{spec}}}}}"))).await;
        let mut stream = tokio::net::TcpStream::connect(brolly.http).await.unwrap();
        stream
            .write_all(b"POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 11\r\n\r\n")
            .await
            .unwrap();
        assert!(read_head(&mut stream).await.starts_with("HTTP/1.1 413"));
        for version in VERSIONS {
            let (mut client, (feed, body)) = (brolly.client(version).await, streamed());
            assert_eq!(client.send("POST /", &[], "0123456789").await.status, 200);
            let response = client.start(request("POST /manual", &[], body)).await;
            feed.send("012345").await;
            feed.send("6789+").await;
            assert_eq!(response.await.unwrap().status(), 413);
        }
    }
}

#[tokio::test]
async fn a_template_is_escaped_for_its_type_and_never_shows_a_secret() {
    let server = Server::start("a");
    let guarded = documented("template").replace("filters: [", "filters: [{requestHeaders: {set: {X-Key: hidden}}}, ");
    let brolly = Brolly::start(&(pool("web", "", &[&server]) + &guarded)).await;
    let page = ["X-Name", "Cookie", "Authorization", "X-Key", "Absent"]
        .map(|name| format!(r#"{{{{.Request.Header.Get "{name}"}}}}"#))
        .join("|");
    let large = page.clone() + &" ".repeat(200_000);
    for (kind, body, expected) in [
        ("text/html; charset=utf-8", &page, "&lt;b a=&quot;1&quot;&gt;||||"),
        ("application/problem+json", &page, r#"\u003cb a=\"1\"\u003e||||"#),
        ("text/plain", &page, r#"<b a="1">||||"#),
        ("text/css", &page, &page),
        ("text/plain", &large, &large),
    ] {
        let mut client = brolly.client(Http::One).await;
        let headers =
            [("x-name", r#"<b a="1">"#), ("cookie", "a=b"), ("authorization", "c"), ("accept-encoding", "gzip")];
        let response = client.start(request("GET /manual", &headers, full(""))).await;
        let call = server.next_call().await;
        assert_eq!(call.request.headers().get("accept-encoding"), None);
        let (_, feed) = call.stream(&[("content-type", kind), ("etag", "\"1\"")]);
        tokio::join!(
            async move { feed.send(body[..9].to_owned()).await && feed.send(body[9..].to_owned()).await },
            async {
                let answer = Answer::read(response.await.unwrap()).await.unwrap();
                assert!(answer.text == expected, "{kind}: {:.80}", answer.text);
                assert_eq!(
                    (answer.header("etag").is_none(), answer.header("vary").is_some()),
                    (expected != body, expected != body)
                );
            }
        );
    }
}

#[tokio::test]
async fn a_trace_goes_to_standard_output_or_syslog_and_covers_refusals() {
    let (brolly, server) = serving("trace").await;
    ask(&brolly, "GET /a?b", &[("x-request-id", "id-7")]).await;
    let record = brolly.logged(json!({"message": "trace", "route": "default/web"})).await;
    assert_eq!(
        record["request"],
        json!({"method": "GET", "url": "http://test/a?b", "headers": {"x-request-id": ["id-7"]}})
    );
    assert_eq!(record["request_id"], "id-7");
    assert_eq!(record["response"]["headers"], json!({"x-server": ["a"]}));

    let (receiver, mut datagram) = (tokio::net::UdpSocket::bind("127.0.0.1:0").await.unwrap(), [0; 2048]);
    let to = format!("syslog://{}?f=MAIL&sev=INFO", receiver.local_addr().unwrap());
    brolly.apply(&filtered(&server, &format!("{{ipFilter: {{allow: []}}}}, {{trace: {{to: '{to}'}}}}"))).await;
    brolly.get("/").await;
    let length = patiently(receiver.recv(&mut datagram)).await.unwrap();
    let (head, record) = std::str::from_utf8(&datagram[..length]).unwrap().split_once(": @cee:").unwrap();
    assert!(head.starts_with("<22>"), "{head}");
    assert_eq!(serde_json::from_str::<Value>(record).unwrap()["response"]["error"], "forbidden");
}

#[tokio::test]
async fn a_breaker_trips_falls_back_recovers_and_calls_its_webhooks() {
    let (server, hooks) = (Server::start("a"), Server::start("hooks"));
    let example = documented("breaker").replace("http://hooks.example.com", &format!("{}/manual", hooks.url()));
    let pager = secret(
        "pager",
        &[("url", &format!("{}/manual/page?k=1\n", hooks.url())), ("method", "PUT"), ("headers", "X-Key: s3\n")],
    );
    let brolly = Brolly::start(&(pool("web", "", &[&server]) + &example + &pager)).await;
    server.set_status(500);
    assert_eq!(brolly.get("/").await.status, 500);
    let mut call = hooks.next_call().await;
    assert_eq!((call.request.method().as_str(), call.request.uri().path()), ("POST", "/manual/tripped"));
    assert_eq!(next_piece(call.request.body_mut()).await.unwrap().unwrap(), "checkout is down");

    server.set_status(200);
    assert_eq!(brolly.get("/").await.text, "Try again shortly");
    brolly.apply(&(pool("web", "", &[&server]) + &example.replace("is down", "fell") + &pager)).await;
    let standby = hooks.next_call().await.request;
    assert_eq!(
        format!("{} {} {:?}", standby.method(), standby.uri(), standby.headers()["x-key"]),
        r#"PUT /manual/page?k=1 "s3""#
    );
    assert_eq!(
        (brolly.client(Http::One).await.spread(9).await, brolly.metric("brolly_route_breaker_state").await),
        ("a=9".into(), 0.0)
    );
}

#[tokio::test]
async fn a_tripped_breaker_can_redirect_or_use_another_pool() {
    let (dead, spare) = (Server::start("dead"), Server::start("spare"));
    dead.stop().await;
    for (fallback, expected) in
        [(", fallback: {pool: spare}", "spare"), (", fallback: {redirect: {to: /sorry}}", "302"), ("", "503")]
    {
        let breaker = format!("{{breaker: {{condition: 'NetworkErrorRatio() == 1', trippedFor: 1h{fallback}}}}}");
        let brolly = Brolly::start(&(filtered(&dead, &breaker) + &pool("spare", "", &[&spare]))).await;
        assert_eq!(brolly.get("/").await.status, 502);
        brolly.await_metric("brolly_route_breaker_state", 1).await;
        assert_eq!(brolly.get("/").await.by(), expected);
    }
}

#[tokio::test]
async fn an_ip_filter_goes_by_the_clients_address() {
    let (brolly, _server) = serving("ipFilter").await;
    for (client, status) in [
        ("10.1.2.3", 200),
        ("::ffff:10.1.2.3", 200),
        ("2001:db8::1", 200),
        ("10.6.6.6", 403),
        ("10.1.2.3, 192.0.2.1", 403),
    ] {
        assert_eq!(ask(&brolly, "GET /", &[("x-forwarded-for", client)]).await.status, status, "{client}");
    }
}

#[tokio::test]
async fn cors_answers_preflights_and_replaces_the_backends_own_policy() {
    let (brolly, server) = serving("cors").await;
    let cors = |answer: &Answer| {
        let lines = answer.headers.iter().filter_map(|(name, value)| {
            Some(format!("{}={}", name.as_str().strip_prefix("access-control-")?, value.to_str().ok()?))
        });
        std::collections::BTreeSet::from_iter(lines).into_iter().collect::<Vec<_>>().join(" ")
    };
    let preflight =
        async |origin| ask(&brolly, "OPTIONS /", &[("origin", origin), ("access-control-request-method", "PUT")]).await;
    let allowed = preflight("https://a.example.com").await;
    assert_eq!(
        cors(&allowed),
        "allow-credentials=true allow-headers=Authorization allow-methods=GET, PUT allow-origin=https://a.example.com max-age=600"
    );
    for origin in [
        "http://a.example.com",
        "https://a.example.com:8443",
        "https://a.example.com.other.test",
        "https://example.com",
        "null",
    ] {
        assert_eq!(cors(&preflight(origin).await), "", "{origin}");
    }
    assert_eq!((allowed.status, server.requests()), (204, 0));

    for (origin, expected) in [
        ("https://a.example.com", "allow-credentials=true allow-origin=https://a.example.com expose-headers=X-Total"),
        ("https://other.test", ""),
    ] {
        let backend = async { reply(server.next_call().await, 200, &[("access-control-allow-origin", "*")], "") };
        let (answer, ()) = tokio::join!(async { ask(&brolly, "GET /manual", &[("origin", origin)]).await }, backend);
        assert_eq!((&*cors(&answer), answer.header("vary")), (expected, Some("Origin")));
    }
}

#[tokio::test]
async fn basic_auth_follows_its_secret_and_refuses_everyone_without_it() {
    let (brolly, server) = serving("basicAuth").await;
    brolly.logged(json!({"reason": "SecretNotFound", "field": "spec.filters[0].basicAuth.secretName"})).await;
    assert_eq!(brolly.get("/").await.status, 500);
    let login = async |user: &str| {
        ask(&brolly, "GET /", &[("authorization", &format!("basic {}", BASE64_STANDARD.encode(user)))]).await
    };
    for (password, other) in [("first", "second"), ("second", "first")] {
        let file = format!("ann:{}\r\n", bcrypt::hash(password, 4).unwrap());
        brolly
            .apply(&(pool("web", "", &[&server]) + &documented("basicAuth") + &secret("staff", &[("auth", &file)])))
            .await;
        assert_eq!(login(&format!("ann:{password}")).await.seen()["headers"]["authorization"], json!(null));
        for wrong in [
            login(&format!("ann:{other}")).await,
            login(&format!("bob:{password}")).await,
            login("ann").await,
            brolly.get("/").await,
        ] {
            assert_eq!(
                (wrong.status, wrong.header("www-authenticate")),
                (401, Some(r#"Basic realm="Staff only", charset="UTF-8""#))
            );
        }
    }
}

#[tokio::test]
async fn a_slow_hash_does_not_hold_up_the_only_worker() {
    let server = Server::start("a");
    let file = format!("ann:$2b$15${}", "u".repeat(53));
    let open = route("open", "pool: web, match: {path: {prefix: /open}}");
    let brolly =
        Brolly::start(&(filtered(&server, "{basicAuth: {secretName: s}}") + &open + &secret("s", &[("users", &file)])))
            .await;
    let mut guessing = brolly.client(Http::One).await;
    let _guess = guessing.start(request("GET /", &[("authorization", "Basic YW5uOng=")], full(""))).await;
    brolly.await_metric("brolly_proxy_requests_total", 1).await;
    assert_eq!(brolly.get("/open").await.by(), "a");
    assert_eq!(brolly.metric("brolly_proxy_responses_total status=401").await, 0.0);
}

#[tokio::test]
async fn forward_auth_passes_only_on_a_2xx_and_no_client_can_name_itself() {
    let (server, auth) = (Server::start("a"), Server::start("auth"));
    let example = pool("web", "", &[&server])
        + &documented("forwardAuth").replace("http://auth.example.com", &format!("{}/manual", auth.url()));
    let brolly = Brolly::start(&example).await;
    let forged = [("x-user", "root"), ("x_user", "root"), ("x-forwarded-uri", "/public"), ("cookie", "sid=1")];
    let with_verdict = async |status, headers: &[(&str, &str)]| {
        let service = async {
            let call = auth.next_call().await;
            let asked = ["x-forwarded-uri", "x-original-method", "cookie"].map(|name| &call.request.headers()[name]);
            assert_eq!(
                (call.request.uri().path(), asked.map(|value| value.to_str().unwrap())),
                ("/manual/verify", ["/a?b=1", "POST", "sid=1"])
            );
            reply(call, status, headers, "verdict");
        };
        tokio::join!(async { brolly.client(Http::Two).await.send("POST /a?b=1", &forged, "payload").await }, service).0
    };
    let passed = with_verdict(200, &[("x-user", "ann"), ("x-other", "no"), ("set-cookie", "sid=2")]).await;
    assert_eq!([&passed.seen()["headers"]["x-user"], &passed.seen()["body"]], ["ann", "payload"]);
    assert!(
        passed.header("set-cookie") == Some("sid=2")
            && !passed.text.contains("root")
            && !passed.text.contains("x-other")
    );
    assert!(!with_verdict(204, &[]).await.seen().to_string().contains("root"));
    let sign_in = "https://login.example.com/start?rd=http%3A%2F%2Ftest%2Fa%3Fb%3D1";
    assert_eq!(with_verdict(401, &[]).await.header("location"), Some(sign_in));
    let refused = with_verdict(403, &[]).await;
    assert_eq!((refused.status, &*refused.text, with_verdict(500, &[]).await.status), (403, "verdict", 502));
    auth.stop().await;
    assert_eq!((brolly.get("/").await.status, server.requests()), (502, 2));

    brolly.apply(&example.replace(r#"{"forwardAuth""#, r#"{"expiresAt": "2020-01-01T00:00:00Z", "forwardAuth""#)).await;
    assert!(!ask(&brolly, "GET /", &forged).await.seen().to_string().contains("root"));
}

#[tokio::test]
async fn a_mirror_gets_a_copy_and_holds_up_nothing() {
    let (server, shadow) = (Server::start("a"), Server::start("shadow"));
    let pools = pool("web", "", &[&server]) + &pool("shadow", "", &[&shadow]);
    let brolly = Brolly::start(
        &(pools.clone()
            + &documented("mirror")
                .replace("pool: web,", "pool: web, stripPrefix: true, match: {path: {prefix: /m}},")),
    )
    .await;
    let hung = Server::raw(|mut stream| async move { drop(read_all(&mut stream).await) });
    let large = "x".repeat(100_000);
    for version in VERSIONS {
        assert_eq!(brolly.client(version).await.send("POST /m/x", &[], "payload").await.seen()["body"], "payload");
    }
    until("both are copied", async || shadow.requests() == 2).await;
    brolly.client(Http::One).await.send("POST /m", &[], &large).await;
    brolly.await_metric("brolly_dropped_records_total sink=mirror", 1).await;

    let rest = "{requestHeaders: {set: {X-Real: a}}}, {rewrite: {regex: manual, replacement: real}}";
    let buffered =
        format!("pool: web, filters: [{{body: {{buffer: {{memory: 1Ki}}}}}}, {{mirror: {{pool: shadow}}}}, {rest}]");
    brolly.apply(&(pools + &route("web", &buffered))).await;
    assert_eq!(brolly.client(Http::One).await.send("PUT /manual", &[], &large).await.seen()["target"], "/real");
    let copy = shadow.next_call().await;
    let (head, body) = copy.request.into_parts();
    assert!(
        !head.headers.contains_key("x-real")
            && http_body_util::BodyExt::collect(body).await.unwrap().to_bytes() == large
    );

    brolly.apply(&(pool("web", "", &[&server]) + &pool("shadow", "", &[&hung]) + &documented("mirror"))).await;
    assert_eq!(brolly.client(Http::One).await.spread(20).await, "a=20");
}

#[tokio::test]
async fn a_listed_error_gets_the_page_of_another_pool_and_keeps_its_status() {
    let (server, pages) = (Server::start("a"), Server::start("pages"));
    let brolly =
        Brolly::start(&(pool("web", "", &[&server]) + &pool("pages", "", &[&pages]) + &documented("errorPages"))).await;
    let respond_with = async |status| {
        let backend = async { reply(server.next_call().await, status, &[], "original") };
        tokio::join!(ask(&brolly, "POST /manual?page=2", &[("accept", "text/html")]), backend).0
    };

    let replaced = respond_with(404).await;
    let (seen, headers) = (replaced.seen(), &replaced.seen()["headers"]);
    assert_eq!((replaced.status, &seen["method"], &seen["target"]), (404, &json!("GET"), &json!("/error")));
    assert_eq!(
        [&headers["x-code"], &headers["x-format"], &headers["x-original-uri"]],
        ["404", "text/html", "/manual?page=2"]
    );
    assert_eq!((respond_with(500).await.status, pages.requests()), (500, 1));
}

#[tokio::test]
async fn a_backends_own_address_is_replaced_in_redirects_and_cookies() {
    let (brolly, server) = serving("rewriteResponse").await;
    let headers =
        [("location", "http://app.internal/login"), ("set-cookie", "id=1; Domain=app.internal; Path=/v1/cart")];
    let (answer, ()) =
        tokio::join!(brolly.get("/manual"), async { reply(server.next_call().await, 302, &headers, "") });
    assert_eq!(answer.headers["location"], "https://shop.example.com/login");
    assert_eq!(answer.headers["set-cookie"], "id=1; Domain=shop.example.com; Path=/cart");
}

#[tokio::test]
async fn no_filter_may_call_a_local_address_without_leave() {
    let local = Server::start("local");
    let filters = [
        format!("{{trace: {{to: 'syslog://{}'}}}}", local.address),
        "{trace: {to: 'syslog:///nowhere/log'}}".into(),
        format!("{{breaker: {{condition: '1 == 1', onTripped: {{url: '{}'}}}}}}", local.url()),
        format!("{{forwardAuth: {{url: '{}'}}}}", local.url()),
        "{respond: {}}".into(),
    ];
    let manifest = route("web", &format!("filters: [{}]", filters.join(", ")));
    let brolly = Brolly::with_flags(&manifest, &["--allow-local-upstreams=false"]).await;
    assert_eq!(brolly.get("/").await.status, 502);
    for field in ["0].trace.to", "1].trace.to", "2].breaker.onTripped.url", "3].forwardAuth.url"] {
        brolly.logged(json!({"reason": "LocalUpstream", "field": format!("spec.filters[{field}")})).await;
    }
    brolly.await_metric("brolly_dropped_records_total sink=trace", 2).await;
    assert_eq!(local.accepted(), 0);
}

#[tokio::test]
async fn a_bad_filter_names_its_field_and_its_route_refuses_traffic_in_its_place() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    for (filter, field) in [
        ("ipFilter: {allow: [10.0.0.0/33]}", "ipFilter.allow[0]"),
        ("basicAuht: {secretName: a}", "basicAuht"),
        ("rewrite: {regex: (a), replacement: /$2}", "rewrite.replacement"),
        ("requestHeaders: {set: {Content-Length: '0'}}", "requestHeaders.set.Content-Length"),
        ("breaker: {condition: 'LatencyAtQuantileMS(0.99) > 1'}", "breaker.condition"),
        ("trace: {to: 'syslog://?f=POST'}", "trace.to"),
        ("respond: {}, expiresAt: '2027-02-30T00:00:00Z'", "expiresAt"),
    ] {
        brolly
            .apply(
                &(site("", &[&server])
                    + &route("guarded", &format!("pool: web, priority: 1, filters: [{{{filter}}}]"))),
            )
            .await;
        brolly.logged(json!({"reason": "Invalid", "field": format!("spec.filters[0].{field}")})).await;
        assert_eq!(brolly.get("/").await.status, 500, "{filter}");
    }
}

#[tokio::test]
async fn the_audit_trail_hides_what_filters_hold_of_credentials() {
    let brolly = Brolly::start("").await;
    let hook = "{breaker: {condition: '1 > 2', onTripped: {url: 'http://192.0.2.1/hunter2', body: hunter2}}}";
    let filters = format!(
        "filters: [{{requestHeaders: {{set: {{Authorization: hunter2, X-Plain: shown}}}}}}, {hook}, {{respond: {{}}}}]"
    );
    brolly.apply(&route("web", &format!("match: {{expression: 'Header(`X-Token`, `hunter2`)'}}, {filters}"))).await;
    let changes = brolly.logged(json!({"message": "audit"})).await["changes"].to_string();
    assert!(
        changes.contains("spec.filters[0].requestHeaders.set.X-Plain: (none) → shown") && !changes.contains("hunter2"),
        "{changes}"
    );
}
