use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn under_every_strategy_an_endpoint_that_answers_500_gets_five_requests_and_no_more() {
    for strategy in STRATEGIES {
        let (a, b) = (Server::start("a"), Server::start("b"));
        b.set_status(500);
        let brolly =
            Brolly::start(&site(&format!("strategy: {strategy}, circuitBreaker: {{openFor: 1h}}"), &[&a, &b])).await;
        assert_eq!(brolly.client(Http::One).await.spread(100).await, "a=95 b=5", "{strategy}");
        let opened = brolly.logged(json!({"from": "CircuitClosed", "to": "CircuitOpen", "reason": "failures"})).await;
        assert_eq!(opened["cause"], "circuit: opened by status 500");
        assert_eq!(brolly.metric("brolly_upstream_transitions_total").await, 1.0);
        assert_eq!(brolly.metric(&format!("brolly_endpoint_circuit_state address={}", b.address)).await, 1.0);
    }
}

#[tokio::test]
async fn a_half_open_circuit_admits_one_trial_at_a_time_and_only_an_endpoints_own_failure_reopens_it() {
    let server = Server::start("a");
    server.set_status(500);
    let spec = "circuitBreaker: {failureThreshold: 1, openFor: 20ms, maxOpenFor: 20ms}";
    let brolly = Brolly::with_flags(&site(spec, &[&server]), &["--workers=2"]).await;
    let (mut first, mut second) = (brolly.client(Http::One).await, brolly.client(Http::Two).await);
    assert_eq!(first.get("/").await.status, 500);
    brolly.await_metric("brolly_endpoint_circuit_state", 2).await;

    let (_abandoned, _call) = (first.call().await, server.next_call().await);
    assert_eq!(second.get("/").await.status, 503);
    drop(first);
    brolly.await_metric("brolly_endpoint_in_flight", 0).await;
    assert_eq!(second.get("/").await.status, 500);
    brolly.await_metric("brolly_upstream_transitions_total reason=cooled_off", 2).await;

    server.set_status(200);
    assert_eq!(second.spread(3).await, "a=3");
    brolly.logged(json!({"to": "CircuitClosed"})).await;
    let reasons: Vec<_> =
        brolly.lines(json!({"message": "health changed"})).iter().map(|it| it["reason"].clone()).collect();
    assert_eq!(reasons, ["failures", "cooled_off", "trial_failed", "cooled_off", "trials_passed"]);
}

#[tokio::test]
async fn a_hung_trial_reopens_the_circuit_and_gives_way_to_the_next() {
    let server = Server::start("a");
    server.set_status(500);
    let spec = "circuitBreaker: {failureThreshold: 1, successThreshold: 1, openFor: 10ms, trialTimeout: 1s}";
    let brolly = Brolly::start(&site(spec, &[&server])).await;
    let mut client = brolly.client(Http::One).await;
    assert_eq!(client.get("/").await.status, 500);
    brolly.await_metric("brolly_endpoint_circuit_state", 2).await;
    let _hung = (client.call().await, server.next_call().await);
    brolly.logged(json!({"to": "CircuitOpen", "reason": "trial_hung"})).await;
    server.set_status(200);
    until("another trial passes", async || brolly.get("/").await.status == 200).await;
    assert_eq!(brolly.metric("brolly_endpoint_circuit_state").await, 0.0);
}

#[tokio::test]
async fn with_a_health_check_a_probe_ends_the_cool_off_and_no_request_is_a_trial() {
    let server = Server::start("a");
    server.set_status(500);
    server.set_health(500);
    let check = "healthCheck: {path: /healthz, interval: 100ms, unhealthyThreshold: 100}";
    let spec = format!("{check}, circuitBreaker: {{failureThreshold: 1, openFor: 10ms, maxOpenFor: 10ms}}");
    let brolly = Brolly::start(&site(&spec, &[&server])).await;
    assert_eq!(brolly.get("/").await.status, 500);
    let probes = server.probes().len();
    until("probes fail", async || brolly.get("/").await.status == 503 && server.probes().len() > probes + 2).await;
    server.set_health(200);
    brolly.logged(json!({"from": "CircuitOpen", "to": "CircuitClosed", "reason": "probe_passed"})).await;
    assert_eq!(server.requests(), 1);
}

#[tokio::test]
async fn fail_on_chooses_what_counts_and_a_client_is_never_held_against_an_endpoint() {
    for (client_version, version) in PAIRINGS {
        let server = Server::start("a");
        server.set_status(500);
        let breaker = "circuitBreaker: {failOn: [NetworkError], failureThreshold: 2, openFor: 1h}";
        let brolly = Brolly::start(&site(&format!("{}, {breaker}", speaking(version)), &[&server])).await;
        assert_eq!(brolly.client(client_version).await.spread(5).await, "a=5");
        for _ in 0..3 {
            let (mut client, (feed, body)) = (brolly.client(client_version).await, streamed());
            let _response = client.start(request("POST /manual", &[], body)).await;
            feed.send("part").await;
            let _call = server.next_call().await;
            feed.abort().await;
            brolly.await_metric("brolly_endpoint_in_flight", 0).await;
        }
        for _ in 0..2 {
            assert_eq!(brolly.metric("brolly_endpoint_up").await, 1.0);
            let mut client = brolly.client(client_version).await;
            let response = client.call().await;
            let (_, feed) = server.next_call().await.stream(&[]);
            feed.send("half").await;
            let response = response.await.unwrap();
            feed.abort().await;
            assert!(Answer::read(response).await.is_err());
        }
        assert_eq!(brolly.logged(json!({"to": "CircuitOpen"})).await["cause"], "circuit: opened by reset");
    }
}

#[tokio::test]
async fn a_body_that_stalls_counts_only_if_more_of_it_was_promised() {
    for version in VERSIONS {
        let server = Server::start("a");
        let spec = "timeouts: {read: 700ms}, circuitBreaker: {failureThreshold: 1, openFor: 1h}";
        let brolly = Brolly::start(&site(&format!("{}, {spec}", speaking(version)), &[&server])).await;
        for (headers, up) in [(&[][..], 1.0), (&[("content-length", "9")], 0.0)] {
            let mut client = brolly.client(Http::One).await;
            let response = client.call().await;
            let _silent = server.next_call().await.stream(headers);
            assert!(Answer::read(response.await.unwrap()).await.is_err());
            assert_eq!(brolly.metric("brolly_endpoint_up").await, up);
        }
    }
}

#[tokio::test]
async fn open_circuits_outlast_changes_and_shed_or_fail_open() {
    let server = Server::start("a");
    server.set_status(500);
    let breaker = "circuitBreaker: {openFor: 1h}";
    let brolly = Brolly::start(&site(breaker, &[&server])).await;
    let mut client = brolly.client(Http::One).await;
    assert_eq!(client.spread(7).await, "503=2 a=5");
    brolly.apply(&site("circuitBreaker: {openFor: 2h}, strategy: Random", &[&server])).await;
    assert_eq!(client.spread(2).await, "503=2");
    brolly.apply(&site(&format!("{breaker}, whenAllDown: FailOpen"), &[&server])).await;
    assert_eq!((client.spread(2).await, brolly.metric("brolly_endpoint_up").await), ("a=2".into(), 0.0));
    brolly.apply(&site("", &[&server])).await;
    brolly.logged(json!({"to": "CircuitClosed", "reason": "unchecked"})).await;
    assert_eq!(client.spread(7).await, "a=7");
}

#[tokio::test]
async fn a_slow_endpoint_is_ejected_but_never_as_the_last_one() {
    let [a, b, slow] = ["a", "b", "slow"].map(Server::start);
    slow.set_delay(300);
    let spec = "latencyEjection: {minSamples: 2, minDelta: 200ms, ejectFor: 1h}";
    let brolly = Brolly::start(&site(spec, &[&a, &b, &slow])).await;
    let load = Load::start(brolly.http, "test", &[(Http::One, "GET /"), (Http::Two, "POST /")]);
    let ejected = brolly.logged(json!({"to": "Ejected", "reason": "latency"})).await;
    assert_eq!(ejected["address"], slow.address.to_string());
    load.finish().await;
    assert_eq!(brolly.client(Http::One).await.spread(6).await, "a=3 b=3");

    tokio::join!(a.stop(), b.stop());
    assert_eq!(brolly.get("/").await.by(), "slow");
    brolly.logged(json!({"from": "Ejected", "to": "InRotation", "reason": "panic"})).await;
    assert_eq!(brolly.metric("brolly_upstream_transitions_total to=Ejected").await, 1.0);
}

#[tokio::test]
async fn timeouts_are_not_timed_and_an_ejected_endpoint_returns() {
    let [a, b, c, hung, slow] = ["a", "b", "c", "hung", "slow"].map(Server::start);
    hung.set_delay(60_000);
    slow.set_delay(300);
    let spec =
        "timeouts: {read: 1s}, retry: {backoff: 0s}, latencyEjection: {minSamples: 2, minDelta: 200ms, ejectFor: 1s}";
    let brolly = Brolly::start(&site(spec, &[&a, &b, &c, &hung, &slow])).await;
    let load = Load::start(brolly.http, "test", &[(Http::One, "GET /"); 8]);
    brolly.logged(json!({"reason": "returned"})).await;
    load.finish().await;
    assert!(brolly.metric("brolly_upstream_requests_total status=error").await > 2.0);
    assert!(brolly.lines(json!({"to": "Ejected"})).iter().all(|line| line["address"] == slow.address.to_string()));
}
