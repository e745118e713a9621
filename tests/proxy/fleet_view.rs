//! The API and `top` on a fleet: they cover every replica, say which ones are missing, and can show one.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::*;

const HISTORY: [&str; 3] = ["--analytics=sqlite", "--analytics-sample-rate=1", "--analytics-batch-interval=50ms"];

async fn send(replica: &Brolly, count: usize, target: &str) {
    let mut client = replica.client(Http::One).await;
    for _ in 0..count {
        client.get(target).await;
    }
}

fn respond(name: &str, status: u16) -> String {
    route(name, &format!("match: {{path: {{prefix: /{name}}}}}, filters: [{{respond: {{status: {status}}}}}]"))
}

fn missing(answer: &Value) -> Vec<String> {
    columns(answer["replicas"]["missing"].as_array().map_or(&[][..], Vec::as_slice), "/replica /cause")
}

#[tokio::test]
async fn traffic_is_summed_and_quantiles_come_from_the_merged_histograms() {
    let server = Server::start("a");
    let (_fleet, replicas) = LocalFleet::start(3, &site("", &[&server]), &HISTORY).await;
    let admin = replicas[0].admin().await;
    // One replica has only slow requests. An average of the replicas' medians would be above 300 ms.
    server.set_delay(1000);
    tokio::join!(send(&replicas[2], 1, "/"), send(&replicas[2], 1, "/"));
    server.set_delay(0);
    tokio::join!(send(&replicas[0], 8, "/"), send(&replicas[1], 10, "/"));

    let top = eventually("top has every request", async || {
        Some(admin.get("/top").await).filter(|top| top["routes"][0]["requests"] == 20)
    })
    .await;
    assert_eq!(top["replicas"], json!({"total": 3, "answered": 3, "missing": []}));
    assert_eq!(top["endpoints"][0]["statuses"], json!({"200": 20}));
    assert_eq!(admin.get("/top?replica=r0").await["routes"][0]["requests"], 8);
    let (code, printed) = command(&["top", "--once", &format!("--admin=http://{}", admin.address), "--replica=r1"]);
    assert!(code == 0 && printed.starts_with("r1: ") && printed.contains("  10  "), "{printed}");

    admin.await_total(20).await;
    let (summary, slow) = (admin.get("/analytics/summary").await, admin.get("/analytics/summary?replica=r2").await);
    assert_eq!((&slow["requests"], &summary["p99Ms"]), (&json!(2), &slow["p99Ms"]));
    for figures in [&summary, &top["routes"][0]] {
        let [median, tail] = ["p50Ms", "p95Ms"].map(|name| figures[name].as_f64().unwrap());
        assert!(tail > 950.0 && median < tail / 4.0, "{figures}");
    }
    let steps = admin.items("/analytics/timeseries").await;
    assert_eq!(steps.iter().map(|step| step["requests"].as_u64().unwrap()).sum::<u64>(), 20);
}

#[tokio::test]
async fn rankings_and_pages_are_those_of_the_whole_fleet() {
    let manifest = [respond("first", 500), respond("second", 500), respond("shared", 500)].concat();
    let (_fleet, replicas) = LocalFleet::start(2, &manifest, &HISTORY).await;
    // The fleet's busiest route is the busiest on neither replica.
    for (replica, own) in replicas.iter().zip(["/first", "/second"]) {
        send(replica, 4, own).await;
        send(replica, 3, "/shared").await;
    }
    let admin = replicas[1].admin().await;
    admin.await_total(14).await;
    assert_eq!(columns(&admin.items("/analytics/top-routes?limit=1").await, "/route /errors"), ["default/shared 6"]);
    assert_eq!(columns(&admin.items("/analytics/top-errors?limit=1").await, "/path /requests"), ["/shared 6"]);

    let newest = admin.items("/analytics/requests?limit=9").await;
    assert!(newest.is_sorted_by_key(|row| -row["time"].as_i64().unwrap()));
    let mut names = columns(&newest, "/replica");
    names.sort();
    assert_eq!(names, [&["r0"; 2][..], &["r1"; 7]].concat());
    assert_eq!(columns(&admin.items("/analytics/requests?replica=r0").await, "/replica"), ["r0"; 7]);
}

#[tokio::test]
async fn an_endpoint_that_one_replica_holds_down_is_down_everywhere_with_the_count() {
    let server = Server::start("a");
    let (_fleet, replicas) = LocalFleet::start(2, &site("", &[&server]), &[]).await;
    let admin = replicas[0].admin().await;
    server.stop().await;
    assert_eq!(replicas[1].get("/").await.status, 502);

    let status = admin.get("/pools/default/web").await["status"].take();
    assert_eq!((&status["reason"], &status["healthyEndpoints"]), (&json!("AllDown"), &json!(0)));
    let cause = status["endpoints"][0]["cause"].as_str().unwrap();
    assert!(cause.contains("refused") && cause.ends_with("(on 1 of 2 replicas)"), "{cause}");
    assert_eq!(columns(&admin.items("/routes").await, "/status/ready"), ["false"]);
    assert_eq!(admin.get("/topology").await["pools"][0]["health"], "down");
    assert_eq!(admin.get("/top").await["endpoints"][0]["verdict"], format!("down: {cause}"));
    for (replica, healthy) in [("r0", 1), ("r1", 0)] {
        assert_eq!(
            admin.get(&format!("/pools/default/web?replica={replica}")).await["status"]["healthyEndpoints"],
            healthy
        );
    }
    let url = format!("--admin=http://{}", admin.address);
    for line in [&["status", &url][..], &["explain", &url, "http://test/"]] {
        let (code, printed) = command(line);
        assert!(code != 0 && printed.contains("(on 1 of 2 replicas)"), "{printed}");
        assert!(!command(&[line, &["--replica=r1"]].concat()).1.contains("replicas)"));
    }

    assert_eq!(replicas[0].get("/").await.status, 502);
    assert!(admin.get("/pools").await.to_string().contains("(on 2 of 2 replicas)"));
    server.resume();
    until("the pool is ready", async || admin.get("/pools/default/web").await["status"]["ready"] == true).await;
}

#[tokio::test]
async fn a_peer_that_is_frozen_gone_or_has_another_key_is_named_and_fails_no_request() {
    let (manifest, fleet) = (respond("ok", 200), LocalFleet::new(5));
    fleet.set_key(3, "the key of some other installation of Brolly");
    let replicas = futures_util::future::join_all([0, 1, 3, 4].map(|at| fleet.replica(at, &manifest, &HISTORY))).await;
    let admin = replicas[0].admin().await;
    send(&replicas[0], 1, "/ok").await;
    send(&replicas[3], 2, "/ok").await;
    admin.await_total(3).await;
    replicas[1].signal(Signal::STOP);

    let paths = ["/top", "/topology", "/routes", "/routes/default/ok", "/analytics/summary", "/replicas"];
    for answer in futures_util::future::join_all(paths.map(|path| admin.get(path))).await {
        let causes = missing(&answer);
        let expected = ["r1 no answer within", "r2 connection refused", "r3 it has a different fleet key"];
        assert!(expected.iter().all(|start| causes.iter().any(|cause| cause.starts_with(start))), "{answer}");
        assert_eq!(answer["replicas"]["total"], 5);
    }
    assert_eq!(replicas[0].get("/ok").await.status, 200);
    assert!(replicas[0].metric("brolly_fleet_unreachable_replicas").await >= 3.0);
    let (_, printed) = command(&["top", "--once", &format!("--admin=http://{}", admin.address)]);
    assert!(printed.contains("of 5 replicas are included. Missing: r1 (no answer"), "{printed}");
    assert!(
        admin.refusal("GET /top?replica=r2", "").await.starts_with("502 cannot ask the replica r2: connection refused")
    );
    assert!(admin.refusal("GET /top?replica=r9", "").await.starts_with("404 there is no replica r9"));

    // A new key needs no restart.
    replicas[1].signal(Signal::CONT);
    std::fs::copy(fleet.key_file(0), fleet.key_file(3)).unwrap();
    until("only r2 is missing", async || missing(&admin.get("/replicas").await).len() == 1).await;
}

#[tokio::test]
async fn replicas_are_found_in_the_endpoint_slices_of_the_service() {
    let fleet = LocalFleet::new(3);
    let slice = |endpoints: &[(usize, &str)]| {
        let endpoint = |(at, rest): &(usize, &str)| format!("{{addresses: ['{}'], {rest}}}", fleet.addresses[*at].ip());
        format!(
            "apiVersion: discovery.k8s.io/v1\nkind: EndpointSlice\nendpoints: [{}]\n\
             metadata: {{name: brolly-1, labels: {{kubernetes.io/service-name: brolly}}}}\n",
            Vec::from_iter(endpoints.iter().map(endpoint)).join(", ")
        )
    };
    let start = async |at: usize| {
        let mut flags = fleet.flags(at);
        flags.retain(|flag| !flag.starts_with("--fleet-peers"));
        flags.push("--fleet-service=default/brolly".into());
        Brolly::with_flags(&respond("ok", 200), &Vec::from_iter(flags.iter().map(String::as_str))).await
    };
    let (first, _second) = tokio::join!(start(0), start(1));
    let admin = first.admin().await;
    let problem = admin.get("/top").await["replicas"]["problem"].take();
    assert_eq!(problem, "Service default/brolly has no EndpointSlices that Brolly can read");

    let listed = async || columns(&admin.items("/replicas").await, "/name /ready").join(", ");
    let (own, second) = ((0, "targetRef: {name: r0}"), (1, "targetRef: {name: r1}"));
    for (endpoints, expected, ready) in [
        ([own, second, (2, "targetRef: {name: r2}, conditions: {ready: false}")], "r0 true, r1 true, r2 false", 2),
        // A pod that has exited is not missing. One that is listed under another name does not count itself twice.
        ([(0, "targetRef: {name: other}"), second, (2, "conditions: {terminating: true}")], "r0 true, r1 true", 2),
    ] {
        std::fs::write(first.path("slice.yaml"), slice(&endpoints)).unwrap();
        until(expected, async || listed().await == expected).await;
        first.await_metric("brolly_fleet_replicas", ready).await;
    }
}
