//! Backends that nginx tolerates: sloppy responses, abrupt TLS, HTTP/1.1-only paths and connection-bound logins.

use std::sync::Arc;

use serde_json::json;
use tokio::io::AsyncWriteExt;

use crate::harness::*;

/// Sends this response to every request, in pieces of this size. It keeps the connection open, unless the response
/// ends with `<EOF>`.
fn scripted(response: &str, piece: usize) -> Server {
    let response = Arc::<str>::from(response);
    Server::raw(move |mut stream| {
        let response = response.clone();
        async move {
            while !read_head(&mut stream).await.is_empty() {
                for piece in response.trim_end_matches("<EOF>").as_bytes().chunks(piece) {
                    let _ = stream.write_all(piece).await;
                    tokio::time::sleep(std::time::Duration::from_millis(1)).await;
                }
                if response.ends_with("<EOF>") {
                    return;
                }
            }
        }
    })
}

/// Runs `check` against a new server for each response, whole and in pieces.
async fn for_each_delivery(brolly: &Brolly, response: &str, check: impl AsyncFn(&Server)) {
    for piece in [9, usize::MAX] {
        let server = scripted(&response.replace('|', "\r\n"), piece.max(response.len() / 50));
        brolly.apply(&site("", &[&server])).await;
        check(&server).await;
    }
}

#[tokio::test]
async fn a_sloppy_response_is_normalised_and_odd_framing_closes_its_connection() {
    let brolly = Brolly::start("").await;
    for (method, response, expected, is_reused) in [
        ("GET", "HTTP/1.1 204 No Content|Content-Length: 2|X: a||", "204 a ", false),
        ("GET", "HTTP/1.1 204 No Content|Content-Length: 2|X: a||ok", "204 a ", false),
        ("GET", "HTTP/1.1 204 No Content|Content-Length: 0|X: a||", "204 a ", true),
        ("GET", "HTTP/1.1 204 No Content|Transfer-Encoding: chunked|X: a||0||", "204 a ", false),
        ("GET", "HTTP/1.1 304 Not Modified|Content-Length: 2|X: a||", "304 a ", true),
        ("HEAD", "HTTP/1.1 200 OK|Transfer-Encoding: identity|X: a||", "200 a ", false),
        ("HEAD", "HTTP/1.1 200 OK|Content-Length: -1|X: a||", "200 a ", false),
        ("GET", "HTTP/1.1 200 OK|Transfer-Encoding: identity|X: a||ok<EOF>", "200 a ok", false),
        ("GET", "HTTP/1.1 200 OK|X : a|Content-Length: 2||ok", "200 a ok", true),
        ("GET", "HTTP/1.1 200 OK|X: a|Content-Length : 2||ok", "200 a ok", false),
        ("GET", "HTTP/1.1 200 OK|X: a|\t b|Content-Length: 2||ok", "200 a b ok", true),
        ("GET", "HTTP/1.1 200 OK|X: a|Transfer-Encoding: chunked, chunked||2|ok|0||", "200 a ok", false),
        (
            "GET",
            "HTTP/1.1 200 OK|Transfer-Encoding: chunked|X: a|Transfer-Encoding: chunked||2|ok|0||",
            "200 a ok",
            false,
        ),
        ("GET", "HTTP/1.1 200 OK|Content-Length: 9|X: a|Transfer-Encoding: chunked||2|ok|0||", "200 a ok", false),
        ("GET", "HTTP/1.0 200 OK|X: a|Transfer-Encoding: chunked||2|ok|0||", "200 a ok", false),
        ("GET", "HTTP/1.1  200\nX: a\x01\nno colon\ny[z]: 1\n folded\nContent-Length: 2\n\nok", "200 a%01 ok", true),
        ("GET", "HTTP/2.0\t200 OK|X: a|Content-Length: 2||ok", "200 a ok", true),
        ("GET", "HTTP/1.1 200 OK|X: a|Transfer-Encoding: chunked||2|ok|0|Y : z||", "200 a ok", false),
        ("GET", "HTTP/1.1 103 Early Hints|X : b||HTTP/1.1 200 OK|X: a|Content-Length: 2||ok", "200 a ok", true),
    ] {
        for_each_delivery(&brolly, response, async |server| {
            for version in VERSIONS {
                let answer = brolly.client(version).await.send(&format!("{method} /"), &[], "").await;
                let outcome = format!("{} {} {}", answer.status, answer.header("x").unwrap_or("-"), answer.text);
                assert_eq!(outcome, expected, "{response}");
                assert!(answer.status != 204 || answer.header("content-length").is_none());
            }
            assert_eq!(server.accepted() == 1, is_reused, "{response}");
        })
        .await;
    }
}

#[tokio::test]
async fn an_ambiguous_response_is_refused_and_its_cause_is_logged() {
    let (many, large) = ("A: b|".repeat(1001), "x".repeat(300_000));
    for (response, cause, detail) in [
        ("SSH-2.0-OpenSSH|", "status_line", "starts with \"SSH-2.0-\""),
        ("HTTP/1.1 2000 OK||", "status_line", "three-digit"),
        ("HTTP/1.1 200 OK|Content-Length: 1|Content-Length: 2||ok", "framing", "different values"),
        ("HTTP/1.1 200 OK|Content-Length: 2|Transfer-Encoding: identity||ok", "framing", "both"),
        ("HTTP/1.1 200 OK|Transfer-Encoding: gzip, chunked||0||", "framing", "other than chunked"),
        ("HTTP/1.1 200 OK|Content-Length\x0b: 2||ok", "framing", "is malformed"),
        ("HTTP/1.1 200 OK|Location: a\rSet-Cookie: b||", "header", "\"Location\" contains the byte 0x0d"),
        (&format!("HTTP/1.1 200 OK|{many}|"), "header_count", "more than 1000"),
        (&format!("HTTP/1.1 200 OK|A: {large}||"), "header_size", "larger than"),
    ] {
        let brolly = Brolly::start("").await;
        for_each_delivery(&brolly, response, async |_| assert_eq!(brolly.get("/").await.status, 502, "{detail}")).await;
        let line = brolly.logged(json!({"message": "refused a backend", "cause": cause})).await;
        assert!(line["detail"].as_str().unwrap().contains(detail), "{line}");
        assert_eq!(brolly.metric("brolly_refusals_total side=backend").await, 2.0);
    }
}

#[tokio::test]
async fn hundreds_of_response_headers_arrive_in_order_and_pass_a_health_check() {
    let cookies: Vec<_> = (0..300).map(|n| format!("c{n}=1")).collect();
    let lines: String = cookies.iter().map(|cookie| format!("Set-Cookie : {cookie}\r\n")).collect();
    let server = scripted(&format!("HTTP/1.1 200 OK\r\n{lines}Content-Length: 2\r\n\r\nok"), usize::MAX);
    for flags in [&[][..], &["--preserve-header-case"]] {
        let spec = "healthCheck: {path: /, interval: 100ms, startUnhealthy: true}";
        let brolly = Brolly::with_flags(&site(spec, &[&server]), flags).await;
        brolly.await_metric("brolly_endpoint_up", 1).await;
        let response = exchange(brolly.http, "GET / HTTP/1.0\r\n\r\n").await.to_lowercase();
        assert!(response.lines().filter_map(|line| line.strip_prefix("set-cookie: ")).eq(&cookies), "{response}");
        let answer = brolly.client(Http::Two).await.get("/").await;
        assert!(answer.headers.get_all("set-cookie").iter().eq(&cookies) && answer.text == "ok");
    }
}

#[tokio::test]
async fn hundreds_of_response_headers_keep_their_case_if_asked() {
    let lines: String = (0..300).map(|n| format!("x-{n}-ID: {n}\r\nset-COOKIE: c{n}=1\r\n")).collect();
    for (framing, body) in [("content-LENGTH: 2", "ok"), ("Transfer-Encoding: chunked", "2\r\nok\r\n0\r\n\r\n")] {
        let server = scripted(&format!("HTTP/1.1 200 OK\r\n{lines}{framing}\r\n\r\n{body}"), usize::MAX);
        let brolly = Brolly::with_flags(&site("", &[&server]), &["--preserve-header-case"]).await;
        let response = exchange(brolly.http, "GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n").await;
        let is_kept = |line: &str| response.contains(&format!("\n{line}\r"));
        assert!(lines.lines().chain([framing]).all(is_kept) && response.ends_with(body), "{response}");
    }
}

#[tokio::test]
async fn a_tls_body_may_end_without_close_notify_unless_that_cuts_it_short() {
    let authority = Authority::new();
    let mut config = authority.issue("127.0.0.1").server_config(None);
    config.alpn_protocols.clear();
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config));
    let mut server = Server::raw(move |stream| {
        let accepting = acceptor.accept(stream);
        async move {
            let mut stream = accepting.await.unwrap();
            let length = if read_head(&mut stream).await.contains("/short") { "Content-Length: 9\r\n" } else { "" };
            stream.write_all(format!("HTTP/1.1 200 OK\r\n{length}\r\nok").as_bytes()).await.unwrap();
            stream.flush().await.unwrap();
        }
    });
    server.scheme = "https";
    let brolly = Brolly::start(&(site("tls: {caSecretName: ca}", &[&server]) + &authority.secret("ca"))).await;
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        assert_eq!(client.get("/").await.text, "ok");
        assert!(client.try_send(request("GET /short", &[], full(""))).await.is_err());
    }
}

#[tokio::test]
async fn a_request_that_requires_http1_is_sent_again_over_it() {
    const HTTP_1_1_REQUIRED: h2::Reason = h2::Reason::HTTP_1_1_REQUIRED;
    for closes_connection in [false, true] {
        let server = Server::build("a", ([127, 0, 0, 1], 0).into(), move |stream, state| async move {
            let mut first = [0; 3];
            stream.peek(&mut first).await.unwrap();
            if &first != b"PRI" {
                return serve_http(stream, Http::One, state).await;
            }
            let mut connection = h2::server::handshake(stream).await.unwrap();
            if closes_connection {
                connection.abrupt_shutdown(HTTP_1_1_REQUIRED);
            }
            while let Some(Ok((_, mut respond))) = connection.accept().await {
                respond.send_reset(HTTP_1_1_REQUIRED);
            }
        });
        let brolly = Brolly::start(&site("protocol: HTTP2", &[&server])).await;
        for version in VERSIONS {
            let seen = brolly.client(version).await.send("POST /", &[], "body").await.seen();
            assert_eq!((&seen["version"], &seen["body"]), (&json!("HTTP/1.1"), &json!("body")));
        }
        assert_eq!((server.accepted(), server.requests()), (2, 2));
    }
}

/// Remembers a connection's credentials, as NTLM does, and responds with them and its own name.
fn remembering(name: &'static str) -> Server {
    Server::build(name, ([127, 0, 0, 1], 0).into(), move |mut stream, _| async move {
        let mut user = "nobody".to_owned();
        while let head = read_head(&mut stream).await
            && !head.is_empty()
        {
            user = head.lines().find_map(|line| line.strip_prefix("authorization: ")).map_or(user, str::to_owned);
            let response =
                format!("HTTP/1.1 200 OK\r\nX-Server: {name}\r\nContent-Length: {}\r\n\r\n{user}", user.len());
            stream.write_all(response.as_bytes()).await.unwrap();
        }
    })
}

#[tokio::test]
async fn a_connection_with_a_login_serves_only_its_client_and_closes_with_it() {
    for (version, login, spec) in [(Http::One, "NTLM a", ""), (Http::Two, "negotiate a", "connections: {maxIdle: 0}")] {
        let (a, b) = (remembering("a"), remembering("b"));
        let brolly = Brolly::start(&site(spec, &[&a, &b])).await;
        let (mut alice, mut other) = (brolly.client(version).await, brolly.client(version).await);
        let first = alice.send("GET /", &[("authorization", login)], "").await;
        for _ in 0..4 {
            assert_eq!(other.get("/").await.text, "nobody");
            assert_eq!(other.get("/").await.text, "nobody");
            let again = alice.get("/").await;
            assert_eq!((again.by(), again.text.as_str()), (first.by(), login));
        }
        let shared = if spec.is_empty() { 2 } else { 0 };
        drop(alice);
        until("the private connection closes", async || a.open() + b.open() == shared).await;
        assert_eq!(brolly.get("/").await.text, "nobody");
    }
}
