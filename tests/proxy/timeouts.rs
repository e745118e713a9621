use std::time::Duration;

use futures_util::StreamExt;
use serde_json::json;
use tokio::{io::AsyncWriteExt, net::TcpStream, time::sleep};

use crate::harness::*;

const TICK: Duration = Duration::from_millis(50);

fn keep_feeding(feed: Feed, size: usize, pause: Duration) {
    tokio::spawn(async move {
        for _ in 0..2000 {
            if !feed.send(vec![b'x'; size]).await {
                break;
            }
            sleep(pause).await;
        }
    });
}

#[tokio::test]
async fn a_silent_endpoint_times_out_before_or_after_its_head() {
    for (version, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly =
            Brolly::start(&site(&format!("{}, timeouts: {{read: 700ms}}", speaking(upstream)), &[&server])).await;
        let mut client = brolly.client(version).await;
        let (response, _ignored) = (client.call().await, server.next_call().await);
        assert_eq!(Answer::read(response.await.unwrap()).await.unwrap().status, 504);

        let response = client.call().await;
        let _silent = server.next_call().await.stream(&[]);
        assert!(Answer::read(response.await.unwrap()).await.is_err());
        brolly.logged(json!({"status": 200, "error": "read_timeout"})).await;
    }
}

#[tokio::test]
async fn a_busy_stream_outlives_every_inactivity_timeout() {
    let each = PAIRINGS.map(async |(version, upstream)| {
        let server = Server::start("a");
        let manifest = site(&format!("{}, timeouts: {{read: 1s, write: 1s}}", speaking(upstream)), &[&server]);
        let brolly = Brolly::with_flags(&manifest, &["--idle-timeout=1s", "--header-timeout=1s"]).await;
        let mut socket = Socket::connect(brolly.http, "test").await;
        let (mut client, (up, body)) = (brolly.client(version).await, streamed());
        let response = client.start(request("POST /manual", &[], body)).await;
        let mut call = server.next_call().await;
        for _ in 0..30 {
            up.send("x").await;
            next_piece(call.request.body_mut()).await.unwrap().unwrap();
            assert!(socket.echoes("x").await);
            sleep(TICK).await;
        }
        drop(up);
        let (_, down) = call.stream(&[]);
        let mut body = response.await.unwrap().into_body();
        for _ in 0..30 {
            down.send("x").await;
            next_piece(&mut body).await.unwrap().unwrap();
            sleep(TICK).await;
        }
        assert!(patiently(socket.stream.next()).await.is_none_or(|message| message.is_err()));
        brolly.logged(json!({"status": 101, "error": "read_timeout"})).await;
    });
    futures_util::future::join_all(each).await;
}

#[tokio::test]
async fn a_routes_timeout_is_a_deadline_and_replaces_the_read_timeout() {
    let each = PAIRINGS.map(async |(version, upstream)| {
        let server = Server::start("a");
        let manifest = pool("web", &format!("{}, timeouts: {{read: 10ms}}", speaking(upstream)), &[&server]);
        let brolly = Brolly::start(&(manifest + &route("web", "pool: web, timeout: 2s"))).await;
        let mut client = brolly.client(version).await;
        let (response, call) = (client.call().await, server.next_call().await);
        sleep(TICK * 2).await;
        keep_feeding(call.stream(&[]).1, 1, TICK);
        assert!(Answer::read(response.await.unwrap()).await.is_err());
        brolly.logged(json!({"status": 200, "error": "deadline"})).await;
    });
    futures_util::future::join_all(each).await;
}

#[tokio::test]
async fn a_stalled_upload_is_blamed_on_whoever_stalled() {
    for (version, upstream) in PAIRINGS {
        let server = Server::start("a");
        let with = |timeouts| site(&format!("{}, timeouts: {{{timeouts}}}", speaking(upstream)), &[&server]);
        let brolly = Brolly::start(&with("read: 200ms")).await;
        let (mut client, (_silent, body)) = (brolly.client(version).await, streamed());
        assert_eq!(client.start(request("POST /manual", &[], body)).await.await.unwrap().status(), 408);

        brolly.apply(&(pool("web", speaking(upstream), &[&server]) + &route("web", "pool: web, timeout: 500ms"))).await;
        let (mut client, (_silent, body)) = (brolly.client(version).await, streamed());
        assert_eq!(client.start(request("POST /manual", &[], body)).await.await.unwrap().status(), 408);

        brolly.apply(&with("write: 200ms")).await;
        let (mut client, (feed, body)) = (brolly.client(version).await, streamed());
        keep_feeding(feed, 256 * 1024, Duration::ZERO);
        assert_eq!(client.start(request("POST /manual", &[], body)).await.await.unwrap().status(), 504);
        brolly.logged(json!({"error": "write_timeout"})).await;
    }
}

#[tokio::test]
async fn a_client_that_stops_reading_is_cut_off() {
    for version in VERSIONS {
        let server = Server::start("a");
        let brolly = Brolly::with_flags(&site("", &[&server]), &["--send-timeout=200ms"]).await;
        let mut client = brolly.client(version).await;
        let response = client.call().await;
        keep_feeding(server.next_call().await.stream(&[]).1, 256 * 1024, Duration::ZERO);
        let _unread = response.await.unwrap();
        brolly.logged(json!({"status": 200, "error": "client_timeout"})).await;
        brolly.await_metric("brolly_endpoint_in_flight", 0).await;
    }
}

#[tokio::test]
async fn idle_connections_close_after_the_idle_timeout_not_the_header_timeout() {
    let server = Server::start("a");
    let patient = Brolly::with_flags(&site("", &[&server]), &["--header-timeout=100ms"]).await;
    let strict = Brolly::with_flags(&site("", &[&server]), &["--idle-timeout=700ms"]).await;
    for version in VERSIONS {
        let mut kept = patient.client(version).await;
        kept.get("/").await;
        let mut closed = strict.client(version).await;
        closed.get("/").await;
        until("the idle connection closes", async || closed.is_closed()).await;
        assert_eq!(kept.get("/").await.status, 200);
    }
    assert_eq!(exchange(strict.http, "").await, "");
}

#[tokio::test]
async fn a_head_that_has_begun_must_finish() {
    let brolly = Brolly::with_flags("", &["--header-timeout=200ms"]).await;
    let unfinished = exchange(brolly.http, "GET / HTTP/1.1\r\nHost: a\r\n").await;
    assert!(unfinished.starts_with("HTTP/1.1 408"), "{unfinished}");

    let mut stream = TcpStream::connect(brolly.http).await.unwrap();
    stream.write_all(b"HEAD / HTTP/1.1\r\nHost: a\r\n\r\n").await.unwrap();
    read_head(&mut stream).await;
    stream.write_all(b"G").await.unwrap();
    assert!(read_all(&mut stream).await.unwrap().starts_with("HTTP/1.1 408"));

    // The preface, empty settings, and a HEADERS frame that lacks END_HEADERS.
    let opening = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\0\0\x01\x01\0\0\0\x01";
    exchange(brolly.http, opening).await;
    brolly.await_metric("brolly_proxy_connections", 0).await;
}
