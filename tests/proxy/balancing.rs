use std::collections::HashSet;

use crate::harness::*;

fn three() -> [Server; 3] {
    ["a", "b", "c"].map(Server::start)
}

fn weighted(spec: &str, servers: &[(&Server, &str)]) -> String {
    site(spec, &[]) + &servers.iter().map(|(server, spec)| backend("web", server, spec)).collect::<String>()
}

async fn owners(brolly: &Brolly, header: &str, value: fn(usize) -> String) -> Vec<String> {
    let (mut client, mut owners) = (brolly.client(Http::One).await, Vec::new());
    for key in 0..90 {
        owners.push(client.send("GET /", &[(header, &value(key))], "").await.by());
    }
    owners
}

#[tokio::test]
async fn strategies_switch_live_and_only_weighted_follows_weights() {
    let [a, b, c] = three();
    let with = |strategy| weighted(&format!("strategy: {strategy}"), &[(&a, "weight: 5"), (&b, ""), (&c, "")]);
    let brolly = Brolly::without_outlier_detection(&with("RoundRobin")).await;
    let mut client = brolly.client(Http::One).await;
    assert_eq!(client.spread(21).await, "a=7 b=7 c=7");

    brolly.apply(&with("Weighted")).await;
    assert_eq!(client.sample(14).await.concat(), "aabacaaaabacaa");

    brolly.apply(&with("Random")).await;
    let names = client.sample(300).await.concat();
    assert!(["a", "b", "c"].iter().all(|name| (50..150).contains(&names.matches(name).count())), "{names}");
    assert!(names.contains("bb"), "not random: {names}");
    assert_eq!([&a, &b, &c].map(Server::accepted), [1; 3]);
}

#[tokio::test]
async fn every_strategy_skips_what_is_disabled_weightless_or_down() {
    let ([a, b, c], d) = (three(), Server::start("d"));
    d.set_health(500);
    for strategy in ["RoundRobin", "Weighted", "LeastConn", "IpHash", "Random"] {
        let spec =
            format!("strategy: {strategy}, healthCheck: {{path: /healthz, interval: 50ms, startUnhealthy: true}}");
        let brolly = Brolly::without_outlier_detection(&weighted(
            &spec,
            &[(&a, "enabled: false"), (&b, "weight: 0"), (&c, ""), (&d, "")],
        ))
        .await;
        brolly.await_metric("brolly_endpoint_up", 2).await;
        assert_eq!(brolly.client(Http::One).await.spread(12).await, "c=12", "{strategy}");
    }
    assert!(a.probes().is_empty());
}

#[tokio::test]
async fn least_conn_counts_a_request_until_its_body_ends() {
    let [a, b, _] = three();
    let brolly = Brolly::with_flags(&site("strategy: LeastConn", &[&a, &b]), &["--workers=2"]).await;
    let (mut holder, mut client) = (brolly.client(Http::One).await, brolly.client(Http::One).await);
    let response = holder.call().await;
    let (call, other) = tokio::select! { call = a.next_call() => (call, "b=6"), call = b.next_call() => (call, "a=6") };
    let (_, feed) = call.stream(&[]);
    let response = response.await.unwrap();
    assert_eq!(client.spread(6).await, other);
    drop(feed);
    Answer::read(response).await.unwrap();
    assert_eq!(client.spread(6).await, "a=3 b=3");
}

#[tokio::test]
async fn least_conn_is_per_unit_of_weight() {
    let [a, b, _] = three();
    let brolly =
        Brolly::without_outlier_detection(&weighted("strategy: LeastConn", &[(&a, "weight: 3"), (&b, "")])).await;
    let (mut client, mut held) = (brolly.client(Http::Two).await, Vec::new());
    for _ in 0..8 {
        held.push(client.call().await);
    }
    until("all are in flight", async || a.requests() + b.requests() == 8).await;
    assert_eq!((a.requests(), b.requests()), (6, 2));
}

#[tokio::test]
async fn hashing_agrees_between_replicas_and_a_loss_moves_only_its_own_keys() {
    let [a, b, c] = three();
    type Spelling = fn(usize) -> String;
    let cases: [(_, _, Spelling); 3] = [
        ("", "x-forwarded-for", |key| format!("198.51.100.{key}")),
        ("hashOn: {header: X-User}", "x-user", |key| format!("user{key}")),
        ("hashOn: {cookie: sid}", "cookie", |key| format!("xsid=0; sid={key}")),
    ];
    for (hash_on, header, value) in cases {
        let (spec, flags) = (format!("strategy: IpHash, {hash_on}"), ["--trusted-proxies=127.0.0.1"]);
        let one = Brolly::with_flags(&site(&spec, &[&a, &b, &c]), &flags).await;
        let two = Brolly::with_flags(&site(&spec, &[&c, &b, &a]), &flags).await;
        let before = owners(&one, header, value).await;
        assert_eq!(before.iter().collect::<HashSet<_>>().len(), 3);
        assert_eq!(owners(&two, header, value).await, before);

        one.apply(&site(&spec, &[&a, &b])).await;
        let after = owners(&one, header, value).await;
        assert!(before.iter().zip(&after).all(|(before, after)| before == after || before == "c"));
        if !hash_on.is_empty() {
            assert_eq!(two.client(Http::One).await.spread(6).await, "a=2 b=2 c=2");
        }
    }
}

#[tokio::test]
async fn a_sticky_cookie_holds_a_client_until_its_endpoint_goes() {
    let servers = three();
    let brolly =
        Brolly::without_outlier_detection(&site("stickyCookie: {name: jar, maxAge: 1h}", &servers.each_ref())).await;
    let mut client = brolly.client(Http::One).await;
    let first = client.send("GET /", &[("cookie", "jar=nonsense")], "").await;
    let (cookie, attributes) = first.header("set-cookie").unwrap().split_once("; ").unwrap();
    assert_eq!(attributes, "Path=/; HttpOnly; SameSite=Lax; Max-Age=3600");
    for _ in 0..4 {
        let answer = client.send("GET /", &[("cookie", cookie)], "").await;
        assert_eq!((answer.by(), answer.header("set-cookie")), (first.by(), None));
    }
    servers.iter().find(|server| server.name == first.by()).unwrap().stop().await;
    let moved = client.send("GET /", &[("cookie", cookie)], "").await;
    assert_eq!(moved.status, 200);
    assert!(!moved.header("set-cookie").unwrap().starts_with(cookie));
}

#[tokio::test]
async fn two_sticky_pools_on_one_host_do_not_unstick_each_other() {
    let [a, b, _] = three();
    let api = pool("api", "stickyCookie: {}", &[&a, &b]) + &route("api", "pool: api, match: {path: {prefix: /api}}");
    let brolly = Brolly::without_outlier_detection(&(site("stickyCookie: {}", &[&a, &b]) + &api)).await;
    let (mut client, mut jar, mut set) = (brolly.client(Http::One).await, String::from("other=1"), 0);
    for line in ["GET /", "GET /api"].repeat(3) {
        if let Some(cookie) = client.send(line, &[("cookie", &jar)], "").await.header("set-cookie") {
            (jar, set) = (cookie.split(';').next().unwrap().into(), set + 1);
        }
    }
    assert_eq!(set, 2);
}
