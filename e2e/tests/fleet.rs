//! Several replicas, installed from the chart, behave as one: in traffic figures, in status and in Events.

use std::{net::SocketAddr, process::Stdio, time::Duration};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::{admin::account, browser::*, cluster::*, harness::*, release::*};

/// A running replica, with its HTTP and admin ports forwarded.
struct Pod {
    name: String,
    http: SocketAddr,
    admin: Admin,
    _forwards: [Child; 2],
}

impl Pod {
    async fn send(&self, host: &str, count: usize, status: u16) {
        let mut client = Client::connect(self.http, Http::One).await.unwrap();
        for _ in 0..count {
            assert_eq!(client.send("GET /", &[("host", host)], "").await.status, status, "{}", self.name);
        }
    }
}

/// Waits until `count` replicas answer each other. The leader comes first.
async fn replicas(release: &Release<'_>, count: usize, token: &str) -> Vec<Pod> {
    let namespace = release.namespace;
    let (mut names, leader) = eventually("the pods are ready, and one leads", async || {
        let is_ready = |pod: &&Value| {
            pod["metadata"]["deletionTimestamp"].is_null() && pod["status"]["containerStatuses"][0]["ready"] == true
        };
        let names = Vec::from_iter(release.pods().await.iter().filter(is_ready).map(|pod| name_of(pod).to_owned()));
        let lease = namespace.list("leases").await.pop()?;
        let leader = lease["spec"]["holderIdentity"].as_str()?.split('_').next()?.to_owned();
        (names.len() == count && names.contains(&leader)).then_some((names, leader))
    })
    .await;
    names.sort_by_key(|name| *name != leader);
    let mut pods = Vec::new();
    for name in names {
        let ((http, first), (admin, second)) =
            tokio::join!(port_forward(namespace, &name, 8080), port_forward(namespace, &name, 9091));
        let admin = Admin::at(admin).with("authorization", &format!("Bearer {token}"));
        let whole = json!({"total": count, "answered": count, "missing": []});
        until("every replica answers", async || admin.call("GET /replicas", "").await.1["replicas"] == whole).await;
        pods.push(Pod { name, http, admin, _forwards: [first, second] });
    }
    pods
}

/// Sends requests to every replica. Each of them must then show all of the requests.
async fn assert_all_traffic_is_shown(namespace: &Namespace, pods: &[Pod], host: &str) {
    let (route, total) = (format!("{}/{host}", namespace.name), 50 * pods.len());
    futures_util::future::join_all(pods.iter().map(|pod| pod.send(host, 50, 200))).await;
    let requests =
        |top: Value| Some(top["routes"].as_array()?.iter().find(|row| row["route"] == route)?["requests"].clone());
    until("top shows every request", async || requests(pods[0].admin.get("/top").await) == Some(total.into())).await;
    assert_eq!(requests(pods[0].admin.get(&format!("/top?replica={}", pods[1].name)).await), Some(50.into()));
    for pod in pods {
        let summary = async || pod.admin.get(&format!("/analytics/summary?route={route}")).await;
        until("history has every request", async || summary().await["requests"] == total).await;
    }
}

async fn await_cause(namespace: &Namespace, count: &str) {
    until(count, async || {
        let status = namespace.get("pool/web").await["status"].take();
        let cause = status["endpoints"][0]["cause"].as_str().unwrap_or_default();
        status["healthy"] == "0/1" && cause.contains("refused") && cause.ends_with(&format!("(on {count} replicas)"))
    })
    .await;
}

/// The reasons of the health Events, with how often each has occurred.
async fn health_events(namespace: &Namespace) -> Vec<String> {
    let mut events = namespace.list("events.events.k8s.io --field-selector reportingController=brolly").await;
    events.retain(|event| event["reason"].as_str().unwrap().starts_with("Endpoint"));
    events.iter_mut().for_each(|event| event["count"] = event["series"]["count"].as_u64().unwrap_or(1).into());
    let mut lines = columns(&events, "/regarding/kind /reason /count");
    lines.sort();
    lines
}

/// Signals the pod's process. It needs the private cluster, which has its own `/proc` and no other processes in it.
fn signal(pod: &Pod, signal: Signal) {
    setting("STATE");
    let own = format!("BROLLY_REPLICA_NAME={}\0", pod.name);
    let pid = std::fs::read_dir("/proc").unwrap().flatten().find_map(|entry| {
        let environment = std::fs::read(entry.path().join("environ")).ok()?;
        String::from_utf8_lossy(&environment).contains(&own).then(|| entry.file_name().to_str()?.parse().ok())?
    });
    kill_process(Pid::from_raw(pid.unwrap()).unwrap(), signal).unwrap();
}

/// With `--kubeconfig`, `e2e/run` skips the tests that have `outage` in their name.
#[tokio::test]
async fn two_and_three_replicas_show_all_traffic_and_every_outage_also_while_one_is_killed() {
    let (namespace, foreign, a, b) = (Namespace::new().await, Namespace::bare().await, server("a"), server("b"));
    let served = format!("--set namespaces={{{},{}}}", namespace.name, foreign.name);
    // Brolly's own namespace is not among those that it serves, so the chart has to grant the EndpointSlices.
    let home = Namespace::bare().await;
    let release = Release::install(&home, "brolly", &format!("{served} --set drain.delaySeconds=0")).await;
    let hosts =
        ["two", "again", "three", "survivors"].map(|host| route(host, &format!("pool: b, match: {{hosts: [{host}]}}")));
    let ingress = Ingress::new("web", &["ingress Prefix / a"]).to_string() + &services(&[&a]);
    let web = pool("web", "", &[&a]) + &route("web", "pool: web, match: {hosts: [web]}");
    namespace.apply(&[web, pool("b", "", &[&b]), hosts.concat(), ingress].concat()).await;
    foreign
        .apply(
            &(pool("classified", "", &[&b]) + &route("classified", "pool: classified, match: {hosts: [classified]}")),
        )
        .await;
    let (_, token) = account(&namespace, "reader", "get,list").await;
    let pods = replicas(&release, 2, &token).await;
    namespace.await_row("pools", "web RoundRobin 1/1 True").await;
    foreign.await_row("pools", "classified RoundRobin 1/1 True").await;
    let key = home.get("secret/brolly-fleet").await["data"]["key"].take();
    assert_all_traffic_is_shown(&namespace, &pods, "two").await;

    // A user sees no more through a peer than RBAC allows.
    pods[1].send("classified", 5, 200).await;
    assert_all_traffic_is_shown(&namespace, &pods, "again").await;
    let through_peer = format!("?replica={}", pods[1].name);
    for path in ["/top", "/topology", "/pools", "/analytics/requests", "/analytics/top-routes", "/analytics/top-errors"]
    {
        for query in ["", &through_peer] {
            let answer = pods[0].admin.get(&format!("{path}{query}")).await.to_string();
            assert!(!answer.contains("classified"), "{path}{query}: {answer}");
        }
    }
    assert_eq!(pods[0].admin.get("/analytics/summary").await["requests"], 200);
    let classified = format!("GET /pools/{}/classified{through_peer}", foreign.name);
    assert_eq!(pods[0].admin.call(&classified, "").await.0, 403);
    assert_eq!(Admin::at(pods[0].admin.address).call(&format!("GET /top{through_peer}"), "").await.0, 401);

    // Only the follower gets traffic, so only the follower can know that the endpoint is down.
    a.stop().await;
    pods[1].send("web", 1, 502).await;
    let failed_at = std::time::Instant::now();
    pods[1].send("ingress", 1, 502).await;
    await_cause(&namespace, "1 of 2").await;
    println!("status showed the follower's finding after {:?}", failed_at.elapsed());
    assert!(namespace.await_event("Pool/web EndpointDown").await.contains("(on 1 of 2 replicas)"));
    assert!(namespace.await_event("Ingress/web EndpointDown").await.contains("(on 1 of 2 replicas)"));

    release.helm("upgrade", &format!("{served} --set crds.enabled=false,drain.delaySeconds=0,replicaCount=3")).await;
    assert_eq!(home.get("secret/brolly-fleet").await["data"]["key"], key);
    let pods = replicas(&release, 3, &token).await;
    await_cause(&namespace, "1 of 3").await;
    for follower in &pods[1..] {
        follower.send("web", 1, 502).await;
        follower.send("ingress", 1, 502).await;
    }
    await_cause(&namespace, "2 of 3").await;
    assert_all_traffic_is_shown(&namespace, &pods, "three").await;

    // Settled, though an endpoint is down: nothing is written.
    let versions = async || columns(&namespace.list("brolly,events").await, "/metadata/resourceVersion");
    until("nothing is written for several polls", async || {
        let before = versions().await;
        tokio::time::sleep(Duration::from_secs(4)).await;
        versions().await == before
    })
    .await;

    // A frozen follower is named in status and on the dashboard.
    let browser = Browser::start(pods[1].admin.address).await;
    browser.open("/#/pools").await;
    browser.fill("Token", &format!("{token}{ENTER}")).await;
    browser.await_text("All 3 replicas").await;
    let missing = async || namespace.get("pool/b").await["status"]["missingReplicas"].take();
    signal(&pods[2], Signal::STOP);
    until("status names the frozen replica", async || missing().await == json!([pods[2].name])).await;
    browser.await_text(&format!("Only 2 of 3 replicas are included. Missing: {} (", pods[2].name)).await;
    browser.screenshot("missing-replica").await;
    signal(&pods[2], Signal::CONT);
    until("status is complete again", async || missing().await.is_null()).await;
    browser.click("Replicas").await;
    browser.await_text("Started").await;
    browser.screenshot("replicas").await;
    assert_eq!(browser.errors().await, [Value::Null; 0]);
    drop(browser);

    // The leader is killed. Its successor reports no false recovery, and repeats no Event.
    let holder = async || home.get("lease/brolly-leader-brolly").await["spec"]["holderIdentity"].take();
    let killed = holder().await;
    signal(&pods[0], Signal::KILL);
    assert_all_traffic_is_shown(&namespace, &pods[1..], "survivors").await;
    until("another process leads", async || holder().await != killed).await;
    namespace.apply(&pool("web", "strategy: Random", &[&a])).await;
    namespace.await_condition("pool/web", "Ready", "AllDown").await;
    await_cause(&namespace, "2 of 3").await;
    assert_eq!(health_events(&namespace).await, ["Ingress EndpointDown 1", "Pool EndpointDown 1"]);

    a.resume();
    namespace.await_row("pools", "web Random 1/1 True").await;
    let once_each = ["Ingress EndpointDown 1", "Ingress EndpointUp 1", "Pool EndpointDown 1", "Pool EndpointUp 1"];
    until("each change has one Event", async || health_events(&namespace).await == once_each).await;
}

#[tokio::test]
async fn replicas_that_share_clickhouse_count_each_request_once() {
    let (a, fleet, folder) = (Server::start("a"), LocalFleet::new(3), tempfile::tempdir().unwrap());
    let mut command = Command::new(setting("PYTHON"));
    command.args(["e2e/peers/clickhouse_http.py", "0"]).arg(folder.path());
    let mut engine = command.stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let port = BufReader::new(engine.stdout.take().unwrap()).lines().next_line().await.unwrap();
    let url = format!("http://brolly:p%40ss@127.0.0.1:{}/edge", port.expect("pip install chdb-core"));

    let (manifest, mut replicas) = (site("", &[&a]), Vec::new());
    // The third replica has not switched to ClickHouse yet.
    for (at, store, requests) in [(0, &*url, 3), (1, &*url, 4), (2, "sqlite", 5)] {
        let replica = fleet.replica(at, &manifest, &["--analytics", store, "--analytics-batch-interval=100ms"]).await;
        replica.client(Http::One).await.sample(requests).await;
        replicas.push((replica.admin().await, replica));
    }
    for ((admin, _), total) in replicas.iter().zip([7, 7, 5]) {
        admin.await_total(total).await;
        assert_eq!(admin.items("/analytics/requests").await.len() as u64, total);
    }
    assert_eq!(replicas[0].0.get("/analytics/summary?replica=r1").await["requests"], 4);
    let missing = replicas[2].0.get("/analytics/summary").await["replicas"]["missing"].take();
    assert_eq!(columns(missing.as_array().unwrap(), "/cause"), ["it stores its history in ClickHouse"; 2]);
}
