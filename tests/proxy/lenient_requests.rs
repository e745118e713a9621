//! Unusual requests that nginx serves, and the ones that must still be refused, with the cause named.

use std::net::SocketAddr;

use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::harness::*;

/// Sends the bytes in pieces of this size, and returns all responses.
async fn send_in_pieces(address: SocketAddr, bytes: &[u8], piece: usize) -> String {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.set_nodelay(true).unwrap();
    for piece in bytes.chunks(piece) {
        stream.write_all(piece).await.unwrap();
        tokio::time::sleep(std::time::Duration::from_millis(1)).await;
    }
    read_all(&mut stream).await.unwrap()
}

/// The server's descriptions of the requests, in order.
fn described(responses: &str) -> Vec<Value> {
    let bodies = responses.split("\r\n\r\n").skip(1);
    let parse = |body| serde_json::Deserializer::from_str(body).into_iter().next()?.ok();
    bodies.map(|body| parse(body).unwrap_or_else(|| panic!("{responses}"))).collect()
}

#[tokio::test]
async fn only_a_target_that_would_be_rejected_is_escaped() {
    for upstream in VERSIONS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        for (sent, forwarded) in [
            (&br#"/query?q=up{job="a"}"#[..], "/query?q=up{job=%22a%22}"),
            (b"/<a>`b`/\"c\"?<d>`e`", "/%3Ca%3E%60b%60/\"c\"?%3Cd%3E`e`"),
            (b"/caf\xe9?x=\xff", "/caf%E9?x=%FF"),
            (b"http://test/?\"", "/?%22"),
            ("/é\"{|}^[]?é`{|}^\\".as_bytes(), "/é\"{|}^[]?é`{|}^\\"),
        ] {
            for piece in [3, 999] {
                let request = [b"GET ", sent, b" HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n"].concat();
                assert_eq!(described(&send_in_pieces(brolly.http, &request, piece).await)[0]["target"], forwarded);
            }
        }
    }
}

#[tokio::test]
async fn every_request_of_a_connection_is_repaired_and_no_body_is_changed() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let body = "\r\nGET /?\" HTTP/1.1\r\nHost: test\r\n\r\n";
    let (post, length) = ("POST /?\" HTTP/1.1\r\nHost: test\r\n", body.len());
    let requests = [
        format!("{post}Content-Length: {length}\r\n\r\n{body}\r\n"),
        format!("{post}Transfer-Encoding: chunked\r\n\r\n{length:x}\r\n{body}\r\n0\r\n\r\n"),
        format!("POST  /?\"  HTTP/1.2 \nHost: test\nx[y]: z\nContent-Length: {length}\n\n{body}"),
        format!("{post}Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n{length:x};x=1\r\n{body}\r\n0\r\n\r\n"),
    ];
    for piece in [1, 7, 9999] {
        let seen = described(&send_in_pieces(brolly.http, requests.concat().as_bytes(), piece).await);
        let seen: Vec<_> = seen.iter().map(|seen| (seen["target"].as_str(), seen["body"].as_str())).collect();
        assert_eq!(seen, [(Some("/?%22"), Some(body)); 4]);
    }
}

#[tokio::test]
async fn an_odd_header_name_is_dropped_and_a_control_character_in_a_value_is_escaped() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let request = "GET / HTTP/1.0\r\nuser[id]: 1\r\nno-colon\r\nCookie: a=\x01\x7f\r\n\r\n";
    let headers = &described(&exchange(brolly.http, request).await)[0]["headers"];
    assert!(headers["cookie"] == "a=%01%7F" && !headers.to_string().contains("user"), "{headers}");
}

#[tokio::test]
async fn a_refused_head_reaches_no_backend_and_its_cause_is_named_in_the_response_the_log_and_the_metric() {
    let server = Server::start("a");
    let brolly = Brolly::with_flags(&site("", &[&server]), &["--max-header-size=8Ki", "--max-headers=150"]).await;
    // A head that hyper has consumed must not be confused with the request that is hidden in its body.
    let hidden = "GET /hidden HTTP/1.1\r\nHost: test\r\nx[y]: z\r\n\r\n";
    let with = |lines: &str| format!("POST / HTTP/1.1\r\nHost: test\r\n{lines}\r\n\r\n{hidden}");
    for (request, status, cause, detail) in [
        ("GET /a b HTTP/1.1\r\n\r\n".into(), 400, "request_line", "contains a space"),
        ("GET /\x01".into(), 400, "request_line", "the byte 0x01"),
        ("PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n".into(), 400, "request_line", "PROXY protocol"),
        ("\x16\x03\x01\x02".into(), 400, "tls_to_plain_port", "TLS handshake"),
        (with("Transfer-Encoding : chunked"), 400, "header", "\"Transfer-Encoding \" has the byte 0x20"),
        (with("Content-Length@: 5"), 400, "header", "is malformed"),
        (with("A: b\r\n c"), 400, "header", "line folding"),
        (with("Secret: hunter2\0"), 400, "header", "\"Secret\" has the byte 0x00"),
        (with("A: b\rContent-Length: 5"), 400, "header", "the byte 0x0d"),
        (with("Transfer-Encoding: \x0bchunked"), 400, "framing", "transfer-encoding"),
        (with("Content-Length: 1\r\nContent-Length: 2"), 400, "framing", "content-length"),
        (with(&format!("Cookie: {}", "x".repeat(9000))), 431, "header_size", "\"Cookie\""),
        (with(&["a: b"; 150].join("\r\n")), 431, "header_count", "more than 150"),
        ("GET / HTTP/1.1\r\nConnection: close\r\n\r\n".into(), 400, "host_header", "Host header is missing"),
    ] {
        let selector = format!("brolly_refusals_total side=client cause={cause}");
        let (before, response) = (brolly.metric(&selector).await, exchange(brolly.http, &request).await);
        assert!(response.starts_with(&format!("HTTP/1.1 {status}")) && response.contains(detail), "{response}");
        assert_eq!((response.matches("HTTP/1.1 4").count(), brolly.metric(&selector).await), (1, before + 1.0));
        let lines = || brolly.lines(json!({"message": "refused a client", "cause": cause}));
        until(detail, async || lines().iter().any(|line| line["detail"].as_str().unwrap().contains(detail))).await;
    }
    assert_eq!(server.requests(), 0);
    assert!(!json!(brolly.lines(json!({}))).to_string().contains("hunter2"));

    exchange(brolly.http, "POST / HTTP/1.1\r\nHost: test\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n").await;
    brolly.logged(json!({"message": "refused a client", "cause": "body"})).await;
}

/// Responds with the request's head as its body.
fn head_echo() -> Server {
    Server::raw(|mut stream| async move {
        loop {
            let head = read_head(&mut stream).await;
            let response = format!("HTTP/1.1 200 OK\r\nX-MiXed: 1\r\nContent-Length: {}\r\n\r\n{head}", head.len());
            if head.is_empty() || stream.write_all(response.as_bytes()).await.is_err() {
                return;
            }
        }
    })
}

#[tokio::test]
async fn hundreds_of_request_headers_are_forwarded() {
    let server = head_echo();
    let brolly = Brolly::start(&site("", &[&server])).await;
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        for count in [1, 120, 900, 1] {
            let names: Vec<_> = (0..count).map(|n| format!("x-n{n}")).collect();
            let headers: Vec<_> = names.iter().map(|name| (name.as_str(), "v")).collect();
            assert_eq!(client.send("GET /", &headers, "").await.text.matches("\r\nx-n").count(), count);
        }
    }
}

#[tokio::test]
async fn the_case_of_header_names_is_kept_in_both_directions_if_asked() {
    let server = head_echo();
    let manifest = pool("web", "", &[&server]) + &route("web", "pool: web, filters: [{requestHeaders: {set: {a: b}}}]");
    let request = "GET / HTTP/1.0\r\nSOAPAction: x\r\nlower: y\r\n\r\n";
    let brolly = Brolly::with_flags(&manifest, &["--preserve-header-case"]).await;
    let response = exchange(brolly.http, request).await;
    for expected in ["\nSOAPAction: x", "\nlower: y", "\nX-Forwarded-For: ", "\nHost: ", "\nX-MiXed: 1"] {
        assert!(response.contains(expected), "{response}");
    }
    assert_eq!(brolly.client(Http::Two).await.get("/").await.header("x-mixed"), Some("1"));
    let response = exchange(Brolly::start(&manifest).await.http, request).await;
    assert!(response.contains("\nsoapaction: x") && response.contains("\nx-mixed: 1"), "{response}");
}

#[tokio::test]
async fn the_port_that_the_client_used_is_forwarded_and_a_proxy_header_is_not() {
    let server = Server::start("a");
    let direct = Brolly::start(&site("", &[&server])).await;
    let trusting = Brolly::with_flags(&site("", &[&server]), &["--trusted-proxies=127.0.0.0/8"]).await;
    for (brolly, header, port) in [
        (&direct, ("host", "shop1"), "80"),
        (&direct, ("host", "shop:8000"), "8000"),
        (&direct, ("host", "[::1]"), "80"),
        (&direct, ("x-forwarded-port", "1"), "80"),
        (&trusting, ("x-forwarded-port", "1, 8443"), "8443"),
        (&trusting, ("x-forwarded-proto", "https"), "443"),
        (&trusting, ("x-forwarded-host", "shop:81"), "81"),
    ] {
        for version in VERSIONS {
            let seen = brolly.client(version).await.send("GET /", &[header, ("proxy", "http://x")], "").await.seen();
            assert_eq!((&seen["headers"]["x-forwarded-port"], &seen["headers"]["proxy"]), (&json!(port), &Value::Null));
        }
    }
}

#[tokio::test]
async fn only_the_auth_service_gets_proxy_authorization() {
    let (server, auth) = (Server::start("a"), Server::start("auth"));
    let filters = format!("pool: web, filters: [{{forwardAuth: {{url: '{}/manual'}}}}]", auth.url());
    let brolly = Brolly::start(&(pool("web", "", &[&server]) + &route("web", &filters))).await;
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        let response = client.start(request("GET /", &[("proxy-authorization", "Bearer a")], full(""))).await;
        let call = auth.next_call().await;
        assert_eq!(call.request.headers()["proxy-authorization"], "Bearer a");
        call.answer(200, "");
        let seen = Answer::read(response.await.unwrap()).await.unwrap().seen();
        assert_eq!(seen["headers"]["proxy-authorization"], Value::Null);
    }
}

/// Switches to the protocol that the request's path names, and then echoes the request's head and all that follows.
fn upgrading() -> Server {
    Server::raw(|mut stream| async move {
        let mut head = read_head(&mut stream).await;
        if head.contains("content-length: 4") {
            head.push_str(&String::from_utf8_lossy(&stream.read_u32().await.unwrap().to_be_bytes()));
        }
        let protocol = &head.split(' ').nth(1).unwrap()[1..];
        let response = format!("HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: {protocol}\r\n\r\n{head}");
        stream.write_all(response.as_bytes()).await.unwrap();
        let (mut reader, mut writer) = stream.split();
        let _ = tokio::io::copy(&mut reader, &mut writer).await;
    })
}

#[tokio::test]
async fn any_upgrade_but_one_to_http_or_tls_is_tunnelled() {
    let server = upgrading();
    let brolly = Brolly::start(&site("", &[&server])).await;
    let offer = |protocol: &str, offered: &str, body: &str| {
        let headers = format!("Connection: Upgrade\r\nUpgrade: {offered}\r\nContent-Length: {}", body.len());
        format!("POST /{protocol} HTTP/1.1\r\nHost: test\r\n{headers}\r\n\r\n{body}")
    };
    for (protocol, offered, body) in [("SPDY/3.1", "SPDY/3.1", ""), ("tcp", "tcp", "body"), ("a", "h2c, a", "")] {
        let mut stream = TcpStream::connect(brolly.http).await.unwrap();
        stream.write_all((offer(protocol, offered, body) + "GET /?\" early\n").as_bytes()).await.unwrap();
        let head = read_head(&mut stream).await;
        assert!(head.starts_with("HTTP/1.1 101") && head.contains(&format!("upgrade: {protocol}\r")), "{head}");
        assert!(read_head(&mut stream).await.contains(&format!("upgrade: {protocol}\r")));
        stream.write_all(b"late").await.unwrap();
        stream.shutdown().await.unwrap();
        assert_eq!(read_all(&mut stream).await.unwrap(), format!("{body}GET /?\" early\nlate"));
    }
    for (protocol, offered) in
        [("h2c", "h2c"), ("H2C", "a, H2C"), ("TLS/1.2", "TLS/1.2"), ("HTTP/2.0", "HTTP/2.0"), ("b", "a")]
    {
        let mut stream = TcpStream::connect(brolly.http).await.unwrap();
        stream.write_all(offer(protocol, offered, "").as_bytes()).await.unwrap();
        assert!(read_head(&mut stream).await.starts_with("HTTP/1.1 502"), "{offered}");
    }
    assert_eq!(brolly.metric("brolly_refusals_total side=backend cause=upgrade").await, 5.0);
}

#[tokio::test]
async fn a_request_whose_upgrade_is_declined_is_served_normally() {
    for upstream in VERSIONS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let mut client = brolly.client(Http::One).await;
        for _ in 0..2 {
            let answer = client.send("POST /", &[("connection", "upgrade"), ("upgrade", "SPDY/3.1")], "body").await;
            assert_eq!(answer.seen()["body"], "body");
        }
        assert_eq!(server.accepted(), 1);
    }
}

async fn http2_connection(brolly: &Brolly, frames: impl IntoIterator<Item = Vec<u8>>) -> TcpStream {
    let mut stream = TcpStream::connect(brolly.http).await.unwrap();
    let _ = stream.write_all(&[http2_opening()].into_iter().chain(frames).flatten().collect::<Vec<_>>()).await;
    stream
}

const DATA: u8 = 0;
const RESET: u8 = 3;
const SETTINGS: u8 = 4;
const GOAWAY: u8 = 7;

#[tokio::test]
async fn many_small_data_frames_and_a_burst_of_cancellations_are_served() {
    for upstream in VERSIONS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let cancels =
            (0..200).flat_map(|n| [http2_head(2 * n + 1, "/", &[], true), frame(RESET, 0, 2 * n + 1, &[0, 0, 0, 8])]);
        let mut stream = http2_connection(&brolly, cancels.chain([http2_head(501, "/manual", &[], false)])).await;
        // The larger window applies once the settings are acknowledged.
        await_frame(&mut stream, &[SETTINGS]).await;
        stream.write_all(&frame(SETTINGS, 1, 0, b"")).await.unwrap();
        let frames: Vec<_> =
            (1..=20_000).flat_map(|n| frame(DATA, u8::from(n == 20_000), 501, b"0123456789")).collect();
        stream.write_all(&frames).await.unwrap();
        let (mut call, mut received) = (server.next_call().await, String::new());
        while let Some(piece) = next_piece(call.request.body_mut()).await.unwrap() {
            received += &piece;
        }
        assert!(received == "0123456789".repeat(20_000));
        call.answer(200, "done");
        while await_frame(&mut stream, &[DATA, GOAWAY]).await != (DATA, b"done".to_vec()) {}
        assert_eq!(brolly.metric("brolly_refusals_total").await, 0.0);
    }
}

#[tokio::test]
async fn what_is_refused_over_http2_is_counted_and_logged() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let empty_frames = (0..5000).map(|_| frame(DATA, 0, 1, b""));
    for (cause, frames) in [
        ("http2_flood", [http2_head(1, "/manual", &[], false)].into_iter().chain(empty_frames).collect()),
        ("http2_protocol", vec![frame(DATA, 0, 0, b"x")]),
        ("http2_headers", vec![http2_head(1, "/", &[("connection", "close")], true)]),
        ("http2_streams", (0..257).map(|n| http2_head(2 * n + 1, "/manual", &[], false)).collect()),
    ] {
        let mut stream = http2_connection(&brolly, frames).await;
        await_frame(&mut stream, &[RESET, GOAWAY]).await;
        brolly.logged(json!({"message": "refused a client", "cause": cause})).await;
    }
    assert_eq!(brolly.metric("brolly_refusals_total").await, 4.0);
}
