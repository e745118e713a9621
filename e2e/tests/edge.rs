use serde_json::json;

use crate::{cluster::*, harness::*, release::*};

#[tokio::test]
async fn the_chart_serves_https_and_an_extra_listener_and_kubectl_shows_what_is_wrong() {
    let (namespace, a, authority) = (Namespace::new().await, server("a"), Authority::new());
    let extra = "extraPorts[0].name=inner,extraPorts[0].port=81,extraPorts[0].containerPort=8081";
    let values = format!("--set replicaCount=1,namespaces={{{}}},{extra}", namespace.name);
    let release = Release::install(&namespace, "brolly", &values).await;
    let web =
        |more: &str| route("web", &format!("pool: web, match: {{hosts: [test]}}, tls: {{secretName: tls}}, {more}"));
    namespace
        .apply(&(pool("web", "", &[&a]) + &web("") + &object("Listener", "inner", "protocol: HTTP, address: ':9090'")))
        .await;
    let taken = namespace.await_condition("listener/inner", "Ready", "BindFailed").await;
    assert!(taken.starts_with("cannot listen on :9090: Address already in use"), "{taken}");
    until("it is an Event too", async || {
        namespace.kubectl("describe listener inner").await.contains("Warning  BindFailed")
    })
    .await;
    namespace.apply(&object("Listener", "inner", "protocol: HTTP, address: ':8081'")).await;
    namespace.await_condition("listener/inner", "Ready", "Ready").await;
    assert!(namespace.table("blistener").await.starts_with("NAME PROTOCOL ADDRESS READY\ninner HTTP "));
    let inner = release.address("inner").await;
    until("the extra port serves", async || get(inner, "test").await.is_some_and(|answer| answer.by() == "a")).await;

    namespace.await_condition("route/web", "ResolvedRefs", "SecretNotFound").await;
    let https = release.address("https").await;
    let served = async || Some(Dialler::new(&authority).connect(https, "test", Http::Two).await.ok()?.1.certificate);
    let [first, second] = ["test"; 2].map(|name| authority.issue(name));
    for identity in [&first, &second] {
        namespace.apply(&identity.secret("tls")).await;
        until("the certificate is served", async || served().await == identity.der().0.pop()).await;
    }
    namespace.apply(&Identity { key: first.key, ..second.clone() }.secret("tls")).await;
    let message = namespace.await_condition("route/web", "ResolvedRefs", "SecretInvalid").await;
    assert!(message.starts_with("spec.tls.secretName: ") && served().await == second.der().0.pop(), "{message}");

    namespace.apply(&(second.secret("tls") + &web("filters: [{basicAuth: {secretName: nobody}}]"))).await;
    let message = namespace.await_condition("route/web", "Ready", "SecretNotFound").await;
    assert!(message.starts_with("spec.filters[0].basicAuth.secretName: "), "{message}");
    release.await_status("test", 500).await;
    namespace.apply(&route("web", "match: {expression: 'Host(`a`) &&'}, filters: [{respond: {}}]")).await;
    let message = namespace.await_condition("route/web", "Accepted", "Invalid").await;
    assert!(message.starts_with("spec.match.expression: column 13: "), "{message}");
    namespace.apply(&route("web", "filters: [{respond: {}}]")).await;
    namespace.await_condition("route/web", "Ready", "Ready").await;
    release.assert_untroubled().await;

    let explained = tool(BINARY, &["explain", "--namespaces", &namespace.name, "http://test/"], "").await.unwrap();
    assert!(explained.ends_with("/web wins\n  respond answers\nBrolly answers 200\n"), "{explained}");
}

#[tokio::test]
async fn the_api_server_accepts_every_example_of_a_filter() {
    let namespace = Namespace::new().await;
    let examples =
        include_str!("../../docs/filters.md").split("```yaml\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let filters: Vec<_> = examples.map(|example| documents(example).remove(0)["filters"][0].take()).collect();
    namespace.apply(&route("all", &format!("pool: web, filters: {}", json!(filters)))).await;
    assert_eq!(namespace.get("route/all").await["spec"]["filters"][0]["rateLimit"]["burst"], 3);
}
