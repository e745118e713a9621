mod request_ids;

use serde_json::json;
use tokio::{io::AsyncWriteExt, net::TcpStream};

use crate::harness::*;

#[tokio::test]
async fn counts_from_all_workers_add_up_outlast_changes_and_go_with_their_objects() {
    let server = Server::start("a");
    let with = |spec| {
        pool("web", "", &[&server]) + &route("shop", &format!("pool: web, match: {{path: {{prefix: /shop}}}}, {spec}"))
    };
    let brolly = Brolly::with_flags(&with(""), &["--workers=3"]).await;
    let mut clients = Vec::new();
    for path in ["/shop", "/shop", "/shop", "/other"] {
        clients.push(brolly.client(Http::One).await);
        clients.last_mut().unwrap().get(path).await;
    }
    brolly.apply(&with("priority: 5")).await;
    for (selector, value) in [
        ("brolly_proxy_requests_total", 4),
        ("brolly_proxy_responses_total route=default/shop status=200", 3),
        ("brolly_proxy_responses_total route= status=404", 1),
        ("brolly_proxy_request_duration_seconds_bucket route=default/shop pool=default/web le=+Inf", 3),
        ("brolly_upstream_requests_total pool=default/web status=200", 3),
        ("brolly_upstream_duration_seconds_count pool=default/web", 3),
        (&format!("brolly_endpoint_up pool=default/web address={}", server.address), 1),
        ("brolly_snapshot_version", 2),
    ] {
        brolly.await_metric(selector, value).await;
    }
    brolly.apply(&object("Pool", "unrelated", "")).await;
    let scrape = brolly.ask("/metrics").await.text;
    assert!(!scrape.contains("default/shop") && !scrape.contains("default/web"), "{scrape}");
    assert_eq!(brolly.ask("/").await.status, 404);
}

#[tokio::test]
async fn endpoint_metrics_add_the_address() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let brolly = Brolly::with_flags(&site("", &[&a, &b]), &["--endpoint-metrics"]).await;
    brolly.client(Http::One).await.sample(4).await;
    assert_eq!(brolly.metric(&format!("brolly_upstream_requests_total address={}", a.address)).await, 2.0);
    assert_eq!(brolly.metric("brolly_upstream_requests_total").await, 4.0);
}

#[tokio::test]
async fn the_access_log_says_where_a_request_went_and_keeps_text_as_text() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let agent = r#"x","status":500,"y":"\"#;
    brolly.client(Http::Two).await.send("POST /a?token=secret", &[("user-agent", agent)], "").await;
    let line = brolly.logged(json!({"message": "request", "user_agent": agent, "status": 200})).await;
    let fields = ["client", "method", "host", "path", "protocol", "route", "pool", "backend", "endpoint"];
    let expected = [
        "127.0.0.1",
        "POST",
        "test",
        "/a",
        "HTTP/2",
        "default/web",
        "default/web",
        "default/web-a",
        &server.address.to_string(),
    ];
    assert_eq!(fields.map(|field| &line[field]), expected);
    assert!(!line.to_string().contains("secret"));
}

#[tokio::test]
async fn the_access_log_can_be_turned_off() {
    let mut brolly = Brolly::with_flags("", &["--access-log=off"]).await;
    brolly.get("/").await;
    brolly.signal(rustix::process::Signal::TERM);
    brolly.exit().await;
    brolly.logged(json!({"message": "stopped"})).await;
    assert!(brolly.lines(json!({"message": "request"})).is_empty());
}

#[tokio::test]
async fn the_audit_log_gives_the_difference_and_no_secret() {
    let brolly = Brolly::start(&route("web", "pool: web, match: {headers: {Authorization: hunter2}}")).await;
    brolly.apply(&route("web", "pool: web, priority: 5, match: {hosts: [a], headers: {Authorization: hunter3}}")).await;
    let changes = r#"spec.match.headers.Authorization: (hidden) → (hidden); spec.match.hosts: (none) → ["a"]; spec.priority: 100 → 5"#;
    brolly.logged(json!({"message": "audit", "action": "Updated", "object": "default/web", "snapshot": 2, "changes": changes})).await;
    brolly.apply("").await;
    brolly.logged(json!({"message": "audit", "action": "Deleted", "kind": "Route"})).await;
    assert!(brolly.lines(json!({})).iter().all(|line| !line.to_string().contains("hunter")));
}

#[tokio::test]
async fn statsd_gets_gauges_and_each_rise_of_a_counter_once() {
    let (a, statsd) = (Server::start("a"), tokio::net::UdpSocket::bind("127.0.0.1:0").await.unwrap());
    let flags =
        ["--statsd", &statsd.local_addr().unwrap().to_string(), "--statsd-prefix=edge", "--statsd-interval=50ms"];
    let brolly = Brolly::with_flags(&site("", &[&a]), &flags).await;
    brolly.client(Http::One).await.sample(3).await;
    let replica = rustix::system::uname().nodename().to_string_lossy().into_owned();
    let gauge = format!("edge.backend_up:1|g|#pool:default/web,backend:default/web-a,replica:{replica}");
    let (mut responses, mut rounds_since, mut datagram) = (0, 0, [0; 1500]);
    while rounds_since < 3 {
        let length = patiently(statsd.recv(&mut datagram)).await.unwrap();
        for line in str::from_utf8(&datagram[..length]).unwrap().lines() {
            let rise = line
                .strip_prefix("edge.proxy_responses_total:")
                .map(|rest| rest.strip_suffix("|c|#route:default/web,status:200").unwrap());
            responses += rise.map_or(0, |rise| rise.parse().unwrap());
            rounds_since += u32::from(responses >= 3 && line == gauge);
        }
    }
    assert_eq!(responses, 3);
}

#[tokio::test]
async fn a_large_family_is_scraped_whole_and_in_one_piece() {
    let pools: String = (0..200).map(|n| object("Pool", &format!("p{n}"), "")).collect();
    let scrape = Brolly::start(&pools).await.ask("/metrics").await.text;
    let lines: Vec<_> = scrape.lines().skip_while(|line| !line.contains("brolly_upstream_hedges_total")).collect();
    assert!(lines[0].starts_with("# HELP") && lines[1].starts_with("# TYPE"));
    assert!(lines[2..202].iter().all(|line| line.starts_with("brolly_upstream_hedges_total{")));
    assert_eq!(scrape.matches("brolly_upstream_hedges_total").count(), 202);
}

#[tokio::test]
async fn idle_and_stalled_connections_never_keep_a_probe_or_an_admin_out() {
    let brolly = Brolly::start("").await;
    for (port, path) in [(brolly.metrics, "/readyz"), (brolly.address_of("admin").await, "/")] {
        let mut held = Vec::new();
        for sent in ["", "GET / HTT", "GET /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n"].iter().cycle().take(200) {
            held.push(TcpStream::connect(port).await.unwrap());
            held.last_mut().unwrap().write_all(sent.as_bytes()).await.unwrap();
        }
        let mut client = Client::connect(port, Http::One).await.unwrap();
        assert_eq!(client.send(&format!("GET {path}"), &[("host", "localhost")], "").await.status, 200);
        // The oldest made room. A recent one is still open, so the probe did not just outwait a timeout.
        assert_eq!(read_all(&mut held[0]).await.unwrap(), "");
        held[198].write_all(b"GET /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n").await.unwrap();
        assert!(read_head(&mut held[198]).await.starts_with("HTTP/1.1 "));
    }
}

#[tokio::test]
async fn a_scrape_that_accepts_gzip_gets_the_same_series_compressed() {
    let pools = String::from_iter((0..400).map(|n| object("Pool", &format!("pool-{n}"), "")));
    let brolly = Brolly::start(&pools).await;
    let mut client = Client::connect(brolly.metrics, Http::One).await.unwrap();
    let response = client.start(request("GET /metrics", &[("accept-encoding", "gzip")], full(""))).await.await.unwrap();
    assert_eq!(response.headers()["content-encoding"], "gzip");
    let body = http_body_util::BodyExt::collect(response).await.unwrap().to_bytes();
    let unpacked = std::io::read_to_string(flate2::read::MultiGzDecoder::new(&body[..])).unwrap();

    let plain = client.get("/metrics").await.text;
    let series = |text: &str| Vec::from_iter(text.lines().map(|line| line.rsplit_once(' ').unwrap().0.to_owned()));
    assert!(series(&unpacked) == series(&plain) && body.len() < plain.len() / 5);
}
