//! Upgrades from the released chart and binary to this tree, and back. `e2e/cluster/build-released` builds the release.

use serde_json::{Value, json};

use crate::{cluster::*, harness::*, release::*};

const RELEASED_IMAGE: &str = "localhost/brolly:released";
const VALUES: &str = "--set accessLog=false,drain.delaySeconds=5 \
    --set extraPorts[0].name=inner,extraPorts[0].port=81,extraPorts[0].containerPort=8081";

fn released_chart() -> String {
    format!("{}/source/{CHART}", setting("RELEASED"))
}

/// A release that serves one of everything.
struct Site<'a> {
    release: Release<'a>,
    authority: Authority,
    /// Brolly's own kinds.
    manifest: String,
    _server: Server,
}

impl<'a> Site<'a> {
    async fn install_released(namespace: &'a Namespace) -> Self {
        namespace.kubectl("delete --ignore-not-found -f crds").await;
        let (release, server, authority) = (Release { namespace, name: "brolly" }, server("a"), Authority::new());
        let manifest = include_str!("upgrade.yaml").replace("SERVER", &server.url());
        release.helm_with(&released_chart(), RELEASED_IMAGE, "install", VALUES).await;
        let ingress = Ingress::new("web", &["ingress.test Prefix / a"]).with("affinity=cookie | proxy-body-size=1m");
        let others = [
            services(&[&server]),
            authority.issue("route.test").secret("tls"),
            secret("staff", &[("auth", "ann:{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=")]),
            lease("heartbeat", 3600),
            ingress.to_string(),
        ];
        namespace.apply(&others.concat()).await;
        namespace.apply(&manifest).await;
        Self { release, authority, manifest, _server: server }
    }

    /// Every object is ready, and every kind of request gets its response from pods of this image.
    async fn assert_served_by(&self, image: &str) {
        let Self { release, .. } = self;
        release.namespace.kubectl("wait --for condition=Ready --timeout 1m brolly --all").await;
        for (host, status) in [("route.test", 200), ("ingress.test", 200), ("staff.test", 401), ("moved.test", 302)] {
            release.await_status(host, status).await;
        }
        let https = release.address("https").await;
        let (mut client, _) = Dialler::new(&self.authority).connect(https, "route.test", Http::Two).await.unwrap();
        let answer = client.send("GET /old", &[("host", "route.test")], "").await;
        assert_eq!((&answer.seen()["target"], answer.header("x-frame-options")), (&json!("/new"), Some("DENY")));
        assert_eq!(get(release.address("inner").await, "route.test").await.unwrap().status, 200);
        let images: Vec<_> =
            release.pods().await.iter().map(|pod| pod["spec"]["containers"][0]["image"].clone()).collect();
        assert_eq!(images, [image; 2]);
        release.assert_untroubled().await;
    }

    /// Runs `change` until the old pods are gone, and asserts that no request failed in that time.
    async fn under_load(&self, change: impl Future) {
        let (address, old) = (self.release.address("http").await, self.release.pods().await);
        let requests = [(Http::One, "GET /"), (Http::One, "POST /"), (Http::Two, "GET /"), (Http::Two, "POST /")];
        let loads = ["route.test", "ingress.test"].map(|host| Load::start(address, host, &requests).with_websockets(2));
        loads[0].advance(50).await;
        change.await;
        let old: String = old.iter().map(|pod| format!(" pod/{}", name_of(pod))).collect();
        self.release.namespace.kubectl(&format!("wait --for delete --timeout 2m{old}")).await;
        for load in loads {
            let outcome = load.finish().await;
            assert!(outcome.answered_by.contains_key(WEBSOCKET_SESSIONS), "{outcome:?}");
            println!("{outcome:?}");
        }
    }

    /// The objects that `kubectl apply` changes.
    async fn apply_again(&self) -> Vec<String> {
        let output = self.release.namespace.try_kubectl("apply -f -", &self.manifest).await.unwrap();
        output.lines().filter(|line| !line.ends_with(" unchanged")).map(str::to_owned).collect()
    }

    async fn specs(&self) -> Vec<Value> {
        let mut objects = self.release.namespace.list("brolly").await;
        objects.sort_by_key(|object| object["kind"].to_string());
        objects.iter().map(|object| json!([object["metadata"]["uid"], object["spec"]])).collect()
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn an_upgrade_from_the_release_and_a_rollback_fail_no_request() {
    let namespace = Namespace::bare().await;
    let site = Site::install_released(&namespace).await;
    site.assert_served_by(RELEASED_IMAGE).await;
    let specs = site.specs().await;

    site.under_load(site.release.helm("upgrade", VALUES)).await;
    site.assert_served_by(&setting("IMAGE")).await;
    assert_eq!(site.specs().await, specs);

    // The release stored its defaults inside `filters`. The first apply removes them.
    let routes = ["web", "staff", "moved"].map(|name| format!("route.brolly.dev/{name} configured"));
    assert_eq!(site.apply_again().await, routes);
    assert_eq!(site.apply_again().await, [""; 0]);

    let rollback = format!("rollback brolly 1 --namespace {} --wait --timeout 3m", namespace.name);
    site.under_load(async { helm(&rollback).await.unwrap() }).await;
    site.assert_served_by(RELEASED_IMAGE).await;
    assert_eq!(site.specs().await, specs);

    // In the middle of an upgrade, released pods read objects under the new CRDs. Hold that state, and start new pods.
    namespace.kubectl("apply --server-side --force-conflicts -f crds").await;
    until("the filters are stored without defaults", async || site.apply_again().await.is_empty()).await;
    site.under_load(namespace.kubectl("rollout restart deployment/brolly")).await;
    site.assert_served_by(RELEASED_IMAGE).await;
}

#[tokio::test]
async fn the_chart_accepts_the_released_values() {
    // `helm upgrade --reuse-values` replaces the new chart's defaults with the old ones, so newer values are absent.
    let folder = tempfile::tempdir().unwrap();
    let reused = folder.path().join("brolly").display().to_string();
    tool("cp", &["--recursive", CHART, &reused], "").await.unwrap();
    std::fs::copy(format!("{}/values.yaml", released_chart()), format!("{reused}/values.yaml")).unwrap();
    let optional = format!("--values {}/source/e2e/values.yaml", setting("RELEASED"));
    for (chart, values) in [(CHART, &*optional), (&reused, &optional), (&reused, "")] {
        let rendered = helm(&format!("template brolly {chart} --set crds.enabled=false {values}")).await.unwrap();
        assert!(!rendered.contains("<nil>") && !rendered.contains("=\n"), "{chart} {values}");
    }
}

#[test]
fn the_copies_of_the_released_crds_are_unchanged() {
    for plural in ["backends", "listeners", "pools", "routes"] {
        let [copy, original] = ["tests/released".into(), setting("RELEASED") + "/source"]
            .map(|folder| std::fs::read(format!("{folder}/crds/{plural}.yaml")).unwrap());
        assert!(copy == original, "tests/released/crds/{plural}.yaml differs from the release");
    }
}
