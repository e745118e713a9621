use serde_json::json;

use crate::harness::*;

fn failing(name: &'static str, status: u16) -> Server {
    let server = Server::start(name);
    server.set_status(status);
    server
}

/// How many times the request reaches the servers.
async fn attempts(brolly: &Brolly, servers: &[&Server], line: &str, body: &str) -> usize {
    let total = || servers.iter().map(|server| server.requests()).sum::<usize>();
    let before = total();
    let answer = brolly.client(Http::One).await.send(line, &[], body).await;
    assert!(answer.header("x-server").is_some(), "the client should get the endpoint's own answer: {answer:?}");
    total() - before
}

#[tokio::test]
async fn under_every_strategy_a_retry_goes_to_another_endpoint_with_its_body() {
    for (strategy, (client_version, version)) in STRATEGIES.into_iter().zip(PAIRINGS.into_iter().cycle()) {
        let (a, b) = (Server::start("a"), failing("b", 503));
        let spec = format!(
            "strategy: {strategy}, {}, retry: {{maxRetries: 1, backoff: 1ms, methods: [PUT]}}",
            speaking(version)
        );
        let brolly = Brolly::start(&site(&spec, &[&a, &b])).await;
        let mut client = brolly.client(client_version).await;
        for _ in 0..30 {
            let seen = client.send("PUT /", &[], "payload").await.seen();
            assert_eq!([&seen["server"], &seen["body"]], ["a", "payload"], "{strategy}");
        }
        assert_eq!(brolly.metric("brolly_upstream_retries_total").await, b.requests() as f64);
        assert!(b.requests() > 0);
    }
}

#[tokio::test]
async fn codes_methods_predicates_and_the_route_decide_what_is_retried() {
    let server = Server::start("a");
    let brolly = Brolly::start("").await;
    let large = "x".repeat(65 * 1024);
    for (retry, of_route, status, line, body, expected) in [
        ("", "", 503, "GET /", "", 4),
        ("maxRetries: 1", "", 500, "GET /", "", 1),
        ("maxRetries: 2", "", 502, "POST /", "", 1),
        ("codes: [429], methods: [POST]", "", 429, "POST /", "small", 4),
        ("methods: [POST]", "", 503, "POST /", &large, 1),
        ("", ", retry: {maxRetries: 0}", 503, "GET /", "", 1),
        ("maxRetries: 0", ", retry: {maxRetries: 1}", 503, "GET /", "", 2),
        ("", ", timeout: 10s, retry: {backoff: 1m}", 503, "GET /", "", 1),
        ("when: 'ResponseCode() == 500 && Attempts() < 6'", "", 500, "POST /", "", 6),
        ("when: 'RequestMethod() == `GET`'", "", 503, "GET /", "", 11),
        ("when: 'RequestMethod() != `GET` || IsNetworkError()'", "", 503, "GET /", "", 1),
        ("when: 'Attempts() < 5'", "", 200, "POST /", "", 1),
    ] {
        server.set_status(status);
        let spec = format!("retry: {{backoff: 0s, {retry}}}");
        brolly.apply(&(pool("web", &spec, &[&server]) + &route("web", &format!("pool: web{of_route}")))).await;
        assert_eq!(attempts(&brolly, &[&server], line, body).await, expected, "{retry}{of_route}");
    }
}

#[tokio::test]
async fn a_broken_connection_is_retried_and_the_back_off_doubles() {
    let server = Server::raw(|mut stream| async move { drop(read_head(&mut stream).await) });
    let brolly = Brolly::start(&site("retry: {codes: [], backoff: 100ms}", &[&server])).await;
    assert_eq!(brolly.get("/").await.status, 502);
    let logged = brolly.logged(json!({"message": "request", "attempts": 4, "error": "reset"})).await;
    assert!(logged["duration_ms"].as_f64() >= Some(50.0 + 100.0 + 200.0));
}

#[tokio::test]
async fn retries_stop_at_the_budget_across_workers_and_keep_their_connections() {
    let (a, b) = (failing("a", 503), failing("b", 503));
    let brolly = Brolly::with_flags(&site("retry: {backoff: 2ms, maxBackoff: 2ms}", &[&a, &b]), &["--workers=2"]).await;
    let (mut first, mut second) = (brolly.client(Http::One).await, brolly.client(Http::Two).await);
    let began = std::time::Instant::now();
    tokio::join!(first.sample(500), second.sample(500));
    let (extra, windows) = (a.requests() + b.requests() - 1000, began.elapsed().as_secs() as usize / 9);
    assert!((100..=201 + windows * 100).contains(&extra), "{extra}");
    assert!(a.accepted() + b.accepted() < extra / 2);
}

#[tokio::test]
async fn the_failure_that_opens_the_last_circuit_reaches_the_client() {
    let server = failing("a", 503);
    let brolly = Brolly::start(&site("retry: {backoff: 0s}, circuitBreaker: {failureThreshold: 2}", &[&server])).await;
    assert_eq!(attempts(&brolly, &[&server], "GET /", "").await, 2);
}

/// The two servers' calls, in the order in which they arrive.
async fn two_calls(a: &Server, b: &Server) -> (Call, Call) {
    tokio::select! {
        first = a.next_call() => (first, b.next_call().await),
        first = b.next_call() => (first, a.next_call().await),
    }
}

#[tokio::test]
async fn the_first_good_answer_wins_and_the_loser_is_cancelled_without_blame() {
    for (strategy, (client_version, version)) in STRATEGIES.into_iter().zip(PAIRINGS.into_iter().cycle()) {
        let (a, b) = (Server::start("a"), Server::start("b"));
        let spec = format!(
            "strategy: {strategy}, {}, hedge: {{delay: 20ms}}, circuitBreaker: {{failureThreshold: 1}}",
            speaking(version)
        );
        let brolly = Brolly::start(&site(&spec, &[&a, &b])).await;
        let mut client = brolly.client(client_version).await;
        let response = client.call().await;
        let (mut first, hedge) = two_calls(&a, &b).await;
        hedge.answer(200, "hedge");
        assert_eq!(Answer::read(response.await.unwrap()).await.unwrap().text, "hedge");
        patiently(first.respond.closed()).await;
        brolly.await_metric("brolly_endpoint_in_flight", 0).await;
        for (metric, value) in
            [("upstream_hedges_total", 1), ("upstream_requests_total status=cancelled", 1), ("endpoint_up", 2)]
        {
            brolly.await_metric(&format!("brolly_{metric}"), value).await;
        }
    }
}

#[tokio::test]
async fn a_5xx_wins_only_if_no_attempt_does_better() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let brolly = Brolly::start(&site("hedge: {delay: 0s}", &[&a, &b])).await;
    let mut client = brolly.client(Http::One).await;
    for (round, (later, expected)) in [(404, "later"), (503, "sooner")].into_iter().enumerate() {
        let response = client.call().await;
        let (first, hedge) = two_calls(&a, &b).await;
        hedge.answer(500, "sooner");
        brolly.await_metric("brolly_upstream_requests_total status=500", round as u32 + 1).await;
        first.answer(later, "later");
        assert_eq!(Answer::read(response.await.unwrap()).await.unwrap().text, expected);
    }
}

#[tokio::test]
async fn hedges_add_to_retries_and_are_only_for_idempotent_requests_without_a_body() {
    let servers = ["a", "b", "c", "d"].map(|name| failing(name, 503));
    let (all, brolly) = (servers.each_ref(), Brolly::start("").await);
    for (spec, line, body, expected) in [
        ("hedge: {delay: 1h}", "GET /", "", 2),
        ("hedge: {delay: 1h, onError: false}", "GET /", "", 1),
        ("hedge: {delay: 1h, maxHedges: 10}", "GET /", "", 4),
        ("hedge: {delay: 1h, maxHedges: 2}, retry: {backoff: 0s}", "GET /", "", 1 + 2 + 3),
        ("hedge: {delay: 0s}", "POST /", "", 1),
        ("hedge: {delay: 1ms}", "PUT /", "body", 1),
    ] {
        brolly.apply(&site(spec, &all)).await;
        assert_eq!(attempts(&brolly, &all, line, body).await, expected, "{spec}");
    }
}

#[tokio::test]
async fn the_default_budget_binds_a_pool_that_only_hedges() {
    let (a, b) = (failing("a", 500), failing("b", 500));
    let brolly = Brolly::start(&site("hedge: {delay: 1h}", &[&a, &b])).await;
    let began = std::time::Instant::now();
    brolly.client(Http::One).await.sample(300).await;
    let (hedges, windows) = (a.requests() + b.requests() - 300, began.elapsed().as_secs() as usize / 9);
    assert!((100..=100 + windows * 100).contains(&hedges), "{hedges}");
}
