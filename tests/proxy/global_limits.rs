//! Global rate limits without a working store. The tests with a real Redis are in `e2e/tests/rate_limit_store.rs`.

use serde_json::json;
use tokio::net::TcpListener;

use crate::harness::*;

fn limited(name: &str, global: bool) -> String {
    let limit = format!("{{rateLimit: {{requests: 10, period: 24h, global: {global}}}}}");
    route(name, &format!("match: {{hosts: [{name}]}}, filters: [{limit}, {{respond: {{}}}}]"))
}

async fn allowed(replica: &Brolly, url: &str) -> usize {
    let mut allowed = 0;
    for _ in 0..12 {
        let status = replica.visit(url, &[]).await.status;
        assert!([200, 429, 503].contains(&status), "{status}");
        allowed += usize::from(status == 200);
    }
    allowed
}

#[tokio::test]
async fn without_a_store_the_replicas_divide_a_global_limit_and_no_other() {
    let server = Server::start("a");
    let ingress = |name: &str, global: &str| {
        let annotations = format!("limit-rpm=1 | limit-burst-multiplier=5 | brolly.dev/global-rate-limit={global}");
        Ingress::new(name, &[&format!("{name} Prefix / a")]).with(&annotations).to_string()
    };
    let manifest = [
        limited("global", true),
        limited("local", false),
        services(&[&server]),
        ingress("annotated", "true"),
        ingress("mistyped", "yes please"),
    ];
    for (size, expected) in [(1, [10, 10, 6, 6]), (2, [5, 10, 3, 6]), (3, [3, 10, 2, 6])] {
        let (_fleet, replicas) = LocalFleet::start(size, &manifest.concat(), &[]).await;
        for replica in &replicas {
            replica.await_metric("brolly_rate_limit_replicas", size.into()).await;
            for (url, expected) in ["global/", "local/", "annotated/", "mistyped/"].into_iter().zip(expected) {
                assert_eq!(allowed(replica, url).await, expected, "{url} with {size} replicas");
            }
            assert_eq!(replica.metric("brolly_rate_limit_decisions_total by=share").await, 24.0);
        }
        let problem =
            replicas[0].logged(json!({"message": "object has a problem", "object": "default/mistyped"})).await;
        assert!(problem.to_string().contains("brolly.dev/global-rate-limit"), "{problem}");
    }
}

#[tokio::test]
async fn a_store_that_never_answers_keeps_no_replica_from_starting_and_each_applies_its_share() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let store = format!("--rate-limit-store=redis://:hunter2@{}", silent.local_addr().unwrap());
    let (_fleet, replicas) = LocalFleet::start(2, &limited("global", true), &[&store]).await;
    for replica in &replicas {
        replica.await_metric("brolly_rate_limit_replicas", 2).await;
        assert_eq!(allowed(replica, "global/").await, 5);
        replica.logged(json!({"level": "WARN", "cause": "no answer within 2s"})).await;
        assert!(replica.ask("/metrics").await.text.contains("\nbrolly_rate_limit_store_up 0\n"));
        assert!(replica.metric("brolly_rate_limit_store_errors_total").await > 0.0);
        assert!(replica.lines(json!({})).iter().all(|line| !line.to_string().contains("hunter2")));
    }
}

#[test]
fn wrong_flags_for_the_store_are_explained_without_the_password() {
    let folder = tempfile::tempdir().unwrap();
    let empty = folder.path().join("empty");
    std::fs::write(&empty, "\n").unwrap();
    for (url, flag, message) in [
        ("http://:hunter2@127.0.0.1", "", "expected redis://HOST:PORT"),
        ("redis://:hunter2@127.0.0.1/db", "", "expected redis://HOST:PORT"),
        ("redis://user@127.0.0.1", "", "a user but no password"),
        ("rediss://127.0.0.1/#insecure", "", "#insecure is not supported"),
        ("redis://:hunter2@127.0.0.1", "password", "cannot be a password file too"),
        ("redis://127.0.0.1", "password", "empty is empty"),
        ("redis://127.0.0.1", "ca", "must start with rediss://"),
        ("rediss://127.0.0.1", "ca", "empty: ca.crt"),
    ] {
        let (url, file) =
            (format!("--rate-limit-store={url}"), format!("--rate-limit-store-{flag}-file={}", empty.display()));
        let arguments = ["run", "--from=/nonexistent", &url, &file];
        let (code, output) = command(&arguments[..3 + usize::from(!flag.is_empty())]);
        assert!(code == 2 && output.contains(message) && !output.contains("hunter2"), "{url}: {code} {output}");
    }
}
