use serde_json::json;

use crate::harness::*;

const CLAIMS: [(&str, &str); 8] = [
    ("x-forwarded-for", "198.51.100.1, 203.0.113.7:4000"),
    ("x-forwarded-for", "10.1.1.1"),
    ("x-forwarded-proto", "https"),
    ("x-forwarded-host", "front.example"),
    ("x-forwarded-prefix", "/front"),
    ("x-real-ip", "198.51.100.2"),
    ("forwarded", "for=198.51.100.3"),
    ("X_Forwarded_For", "198.51.100.4"),
];

#[tokio::test]
async fn an_untrusted_clients_forwarding_headers_are_replaced() {
    for (client, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let mut seen = brolly.client(client).await.send("GET /", &CLAIMS, "").await.seen();
        seen["headers"].as_object_mut().unwrap().retain(|name, _| name != "host" && name != "x-request-id");
        let ours = json!({"x-forwarded-for": "127.0.0.1", "x-real-ip": "127.0.0.1", "x-forwarded-proto": "http", "x-forwarded-host": "test", "x-forwarded-port": "80", "cdn-loop": "brolly"});
        assert_eq!(seen["headers"], ours);
    }
}

#[tokio::test]
async fn a_trusted_proxys_chain_is_read_from_the_right() {
    for (version, upstream) in PAIRINGS {
        let server = Server::start("a");
        let manifest = pool("web", speaking(upstream), &[&server])
            + &route("web", "pool: web, stripPrefix: true, match: {path: {prefix: /app}}");
        let brolly = Brolly::with_flags(&manifest, &["--trusted-proxies=127.0.0.1,10.0.0.0/8"]).await;
        let mut client = brolly.client(version).await;
        let seen = &client.send("GET /app", &CLAIMS, "").await.seen()["headers"];
        assert_eq!(seen["x-real-ip"], "203.0.113.7");
        assert_eq!(seen["x-forwarded-for"], "198.51.100.1, 203.0.113.7, 10.1.1.1, 127.0.0.1");
        assert_eq!(
            [&seen["x-forwarded-proto"], &seen["x-forwarded-host"], &seen["x-forwarded-prefix"]],
            ["https", "front.example", "/front/app"]
        );
        assert_eq!(seen["x_forwarded_for"], json!(null));
        brolly.logged(json!({"message": "request", "client": "203.0.113.7"})).await;

        let standard = [("forwarded", "for=198.51.100.9, For=\"[2001:db8::1]:80\";proto=https")];
        let seen = &client.send("GET /app", &standard, "").await.seen()["headers"];
        assert_eq!([&seen["x-real-ip"], &seen["x-forwarded-proto"]], ["2001:db8::1", "https"]);
        let garbled = [("x-forwarded-for", "198.51.100.9, nonsense")];
        assert_eq!(client.send("GET /app", &garbled, "").await.seen()["headers"]["x-real-ip"], "127.0.0.1");
    }
}

#[tokio::test]
async fn hop_by_hop_headers_go_before_ours_are_added() {
    for upstream in VERSIONS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let headers = [
            ("connection", "x-secret, X-Forwarded-For, host, upgrade, http2-settings"),
            ("x-secret", "1"),
            ("x_secret", "1"),
            ("keep-alive", "timeout=5"),
            ("proxy-authorization", "Basic eA=="),
            ("transfer_encoding", "chunked"),
            ("te", "gzip, trailers"),
            ("upgrade", "h2c"),
            ("http2-settings", "AAMAAABk"),
            ("x_kept", "1"),
        ];
        let seen = brolly.client(Http::One).await.send("GET /", &headers, "").await.seen();
        let mut names: Vec<_> =
            seen["headers"].as_object().unwrap().keys().filter(|name| *name != "host").cloned().collect();
        names.sort();
        assert_eq!(
            names,
            [
                "cdn-loop",
                "te",
                "x-forwarded-for",
                "x-forwarded-host",
                "x-forwarded-port",
                "x-forwarded-proto",
                "x-real-ip",
                "x-request-id",
                "x_kept"
            ]
        );
        assert_eq!(seen["headers"]["te"], "trailers");
    }
}

#[tokio::test]
async fn a_responses_hop_by_hop_headers_stay_behind() {
    for version in VERSIONS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site("", &[&server])).await;
        let mut client = brolly.client(version).await;
        let response = client.call().await;
        let headers = [
            ("connection", "close, x-hop"),
            ("x-hop", "1"),
            ("keep-alive", "5"),
            ("set-cookie", "a"),
            ("set-cookie", "b"),
        ];
        drop(server.next_call().await.stream(&headers));
        let answer = Answer::read(response.await.unwrap()).await.unwrap();
        assert_eq!(["connection", "x-hop", "keep-alive"].map(|name| answer.header(name)), [None; 3]);
        assert_eq!(answer.headers.get_all("set-cookie").iter().count(), 2);
        assert_eq!(client.get("/").await.status, 200);
    }
}

#[tokio::test]
async fn split_cookies_are_joined_for_http1() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let seen = brolly.client(Http::Two).await.send("GET /", &[("cookie", "a=1"), ("cookie", "b=2")], "").await.seen();
    assert_eq!([&seen["version"], &seen["headers"]["cookie"]], ["HTTP/1.1", "a=1; b=2"]);
}

#[tokio::test]
async fn trailers_cross_between_versions_both_ways() {
    for (client, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let mut client = brolly.client(client).await;

        let (feed, body) = streamed();
        let response = client.start(request("POST /", &[("trailer", "x-sum")], body)).await;
        feed.send("data").await;
        feed.trailers(&[("x-sum", "1")]).await;
        assert_eq!(Answer::read(response.await.unwrap()).await.unwrap().seen()["trailers"], json!({"x-sum": "1"}));

        let response = client.start(request("GET /manual", &[("te", "trailers")], full(""))).await;
        let (_, feed) = server.next_call().await.stream(&[("trailer", "x-sum")]);
        feed.send("data").await;
        feed.trailers(&[("x-sum", "2")]).await;
        assert_eq!(Answer::read(response.await.unwrap()).await.unwrap().trailers["x-sum"], "2");
    }
}

#[tokio::test]
async fn a_head_over_the_limit_gets_431() {
    for upstream in VERSIONS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        for version in VERSIONS {
            for (size, status) in [(60_000, 200), (70_000, 431)] {
                let answer = brolly.client(version).await.send("GET /", &[("x-big", &"a".repeat(size))], "").await;
                assert_eq!(answer.status, status, "{size} bytes over {version:?}");
            }
        }
    }
}

#[tokio::test]
async fn brollys_own_answers_are_short_plain_text() {
    let brolly =
        Brolly::start(&(object("Pool", "web", "") + &route("web", "pool: web, match: {path: {prefix: /empty}}"))).await;
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        let missing = client.get("/nowhere").await;
        assert_eq!((missing.status, &*missing.text), (404, "no route matches this request\n"));
        assert_eq!(missing.header("content-type"), Some("text/plain; charset=utf-8"));
        assert!(missing.header("date").is_some());
        let empty = client.send("HEAD /empty", &[], "").await;
        assert_eq!((empty.status, empty.header("retry-after"), &*empty.text), (503, Some("5"), ""));
    }
}

#[tokio::test]
async fn max_forwards_counts_down_for_options_and_trace_alone() {
    for (version, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let mut client = brolly.client(version).await;
        for (line, left) in [("OPTIONS /", "1"), ("TRACE /", "1"), ("GET /", "2")] {
            assert_eq!(client.send(line, &[("max-forwards", "2")], "").await.seen()["headers"]["max-forwards"], left);
        }
        assert_eq!(client.send("OPTIONS /", &[("max-forwards", "0")], "").await.status, 501);
    }
}
