//! The dashboard, in a browser.

use serde_json::Value;

use crate::{admin::account, browser::*, cluster::*, harness::*};

const MARKUP: &str = "<img/id=injected/src=x>";

#[tokio::test]
async fn a_user_logs_in_reads_each_page_and_makes_changes() {
    let (namespace, a, b) = (Namespace::new().await, server("a"), server("b"));
    let flags = ["--analytics=sqlite", "--analytics-batch-interval=100ms"];
    let (brolly, (user, token)) =
        (namespace.controller(&flags).await, account(&namespace, "writer", "get,list,create,patch,delete").await);
    let marked = route("marked", &format!("pool: web, match: {{path: {{regex: '{MARKUP}'}}}}"));
    namespace
        .try_kubectl(
            &format!("apply --field-manager {MARKUP} -f -"),
            &(site("strategy: Weighted", &[&a, &b]) + &marked),
        )
        .await
        .unwrap();
    namespace.await_row("pools", "web Weighted 2/2 True").await;
    b.set_status(500);
    let mut client = brolly.client(Http::One).await;
    for _ in 0..20 {
        client.send("GET /it's&lt;b&gt;", &[("host", "test")], "").await;
    }
    client.send("GET /", &[("host", MARKUP)], "").await;

    let browser = Browser::start(brolly.address_of("admin").await).await;
    browser.open("/").await;
    browser.fill("Token", &format!("wrong{ENTER}")).await;
    browser.await_text("does not accept this token").await;
    browser.screenshot("login").await;
    browser.fill("Token", &format!("{token}{ENTER}")).await;
    browser.await_text(&user).await;
    assert_eq!(browser.evaluate("document.cookie + JSON.stringify(localStorage)").await, "{}");

    for (page, text) in [
        ("Overview", "/it's&lt;b&gt;"),
        ("Topology", "web-b"),
        ("Requests", "/it's&lt;b&gt;"),
        ("Routes", MARKUP),
        ("Ingresses", "may not list ingresses"),
        ("Pools", "Weighted"),
        ("Backends", &b.url()),
        ("Listeners", "may not list listeners"),
        ("Audit", MARKUP),
        ("Tester", "Nothing is sent"),
    ] {
        browser.click(page).await;
        browser.await_text(text).await;
        browser.screenshot(&page.to_lowercase()).await;
        assert_eq!(browser.evaluate("document.querySelectorAll('main img').length").await, 0, "{page}");
    }
    browser.fill("URL", &format!("test/cart{ENTER}")).await;
    browser.await_text("/web wins").await;
    client.sample(20).await;
    browser.click("Live").await;
    browser.await_text("failing").await;
    browser.screenshot("live").await;

    browser.click("Pools").await;
    browser.click("web").await;
    browser.fill("Weight of web-a", &format!("7{ENTER}")).await;
    browser.click("Drain web-b").await;
    browser.await_text("Disabled").await;
    browser.screenshot("pool").await;
    assert_eq!(columns(&namespace.list("backends").await, "/spec/weight /spec/enabled"), ["7 true", "1 false"]);
    assert_eq!(client.spread(4).await, "a=4");

    browser.click("Edit").await;
    browser.fill("Manifest", "spec: {strategy: Quickest}").await;
    browser.click("Save").await;
    browser.await_text("Unsupported value").await;
    browser.screenshot("editor").await;
    browser.fill("Manifest", "spec: {strategy: LeastConn}").await;
    browser.click("Save").await;
    namespace.await_row("pools", "web LeastConn 1/1 True").await;

    browser.click("Routes").await;
    browser.click("marked").await;
    browser.await_text("Manifest").await;
    browser.click("Delete").await;
    browser.click("Delete").await;
    namespace.await_event("Route/marked Deleted").await;

    browser.open("/api/docs").await;
    browser.click("/snapshot").await;
    browser.press(TAB).await;
    browser.press(ENTER).await;
    browser.await_text("\"routes\": 1").await;
    browser.screenshot("docs").await;

    browser.open("/").await;
    browser.click("Log out").await;
    browser.await_text("Log in with a Kubernetes token").await;
    assert_eq!(browser.errors().await, Vec::<Value>::new());
}

#[tokio::test]
async fn at_5000_routes_it_draws_a_page_of_them_and_works_by_keyboard_in_both_themes() {
    let routes = (0..5000).map(|at| route(&format!("r{at}"), &format!("pool: web, match: {{hosts: [h{at}.test]}}")));
    let a = Server::start("a");
    let brolly = Brolly::start(&(pool("web", "", &[&a]) + &routes.collect::<String>())).await;
    let browser = Browser::start(brolly.address_of("admin").await).await;
    for page in ["topology", "routes"] {
        browser.open(&format!("/#/{page}")).await;
        browser.await_text("5,000").await;
        assert!(browser.evaluate("document.querySelectorAll('*').length").await.as_u64() < Some(2000), "{page}");
    }
    browser.press(TAB).await;
    for key in ["h", "4", "9", "9", "9"] {
        browser.press(key).await;
    }
    browser.await_text("r4999").await;
    browser.press(TAB).await;
    browser.press(ENTER).await;
    browser.await_text("Read-only").await;

    let background = async || browser.evaluate("getComputedStyle(document.body).backgroundColor").await;
    let light = background().await;
    browser.click("Dark theme").await;
    assert_ne!(background().await, light);
    drop(brolly);
    browser.await_text("Cannot reach Brolly").await;
    browser.screenshot("unreachable").await;
    assert_eq!(browser.errors().await, Vec::<Value>::new());
}

#[tokio::test]
async fn an_ingress_has_the_same_health_on_every_page_and_a_manifest_that_kubectl_accepts() {
    let (namespace, good, bad) = (Namespace::new().await, Server::start("good"), Server::start("bad"));
    bad.set_status(500);
    let ingress =
        Ingress::new("shop", &["test Prefix / web", "test Prefix /api api:http"]).with("proxy-read-timeout=9");
    let manifest = |api: &[&Server]| service("web", &[&good, &bad]) + &service("api", api) + &ingress.to_string();
    let brolly = Brolly::with_flags(&manifest(&[]), &["--analytics=sqlite", "--analytics-batch-interval=100ms"]).await;
    brolly.client(Http::One).await.sample(50).await;
    let shown = brolly.admin().await.get("/ingresses/default/shop").await["manifest"].take();
    let shown = shown.as_str().unwrap().replace("namespace: default", &format!("namespace: {}", namespace.name));
    namespace.apply(&shown).await;
    let stored = namespace.get("ingress/shop").await;
    assert_eq!(stored["spec"], ingress.0["spec"]);
    assert_eq!(stored["metadata"]["annotations"]["nginx.ingress.kubernetes.io/proxy-read-timeout"], "9");

    let browser = Browser::start(brolly.address_of("admin").await).await;
    for page in ["/", "/#/ingresses", "/#/ingresses/default/shop"] {
        browser.open(page).await;
        browser.await_text("NoEndpoints").await;
        browser.await_text("(pod bad) is down: failing").await;
    }
    browser.await_text("Service api:http").await;
    browser.click("Traffic of test/").await;
    browser.await_text("Top error paths").await;
    browser.screenshot("ingress").await;

    brolly.apply(&services(&[&good])).await;
    browser.click("Overview").await;
    browser.await_text("last seen").await;
    browser.await_text("server errors in the last 15 minutes").await;
    browser.screenshot("attention").await;
    browser.click("Listeners").await;
    browser.await_text(&brolly.http.to_string()).await;
}

#[tokio::test]
async fn on_a_phone_every_page_shows_health_and_pod_names_without_scrolling_sideways() {
    const POD: &str = "web-7d4b9c6f58-x2x8k";
    let (good, bad) = (Server::start("good"), Server::start(POD));
    bad.set_status(500);
    let pool = object("Pool", "web", "service: {name: web, port: 80}");
    let manifest = service("web", &[&good, &bad]) + &pool + &route("web", "pool: web");
    let brolly = Brolly::with_flags(&manifest, &["--analytics=sqlite", "--analytics-batch-interval=100ms"]).await;
    brolly.client(Http::One).await.sample(50).await;

    let browser = Browser::start(brolly.address_of("admin").await).await;
    browser.emulate_phone().await;
    for page in ["", "live", "routes", "pools", "pools/default/web", "requests"] {
        browser.open(&format!("/#/{page}")).await;
        browser.await_text(POD).await;
        let cut_off =
            "[...document.querySelectorAll('td, .badge')].filter(it => it.getBoundingClientRect().right > 375)";
        assert_eq!(browser.evaluate(&format!("{cut_off}.length")).await, 0, "{page}");
    }
    browser.screenshot("phone").await;
}
