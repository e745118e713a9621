//! `brolly explain` and `brolly status` against a running Brolly.

use serde_json::{Value, json};

use crate::harness::*;

const ANALYTICS: [&str; 2] = ["--analytics=sqlite", "--analytics-batch-interval=50ms"];

async fn ask(brolly: &Brolly, line: &str) -> (i32, String) {
    let line = format!("{line} --admin {}", brolly.address_of("admin").await);
    // The test's servers run on this thread.
    tokio::task::spawn_blocking(move || command(&Vec::from_iter(line.split(' ')))).await.unwrap()
}

async fn await_cause(brolly: &Brolly, arguments: &str, fails: bool, words: &[&str]) {
    let explain = async |arguments: &str| ask(brolly, &format!("explain {arguments}")).await;
    Breakage::new(arguments, fails, words).await_named(explain).await;
}

#[tokio::test]
async fn explain_and_status_name_each_breakage_of_routes_and_ingresses() {
    let breakages = Breakages::new(([127, 0, 0, 1], 0).into()).await;
    let brolly = Brolly::with_flags(&breakages.manifest, &ANALYTICS).await;
    breakages.send_traffic(brolly.http).await;
    for breakage in &breakages.all {
        breakage.await_named(async |url| ask(&brolly, &format!("explain {url}")).await).await;
    }
    for form in [Form::Route, Form::Ingress] {
        let (code, output) = ask(&brolly, &format!("explain {}", form.host("good"))).await;
        let steps = ["Brolly serves the class brolly", "(pod good) with HTTP/1.1, which accepts a test connection"];
        assert!(steps.iter().all(|step| output.contains(step)), "{output}");
        assert!(code == 0 && output.ends_with("\nNo fault was found.\n"), "{output}");
        assert_eq!(ask(&brolly, &format!("explain -k https://{}", form.host("expired"))).await.0, 0);
    }
    let recent = ask(&brolly, "explain bad.route.test").await.1;
    assert!(recent.contains("500 from the backend for GET /: 40 requests, the latest "), "{recent}");

    let rows = brolly.admin().await.items("/status?probe=true").await;
    let health = columns(&rows, "/health");
    let rank = |health: &String| ["down", "failing", "degraded", "healthy"].iter().position(|it| it == health).unwrap();
    assert!(health.is_sorted_by_key(rank), "{health:?}");
    let row = |row: &Value| {
        format!("{} {}", columns(std::slice::from_ref(row), "/type /kind /name /health")[0], row["causes"][0]["reason"])
    };
    let rows = Vec::from_iter(rows.iter().map(row).map(|line| line.replace('"', "")));
    for (kind, pool_kind) in [("Route", "Pool"), ("Ingress", "Ingress")] {
        let of_both = [
            "good healthy null",
            "bad down EndpointFailing",
            "mixed degraded EndpointFailing",
            "closed down PortRefused",
            "tls down BackendSpeaksTls",
            "h2 down BackendNeedsHttp2",
            "port down PortNotFound",
        ];
        let of_routes = ["class down WrongClass", "expired down CertificateExpired", "twin-b degraded Shadowed"];
        let routes = of_both.iter().chain(&of_routes).map(|rest| format!("route {kind} {rest}"));
        for expected in routes.chain(of_both.iter().map(|rest| format!("pool {pool_kind} {rest}"))) {
            assert!(rows.contains(&expected), "no {expected} in {rows:#?}");
        }
    }
    let (code, table) = ask(&brolly, "status --problems").await;
    assert!(code == 1 && table.starts_with("HEALTH ") && table.contains("    What to do: "), "{table}");
    assert!(table.contains("Ingress default/tls") && !table.contains("Route default/good"), "{table}");
    assert_eq!(ask(&brolly, "status -n empty").await, (0, "No routes. No pools.\n".into()));
}

#[tokio::test]
async fn a_failure_that_has_been_fixed_or_is_on_another_path_does_not_fail_the_request() {
    let web = Server::start("web");
    let brolly = Brolly::with_flags(&site("", &[&web]), &ANALYTICS).await;
    web.set_status(503);
    brolly.get("/broken").await;
    web.set_status(200);
    brolly.get("/").await;
    await_cause(&brolly, "test/broken", true, &["answers 503", "GET /broken"]).await;
    assert_eq!(ask(&brolly, "explain test/").await.0, 0);

    brolly.get("/broken").await;
    until("the failure is over", async || ask(&brolly, "explain test/broken").await.0 == 0).await;
    web.set_status(404);
    brolly.get("/gone").await;
    await_cause(&brolly, "test/gone", true, &["the backend of Route default/web answered 404"]).await;
}

#[tokio::test]
async fn without_analytics_the_last_ten_seconds_count() {
    let web = Server::start("web");
    let brolly = Brolly::start(&site("", &[&web])).await;
    web.set_status(500);
    let explain = async |url: &str| {
        brolly.get("/").await;
        ask(&brolly, &format!("explain {url}")).await
    };
    Breakage::new("test", true, &["answers 500", "in the last 10 s"]).await_named(explain).await;
    assert!(ask(&brolly, "explain test").await.1.starts_with("Note: analytics are off"));
}

#[tokio::test]
async fn other_faults_of_a_backend_are_named_too() {
    let (plain, hung, stable, canary) = ["plain", "hung", "stable", "canary"].map(Server::start).into();
    let loopback = ([127, 0, 0, 1], 0).into();
    let http1 = Server::build("one", loopback, |stream, state| serve_http(stream, Http::One, state));
    let secure = Server::secure("secure", Authority::new().issue("other").server_config(None));
    let ssh = Server::raw(async |mut stream| {
        tokio::io::AsyncWriteExt::write_all(&mut stream, b"SSH-2.0-OpenSSH_9.2\r\n").await.unwrap();
        let _ = read_all(&mut stream).await;
    });
    hung.set_delay(5000);
    canary.set_status(500);
    let named = |name: &str| route(name, &format!("pool: {name}, match: {{hosts: [{name}]}}"));
    let manifest = [
        service("plain", &[&plain]) + &object("Pool", "plain", "service: {name: plain, port: 80}, tls: {}"),
        pool("one", "protocol: HTTP2", &[&http1]),
        pool("untrusted", "", &[&secure]),
        pool("ssh", "", &[&ssh]),
        pool("hung", "timeouts: {read: 50ms}", &[&hung]),
        pool("probed", "healthCheck: {path: /healthz, interval: 20ms}", &[&plain]),
        pool("split", "", &[&stable, &canary]),
        ["plain", "one", "untrusted", "ssh", "hung", "probed", "split"].map(named).concat(),
    ];
    let brolly = Brolly::with_flags(&manifest.concat(), &ANALYTICS).await;
    plain.set_health(503);
    for host in ["hung/", "split/", "split/", "split/", "split/"] {
        brolly.visit(host, &[]).await;
    }
    for (host, words) in [
        ("plain", "speaks plain HTTP, but Brolly connects with TLS"),
        ("one", "speaks only HTTP/1.1"),
        ("untrusted", "fails the TLS handshake"),
        ("ssh", "not HTTP"),
        ("hung", "is too slow, so Brolly answers 504 (read_timeout)"),
        ("probed", "GET /healthz answered 503"),
        ("split", "Cause (some requests): "),
    ] {
        await_cause(&brolly, host, true, &[words]).await;
    }

    let before = stable.accepted();
    ask(&brolly, "explain split --no-probe").await;
    let (_, answer) = brolly.admin().await.call("POST /explain", &json!({"url": "split"}).to_string()).await;
    assert_eq!((&answer["refused"], &answer["fails"], stable.accepted()), (&json!(false), &json!(true), before));
}

#[tokio::test]
async fn refusals_that_depend_on_live_state_are_named() {
    let (web, auth) = (Server::start("web"), Server::start("auth"));
    auth.stop().await;
    let filtered =
        |name: &str, filter: &str| route(name, &format!("pool: web, match: {{hosts: [{name}]}}, filters: [{filter}]"));
    let manifest = pool("web", "", &[&web])
        + &filtered("limited", "{rateLimit: {requests: 1, period: 1h}}")
        + &filtered("guarded", &format!("{{forwardAuth: {{url: '{}'}}}}", auth.url()));
    let brolly = Brolly::with_flags(&manifest, &ANALYTICS).await;
    for (host, words) in [("limited", "with 429 (rate_limited)"), ("guarded", "with 502 (auth_unavailable)")] {
        let explain = async |host: &str| {
            brolly.visit(&format!("{host}/"), &[]).await;
            ask(&brolly, &format!("explain {host}")).await
        };
        Breakage::new(host, true, &[words]).await_named(explain).await;
    }
}

#[tokio::test]
async fn an_httproute_is_followed_through_its_gateway_to_each_weighted_backend() {
    let (good, closed, port) = (Server::start("good"), Server::start("closed"), FreePort::new());
    closed.stop().await;
    let http_route = |name: &str, parent: &str, backends: &str| {
        let spec = format!(
            "parentRefs: [{{name: {parent}}}], hostnames: [{name}.test], rules: [{{backendRefs: [{backends}]}}]"
        );
        gateway_object("HTTPRoute", name, &spec)
    };
    let manifest = [
        services(&[&good, &closed]),
        gateway("edge", &[format!("{{name: web, protocol: HTTP, port: {port}}}")], ""),
        http_route("good", "edge", "{name: good, port: 80}"),
        http_route("closed", "edge", "{name: closed, port: 80}"),
        http_route("port", "edge", "{name: good, port: 81}"),
        http_route("split", "edge", "{name: good, port: 80, weight: 9}, {name: closed, port: 80}"),
        http_route("invalid", "edge", "{name: good, port: 80, weight: 9}, {name: absent, port: 80}"),
        http_route("orphan", "egde", "{name: good, port: 80}"),
    ];
    let brolly = Brolly::with_flags(&manifest.concat(), &ANALYTICS).await;
    let (code, output) = ask(&brolly, "explain good.test").await;
    assert!(code == 0 && output.contains("on the listener gateway:default/edge"), "{output}");
    for (host, words) in [
        ("closed.test", ["Cause: ", "(pod closed) refuses connections"]),
        ("port.test", ["Cause: ", "Service good has no TCP port 81"]),
        ("split.test", ["Cause (some requests): ", "(pod closed) refuses connections"]),
        ("invalid.test", ["Cause (some requests): ", "Service default/absent does not exist"]),
        ("orphan.test", ["Cause: ", "Gateway default/egde, which does not exist"]),
    ] {
        await_cause(&brolly, host, true, &words).await;
    }
    let rows = columns(&brolly.admin().await.items("/status?probe=true").await, "/kind /name /health");
    for row in ["HTTPRoute good healthy", "HTTPRoute split failing", "HTTPRoute orphan down", "Service closed down"] {
        assert!(rows.iter().any(|it| it == row), "no {row} in {rows:#?}");
    }
}
