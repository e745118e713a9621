//! Clients, backends and a machine that misbehave, with Brolly under a cap on its memory.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::harness::*;

/// 256 MiB.
const MEMORY_CAP: &str = "ulimit -d 262144";
const SHORT_TIMEOUTS: [&str; 2] = ["--header-timeout=1s", "--send-timeout=1s"];

/// A Brolly with bystanders, whose requests for another host must all succeed.
struct Ordeal {
    brolly: Brolly,
    bystanders: Load,
    descriptors: usize,
    _calm: Server,
}

impl Ordeal {
    async fn begin(setup: &str, manifest: &str, flags: &[&str]) -> Self {
        let calm = Server::start("calm");
        // Over one connection, so that they need no descriptor later.
        let manifest = pool("calm", "protocol: HTTP2, connections: {idleTimeout: 2s}", &[&calm])
            + &route("calm", "pool: calm, match: {hosts: [calm]}")
            + manifest;
        let brolly = Brolly::confined(&format!("{MEMORY_CAP} && {setup}"), &manifest, flags).await;
        let descriptors = brolly.descriptors();
        let bystanders = Load::start(brolly.http, "calm", &[(Http::One, "POST /"), (Http::Two, "GET /")]);
        bystanders.advance(20).await;
        Self { brolly, bystanders, descriptors, _calm: calm }
    }

    /// Asserts that the bystanders came to no harm, and that every connection and slot has been given back.
    async fn end(self) {
        self.bystanders.finish().await;
        self.brolly.await_metric("brolly_proxy_connections", 0).await;
        self.brolly.await_metric("brolly_endpoint_in_flight", 0).await;
        until("the descriptors are given back", async || self.brolly.descriptors() <= self.descriptors).await;
    }
}

async fn sent(brolly: &Brolly, bytes: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(brolly.http).await.unwrap();
    stream.write_all(bytes).await.unwrap();
    stream
}

fn reset(stream: TcpStream) {
    socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
}

fn briefly_idle(upstream: Http, server: &Server) -> String {
    site(&format!("{}, connections: {{idleTimeout: 100ms}}, timeouts: {{read: 2s}}", speaking(upstream)), &[server])
}

#[tokio::test]
async fn crowds_that_stop_within_a_head_or_a_body_are_timed_out() {
    for upstream in VERSIONS {
        let server = Server::start("a");
        let ordeal = Ordeal::begin("true", &briefly_idle(upstream, &server), &SHORT_TIMEOUTS).await;
        let large_head = format!("GET / HTTP/1.1\r\nhost: test\r\nx: {}", "x".repeat(60_000));
        let mut crowd = Vec::new();
        for _ in 0..40 {
            crowd.push(sent(&ordeal.brolly, large_head.as_bytes()).await);
            crowd.push(sent(&ordeal.brolly, b"POST / HTTP/1.1\r\nhost: test\r\ncontent-length: 9\r\n\r\nx").await);
        }
        // This head begins behind a whole request, while the connection is busy.
        crowd.push(sent(&ordeal.brolly, b"GET / HTTP/1.1\r\nhost: test\r\n\r\nGET / HT").await);
        let mut over_http2 = sent(&ordeal.brolly, &[http2_opening(), http2_head(1, "/", &[], false)].concat()).await;
        for mut stream in crowd {
            let answer = read_all(&mut stream).await.unwrap();
            assert!(answer.contains("HTTP/1.1 408"), "{answer}");
        }
        assert_eq!(await_frame(&mut over_http2, &[0]).await.1, b"the client stopped sending or reading\n");
        drop(over_http2);
        ordeal.end().await;
    }
}

#[tokio::test]
async fn crowds_that_never_read_endless_responses_are_cut_off() {
    const EACH: u32 = 100;
    let endless = Server::raw(|mut stream| async move {
        read_head(&mut stream).await;
        let _ = stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await;
        let _ = tokio::io::copy(&mut tokio::io::repeat(b'x').take(1 << 30), &mut stream).await;
    });
    let ordeal = Ordeal::begin("true", &site("", &[&endless]), &SHORT_TIMEOUTS).await;
    let streams = (0..EACH).flat_map(|at| http2_head(at * 2 + 1, "/", &[], true));
    let mut crowd = vec![sent(&ordeal.brolly, &Vec::from_iter(http2_opening().into_iter().chain(streams))).await];
    for _ in 0..EACH / 5 {
        crowd.push(sent(&ordeal.brolly, b"GET / HTTP/1.1\r\nhost: test\r\n\r\n").await);
    }
    let cut = || ordeal.brolly.lines(json!({"status": 200, "error": "client_timeout"})).len() as u32;
    until("all are cut off", async || cut() == EACH + EACH / 5).await;
    drop(crowd);
    ordeal.end().await;
}

#[tokio::test]
async fn a_client_that_resets_after_any_byte_costs_nothing_and_no_endpoint_is_blamed() {
    let http1 = b"POST / HTTP/1.1\r\nhost: test\r\ntransfer-encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n".to_vec();
    let http2 = [http2_opening(), http2_head(1, "/", &[], false), frame(0, 1, 1, b"hi")].concat();
    for (version, upstream) in PAIRINGS {
        let server = Server::start("a");
        let ordeal = Ordeal::begin("true", &briefly_idle(upstream, &server), &[]).await;
        let whole = if version == Http::One { &http1 } else { &http2 };
        let streams = join_all((0..=whole.len()).map(|length| sent(&ordeal.brolly, &whole[..length]))).await;
        until("the whole one has arrived", async || {
            ordeal.brolly.metric("brolly_upstream_requests_total pool=default/web").await > 0.0
        })
        .await;
        streams.into_iter().for_each(reset);
        ordeal.brolly.await_metric("brolly_proxy_connections", 2).await;
        assert_eq!(ordeal.brolly.metric("brolly_upstream_requests_total status=error").await, 0.0);
        ordeal.end().await;
    }
}

#[tokio::test]
async fn an_endpoint_that_resets_or_closes_after_any_byte_never_makes_a_whole_answer() {
    const RESPONSE: &[u8] = b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n";
    let server = Server::raw(|mut stream| async move {
        let head = read_head(&mut stream).await;
        let turn: usize = head.split([' ', '/']).nth(2).unwrap().parse().unwrap();
        stream.write_all(&RESPONSE[..turn / 2]).await.unwrap();
        if turn % 2 == 1 {
            reset(stream);
        }
    });
    let ordeal = Ordeal::begin("true", &site("", &[&server]), &[]).await;
    for (version, turn) in
        VERSIONS.into_iter().flat_map(|version| (0..RESPONSE.len() * 2).map(move |turn| (version, turn)))
    {
        let answer =
            ordeal.brolly.client(version).await.try_send(request(&format!("GET /{turn}"), &[], full(""))).await;
        assert!(answer.as_ref().map_or(true, |answer| answer.status == 502), "{turn} over {version:?}: {answer:?}");
    }
    ordeal.end().await;
}

#[tokio::test]
async fn http2_requests_that_http1_would_read_otherwise_never_reach_an_endpoint_whole() {
    for upstream in VERSIONS {
        let server = Server::start("a");
        let ordeal = Ordeal::begin("true", &briefly_idle(upstream, &server), &[]).await;
        for (path, fields) in [
            ("/", &[("content-length", "0")][..]),
            ("/", &[("content-length", "9")]),
            ("/", &[("content-length", "2"), ("content-length", "0")]),
            ("/", &[("transfer-encoding", "chunked")]),
            ("/", &[("x", "1\r\ny: 2")]),
            ("/", &[("x y", "1")]),
            ("/", &[("host", "other")]),
            ("/ HTTP/1.1\r\n\r\nGET /", &[]),
            ("a", &[]),
        ] {
            let request = [http2_opening(), http2_head(1, path, fields, false), frame(0, 1, 1, b"hi")].concat();
            let (kind, payload) = await_frame(&mut sent(&ordeal.brolly, &request).await, &[0, 3, 7]).await;
            assert!(kind != 0 || !payload.starts_with(b"{"), "{path:?} {fields:?}");
        }
        let twice = [http2_opening(), http2_head(1, "/", &[("content-length", "2"); 2], false), frame(0, 1, 1, b"hi")];
        let (_, seen) = await_frame(&mut sent(&ordeal.brolly, &twice.concat()).await, &[0]).await;
        assert_eq!(serde_json::from_slice::<serde_json::Value>(&seen).unwrap()["headers"]["content-length"], "2");
        ordeal.end().await;
    }
}

#[tokio::test]
async fn a_flood_of_http2_resets_ends_its_connection_however_it_is_paced() {
    const CALM_DOWN: [u8; 4] = [0, 0, 0, 11];
    let server = Server::start("a");
    let ordeal = Ordeal::begin("true", &briefly_idle(Http::Two, &server), &["--access-log=off"]).await;
    let (open, cancel) =
        (|at: u32| http2_head(at * 2 + 1, "/manual", &[], true), |at: u32| frame(3, 0, at * 2 + 1, &[0, 0, 0, 8]));

    let at_once = (0..300).flat_map(|at| [open(at), cancel(at)].concat());
    let mut stream = sent(&ordeal.brolly, &Vec::from_iter(http2_opening().into_iter().chain(at_once))).await;
    assert_eq!(await_frame(&mut stream, &[7]).await.1[4..8], CALM_DOWN);

    stream = sent(&ordeal.brolly, &http2_opening()).await;
    let mut calls = Vec::new();
    for batch in (0..11).map(|batch| batch * 100..(batch + 1) * 100) {
        stream.write_all(&Vec::from_iter(batch.clone().flat_map(open))).await.unwrap();
        for _ in batch.clone() {
            calls.push(server.next_call().await);
        }
        stream.write_all(&Vec::from_iter(batch.flat_map(cancel))).await.unwrap();
    }
    assert_eq!(await_frame(&mut stream, &[7]).await.1[4..8], CALM_DOWN);
    drop(stream);
    ordeal.end().await;
}

#[tokio::test]
async fn with_no_descriptor_left_a_request_is_refused_and_no_endpoint_is_blamed() {
    let server = Server::start("a");
    let manifest = site("circuitBreaker: {}, connections: {idleTimeout: 100ms}", &[&server]);
    let ordeal = Ordeal::begin("ulimit -n 100", &manifest, &[]).await;

    let mut client = ordeal.brolly.client(Http::Two).await;
    let mut responses = Vec::new();
    for _ in 0..100 {
        responses.push(client.call().await);
    }
    let (refused, _, held) = futures_util::future::select_all(responses).await;
    assert_eq!(
        Answer::read(refused.unwrap()).await.unwrap().text,
        "the proxy has no file descriptors, ports or memory left for a connection\n"
    );
    drop((client, held));
    until("it serves again", async || ordeal.brolly.get("/").await.status == 200).await;
    assert_eq!(ordeal.brolly.metric("brolly_upstream_transitions_total").await, 0.0);
    ordeal.end().await;
}

#[tokio::test]
async fn more_idle_clients_than_descriptors_keep_no_newcomer_out() {
    let server = Server::start("a");
    let brolly = Brolly::confined("ulimit -n 100", &site("", &[&server]), &[]).await;
    let _crowd = join_all((0..200).map(|_| sent(&brolly, b""))).await;
    assert_eq!(brolly.get("/").await.by(), "a");
    assert_eq!(brolly.ask("/healthz").await.status, 200);
}

#[tokio::test]
async fn a_blocked_standard_output_drops_lines_and_holds_up_no_request() {
    let ordeal = Ordeal::begin("true", &route("web", "filters: [{respond: {}}]"), &[]).await;
    let (blocked, mut client) = (ordeal.brolly.log_reader.lock().await, ordeal.brolly.client(Http::One).await);
    for _ in 0..300 {
        assert_eq!(client.get(&format!("/{}", "x".repeat(40_000))).await.status, 200);
    }
    assert!(ordeal.brolly.metric("brolly_dropped_records_total sink=log").await > 0.0);
    drop(blocked);
    until("lines come again", async || {
        client.get("/again").await;
        !ordeal.brolly.lines(json!({"path": "/again"})).is_empty()
    })
    .await;
    drop(client);
    ordeal.end().await;
}

#[tokio::test]
async fn a_full_disk_fails_only_what_must_be_written_to_it() {
    let (server, folder) = (Server::start("a"), tempfile::tempdir().unwrap());
    let manifest = pool("web", "connections: {maxIdle: 0}", &[&server])
        + &route("web", "pool: web, filters: [{body: {buffer: {memory: 1Ki}}}]");
    let store = format!("--analytics=sqlite:{}/db", folder.path().display());
    // No file may grow at all. A write then fails as it does on a full disk, with another number.
    let ordeal = Ordeal::begin("ulimit -f 0", &manifest, &[&store, "--analytics-batch-interval=50ms"]).await;
    for version in VERSIONS {
        let mut client = ordeal.brolly.client(version).await;
        assert_eq!(client.send("POST /", &[], "small").await.status, 200);
        assert_eq!(client.send("POST /", &[], &"x".repeat(2000)).await.text, "the body could not be buffered\n");
    }
    until("analytics fails", async || ordeal.brolly.metric("brolly_analytics_write_errors_total").await > 0.0).await;
    ordeal.end().await;
}

#[tokio::test]
async fn what_is_left_of_an_upload_is_never_read_as_a_request_however_long_it_pauses() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("protocol: HTTP2", &[&server])).await;
    let smuggled = "GET /smuggled HTTP/1.1\r\nhost: test\r\n\r\n";
    let head = format!("POST /manual HTTP/1.1\r\nhost: test\r\ncontent-length: {}\r\n\r\n", smuggled.len());
    let mut stream = sent(&brolly, head.as_bytes()).await;
    let (_upload, response) = server.next_call().await.stream(&[]);
    drop(response);
    assert!(read_head(&mut stream).await.starts_with("HTTP/1.1 200"));
    // Longer than an idle connection takes to give up its parser.
    tokio::time::sleep(Duration::from_millis(1500)).await;
    let _ = stream.write_all(smuggled.as_bytes()).await;
    let _ = read_all(&mut stream).await;
    assert_eq!(server.requests(), 1);
}
