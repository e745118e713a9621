//! These stop the API server or stand between it and Brolly, so they need the private cluster.

use std::{
    net::SocketAddr,
    path::Path,
    sync::{Arc, Mutex},
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

use crate::{cluster::*, harness::*, release::*, resilience::renew, rollout::STEADY};

async fn api_server_is_up() -> bool {
    tool("kubectl", &["get", "--raw", "/readyz"], "").await.is_ok()
}

async fn stop_api_server_for(time: Duration) {
    let file = |extension| Path::new(&setting("STATE")).join("kube-apiserver").with_extension(extension);
    let pid = std::fs::read_to_string(file("pid")).unwrap().trim().parse().unwrap();
    kill_process(Pid::from_raw(pid).unwrap(), Signal::KILL).unwrap();
    until("the API server is down", async || !api_server_is_up().await).await;
    tokio::time::sleep(time).await;
    assert!(std::process::Command::new("bash").arg(file("start")).status().unwrap().success());
    within(PATIENCE * 3, "the API server is back", async || api_server_is_up().await.then_some(())).await;
    restart_controllers().await;
}

/// Left alone, their watches back off for up to a minute. The next test's pods would start late, and its node ports
/// would stay closed. Traffic continues meanwhile, because kube-proxy's rules stay in the kernel.
async fn restart_controllers() {
    for daemon in ["kube-controller-manager", "kube-scheduler", "kube-proxy"] {
        let file = |extension| Path::new(&setting("STATE")).join(daemon).with_extension(extension);
        let pid = Pid::from_raw(std::fs::read_to_string(file("pid")).unwrap().trim().parse().unwrap()).unwrap();
        kill_process(pid, Signal::KILL).unwrap();
        until("it has ended", async || rustix::process::test_kill_process(pid).is_err()).await;
        assert!(std::process::Command::new("bash").arg(file("start")).status().unwrap().success());
    }
}

#[tokio::test]
async fn thirty_seconds_without_the_api_server_fail_no_request_and_later_changes_apply() {
    let namespace = Namespace::new().await;
    let release = Release::install(&namespace, "brolly", "--set accessLog=false").await;
    apply_quick_start(&namespace).await;
    let load = Load::start(release.await_status(SHOP, 200).await, SHOP, &STEADY);
    let events = namespace.events().await;

    stop_api_server_for(Duration::from_secs(30)).await;
    assert_eq!(namespace.events().await, events);
    namespace.apply(&route("later", "pool: web, match: {hosts: [later.test]}")).await;
    release.await_status("later.test", 200).await;
    namespace.await_condition("route/later", "Ready", "Ready").await;
    println!("{:?}", load.finish().await);
    for pod in release.pods().await {
        assert_eq!(pod["status"]["containerStatuses"][0]["restartCount"], 0);
    }
}

/// Stands between Brolly and the API server.
struct Relay {
    server: Server,
    silence: Arc<Mutex<CancellationToken>>,
}

impl Relay {
    fn start() -> Self {
        let api_server = SocketAddr::new(setting("ADDRESS").parse().unwrap(), 6443);
        let silence = Arc::<Mutex<CancellationToken>>::default();
        let current = silence.clone();
        let server = Server::build("relay", SocketAddr::new(api_server.ip(), 0), move |mut near, _| {
            let silence = current.lock().unwrap().clone();
            async move {
                let Ok(mut far) = TcpStream::connect(api_server).await else { return };
                if silence.run_until_cancelled(tokio::io::copy_bidirectional(&mut near, &mut far)).await.is_none() {
                    std::future::pending().await
                }
            }
        });
        Self { server, silence }
    }

    /// The connections that are open stay so, and carry nothing more.
    fn fall_silent(&self) {
        std::mem::take(&mut *self.silence.lock().unwrap()).cancel();
    }

    async fn controller(&self, namespace: &Namespace) -> Brolly {
        namespace.start_controller(Some(self.server.address), &[]).await
    }
}

#[tokio::test]
async fn readiness_waits_for_the_first_lists_and_a_relist_drops_what_vanished() {
    let (namespace, relay, a) = (Namespace::new().await, Relay::start(), server("a"));
    namespace.apply(&site("", &[&a])).await;
    relay.server.stop().await;
    let brolly = relay.controller(&namespace).await;
    brolly.logged(json!({"message": "watch failed"})).await;
    assert_eq!((brolly.ask("/readyz").await.status, brolly.ask("/healthz").await.status), (503, 200));
    relay.server.resume();
    until("it is ready", async || brolly.ask("/readyz").await.status == 200).await;
    assert_eq!(brolly.get("/").await.by(), "a");

    // A restarted API server cannot resume a watch from before the deletion, so only a new list can tell.
    relay.server.stop().await;
    namespace.kubectl("delete route web").await;
    stop_api_server_for(Duration::ZERO).await;
    assert_eq!((brolly.ask("/readyz").await.status, brolly.get("/").await.status), (200, 200));
    relay.server.resume();
    until("the Route is gone", async || brolly.get("/").await.status == 404).await;
}

#[tokio::test]
async fn a_watch_that_falls_silent_is_noticed_within_a_minute() {
    let (namespace, relay, a) = (Namespace::new().await, Relay::start(), server("a"));
    namespace.apply(&pool("web", "", &[&a])).await;
    let brolly = relay.controller(&namespace).await.ready().await;
    namespace.await_condition("pool/web", "Ready", "Ready").await;
    relay.fall_silent();
    namespace.apply(&route("web", "pool: web")).await;
    assert_eq!(brolly.get("/").await.status, 404);
    within(Duration::from_secs(60), "the Route is served", async || (brolly.get("/").await.by() == "a").then_some(()))
        .await;
}

#[tokio::test]
async fn a_heartbeat_outlasts_an_outage_by_one_duration() {
    let (namespace, relay, a) = (Namespace::new().await, Relay::start(), server("a"));
    namespace.apply(&(site("", &[]) + &backend("web", &a, "heartbeat: {leaseName: a}") + &lease("a", 5))).await;
    let brolly = relay.controller(&namespace).await.ready().await;
    renew(&namespace, "a").await;
    brolly.await_metric("brolly_backend_up", 1).await;
    let load = Load::start(brolly.http, "test", &STEADY);
    relay.server.stop().await;
    tokio::time::sleep(Duration::from_secs(10)).await;
    load.finish().await;

    let resumed = std::time::Instant::now();
    relay.server.resume();
    brolly.await_metric("brolly_backend_up", 0).await;
    assert!(resumed.elapsed() >= Duration::from_secs(5));
}

/// The private cluster has no route to 192.0.2.1.
#[tokio::test]
async fn without_a_route_to_ipv4_the_ipv6_addresses_of_a_name_are_its_endpoints() {
    let (six, dns) = (Server::start_at("six", "[::1]:0".parse().unwrap()), Dns::start(&["192.0.2.1", "::1"]).await);
    let backend = object("Backend", "one", &format!("pool: web, url: 'app.example:{}'", six.address.port()));
    let brolly = Brolly::with_flags(&(site("", &[]) + &backend), &[&dns.flag]).await;
    assert_eq!(brolly.get("/").await.by(), "six");
    brolly.logged(json!({"message": "request", "endpoint": six.address.to_string()})).await;
}
