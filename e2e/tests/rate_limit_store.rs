//! Global rate limits in a real Redis, with replicas that are local processes.

use std::net::Ipv4Addr;

use futures_util::future::join_all;
use rustix::process::Signal;
use serde_json::json;

use crate::{harness::*, redis::*};

const UP: &str = "brolly_rate_limit_store_up";
const BY_SHARE: &str = "brolly_rate_limit_decisions_total by=share";
/// So that a busy test machine does not make the store look slow.
const PATIENT: &str = "--rate-limit-store-timeout=20s";

fn limited(name: &str, filters: &str) -> String {
    route(name, &format!("match: {{hosts: [{name}]}}, filters: [{filters}, {{respond: {{}}}}]"))
}

fn limit(requests: u32) -> String {
    format!("{{rateLimit: {{requests: {requests}, period: 24h, key: request.header.X-Key, global: true}}}}")
}

async fn replica(redis: &Redis, manifest: &str, more: &[&str]) -> Brolly {
    let flags = redis.flags();
    Brolly::with_flags(manifest, &Vec::from_iter(flags.iter().map(String::as_str).chain(more.iter().copied()))).await
}

/// Sends `each` requests to every replica, all at once, and returns how many were allowed.
async fn allowed(replicas: &[Brolly], url: &str, key: &str, each: usize) -> usize {
    let headers = [("x-key", key)];
    let requests = (0..each).flat_map(|_| replicas.iter().map(|replica| replica.visit(url, &headers)));
    let statuses: Vec<_> = join_all(requests).await.into_iter().map(|answer| answer.status).collect();
    assert!(statuses.iter().all(|status| [200, 429, 503].contains(status)), "{statuses:?}");
    statuses.into_iter().filter(|status| *status == 200).count()
}

#[tokio::test]
async fn concurrent_requests_to_three_replicas_get_exactly_the_limit() {
    let (redis, server) = (Redis::start(Ipv4Addr::LOCALHOST.into()).await, Server::start("a"));
    let rates = r#"[{"PeriodSeconds":86400,"Requests":7},{"PeriodSeconds":43200,"Requests":4}]"#;
    let annotations = "limit-rpm=1 | limit-burst-multiplier=5 | brolly.dev/global-rate-limit=true";
    let manifest = [
        limited("web", &limit(50)),
        limited("other", &limit(50)),
        limited("twice", &format!("{0}, {0}", limit(10))),
        limited("local", "{rateLimit: {requests: 2, period: 24h}}"),
        limited("refills", "{rateLimit: {requests: 2, burst: 1, global: true}}"),
        limited(
            "plans",
            &format!(
                "{{requestHeaders: {{set: {{X-Rates: '{rates}'}}}}}}, {{rateLimit: {{requests: 99, ratesFrom: X-Rates, global: true}}}}"
            ),
        ),
        services(&[&server]),
        Ingress::new("shop", &["shop Prefix /a a", "shop Prefix /b a"]).with(annotations).to_string(),
    ]
    .concat();
    let replicas = join_all([(); 3].map(|()| replica(&redis, &manifest, &[PATIENT, "--workers=2"]))).await;

    assert_eq!(allowed(&replicas, "web/", "secret-key", 60).await, 50);
    let refused = replicas[0].visit("web/", &[("x-key", "secret-key")]).await;
    assert_eq!(refused.status, 429);
    assert!((1600..=1728).contains(&refused.header("retry-after").unwrap().parse().unwrap()), "{refused:?}");
    // One replica may use the whole limit, and neither another client nor another Route is affected.
    assert_eq!(allowed(&replicas[..1], "web/", "another", 60).await, 50);
    assert_eq!(allowed(&replicas, "other/", "secret-key", 20).await, 50);
    assert_eq!(allowed(&replicas, "twice/", "k", 10).await, 10);
    assert_eq!(allowed(&replicas, "plans/", "k", 5).await, 4);
    assert_eq!(allowed(&replicas, "local/", "k", 5).await, 6);
    assert_eq!(allowed(&replicas, "shop/a", "k", 1).await + allowed(&replicas, "shop/b", "k", 5).await, 6);
    until("the bucket is empty", async || allowed(&replicas, "refills/", "k", 1).await < 3).await;
    until("the bucket refills", async || allowed(&replicas, "refills/", "k", 1).await > 0).await;

    // The count outlives a replica, and another prefix counts apart.
    assert_eq!(allowed(&[replica(&redis, &manifest, &[PATIENT]).await], "web/", "secret-key", 1).await, 0);
    let staging = replica(&redis, &manifest, &[PATIENT, "--rate-limit-store-prefix=staging"]).await;
    assert_eq!(allowed(&[staging], "web/", "secret-key", 1).await, 1);

    let keys = redis.command("KEYS brolly:{Route/default/web:*").await;
    assert!(keys.lines().count() == 2 && !keys.contains("secret-key"), "{keys}");
    for key in keys.lines() {
        assert!((80_000..=86_400).contains(&redis.command(&format!("TTL {key}")).await.parse().unwrap()));
    }
    redis.command("SCRIPT FLUSH").await;
    assert_eq!(allowed(&replicas, "web/", "after the flush", 20).await, 50);
    for replica in &replicas {
        assert_eq!(replica.metric(BY_SHARE).await, 0.0);
    }
}

#[tokio::test]
async fn a_store_that_is_stopped_frozen_or_full_costs_no_request_and_is_used_again_afterwards() {
    let mut redis = Redis::start(Ipv4Addr::LOCALHOST.into()).await;
    let manifest = limited("web", &limit(4)) + &route("free", "filters: [{respond: {}}]");
    let replicas = [replica(&redis, &manifest, &["--rate-limit-store-timeout=1s"]).await];
    let (brolly, failed) = (&replicas[0], async |count| {
        replicas[0].await_metric(UP, 0).await;
        let before = replicas[0].metric(BY_SHARE).await;
        assert_eq!(allowed(&replicas, "web/", &format!("during {count}"), 6).await, 4);
        assert_eq!(replicas[0].metric(BY_SHARE).await, before + 6.0);
    });
    brolly.await_metric(UP, 1).await;
    assert_eq!(allowed(&replicas, "web/", "before", 6).await, 4);

    redis.stop().await;
    failed(1).await;
    assert_eq!(allowed(&replicas, "web/", "before", 6).await, 0, "the failure gave the client a new burst");
    redis.restart().await;
    brolly.await_metric(UP, 1).await;

    // These requests are sent before Brolly knows, so they wait for the timeout. The one worker serves on meanwhile.
    redis.signal(Signal::STOP);
    let (waited, free) = tokio::join!(allowed(&replicas, "web/", "frozen", 6), brolly.visit("free/", &[]));
    assert_eq!((waited, free.status), (4, 200));
    failed(2).await;
    redis.signal(Signal::CONT);
    brolly.await_metric(UP, 1).await;

    redis.command("CONFIG SET maxmemory 1").await;
    failed(3).await;
    redis.command("CONFIG SET maxmemory 0").await;
    brolly.await_metric(UP, 1).await;
    let before = brolly.metric(BY_SHARE).await;
    assert_eq!((allowed(&replicas, "web/", "after", 6).await, brolly.metric(BY_SHARE).await), (4, before));

    let warnings = brolly.lines(json!({"level": "WARN", "server": redis.address}));
    for cause in ["no answer within 1s", "OOM"] {
        assert!(warnings.iter().any(|line| line["cause"].as_str().unwrap().contains(cause)), "{cause}: {warnings:?}");
    }
}

#[tokio::test]
async fn a_wrong_password_or_authority_is_named_and_its_correction_needs_no_restart() {
    let redis = Redis::start(Ipv4Addr::LOCALHOST.into()).await;
    let stranger = Authority::new().pem();
    for (file, wrong, cause) in [("password", "wrong", "WRONGPASS"), ("ca.crt", &stranger, "certificate")] {
        let right = std::fs::read(redis.file(file)).unwrap();
        std::fs::write(redis.file(file), wrong).unwrap();
        let brolly = replica(&redis, &limited("web", &limit(4)), &[PATIENT]).await;
        let warning = brolly.logged(json!({"level": "WARN", "server": redis.address})).await;
        assert!(warning["cause"].as_str().unwrap().contains(cause), "{warning}");
        assert_eq!((brolly.visit("web/", &[]).await.status, brolly.metric(UP).await), (200, 0.0));
        std::fs::write(redis.file(file), right).unwrap();
        brolly.await_metric(UP, 1).await;
    }

    // The account of the guide, with its password in the URL.
    let guide = include_str!("../../docs/guides/replicas.md");
    redis
        .command(&guide.lines().find(|line| line.starts_with("ACL SETUSER")).unwrap().replace("PASSWORD", "a@b"))
        .await;
    let url = format!("--rate-limit-store=valkeys://brolly:a%40b@{}", redis.address);
    let flags = redis.flags();
    let brolly =
        Brolly::with_flags(&limited("web", &limit(4)), &[&url, &flags[1], &flags[2], &flags[3], PATIENT]).await;
    brolly.await_metric(UP, 1).await;
    assert!(brolly.lines(json!({})).iter().all(|line| !line.to_string().contains("a%40b")));
}
