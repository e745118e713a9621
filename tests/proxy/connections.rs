use std::sync::atomic::Ordering::SeqCst;

use crate::harness::*;

/// Holds `count` requests at the server at once, then lets them finish.
async fn burst(client: &mut Client, server: &Server, count: usize) {
    let (mut responses, mut calls) = (Vec::new(), Vec::new());
    for _ in 0..count {
        responses.push(client.call().await);
    }
    for _ in 0..count {
        calls.push(server.next_call().await);
    }
    calls.into_iter().for_each(|call| call.answer(200, "done"));
    for response in responses {
        assert_eq!(Answer::read(response.await.unwrap()).await.unwrap().text, "done");
    }
}

#[tokio::test]
async fn connections_are_reused_unless_max_idle_is_zero() {
    for (version, upstream) in PAIRINGS {
        for (max_idle, expected) in [(100, 1), (0, 6)] {
            let server = Server::start("a");
            let spec = format!("{}, connections: {{maxIdle: {max_idle}, idleTimeout: 1m}}", speaking(upstream));
            let brolly = Brolly::start(&site(&spec, &[&server])).await;
            for line in ["GET /", "POST /"].repeat(3) {
                assert_eq!(brolly.client(version).await.send(line, &[], "body").await.status, 200);
            }
            assert_eq!(server.accepted(), expected, "{upstream:?}");
        }
    }
}

#[tokio::test]
async fn idle_connections_are_limited_in_number_and_in_time() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("connections: {maxIdle: 2, idleTimeout: 1h}", &[&server])).await;
    let mut client = brolly.client(Http::Two).await;
    burst(&mut client, &server, 5).await;
    until("two stay", async || server.open() == 2).await;

    for upstream in VERSIONS {
        let server = Server::start("a");
        brolly.apply(&site(&format!("{}, connections: {{idleTimeout: 100ms}}", speaking(upstream)), &[&server])).await;
        assert_eq!(client.get("/").await.status, 200);
        until("none stays", async || server.open() == 0).await;
    }
}

#[tokio::test]
async fn a_connection_that_the_endpoint_closed_while_idle_costs_no_request() {
    for (version, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        brolly.get("/").await;
        server.stop().await;
        server.resume();
        // By the time that the worker has answered this, it has seen the close.
        brolly.get("/..").await;
        assert_eq!(brolly.client(version).await.send("POST /", &[], "body").await.seen()["body"], "body");
    }
}

#[tokio::test]
async fn a_full_http2_connection_gets_a_sibling() {
    let server = Server::start("a");
    server.state.max_streams.store(3, SeqCst);
    let brolly = Brolly::start(&site("protocol: HTTP2", &[&server])).await;
    burst(&mut brolly.client(Http::Two).await, &server, 7).await;
    assert_eq!(server.accepted(), 3);
}

#[tokio::test]
async fn at_the_limit_idle_clients_make_room_and_busy_ones_do_not() {
    let server = Server::start("a");
    let brolly = Brolly::with_flags(&site("", &[&server]), &["--max-connections=2", "--workers=2"]).await;
    let mut busy = brolly.client(Http::One).await;
    let (response, call) = (busy.call().await, server.next_call().await);
    let mut idle = brolly.client(Http::Two).await;
    idle.get("/").await;

    let mut newcomer = brolly.client(Http::One).await;
    let (_held, _by) = (newcomer.call().await, server.next_call().await);
    until("the idle client is closed", async || idle.is_closed()).await;

    assert!(brolly.client(Http::One).await.try_send(request("GET /", &[], full(""))).await.is_err());
    assert_eq!(brolly.metric("brolly_proxy_connections_refused_total").await, 1.0);
    call.answer(200, "");
    assert_eq!(response.await.unwrap().status(), 200);
}

#[tokio::test]
async fn after_a_response_in_many_parts_a_connection_is_reused_and_its_close_is_noticed() {
    for (version, upstream) in PAIRINGS {
        let server = Server::start("a");
        let spec = format!("{}, connections: {{idleTimeout: 1h}}", speaking(upstream));
        let brolly = Brolly::start(&site(&spec, &[&server])).await;
        let (mut client, large) = (brolly.client(version).await, "x".repeat(1 << 20));
        for headers in [&[("content-length", "1048576")][..], &[]].repeat(2) {
            let response = client.call().await;
            server.next_call().await.stream(headers).1.send(large.clone()).await;
            assert!(Answer::read(response.await.unwrap()).await.unwrap().text == large);
        }
        assert_eq!(server.accepted(), 1);
        let descriptors = brolly.descriptors();
        server.stop().await;
        until("its socket is closed", async || brolly.descriptors() < descriptors).await;
    }
}
