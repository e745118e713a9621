//! Which DNS answers change a pool, IPv6 as a fallback, and `--allowed-upstreams`.

use serde_json::json;

use crate::harness::{DnsFault::*, *};

fn by_name(server: &Server, pool_spec: &str) -> String {
    site(pool_spec, &[])
        + &object("Backend", "one", &format!("pool: web, url: 'app.example:{}'", server.address.port()))
}

#[tokio::test]
async fn a_name_that_no_longer_exists_leaves_the_rotation_until_it_is_back() {
    let (a, dns) = (Server::start("a"), Dns::start(&["127.0.0.1"]).await);
    let brolly = Brolly::with_flags(&by_name(&a, ""), &[&dns.flag]).await;
    for (fault, cause) in [(NoSuchName, "no such name"), (NoRecords, "it has no address")] {
        until("the endpoint is used", async || brolly.get("/").await.by() == "a").await;
        dns.fail(Some(fault), Some(fault));
        brolly
            .logged(json!({"reason": "NameNotResolved", "cause": format!("cannot resolve app.example: {cause}")}))
            .await;
        assert_eq!(brolly.get("/").await.status, 503);
        dns.set(&["127.0.0.1"]);
    }
}

#[tokio::test]
async fn servfail_and_timeouts_keep_the_last_addresses_although_the_aaaa_query_is_answered() {
    for fault in [ServerFailure, Silence] {
        let (a, dns) = (Server::start("a"), Dns::start(&["127.0.0.1"]).await);
        let brolly = Brolly::with_flags(&by_name(&a, ""), &[&dns.flag]).await;
        dns.fail(Some(fault), Some(NoRecords));
        brolly.logged(json!({"message": "cannot resolve a name"})).await;
        dns.await_query().await;
        assert_eq!(brolly.get("/").await.by(), "a", "{fault:?}");
    }
}

#[tokio::test]
async fn a_server_that_ignores_aaaa_queries_does_not_block_ipv4() {
    let (a, dns) = (Server::start("a"), Dns::start(&["127.0.0.1"]).await);
    dns.fail(None, Some(Silence));
    let brolly = Brolly::with_flags(&by_name(&a, ""), &[&dns.flag]).await;
    until("the endpoint is used", async || brolly.get("/").await.by() == "a").await;
    assert!(brolly.lines(json!({"message": "cannot resolve a name"})).is_empty());
}

#[tokio::test]
async fn ipv6_is_used_only_while_ipv4_is_unreachable() {
    let four = Server::start("four");
    let six = Server::start_at("six", format!("[::1]:{}", four.address.port()).parse().unwrap());
    let dns = Dns::start(&["127.0.0.1", "::1"]).await;
    let brolly = Brolly::with_flags(&by_name(&four, "healthCheck: {path: /healthz, interval: 1s}"), &[&dns.flag]).await;
    until("IPv4 is used", async || brolly.get("/").await.by() == "four").await;
    assert_eq!(brolly.metric("brolly_backend_up").await, 1.0);

    four.stop().await;
    until("IPv6 is used", async || brolly.get("/").await.by() == "six").await;
    until("health checks use IPv6", async || six.state.probes.lock().unwrap().len() >= 2).await;
    assert_eq!(brolly.client(Http::One).await.spread(4).await, "six=4");

    dns.set(&["::1"]);
    until("the IPv6 address is an endpoint itself", async || {
        brolly.get("/").await;
        !brolly.lines(json!({"endpoint": six.address.to_string(), "status": 200})).is_empty()
    })
    .await;
}

#[tokio::test]
async fn an_ipv6_fallback_must_be_allowed_too() {
    let four = Server::start("four");
    let six = Server::start_at("six", format!("[::1]:{}", four.address.port()).parse().unwrap());
    let dns = Dns::start(&["127.0.0.1", "::1"]).await;
    let brolly = Brolly::with_flags(&by_name(&four, ""), &[&dns.flag, "--allowed-upstreams=127.0.0.0/8"]).await;
    assert_eq!(brolly.get("/").await.by(), "four");
    assert!(brolly.lines(json!({"reason": "UpstreamNotAllowed"})).is_empty());
    four.stop().await;
    assert!(brolly.get("/").await.status >= 500);
    assert_eq!(six.accepted(), 0);
}

#[tokio::test]
async fn the_allow_list_covers_every_address_that_a_user_writes_but_not_a_services_pods() {
    let (pod, outside, dns) = (Server::start("pod"), Server::start("outside"), Dns::start(&["127.0.0.1"]).await);
    let (port, url) = (outside.address.port(), format!("http://app.example:{}/", outside.address.port()));
    let filtered = |filter: &str| {
        object("Pool", "web", "service: {name: pod, port: 80}")
            + &route("web", &format!("pool: web, filters: [{{{filter}}}]"))
    };
    let annotated = |annotation: &str| Ingress::new("web", &["- Prefix / pod"]).with(annotation).to_string();
    let external = format!(
        "{}---\n{{apiVersion: v1, kind: Service, metadata: {{name: out}}, spec: {{type: ExternalName, externalName: app.example}}}}\n",
        site(&format!("service: {{name: out, port: {port}}}"), &[]),
    );
    let webhook = format!("breaker: {{condition: 'NetworkErrorRatio() > 0.5', onTripped: {{url: '{url}'}}}}");
    // Each manifest, and who answers a request when its address is refused.
    for (manifest, answered_by) in [
        (by_name(&outside, ""), "503"),
        (external, "503"),
        (filtered(&format!("forwardAuth: {{url: '{url}'}}")), "502"),
        (filtered(&webhook), "pod"),
        (filtered(&format!("trace: {{to: 'syslog://app.example:{port}'}}")), "pod"),
        (annotated(&format!("auth-url={url}")), "502"),
        (annotated(&format!("mirror-target={url}")), "pod"),
    ] {
        let (manifest, accepted) = (manifest + &services(&[&pod]), outside.accepted());
        let brolly = Brolly::with_flags(&manifest, &[&dns.flag, "--allowed-upstreams=127.0.0.2,*.other.example"]).await;
        brolly.logged(json!({"reason": "UpstreamNotAllowed"})).await;
        assert_eq!((&*brolly.get("/").await.by(), outside.accepted()), (answered_by, accepted), "{manifest}");

        let brolly = Brolly::with_flags(&manifest, &[&dns.flag, "--allowed-upstreams=*.example"]).await;
        assert_eq!(brolly.get("/").await.status, 200, "{manifest}");
        assert!(brolly.lines(json!({"reason": "UpstreamNotAllowed"})).is_empty(), "{manifest}");
    }
}

#[tokio::test]
async fn with_only_names_allowed_other_names_are_not_even_resolved_and_addresses_are_refused() {
    let (a, dns) = (Server::start("a"), Dns::start(&["127.0.0.1"]).await);
    let brolly =
        Brolly::with_flags(&(by_name(&a, "") + &backend("web", &a, "")), &[&dns.flag, "--allowed-upstreams=b.example"])
            .await;
    let cause = "127.0.0.1 is not in --allowed-upstreams";
    brolly.logged(json!({"reason": "UpstreamNotAllowed", "cause": cause})).await;
    assert_eq!((brolly.get("/").await.status, dns.queries(), a.accepted()), (503, 0, 0));
}
