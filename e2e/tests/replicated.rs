//! What the chart's replicas have in common: global rate limits, TLS sessions, the audit trail and history.

use std::{net::SocketAddr, time::Duration};

use serde_json::{Value, json};

use crate::{admin::account, browser::*, cluster::*, harness::*, redis::*, release::*};

const QUICK: &str = "--set drain.delaySeconds=0";
const LIMITED: &str =
    "filters: [{rateLimit: {requests: 10, period: 24h, key: request.header.X-Key, global: true}}, {respond: {}}]";

struct Pod {
    name: String,
    ip: std::net::IpAddr,
}

impl Pod {
    fn port(&self, port: u16) -> SocketAddr {
        SocketAddr::new(self.ip, port)
    }

    async fn metric(&self, selector: &str) -> Option<f64> {
        let mut client = Client::connect(self.port(9090), Http::One).await.ok()?;
        Some(sum_of(&client.try_send(request("GET /metrics", &[("host", "pod")], full(""))).await.ok()?.text, selector))
    }

    async fn await_metric(&self, selector: &str, value: usize) {
        until(&format!("{} has {selector} = {value}", self.name), async || {
            self.metric(selector).await == Some(value as f64)
        })
        .await;
    }
}

/// Waits until exactly `count` pods exist, and each of them counts all of them as ready.
async fn settled(release: &Release<'_>, count: usize) -> Vec<Pod> {
    within(Duration::from_secs(120), &format!("{count} replicas know each other"), async || {
        let mut pods = Vec::new();
        for listed in release.pods().await {
            let pod = Pod { name: name_of(&listed).into(), ip: listed["status"]["podIP"].as_str()?.parse().ok()? };
            let is_ready = listed["status"]["containerStatuses"][0]["ready"] == true;
            let stays = listed["metadata"]["deletionTimestamp"].is_null();
            (is_ready && stays && pod.metric("brolly_rate_limit_replicas").await? == count as f64).then_some(())?;
            pods.push(pod);
        }
        (pods.len() == count).then_some(pods)
    })
    .await
}

async fn await_route(pods: &[Pod], host: &str) {
    for pod in pods {
        until(host, async || get(pod.port(8080), host).await.is_some_and(|answer| answer.status == 200)).await;
    }
}

/// Sends 12 requests to each pod as a new client, and returns how many were allowed.
async fn allowed(pods: &[Pod]) -> usize {
    allowed_as(&fastrand::u64(..).to_string(), pods, 12).await
}

async fn allowed_as(key: &str, pods: &[Pod], each: usize) -> usize {
    let mut allowed = 0;
    for pod in (0..each).flat_map(|_| pods) {
        let mut client = Client::connect(pod.port(8080), Http::One).await.unwrap();
        let status = client.send("GET /", &[("host", "limited"), ("x-key", key)], "").await.status;
        assert!([200, 429].contains(&status), "{status}");
        allowed += usize::from(status == 200);
    }
    allowed
}

/// The pod gets no time to drain or to hand anything over.
async fn kill(namespace: &Namespace, pod: &Pod) {
    namespace.kubectl(&format!("delete pod {} --now", pod.name)).await;
}

async fn admin(namespace: &Namespace, pod: &Pod, token: &str) -> (Admin, tokio::process::Child) {
    let (address, forward) = port_forward(namespace, &format!("pod/{}", pod.name), 9091).await;
    (Admin::at(address).with("authorization", &format!("Bearer {token}")), forward)
}

/// Waits until each pod has these entries for the Route `audited`, oldest first, and no others.
async fn await_trail(namespace: &Namespace, pods: &[Pod], token: &str, expected: &[&str]) {
    for pod in pods {
        let ((admin, _forward), mut last) = (admin(namespace, pod, token).await, Vec::new());
        until(&format!("{} has the trail {expected:?}", pod.name), async || {
            let mut entries = admin.items(&format!("/audit?object=Route/{}/audited", namespace.name)).await;
            entries.reverse();
            let describe = |entry: &Value| {
                let mut changes = entry["changes"].as_array().unwrap().iter();
                let priority =
                    changes.find(|change| change["field"] == "spec.priority").and_then(|it| it["new"].as_str());
                let user = entry["user"].as_str().unwrap().rsplit(':').next().unwrap();
                format!("{} {}{user}", entry["action"].as_str().unwrap(), priority.unwrap_or_default())
            };
            let trail = Vec::from_iter(entries.iter().map(describe));
            if std::mem::replace(&mut last, trail.clone()) != trail {
                println!("{}: {trail:?}", pod.name);
            }
            trail == expected
        })
        .await;
    }
}

fn audited(priority: u32) -> String {
    route("audited", &format!("priority: {priority}, match: {{hosts: [audited]}}, filters: [{{respond: {{}}}}]"))
}

#[tokio::test]
async fn limits_sessions_and_the_audit_trail_hold_across_replicas_an_upgrade_and_a_killed_pod() {
    let (namespace, authority) = (Namespace::new().await, Authority::new());
    let mut redis = Redis::start(setting("ADDRESS").parse().unwrap()).await;
    let release = Release::install(&namespace, "brolly", QUICK).await;
    let (_, token) = account(&namespace, "alice", "get,list,delete").await;
    let objects = [
        route("limited", &format!("match: {{hosts: [limited]}}, {LIMITED}")),
        authority.issue("secure").secret("tls"),
        route("secure", "match: {hosts: [secure]}, tls: {secretName: tls}, filters: [{respond: {}}]"),
        secret("store", &[("password", PASSWORD), ("ca.crt", &redis.authority.pem())]),
        redis.client.secret("store-client"),
        audited(1),
    ];
    namespace.apply(&objects.concat()).await;
    namespace.apply(&audited(2)).await;

    // Two replicas with default values, so without a store.
    let pods = settled(&release, 2).await;
    await_route(&pods, "audited").await;
    assert_eq!((allowed(&pods).await, allowed(&pods[..1]).await), (10, 5));
    let (first, _forward) = admin(&namespace, &pods[0], &token).await;
    assert!(first.send(&format!("DELETE /api/v1/routes/{}/audited", namespace.name), "").await.status < 300);
    namespace.apply(&audited(3)).await;
    let mut trail = vec!["Created 1", "Updated 2", "Deleted alice", "Created 3"];
    await_trail(&namespace, &pods, &token, &trail).await;
    let dialler = Dialler::new(&authority);
    let resumes = async |pod: &Pod| {
        let (mut client, handshake) = dialler.connect(pod.port(8443), "secure", Http::One).await.unwrap();
        assert_eq!(client.send("GET /", &[("host", "secure")], "").await.status, 200);
        handshake.resumed
    };
    assert_eq!([resumes(&pods[0]).await, resumes(&pods[1]).await], [false, true]);

    // The upgrade replaces every pod.
    let store = format!(
        "--set rateLimitStore.url={},rateLimitStore.timeout=5s,rateLimitStore.password.secretName=store \
         --set rateLimitStore.tls.caSecretName=store,rateLimitStore.tls.clientSecretName=store-client",
        redis.url()
    );
    release.helm("upgrade", &format!("--reuse-values {store}")).await;
    let (old, pods) = (pods, settled(&release, 2).await);
    assert!(pods.iter().all(|pod| old.iter().all(|old| old.name != pod.name)));
    await_trail(&namespace, &pods, &token, &trail).await;
    assert!(resumes(&pods[0]).await);
    assert_eq!((allowed(&pods).await, allowed(&pods[..1]).await), (10, 10));

    // Three replicas, of which one is killed.
    namespace.kubectl("scale deployment/brolly --replicas 3").await;
    let pods = settled(&release, 3).await;
    assert_eq!((allowed(&pods).await, allowed_as("steady", &pods, 2).await), (10, 6));
    let ((), meanwhile) = tokio::join!(kill(&namespace, &pods[0]), allowed_as("steady", &pods[1..], 1));
    namespace.apply(&audited(4)).await;
    trail.push("Updated 4");
    let pods = settled(&release, 3).await;
    assert_eq!((meanwhile, allowed_as("steady", &pods, 5).await), (2, 2));
    await_trail(&namespace, &pods, &token, &trail).await;

    redis.stop().await;
    for pod in &pods {
        pod.await_metric("brolly_rate_limit_store_up", 0).await;
        assert!(resumes(pod).await);
    }
    assert_eq!((allowed(&pods).await, allowed(&pods[..1]).await), (9, 3));
    redis.restart().await;
    for pod in &pods {
        pod.await_metric("brolly_rate_limit_store_up", 1).await;
    }
    assert_eq!((allowed(&pods).await, allowed(&pods[..1]).await), (10, 10));
    release.assert_untroubled().await;
}

/// Volumes in folders of the node, for a cluster that has no provisioner. They are deleted when this is dropped.
struct Volumes(Vec<(String, tempfile::TempDir)>);

impl Volumes {
    async fn create(namespace: &Namespace, count: usize) -> Self {
        let volumes =
            Self((0..count).map(|n| (format!("{}-{n}", namespace.name), tempfile::tempdir().unwrap())).collect());
        let any_node = json!({"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "Exists"}]});
        let manifest = volumes.0.iter().map(|(name, folder)| {
            json!({"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": name}, "spec": {
                "capacity": {"storage": "1Gi"}, "accessModes": ["ReadWriteOnce"], "storageClassName": namespace.name,
                "local": {"path": folder.path()}, "nodeAffinity": {"required": {"nodeSelectorTerms": [any_node]}},
            }})
        });
        namespace.apply(&to_manifest(manifest)).await;
        volumes
    }
}

impl Drop for Volumes {
    fn drop(&mut self) {
        self.0.iter().for_each(|(name, _)| clean_up("kubectl", &["delete", "persistentvolume", name, "--wait=false"]));
    }
}

#[tokio::test]
async fn with_persistent_volumes_history_and_the_audit_trail_survive_the_loss_of_every_pod() {
    let namespace = Namespace::new().await;
    let _volumes = Volumes::create(&namespace, 2).await;
    let release = Release::install(&namespace, "brolly", &format!("{QUICK},replicaCount=1")).await;
    let (_, token) = account(&namespace, "alice", "get,list").await;
    namespace.apply(&audited(1)).await;

    // The guide's steps for an existing release.
    namespace.kubectl("annotate deployment/brolly helm.sh/resource-policy=keep").await;
    let persistence =
        format!("analytics.persistence.enabled=true,analytics.persistence.storageClassName={}", namespace.name);
    release.helm("upgrade", &format!("--reuse-values --set replicaCount=2,{persistence}")).await;
    namespace.kubectl("delete deployment/brolly").await;

    let pods = settled(&release, 2).await;
    for pod in pods.iter().cycle().take(10) {
        assert_eq!(get(pod.port(8080), "audited").await.unwrap().status, 200);
    }
    let await_history = async |pod: &Pod| {
        let (admin, _forward) = admin(&namespace, pod, &token).await;
        let path = format!("/analytics/summary?route={}/audited", namespace.name);
        until("10 requests are stored", async || admin.get(&path).await["requests"] == 10).await;
    };
    await_history(&pods[0]).await;

    let stopped = jiff::Timestamp::now().as_millisecond();
    namespace.kubectl("scale statefulset/brolly --replicas 0").await;
    settled(&release, 0).await;
    namespace.kubectl("scale statefulset/brolly --replicas 2").await;
    let pods = settled(&release, 2).await;
    await_history(&pods[1]).await;
    await_trail(&namespace, &pods, &token, &["Created 1"]).await;

    let (admin, _forward) = admin(&namespace, &pods[0], &token).await;
    assert!(admin.get("/analytics/since").await["allReplicasSince"].as_i64().unwrap() < stopped);
    let browser = Browser::start(admin.address).await;
    browser.open("/").await;
    browser.fill("Token", &format!("{token}{ENTER}")).await;
    browser.await_text("There is request history since").await;
    browser.screenshot("history-start").await;
    release.assert_untroubled().await;
}

#[tokio::test]
async fn the_chart_refuses_a_password_in_the_url_and_values_that_would_have_no_effect() {
    for (values, message) in [
        ("rateLimitStore.url=redis://:hunter2@valkey:6379", "must not contain a password"),
        ("rateLimitStore.password.secretName=valkey", "need rateLimitStore.url"),
        ("rateLimitStore.url=redis://valkey,rateLimitStore.tls.caSecretName=ca", "starts with rediss://"),
        ("analytics.persistence.enabled=true,kind=DaemonSet", "cannot be used with kind: DaemonSet"),
        ("analytics.persistence.enabled=true,analytics.store=off", "needs analytics.store: sqlite"),
    ] {
        let error = helm(&format!("template brolly {CHART} --set {values}")).await.unwrap_err();
        assert!(error.contains(message) && !error.contains("hunter2"), "{values}: {error}");
    }
}
