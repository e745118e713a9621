//! Starting and watching when the API server misbehaves, or holds odd objects or many namespaces. No test needs a node.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use serde_json::{Value, json};

use crate::{admin::account, api_proxy::*, cluster::*, harness::*};

/// Kubernetes accepts this time, and jiff does not.
const END_OF_TIME: &str = "9999-12-31T23:59:59Z";

async fn give_odd_metadata(namespace: &Namespace, what: &str) {
    let deep = (0..200).fold(json!({}), |inner, _| json!({"f:a": inner}));
    let entry = |manager: &str, fields: Value| {
        let api_version = match what.split('/').next() {
            Some("route") => "brolly.dev/v1alpha1",
            Some("lease") => "coordination.k8s.io/v1",
            _ => "v1",
        };
        json!({"manager": manager, "operation": "Update", "apiVersion": api_version, "time": END_OF_TIME,
            "fieldsType": "FieldsV1", "fieldsV1": fields})
    };
    let entries = [entry("late", json!({"f:metadata": {"f:labels": {"f:x": {}}}})), entry("deep", deep)];
    // The Service gets the nested entry too, so that both faults are covered.
    let entries = &entries[..if what.starts_with("service") { 2 } else { 1 }];
    let patch = json!({"metadata": {"managedFields": entries}}).to_string();
    let line = format!("patch {what} --type merge --patch-file /dev/stdin --show-managed-fields -o json");
    assert!(namespace.try_kubectl(&line, &patch).await.unwrap().contains(END_OF_TIME), "{what}");
}

fn protected(name: &str) -> String {
    let spec =
        format!("pool: web, match: {{path: {{prefix: /{name}}}}}, filters: [{{basicAuth: {{secretName: {name}}}}}]");
    route(name, &spec) + &secret(name, &[("auth", &format!("ann:{}", bcrypt::hash("x", 4).unwrap()))])
}

#[tokio::test]
async fn odd_metadata_stops_neither_a_start_nor_a_relist_nor_the_election() {
    let (namespace, proxy, a, b) = (Namespace::new().await, ApiProxy::start(), server("a"), server("b"));
    let leader = lease("brolly-leader-brolly", 1);
    namespace
        .apply(&(service("web", &[&a]) + &site("service: {name: web, port: 80}", &[]) + &protected("staff") + &leader))
        .await;
    for what in ["service/web", "secret/staff", "route/web", "lease/brolly-leader-brolly"] {
        give_odd_metadata(&namespace, what).await;
    }
    let brolly = proxy.controller(&namespace, &[]).await.ready().await;
    assert_eq!((brolly.get("/").await.by(), brolly.get("/staff").await.status), ("a".into(), 401));
    namespace.await_condition("route/web", "Ready", "Ready").await;
    assert_eq!(brolly.metric("brolly_watch_errors_total").await, 0.0);
    assert_eq!(brolly.lines(json!({"level": "WARN"})), Vec::<Value>::new());

    // With every watch expired, only a new list can deliver the new Service.
    proxy.fail("watch=true", 410, None);
    proxy.disconnect().await;
    namespace.apply(&(service("next", &[&b]) + &object("Pool", "web", "service: {name: next, port: 80}"))).await;
    until("the new Service is used", async || brolly.get("/").await.by() == "b").await;
}

#[tokio::test]
async fn the_watch_age_grows_while_responses_are_useless_and_errors_are_counted() {
    let (namespace, proxy) = (Namespace::new().await, ApiProxy::start());
    let brolly = proxy.controller(&namespace, &[]).await.ready().await;
    proxy.fail("/services?", 200, None);
    proxy.disconnect().await;
    let age = async || brolly.metric("brolly_watch_age_seconds kind=Service").await;
    until("the age grows", async || age().await >= 8.0).await;
    assert!(brolly.metric("brolly_watch_errors_total kind=Service").await >= 3.0);
    proxy.recover("/services?");
    namespace.apply(&service("news", &[])).await;
    until("the age drops", async || age().await < 8.0).await;
}

#[tokio::test]
async fn a_secret_that_answers_500_delays_the_start_and_its_route_fails_closed() {
    let (namespace, proxy, a) = (Namespace::new().await, ApiProxy::start(), server("a"));
    namespace.apply(&(site("", &[&a]) + &protected("broken") + &protected("healthy"))).await;
    proxy.fail("/secrets/broken", 500, None);
    let brolly = proxy.controller(&namespace, &[]).await.ready().await;
    let statuses =
        async || [brolly.get("/").await, brolly.get("/healthy").await, brolly.get("/broken").await].map(|it| it.status);
    assert_eq!(statuses().await, [200, 401, 500]);
    let message = namespace.await_condition("route/broken", "ResolvedRefs", "SecretNotFound").await;
    assert!(message.ends_with("could not be fetched from the API server yet"), "{message}");
    assert!(brolly.metric("brolly_watch_errors_total kind=Secret").await > 0.0);
    proxy.recover("/secrets/broken");
    until("the Secret is used", async || statuses().await == [200, 401, 401]).await;
}

#[tokio::test]
async fn a_lease_that_always_fails_keeps_no_other_lease_alive() {
    let (namespace, proxy, a, b) = (Namespace::new().await, ApiProxy::start(), server("a"), server("b"));
    let backends =
        backend("web", &a, "heartbeat: {leaseName: a}") + &backend("web", &b, "heartbeat: {leaseName: broken}");
    proxy.fail("/leases/broken", 500, None);
    let brolly = proxy.controller(&namespace, &[]).await.ready().await;
    namespace.apply(&(lease("a", 3600) + &site("", &[]) + &backends)).await;
    brolly.await_metric("brolly_backend_up", 1).await;
    namespace.apply(&lease("a", 3)).await;
    brolly.await_metric("brolly_backend_up", 0).await;
}

#[tokio::test]
async fn without_the_crds_ingresses_are_served_and_the_crds_are_picked_up_later() {
    let (namespace, other, a) = (Namespace::bare().await, Namespace::bare().await, server("a"));
    namespace.kubectl("delete --ignore-not-found -f crds").await;
    namespace.apply(&(service("web", &[&a]) + &Ingress::new("web", &["test Prefix / web"]).to_string())).await;
    let brolly = namespace.controller(&[&format!("--namespaces={},{}", namespace.name, other.name)]).await;
    assert_eq!(brolly.get("/").await.by(), "a");
    assert_eq!(brolly.lines(json!({"message": "the CRD is not installed; serving the other kinds"})).len(), 4);
    assert_eq!(brolly.metric("brolly_watch_errors_total").await, 0.0);

    let _installs_the_crds = Namespace::new().await;
    for (namespace, host) in [(&namespace, "one.test"), (&other, "two.test")] {
        namespace
            .apply(&route("late", &format!("match: {{hosts: [{host}]}}, filters: [{{respond: {{status: 202}}}}]")))
            .await;
        until("the Route is served", async || brolly.visit(&format!("{host}/"), &[]).await.status == 202).await;
    }
}

#[tokio::test]
async fn a_brief_404_from_a_restarting_api_server_drops_no_route() {
    let (namespace, proxy, a) = (Namespace::new().await, ApiProxy::start(), server("a"));
    namespace.apply(&site("", &[&a])).await;
    let brolly = proxy.controller(&namespace, &[]).await.ready().await;
    proxy.fail("/brolly.dev/", 404, None);
    let lists = || proxy.arrivals("/routes?&limit").len();
    let before = lists();
    proxy.disconnect().await;
    until("it has listed again", async || lists() >= before + 3).await;
    assert_eq!(brolly.get("/").await.by(), "a");
}

#[tokio::test]
async fn retry_after_delays_lists_fetches_status_writes_and_the_election() {
    let (namespace, proxy, a) = (Namespace::new().await, ApiProxy::start(), server("a"));
    namespace.apply(&(site("", &[&a]) + &protected("staff"))).await;
    let targets =
        [("/ingresses?", 429), ("/secrets/staff", 503), ("/leases/brolly-leader", 429), ("/pools/web/status", 429)];
    targets.iter().for_each(|(target, status)| proxy.fail(target, *status, Some(6)));
    let brolly = proxy.controller(&namespace, &[]).await;
    // Each of these is requested only once the one before it has succeeded.
    for (target, _) in targets {
        let first = eventually(target, async || proxy.arrivals(target).first().copied()).await;
        proxy.recover(target);
        let second = eventually(target, async || proxy.arrivals(target).get(1).copied()).await;
        assert!(second - first >= Duration::from_secs(6), "{target} was retried after {:?}", second - first);
    }
    assert_eq!(brolly.get("/staff").await.status, 401);
}

/// Creates namespaces that each hold a Pool, and deletes them when dropped.
struct ManyNamespaces {
    names: Vec<String>,
}

impl ManyNamespaces {
    async fn create(parent: &Namespace, count: usize) -> Self {
        let (client, names) = (api_client(), Vec::from_iter((0..count).map(|at| format!("{}-{at}", parent.name))));
        let post = async |path: String, body: Value| {
            let request = http::Request::post(path).header("content-type", "application/json");
            client.request_text(request.body(body.to_string().into()).unwrap()).await.unwrap();
        };
        let create = async |name: &String| {
            post("/api/v1/namespaces".into(), json!({"metadata": {"name": name}})).await;
            let pool = json!({"apiVersion": "brolly.dev/v1alpha1", "kind": "Pool", "metadata": {"name": "web"},
                "spec": {"ingressClassName": "nobody"}});
            post(format!("/apis/brolly.dev/v1alpha1/namespaces/{name}/pools"), pool).await;
        };
        stream::iter(&names).for_each_concurrent(8, create).await;
        Self { names }
    }
}

impl Drop for ManyNamespaces {
    fn drop(&mut self) {
        let names = self.names.iter().map(String::as_str);
        clean_up("kubectl", &["delete", "namespace", "--wait=false"].into_iter().chain(names).collect::<Vec<_>>());
    }
}

async fn access_reviews() -> f64 {
    let scrape = tool("kubectl", &["get", "--raw", "/metrics"], "").await.unwrap();
    sum_of(&scrape, "apiserver_request_total group=authorization.k8s.io")
}

#[tokio::test]
async fn two_hundred_namespaces_share_connections_and_a_dashboard_user_causes_few_reviews() {
    let (namespace, a) = (Namespace::new().await, server("a"));
    let many = ManyNamespaces::create(&namespace, 200).await;
    namespace.apply(&site("", &[&a])).await;
    let other = Namespace::bare().await;
    other.apply(&object("Pool", "shared", "")).await;
    let started = std::time::Instant::now();
    let brolly = namespace
        .controller(&[&format!("--namespaces={},{},{}", many.names.join(","), namespace.name, other.name)])
        .await;
    println!("ready after {:?} with {} descriptors", started.elapsed(), brolly.descriptors());
    namespace.apply(&route("late", "match: {hosts: [late.test]}, filters: [{respond: {status: 202}}]")).await;
    until("a change arrives", async || brolly.visit("late.test/", &[]).await.status == 202).await;
    assert!(brolly.descriptors() < 80, "{}", brolly.descriptors());
    assert_eq!(brolly.metric("brolly_watch_errors_total").await, 0.0);

    // The user has a Role in its own namespace, and one in another namespace through a group.
    let (reader, idle) = (account(&namespace, "reader", "get,list").await.1, account(&namespace, "idle", "").await.1);
    let admin = brolly.admin().await;
    let before = access_reviews().await;
    assert_eq!(admin.with("authorization", &format!("Bearer {idle}")).call("GET /pools", "").await.0, 403);
    assert!(access_reviews().await - before <= 10.0);

    other.kubectl("create role viewer --verb list --resource bpool").await;
    other
        .kubectl(&format!("create rolebinding viewer --role viewer --group system:serviceaccounts:{}", namespace.name))
        .await;
    let reader = admin.with("authorization", &format!("Bearer {reader}"));
    let sees = async |count: usize| {
        let pages = futures_util::future::join_all([(); 4].map(|()| reader.items("/pools"))).await;
        pages.iter().all(|page| page.len() == count)
    };
    let (before, started) = (access_reviews().await, std::time::Instant::now());
    until("the user sees the Pools of both namespaces", async || sees(2).await).await;
    other.kubectl("delete rolebinding viewer").await;
    until("the revoked permission has ended", async || sees(1).await).await;
    let (reviews, periods) = (access_reviews().await - before, started.elapsed().as_secs() / 10 + 1);
    println!("{reviews} access reviews in {:?}", started.elapsed());
    assert!((1.0..=13.0 * periods as f64).contains(&reviews), "{reviews}");
}

#[tokio::test]
async fn without_access_to_role_bindings_every_namespace_is_reviewed_once() {
    let namespace = Namespace::new().await;
    let many = ManyNamespaces::create(&namespace, 40).await;
    namespace.apply(&object("Pool", "web", "")).await;
    let ((own_name, own_token), (_, token)) =
        (account(&namespace, "own", "").await, account(&namespace, "reader", "list").await);
    let groups = [
        "",
        "brolly.dev",
        "networking.k8s.io",
        "discovery.k8s.io",
        "coordination.k8s.io",
        "events.k8s.io",
        "authentication.k8s.io",
    ];
    let role = json!({"apiVersion": "rbac.authorization.k8s.io/v1", "kind": "ClusterRole", "metadata": {"name": namespace.name},
        "rules": [{"apiGroups": groups, "resources": ["*"], "verbs": ["*"]}]});
    namespace.apply(&role.to_string()).await;
    namespace
        .kubectl(&format!("create clusterrolebinding {0} --clusterrole {0} --user {own_name}", namespace.name))
        .await;
    let _remove =
        scopeguard::guard((), |()| clean_up("kubectl", &["delete", "clusterrole,clusterrolebinding", &namespace.name]));

    let (folder, mut config, mut command) = (tempfile::tempdir().unwrap(), namespace.kubeconfig().await, run_command());
    config["users"][0]["user"] = json!({"token": own_token});
    std::fs::write(folder.path().join("kubeconfig"), config.to_string()).unwrap();
    command.env("KUBECONFIG", folder.path().join("kubeconfig"));
    command.arg(format!("--namespaces={},{}", many.names.join(","), namespace.name));
    let brolly = Brolly::spawn(command, folder).await.ready().await;

    // A second token of the same user is not in the cache of tokens, but reuses the scan.
    let second_token = namespace.kubectl("create token reader --duration 20m").await;
    for (token, expected) in [(&*token, 5 + 4 * 41), (second_token.trim(), 5 + 4)] {
        let (reader, before) =
            (brolly.admin().await.with("authorization", &format!("Bearer {token}")), access_reviews().await);
        assert_eq!(columns(&reader.items("/pools").await, "/metadata/namespace"), [&*namespace.name]);
        until("the reviews are counted", async || access_reviews().await - before == f64::from(expected)).await;
    }
}
