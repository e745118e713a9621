use std::{
    os::fd::AsFd,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};

use serde_json::json;
use socket2::{SockFilter, SockRef};
use tokio::{io::AsyncWriteExt, net::TcpStream};

use crate::harness::*;

#[tokio::test]
async fn a_request_that_could_not_be_sent_goes_elsewhere_with_its_body() {
    let body = "x".repeat(200_000);
    for (client, upstream) in PAIRINGS {
        let (a, b) = (Server::start("a"), Server::start("b"));
        b.stop().await;
        let brolly = Brolly::start(&site(speaking(upstream), &[&a, &b])).await;
        let mut client = brolly.client(client).await;
        for _ in 0..6 {
            assert!(client.send("POST /", &[], &body).await.seen()["body"] == body);
        }
        assert_eq!(brolly.metric("brolly_upstream_retries_total").await, 1.0, "it is passed over after one refusal");
        b.resume();
        until("it is back", async || client.get("/").await.by() == "b").await;
    }
}

#[tokio::test]
async fn an_endpoint_that_never_completes_a_connection_is_left_after_the_connect_timeout() {
    let (a, mute) = (Server::start("a"), Server::raw(|mut stream| async move { drop(read_all(&mut stream).await) }));
    let brolly = Brolly::start(&site("protocol: HTTP2, timeouts: {connect: 1s}", &[&a, &mute])).await;
    let mut client = brolly.client(Http::One).await;
    assert_eq!(client.spread(2).await, "a=2");
    brolly.logged(json!({"to": "Unhealthy", "reason": "timeout"})).await;
    brolly.apply(&site("protocol: HTTP2, timeouts: {connect: 50ms}", &[&mute])).await;
    assert_eq!(client.get("/").await.status, 504);
}

#[tokio::test]
async fn an_endpoint_that_refused_is_still_tried_if_it_is_all_that_is_left() {
    let server = Server::start("a");
    server.stop().await;
    let brolly = Brolly::start(&site("", &[&server])).await;
    assert_eq!(brolly.client(Http::One).await.spread(3).await, "502=3");
    server.resume();
    assert_eq!(brolly.get("/").await.by(), "a");
    assert_eq!(brolly.metric("brolly_endpoint_up").await, 1.0);
}

#[tokio::test]
async fn with_probes_a_refusal_counts_at_once_and_recovery_does_not_wait_for_the_interval() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("healthCheck: {path: /healthz, interval: 1h}", &[&server])).await;
    until("the first probe", async || !server.probes().is_empty()).await;
    server.stop().await;
    assert_eq!(brolly.client(Http::One).await.sample(2).await, ["502", "503"]);
    server.resume();
    brolly.await_metric("brolly_endpoint_up", 1).await;
}

#[tokio::test]
async fn at_most_ten_endpoints_are_tried() {
    let servers = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l"].map(Server::start);
    futures_util::future::join_all(servers.iter().map(Server::stop)).await;
    let brolly = Brolly::start(&site("", &servers.each_ref())).await;
    assert_eq!(brolly.get("/").await.status, 502);
    brolly.logged(json!({"error": "connect_failed", "attempts": 10})).await;
}

#[tokio::test]
async fn killing_a_server_under_load_fails_no_get() {
    let servers = ["a", "b", "c"].map(Server::start);
    let brolly = Brolly::with_flags(&site("", &servers.each_ref()), &["--workers=2"]).await;
    let load = Load::start(brolly.http, "test", &[(Http::One, "GET /"), (Http::Two, "GET /")]);
    load.advance(60).await;
    servers[0].stop().await;
    load.advance(60).await;
    assert_eq!(load.finish().await.answered_by.len(), 3);
}

/// Echoes the length of each connection's first request, and closes on its second without a word.
async fn answer_once(mut stream: TcpStream) {
    for answers in [true, false] {
        let head = read_head(&mut stream).await;
        let length = head
            .lines()
            .find_map(|line| line.strip_prefix("content-length: "))
            .map_or(0, |length| length.parse().unwrap());
        let body = tokio::io::copy(&mut tokio::io::AsyncReadExt::take(&mut stream, length), &mut tokio::io::sink())
            .await
            .unwrap();
        if answers {
            let _ = stream.write_all(format!("HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\n{body:6}").as_bytes()).await;
        }
    }
}

#[tokio::test]
async fn a_request_that_a_reused_connection_left_unanswered_goes_again_only_if_that_is_safe() {
    for (line, size, expected) in
        [("GET /", 0, "0"), ("PUT /", 65_536, "65536"), ("PUT /", 65_537, "502"), ("POST /", 1, "502")]
    {
        let server = Server::raw(answer_once);
        let brolly = Brolly::start(&site("", &[&server])).await;
        let mut client = brolly.client(Http::One).await;
        client.get("/").await;
        let answer = client.send(line, &[], &"x".repeat(size)).await;
        assert_eq!(
            if answer.status == 200 { answer.text.trim().into() } else { answer.by() },
            expected,
            "{line} of {size}"
        );
    }
}

#[tokio::test]
async fn a_request_that_a_new_connection_left_unanswered_is_not_repeated() {
    let server = Server::raw(|mut stream| async move { drop(read_head(&mut stream).await) });
    let brolly = Brolly::start(&site("", &[&server])).await;
    assert_eq!((brolly.get("/").await.status, server.accepted()), (502, 1));
}

#[tokio::test]
async fn a_stream_that_http2_refused_goes_again_whatever_its_method() {
    static STREAMS: AtomicUsize = AtomicUsize::new(0);
    let server = Server::raw(|stream| async move {
        let mut connection = h2::server::handshake(stream).await.unwrap();
        while let Some(Ok((_, mut respond))) = connection.accept().await {
            match STREAMS.fetch_add(1, SeqCst) {
                1 => respond.send_reset(h2::Reason::REFUSED_STREAM),
                3 => respond.send_reset(h2::Reason::INTERNAL_ERROR),
                _ => drop(respond.send_response(http::Response::new(()), true)),
            }
        }
    });
    let brolly = Brolly::start(&site("protocol: HTTP2", &[&server])).await;
    let mut client = brolly.client(Http::One).await;
    for expected in [200, 200, 502] {
        assert_eq!(client.send("POST /", &[], "body").await.status, expected);
    }
}

#[tokio::test]
async fn a_client_cannot_take_an_endpoint_down_by_asking_for_a_protocol_that_it_lacks() {
    let grpc = [("content-type", "application/grpc")];
    let websocket = [("connection", "upgrade"), ("upgrade", "websocket"), ("sec-websocket-key", "a2V5")];
    for (version, alpn, protocol, headers) in
        [(Http::One, "http/1.1", "maxConcurrent: 9", &grpc[..]), (Http::Two, "h2", "protocol: HTTP2", &websocket)]
    {
        let authority = Authority::new();
        let mut config = authority.issue("127.0.0.1").server_config(None);
        config.alpn_protocols = vec![alpn.into()];
        let clear = Server::build("a", ([127, 0, 0, 1], 0).into(), move |io, state| serve_http(io, version, state));
        for (server, tls) in [(clear, ""), (Server::secure("a", config), ", tls: {caSecretName: ca}")] {
            let spec = format!("{protocol}, circuitBreaker: {{failureThreshold: 1, openFor: 1h}}{tls}");
            let brolly = Brolly::start(&(site(&spec, &[&server]) + &authority.secret("ca"))).await;
            assert_eq!(brolly.client(Http::One).await.send("GET /", headers, "").await.status, 502, "{spec}");
            brolly.logged(json!({"error": "wrong_protocol"})).await;
            assert_eq!(brolly.get("/").await.by(), "a");
            assert_eq!(brolly.metric("brolly_upstream_transitions_total").await, 0.0, "{spec}");
        }
    }
}

/// From now on the kernel drops every packet for this socket, as if its machine had gone.
fn cut_off(socket: &impl AsFd) {
    const RETURN: u16 = 6;
    SockRef::from(socket).attach_filter(&[SockFilter::new(RETURN, 0, 0, 0)]).unwrap();
}

#[tokio::test]
async fn an_endpoint_that_has_vanished_is_passed_over_even_if_no_request_waits_out_the_connect_timeout() {
    let (a, gone) = (Server::start("a"), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    cut_off(&gone);
    let stand_in = Server::start("gone");
    let manifest = pool("web", "", &[&a, &stand_in]) + &route("web", "pool: web, timeout: 700ms");
    let brolly =
        Brolly::start(&manifest.replace(&stand_in.url(), &format!("http://{}", gone.local_addr().unwrap()))).await;
    let mut client = brolly.client(Http::One).await;
    assert_eq!(client.spread(2).await, "504=1 a=1");
    brolly.logged(json!({"to": "Unhealthy", "reason": "timeout"})).await;
    assert_eq!(client.spread(4).await, "a=4");
}

#[tokio::test]
async fn an_http2_connection_that_acknowledges_nothing_is_given_up() {
    let sockets = Arc::new(Mutex::new(Vec::new()));
    let accepted = sockets.clone();
    let server = Server::build("a", ([127, 0, 0, 1], 0).into(), move |stream, state| {
        accepted.lock().unwrap().push(stream.as_fd().try_clone_to_owned().unwrap());
        serve_http(stream, Http::Two, state)
    });
    let spec = "protocol: HTTP2, timeouts: {read: 1h, write: 100ms}, connections: {idleTimeout: 1h}";
    let brolly = Brolly::start(&site(spec, &[&server])).await;
    let mut client = brolly.client(Http::One).await;
    assert_eq!(client.get("/").await.by(), "a");
    cut_off(&sockets.lock().unwrap()[0]);
    assert_eq!((client.get("/").await.by(), server.accepted()), ("a".into(), 2));
}
