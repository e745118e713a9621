use serde_json::json;

use crate::{cluster::*, harness::*, release::*};

async fn await_answer(brolly: &Brolly, url: &str, by: &str) {
    until(&format!("{by} answers {url}"), async || brolly.visit(url, &[]).await.by() == by).await;
}

#[tokio::test]
async fn the_examples_of_the_kubernetes_documentation_hold_with_default_backends_and_tls() {
    let (namespace, [a, b, c], (manifest, expected)) =
        (Namespace::new().await, ["a", "b", "c"].map(server), documented_examples());
    namespace.apply(&(services(&[&a, &b, &c]) + &manifest)).await;
    let brolly = namespace.controller(&[]).await;
    for (url, by) in expected {
        assert_eq!(brolly.visit(&url, &[]).await.by(), by, "{url}");
    }

    let authority = Authority::new();
    let secure = Ingress::new("secure", &["https-example.foo.com Prefix / b"]).tls(&["https-example.foo.com"], "tls");
    let fallback = pool("icons", "", &[&c]) + &Ingress::new("fallback", &[]).default_backend("Pool:icons").to_string();
    namespace.apply(&format!("{fallback}{}{secure}", authority.issue("https-example.foo.com").secret("tls"))).await;
    await_answer(&brolly, "p9.test/ccc", "c").await;
    await_answer(&brolly, "https-example.foo.com/", "308").await;
    let (mut client, _) = Dialler::new(&authority)
        .connect(brolly.address_of("https").await, "https-example.foo.com", Http::Two)
        .await
        .unwrap();
    assert_eq!(client.send("GET /", &[("host", "https-example.foo.com")], "").await.by(), "b");

    let listing = namespace.kubectl("get ingress,services,secrets,pools -o yaml").await;
    assert!(tool(BINARY, &["check", "--strict", "-"], &listing).await.unwrap().ends_with("0 errors, 0 warnings\n"));
}

#[tokio::test]
async fn the_chart_serves_its_default_class_on_all_pods_and_publishes_its_address() {
    let namespace = Namespace::new().await;
    let classless = Ingress::new("early", &["early Prefix / web"]).class(None);
    let old = Ingress::new("old", &["old Prefix / web"]).class(None).with("kubernetes.io/ingress.class=brolly");
    namespace
        .apply(&format!("{classless}{old}{}", Ingress::new("theirs", &["theirs Prefix / web"]).class(Some("other"))))
        .await;
    let release = Release::install(&namespace, "brolly", "--set ingressClass.default=true").await;
    apply_quick_start(&namespace).await;
    namespace.apply(&Ingress::new("late", &["late Prefix / web"]).class(None).to_string()).await;
    for (host, status) in [("early", 200), ("old", 200), ("late", 200), ("theirs", 404)] {
        release.await_status(host, status).await;
    }
    let (address, mut pods) = (release.address("http").await, std::collections::BTreeSet::new());
    until("every pod has answered", async || {
        pods.insert(get(address, "late").await.unwrap().text);
        pods.len() == 3
    })
    .await;

    let status =
        async |name: &str| namespace.get(&format!("ingress/{name}")).await["status"]["loadBalancer"]["ingress"].take();
    let cluster_ip = namespace.get("service/brolly").await["spec"]["clusterIP"].take();
    until("the cluster IP is published", async || status("late").await == json!([{"ip": cluster_ip}])).await;
    namespace.kubectl(r#"patch service brolly -p {"spec":{"type":"LoadBalancer"}}"#).await;
    let balanced = json!([{"ip": "192.0.2.10"}, {"hostname": "lb.example.com"}]);
    let patch = json!({"status": {"loadBalancer": {"ingress": balanced}}});
    namespace.kubectl(&format!("patch service brolly --subresource status --type merge -p {patch}")).await;
    for name in ["early", "old", "late"] {
        until("the load balancer's is published", async || status(name).await == balanced).await;
    }
    assert!(status("theirs").await.is_null());
    release.assert_untroubled().await;
}

#[tokio::test]
async fn beside_ingress_nginx_it_serves_and_warns_but_writes_no_status_until_told_to() {
    let (namespace, home, a) = (Namespace::new().await, Namespace::bare().await, server("a"));
    home.apply(&service("edge", &[])).await;
    let web =
        |annotations| Ingress::new("web", &["test Prefix / a"]).class(Some("nginx")).with(annotations).to_string();
    let own = Ingress::new("own", &["own Prefix / a"]);
    namespace
        .apply(&format!("{}{}{own}", services(&[&a]), web("configuration-snippet=root /srv; | fastcgi-index=a")))
        .await;
    let publish = format!("--publish-service={}/edge", home.name);
    let flags = ["--ingress-class=brolly,nginx", &publish];
    let mut brolly = namespace.controller(&flags).await;
    assert_eq!(brolly.get("/").await.status, 500);
    assert!(namespace.await_event("Ingress/web AnnotationRefused").await.contains("line 1: root"));
    namespace.await_event("Ingress/web AnnotationIgnored").await;

    namespace
        .apply(&web("configuration-snippet=root /srv; | fastcgi-index=a | brolly.dev/waive=configuration-snippet"))
        .await;
    await_answer(&brolly, "test/", "a").await;
    assert!(
        namespace
            .await_event("Ingress/web Updated")
            .await
            .ends_with("brolly.dev/waive: (none) → configuration-snippet")
    );
    let published = async |name: &str| {
        !namespace.get(&format!("ingress/{name}")).await["status"]["loadBalancer"]["ingress"].is_null()
    };
    until("its own class is published", async || published("own").await).await;
    assert!(!published("web").await);

    let events = namespace.events().await;
    brolly.signal(rustix::process::Signal::TERM);
    brolly.exit().await;
    let _successor = namespace.controller(&[&flags[..], &["--take-over=nginx"]].concat()).await;
    until("nginx's is too", async || published("web").await).await;
    assert_eq!(namespace.events().await, events);
}

#[tokio::test]
async fn a_problem_that_comes_back_is_counted_in_its_event() {
    let (namespace, a) = (Namespace::new().await, server("a"));
    let release = Release::install(&namespace, "brolly", "--set replicaCount=1").await;
    namespace.apply(&Ingress::new("web", &["test Prefix / a"]).to_string()).await;
    namespace.await_event("Ingress/web ServiceNotFound").await;
    for count in [2, 3] {
        namespace.apply(&services(&[&a])).await;
        release.await_status("test", 200).await;
        // Within two seconds, it would pass for another replica's report of the first time.
        tokio::time::sleep(std::time::Duration::from_millis(2500)).await;
        namespace.kubectl("delete service a").await;
        until("it is counted", async || {
            let events = namespace.list("events.events.k8s.io --field-selector reason=ServiceNotFound").await;
            events.len() == 1 && events[0]["series"]["count"] == count
        })
        .await;
    }
    release.assert_untroubled().await;
}
