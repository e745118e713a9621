//! Outlier detection, which every pool has unless it is turned off.

use std::time::Duration;

use serde_json::json;
use tokio::io::AsyncWriteExt;

use crate::harness::*;

const EJECTIONS: &str = "brolly_upstream_transitions_total to=Ejected";

fn service_site(pool_spec: &str, servers: &[&Server]) -> String {
    let pool = object("Pool", "web", &format!("service: {{name: web, port: 80}}, {pool_spec}"));
    service("web", servers) + &pool + &route("web", "pool: web")
}

fn ingress_site(annotations: &str, servers: &[&Server]) -> String {
    service("web", servers) + &Ingress::new("web", &["test Prefix / web"]).with(annotations).to_string()
}

fn failing(name: &'static str) -> Server {
    let server = Server::start(name);
    server.set_status(500);
    server
}

/// A server that sends the response that `respond` gives for each request's head, and then closes the connection.
fn scripted(name: &'static str, respond: fn(&str) -> &'static str) -> Server {
    Server::build(name, ([127, 0, 0, 1], 0).into(), move |mut stream, _| async move {
        let head = read_head(&mut stream).await;
        let _ = stream.write_all(respond(&head).as_bytes()).await;
    })
}

const OK: &str = "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";
const ERROR: &str = "HTTP/1.1 500 Error\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

#[tokio::test]
async fn under_every_strategy_one_failing_pod_of_two_or_three_is_ejected_within_ten_failures() {
    for (strategy, pods) in STRATEGIES.into_iter().flat_map(|strategy| [(strategy, 2), (strategy, 3)]) {
        let (bad, b, c) = (failing("bad"), Server::start("b"), Server::start("c"));
        let brolly = Brolly::start(&service_site(&format!("strategy: {strategy}"), &[&bad, &b, &c][..pods])).await;
        brolly.client(Http::One).await.sample(200).await;
        assert!((5..=10).contains(&bad.requests()), "{strategy}, {pods} pods: {}", bad.requests());
        // If one sibling took all the ejected pod's turns, the difference would be over 60. A slow response adds 2.
        assert!(pods == 2 || strategy == "Random" || b.requests().abs_diff(c.requests()) <= 20, "{strategy}");
        let line = brolly.logged(json!({"from": "InRotation", "to": "Ejected", "reason": "failures"})).await;
        assert_eq!(line["pod"], "bad");
        assert_eq!(line["cause"], "failing: status 500 on 5 consecutive requests, while other endpoints succeed");
        assert_eq!(brolly.metric(&format!("brolly_endpoint_up address={}", bad.address)).await, 0.0);
    }
}

#[tokio::test]
async fn an_ingress_ejects_a_pod_tries_it_again_and_returns_it() {
    let (bad, good) = (failing("bad"), Server::start("good"));
    let brolly = Brolly::start(&ingress_site("", &[&bad, &good])).await;
    let mut client = brolly.client(Http::Two).await;
    for item in 0..50 {
        client.get(&format!("/item/{item}")).await;
    }
    assert_eq!(brolly.metric("brolly_upstream_transitions_total from=InRotation").await, 1.0);
    brolly.await_metric("brolly_upstream_transitions_total to=OnTrial", 1).await;
    client.sample(20).await;
    assert_eq!(bad.requests(), 6);
    brolly.logged(json!({"to": "Ejected", "reason": "trial_failed"})).await;

    bad.set_status(200);
    brolly.await_metric("brolly_upstream_transitions_total to=OnTrial", 2).await;
    client.sample(20).await;
    brolly.logged(json!({"to": "InRotation", "reason": "trials_passed"})).await;
    assert_eq!(brolly.metric("brolly_endpoint_up").await, 2.0);
}

#[tokio::test]
async fn a_slow_pod_is_ejected_within_45_requests() {
    let (slow, b, c) = (Server::start("slow"), Server::start("b"), Server::start("c"));
    slow.set_delay(800);
    let brolly = Brolly::start(&ingress_site("", &[&slow, &b, &c])).await;
    brolly.client(Http::One).await.sample(45).await;
    let line = brolly.logged(json!({"to": "Ejected", "reason": "latency", "pod": "slow"})).await;
    assert!(line["cause"].as_str().unwrap().starts_with("slow: "), "{line}");
}

#[tokio::test]
async fn a_pod_that_hangs_until_clients_give_up_is_ejected() {
    let (hung, good) = (Server::start("hung"), Server::start("good"));
    hung.set_delay(60_000);
    let brolly = Brolly::start(&ingress_site("", &[&hung, &good])).await;
    until("it is ejected", async || {
        let _ = tokio::time::timeout(Duration::from_millis(400), brolly.get("/")).await;
        !brolly.lines(json!({"to": "Ejected", "pod": "hung"})).is_empty()
    })
    .await;
}

#[tokio::test]
async fn a_pod_that_drops_connections_cuts_bodies_or_fails_every_other_request_is_ejected() {
    let faults: [fn(&str) -> &'static str; 3] = [
        |_| "",
        |_| "HTTP/1.1 200 OK\r\ncontent-length: 10\r\n\r\nhalf",
        |_| if fastrand::bool() { OK } else { ERROR },
    ];
    for fault in faults {
        let (bad, good) = (scripted("bad", fault), Server::start("good"));
        let brolly = Brolly::start(&ingress_site("", &[&bad, &good])).await;
        for _ in 0..400 {
            let _ = brolly.client(Http::One).await.try_send(request("GET /", &[], full(""))).await;
        }
        brolly.logged(json!({"to": "Ejected", "reason": "failures", "pod": "bad"})).await;
    }
}

#[tokio::test]
async fn a_url_that_fails_on_every_pod_ejects_nobody_whatever_the_order_of_requests() {
    let servers =
        ["a", "b", "c", "d"].map(|name| scripted(name, |head| if head.contains("/bad") { ERROR } else { OK }));
    for pods in [2, 3, 4] {
        for (pattern, is_unique) in ["x", "x.", "x..", "x...", "x.....", "xx.", "x.x..", "xxxxxxxx........"]
            .into_iter()
            .flat_map(|pattern| [(pattern, false), (pattern, true)])
        {
            let brolly = Brolly::start(&ingress_site("", &servers.each_ref()[..pods])).await;
            let mut client = brolly.client(Http::One).await;
            for (number, kind) in ".".repeat(6).chars().chain(pattern.chars().cycle()).take(90).enumerate() {
                let (path, status) = if kind == 'x' { ("/bad", 500) } else { ("/good", 200) };
                let suffix = if is_unique { number } else { 0 };
                assert_eq!(client.get(&format!("{path}/{suffix}")).await.status, status);
            }
            assert_eq!(brolly.metric(EJECTIONS).await, 0.0, "{pods} pods, {pattern}, unique: {is_unique}");
        }
    }
}

#[tokio::test]
async fn a_url_that_is_slow_on_every_pod_ejects_nobody() {
    let servers = ["a", "b"].map(|name| {
        Server::build(name, ([127, 0, 0, 1], 0).into(), |mut stream, _| async move {
            if read_head(&mut stream).await.contains("/report") {
                tokio::time::sleep(Duration::from_millis(300)).await;
            }
            let _ = stream.write_all(OK.as_bytes()).await;
        })
    });
    for step in [0, 1] {
        let brolly = Brolly::start(&ingress_site("", &servers.each_ref())).await;
        for number in 0..14 {
            brolly.get(&format!("/report/{}", number * step)).await;
            brolly.get("/").await;
        }
        assert_eq!(brolly.metric(EJECTIONS).await, 0.0, "step {step}");
    }
}

#[tokio::test]
async fn one_pause_ejects_nobody_however_many_requests_it_delays() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let brolly = Brolly::start(&ingress_site("", &[&a, &b])).await;
    let mut client = brolly.client(Http::Two).await;
    client.sample(4).await;
    let mut responses = Vec::new();
    for number in 0..20 {
        responses.push(client.start(request(&format!("GET /manual/{number}"), &[], full(""))).await);
    }
    for _ in 0..10 {
        b.next_call().await.answer(200, "");
    }
    tokio::time::sleep(Duration::from_secs(1)).await;
    for _ in 0..10 {
        a.next_call().await.answer(200, "");
    }
    futures_util::future::join_all(responses).await;
    assert_eq!(brolly.metric(EJECTIONS).await, 0.0);
}

#[tokio::test]
async fn a_service_is_never_emptied_and_no_request_is_shed() {
    let (a, b) = (failing("a"), Server::start("b"));
    let brolly = Brolly::start(&service_site("", &[&a, &b])).await;
    let mut client = brolly.client(Http::One).await;
    client.sample(40).await;
    b.set_status(500);
    for item in 0..40 {
        assert_eq!(client.get(&format!("/{item}")).await.status, 500);
    }
    assert_eq!(brolly.metric(&format!("brolly_endpoint_up address={}", b.address)).await, 1.0);

    b.stop().await;
    assert_eq!(client.spread(5).await, "a=5");
    brolly.apply(&service_site("", &[&a])).await;
    assert_eq!(brolly.metric("brolly_endpoint_up").await, 1.0);
}

#[tokio::test]
async fn a_sibling_at_its_limit_does_not_cause_a_503() {
    let (a, b) = (failing("a"), Server::start("b"));
    let brolly = Brolly::start(&service_site("maxConcurrent: 1", &[&a, &b])).await;
    let mut client = brolly.client(Http::Two).await;
    client.sample(40).await;
    let _busy = (client.call().await, b.next_call().await);
    assert_eq!(client.spread(3).await, "a=3");
}

#[tokio::test]
async fn no_weight_moves_between_backends_so_a_failing_canary_stays_visible() {
    for strategy in ["RoundRobin", "Weighted", "LeastConn"] {
        let (bad, good, one, two) = (failing("bad"), Server::start("good"), failing("one"), failing("two"));
        let backend = |name| object("Backend", name, &format!("pool: web, service: {{name: {name}, port: 80}}"));
        let services = service("stable", &[&bad, &good]) + &service("canary", &[&one, &two]);
        let manifest =
            site(&format!("strategy: {strategy}"), &[]) + &backend("stable") + &backend("canary") + &services;
        let brolly = Brolly::start(&manifest).await;
        brolly.client(Http::Two).await.sample(200).await;
        assert!(bad.requests() <= 10, "{strategy}: {}", bad.requests());
        assert!((one.requests() + two.requests()).abs_diff(100) <= 4, "{strategy}");
        assert_eq!(brolly.metric("brolly_endpoint_up").await, 3.0, "{strategy}");
    }
}

/// The verdict of `top` on each pod that has one, without the evidence.
async fn verdicts(brolly: &Brolly) -> Vec<String> {
    let top = brolly.admin().await.get("/top").await;
    let rows = columns(top["endpoints"].as_array().unwrap(), "/pod /verdict");
    let mut judged: Vec<_> = rows.iter().filter_map(|row| Some(row.split_once(':')?.0.to_owned())).collect();
    judged.sort();
    judged
}

#[tokio::test]
async fn top_marks_a_failing_canary_whose_pods_are_not_ejected() {
    let (bad, good, one, two) = (failing("bad"), Server::start("good"), failing("one"), failing("two"));
    let backend = |name| object("Backend", name, &format!("pool: web, service: {{name: {name}, port: 80}}"));
    let services = service("stable", &[&bad, &good]) + &service("canary", &[&one, &two]);
    let brolly = Brolly::start(&(site("", &[]) + &backend("stable") + &backend("canary") + &services)).await;
    let mut client = brolly.client(Http::One).await;
    until("top has its verdicts", async || {
        client.sample(40).await;
        verdicts(&brolly).await == ["bad down", "one failing", "two failing"]
    })
    .await;
}

#[tokio::test]
async fn top_does_not_blame_a_pod_that_outlier_detection_finds_innocent() {
    // A sticky client sends the one broken URL to one pod only.
    let respond = |head: &str| if head.starts_with("GET /broken") { ERROR } else { OK };
    let (a, b) = (scripted("a", respond), scripted("b", respond));
    let brolly = Brolly::start(&service_site("stickyCookie: {}", &[&a, &b])).await;
    let mut client = brolly.client(Http::One).await;
    let cookie = client.get("/").await.header("set-cookie").unwrap().split(';').next().unwrap().to_owned();
    until("top counts the failures", async || {
        client.sample(20).await;
        for _ in 0..40 {
            client.send("GET /broken", &[("cookie", &cookie)], "").await;
        }
        brolly.admin().await.get("/top").await["routes"][0]["statuses"]["500"].as_u64() >= Some(40)
    })
    .await;
    assert!(verdicts(&brolly).await.iter().all(|verdict| !verdict.ends_with("failing")));
}

#[tokio::test]
async fn sticky_and_hashed_clients_stay_on_an_ejected_pod_and_new_clients_avoid_it() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    for (spec, header) in [("stickyCookie: {}", "cookie"), ("strategy: IpHash, hashOn: {header: user}", "user")] {
        a.set_status(200);
        let brolly = Brolly::start(&service_site(spec, &[&a, &b])).await;
        let (mut client, mut user) = (brolly.client(Http::One).await, 0);
        let value = eventually("a client lands on a", async || {
            user += 1;
            let answer = client.send("GET /", &[("user", &user.to_string())], "").await;
            let cookie = answer.header("set-cookie").and_then(|line| line.split(';').next());
            (answer.by() == "a").then(|| cookie.map_or(user.to_string(), str::to_owned))
        })
        .await;
        a.set_status(500);
        client.sample(40).await;
        // One request may be a trial.
        assert!(client.sample(10).await.iter().filter(|name| *name == "a").count() <= 1, "{spec}");
        for _ in 0..10 {
            assert_eq!(client.send("GET /", &[(header, &value)], "").await.by(), "a", "{spec}");
        }
    }
}

#[tokio::test]
async fn a_field_an_annotation_or_a_flag_turns_it_off_and_explicit_settings_replace_it() {
    let (bad, good) = (failing("bad"), Server::start("good"));
    let servers = [&bad, &good];
    let (none, off): (&[&str], &[&str]) = (&[], &["--outlier-detection=false"]);
    for (manifest, flags, is_on) in [
        (service_site("outlierDetection: false", &servers), none, false),
        (service_site("latencyEjection: {}", &servers), none, false),
        (service_site("circuitBreaker: {failOn: [NetworkError]}", &servers), none, false),
        (ingress_site("brolly.dev/outlier-detection=false", &servers), none, false),
        (service_site("", &servers), off, false),
        (ingress_site("", &servers), off, false),
        (service_site("outlierDetection: true", &servers), off, true),
        (ingress_site("brolly.dev/outlier-detection=true", &servers), off, true),
    ] {
        let brolly = Brolly::with_flags(&manifest, flags).await;
        let spread = brolly.client(Http::One).await.spread(60).await;
        assert_eq!(spread != "bad=30 good=30", is_on, "{spread} with {flags:?} {manifest}");
    }

    let brolly = Brolly::start(&service_site("", &servers)).await;
    brolly.client(Http::One).await.sample(40).await;
    brolly.apply(&service_site("outlierDetection: false", &servers)).await;
    assert_eq!(brolly.client(Http::One).await.spread(10).await, "bad=5 good=5");

    let brolly = Brolly::start(&ingress_site("brolly.dev/outlier-detection=never", &servers)).await;
    brolly
        .logged(json!({"reason": "AnnotationIgnored", "field": "metadata.annotations.brolly.dev/outlier-detection"}))
        .await;
}

#[tokio::test]
async fn the_api_and_the_metrics_agree_on_health_and_name_the_pods() {
    let (bad, good, starting) = (failing("bad"), Server::start("good"), Server::start("starting"));
    let unready = service("web", &[&starting]).replace(r#""addresses""#, r#""conditions":{"ready":false},"addresses""#);
    let ingress = Ingress::new("shop", &["test Prefix / web"]).to_string();
    let base = service_site("defaultForService: true", &[&bad, &good]) + &ingress;
    let brolly = Brolly::start(&format!("{base}---{}", unready.rsplit("---").next().unwrap())).await;
    brolly.client(Http::One).await.sample(50).await;
    let admin = brolly.admin().await;
    for path in ["/pools/default/web", "/routes/default/web", "/ingresses/default/shop"] {
        let status = admin.get(path).await["status"].take();
        assert_eq!(json!([status["ready"], status["healthyEndpoints"], status["totalEndpoints"]]), json!([true, 1, 3]));
        assert!(
            status["message"].as_str().unwrap().ends_with("(pod starting) is down: the pod is not ready"),
            "{status}"
        );
    }
    let status = admin.get("/ingresses/default/shop").await["status"].take();
    assert_eq!(
        columns(status["endpoints"].as_array().unwrap(), "/pod /state"),
        ["bad Ejected", "starting NotReady", "good Healthy"]
    );
    assert_eq!(columns(status["paths"].as_array().unwrap(), "/path /backend /health"), ["test/ Pool web degraded"]);
    assert_eq!(admin.get("/topology").await["pools"][0]["detail"], "1/3 healthy");
    assert_eq!(admin.get("/top").await["endpoints"][0]["pod"], "bad");
    assert_eq!(brolly.metric(&format!("brolly_endpoint_info pod=bad address={}", bad.address)).await, 1.0);

    brolly.logged(json!({"message": "request", "endpoint": bad.address, "pod": "bad"})).await;
    let listeners = admin.items("/listeners?builtIn=true").await;
    assert_eq!(columns(&listeners, "/metadata/name /status/summary")[0], format!("http {}", brolly.http));

    brolly.apply(&(unready + &ingress)).await;
    let status = admin.get("/ingresses/default/shop").await["status"].take();
    assert_eq!(json!([status["ready"], status["reason"]]), json!([false, "NoEndpoints"]));
}

#[tokio::test]
async fn an_ingress_names_the_service_that_is_down_and_not_one_that_is_only_degraded() {
    let (bad, good) = (failing("bad"), Server::start("good"));
    let ingress = Ingress::new("shop", &["test Prefix / web", "test Prefix /api api:http"]).to_string();
    let brolly = Brolly::start(&(service("web", &[&bad, &good]) + &service("api", &[]) + &ingress)).await;
    brolly.client(Http::One).await.sample(50).await;
    let status = brolly.admin().await.get("/ingresses/default/shop").await["status"].take();
    assert_eq!(status["reason"], "NoEndpoints");
    assert!(status["message"].as_str().unwrap().starts_with("Service api:http has no ready endpoints; "), "{status}");
}
