use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use futures_util::future::join_all;
use tokio::io::AsyncWriteExt;

use crate::harness::*;

#[tokio::test]
async fn under_every_strategy_the_cap_holds_across_workers_and_a_full_pool_sheds() {
    for strategy in STRATEGIES {
        let (a, b) = (Server::start("a"), Server::start("b"));
        let spec = format!("strategy: {strategy}, maxConcurrent: 1, whenAllDown: FailOpen, hedge: {{delay: 1h}}");
        let manifest = site(&spec, &[&a]) + &backend("web", &b, "maxConcurrent: 2");
        let brolly = Brolly::with_flags(&manifest, &["--workers=3"]).await;
        let mut clients = join_all([Http::One, Http::Two, Http::One].map(|version| brolly.client(version))).await;
        let responses = join_all(clients.iter_mut().map(Client::call)).await;
        let calls = [a.next_call().await, b.next_call().await, b.next_call().await];

        let shed = brolly.get("/").await;
        assert_eq!((shed.status, shed.header("retry-after")), (503, Some("5")), "{strategy}");
        assert_eq!(brolly.metric("brolly_upstream_shed_total reason=saturated").await, 1.0);
        assert_eq!(brolly.metric("brolly_endpoint_max_concurrent").await, 3.0);
        calls.into_iter().for_each(|call| call.answer(200, ""));
        assert!(join_all(responses).await.iter().all(Result::is_ok));
        brolly.await_metric("brolly_endpoint_in_flight", 0).await;
    }
}

#[tokio::test]
async fn a_slot_is_held_until_the_body_ends_even_if_the_endpoint_leaves_and_comes_back() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("maxConcurrent: 1", &[&server])).await;
    let mut client = brolly.client(Http::One).await;
    let response = client.call().await;
    let (_, feed) = server.next_call().await.stream(&[]);
    let _response = response.await.unwrap();
    brolly.apply(&site("maxConcurrent: 1", &[])).await;
    brolly.apply(&site("maxConcurrent: 1", &[&server])).await;
    assert_eq!(brolly.get("/").await.status, 503);
    drop(client);
    feed.abandoned().await;

    brolly.await_metric("brolly_endpoint_in_flight", 0).await;
    let socket = Socket::connect(brolly.http, "test").await;
    assert_eq!(brolly.get("/").await.status, 503);
    drop(socket);
    until("the slot is free", async || brolly.get("/").await.status == 200).await;
}

#[tokio::test]
async fn a_storm_of_requests_that_end_in_every_way_neither_exceeds_the_cap_nor_leaks_it() {
    let (busy, most) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let counts = (busy.clone(), most.clone());
    let server = Server::raw(move |mut stream| {
        let (busy, most) = counts.clone();
        async move {
            let head = read_head(&mut stream).await;
            most.fetch_max(busy.fetch_add(1, SeqCst) + 1, SeqCst);
            tokio::time::sleep(std::time::Duration::from_millis(2)).await;
            busy.fetch_sub(1, SeqCst);
            let answers =
                ["", "nonsense\r\n\r\n", "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf", "HTTP/1.0 503 No\r\n\r\n"];
            let _ = stream.write_all(answers[head.len() % answers.len()].as_bytes()).await;
        }
    });
    let brolly =
        Brolly::with_flags(&site("maxConcurrent: 3, retry: {backoff: 1ms}", &[&server]), &["--workers=4"]).await;
    let storm = async |client: usize| {
        for round in 0..40 {
            let line = format!("GET /{}", "x".repeat(client + round));
            let _ = brolly.client(VERSIONS[client % 2]).await.try_send(request(&line, &[], full(""))).await;
        }
    };
    join_all((0..12).map(storm)).await;
    assert!((2..=3).contains(&most.load(SeqCst)), "{most:?}");
    brolly.await_metric("brolly_endpoint_in_flight", 0).await;
}

#[tokio::test]
async fn workers_share_fewer_connections_than_there_are_workers_and_none_starves() {
    for version in VERSIONS {
        let server = Server::start("a");
        let spec =
            format!("{}, connections: {{maxOpen: 2, idleTimeout: 1h}}, timeouts: {{connect: 20s}}", speaking(version));
        let brolly = Brolly::with_flags(&site(&spec, &[&server]), &["--workers=4"]).await;
        let mut clients = join_all([Http::One; 8].map(|version| brolly.client(version))).await;
        assert_eq!(join_all(clients.iter_mut().map(|client| client.spread(50))).await, ["a=50"; 8]);
        until("no more are open than allowed", async || server.open() <= 2).await;
        for client in &mut clients {
            assert_eq!(client.get("/").await.by(), "a", "an idle connection on another worker should make way");
        }
    }
}

#[tokio::test]
async fn a_request_that_gets_no_connection_in_time_is_shed_and_the_endpoint_is_not_blamed() {
    let server = Server::start("a");
    let spec = "connections: {maxOpen: 1}, timeouts: {connect: 300ms}, circuitBreaker: {failureThreshold: 1}";
    let brolly = Brolly::with_flags(&site(spec, &[&server]), &["--workers=2"]).await;
    let socket = Socket::connect(brolly.http, "test").await;
    assert_eq!((brolly.get("/").await.status, server.accepted()), (503, 1));
    assert_eq!(brolly.metric("brolly_upstream_shed_total reason=saturated").await, 1.0);
    brolly
        .apply(&(site(spec, &[&server]) + &route("hasty", "pool: web, timeout: 100ms, match: {path: {exact: /hasty}}")))
        .await;
    assert_eq!(brolly.get("/hasty").await.status, 503);
    drop(socket);
    assert_eq!(brolly.get("/").await.by(), "a");
}

#[tokio::test]
async fn ipv6_clients_share_a_limit_per_64_unless_they_are_translated_ipv4_clients() {
    let limited = route("web", "filters: [{rateLimit: {requests: 1, period: 1h, burst: 1}}, {respond: {}}]");
    let brolly = Brolly::with_flags(&limited, &["--trusted-proxies=127.0.0.1"]).await;
    for (client, status) in [
        ("2001:db8:0:1::1", 200),
        ("2001:db8:0:1:ffff:ffff:ffff:ffff", 429),
        ("2001:db8::1", 200),
        ("::ffff:192.0.2.1", 200),
        ("::ffff:192.0.2.2", 200),
        ("192.0.2.2", 429),
        ("64:ff9b::192.0.2.3", 200),
        ("64:ff9b::192.0.2.4", 200),
    ] {
        assert_eq!(brolly.visit("test/", &[("x-forwarded-for", client)]).await.status, status, "{client}");
    }
}
