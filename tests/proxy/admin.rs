mod remote_commands;

use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn objects_are_listed_and_shown_with_their_live_health() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let spec = "healthCheck: {path: /healthz, interval: 100ms, unhealthyThreshold: 1}, circuitBreaker: {}";
    b.set_health(500);
    let brolly =
        Brolly::start(&(site(spec, &[&a, &b]) + &route("lost", "pool: nowhere, match: {hosts: [lost]}"))).await;
    let admin = brolly.admin().await;
    brolly.await_metric("brolly_endpoint_up", 1).await;
    let mut client = brolly.client(Http::One).await;
    let _held = (client.call().await, a.next_call().await);

    let pool = admin.get("/pools/default/web").await;
    let endpoints = columns(pool["status"]["endpoints"].as_array().unwrap(), "/address /healthy /circuit /inFlight");
    assert_eq!(endpoints, [format!("{} false Closed 0", b.address), format!("{} true Closed 1", a.address)]);
    assert_eq!(
        columns(&admin.items("/routes").await, "/metadata/name /status/reason"),
        ["lost PoolNotFound", "web Ready"]
    );
    assert_eq!(columns(&admin.items("/backends?worstFirst=true&limit=1").await, "/metadata/name"), ["web-b"]);
    assert_eq!(admin.get("/backends?search=WEB-A&offset=1").await, json!({"total": 1, "items": []}));

    let topology = admin.get("/topology").await;
    assert_eq!(
        columns(topology["routes"].as_array().unwrap(), "/id /health"),
        ["default/lost down", "default/web degraded"]
    );
    assert_eq!(
        columns(topology["pools"][0]["backends"].as_array().unwrap(), "/id /health"),
        ["default/web-a healthy", "default/web-b down"]
    );
    assert_eq!(
        admin.get("/snapshot").await["hash"],
        brolly.logged(json!({"message": "snapshot applied"})).await["hash"]
    );
    let (_, explained) = admin.call("POST /explain", r#"{"url": "lost/"}"#).await;
    assert!(
        explained["refused"] == true && explained["text"].as_str().unwrap().contains("default/lost wins"),
        "{explained}"
    );
}

#[tokio::test]
async fn a_bad_call_gets_its_cause() {
    let brolly = Brolly::with_flags(&route("web", "pool: web"), &["--analytics=sqlite"]).await;
    let admin = brolly.admin().await;
    for (line, body, expected) in [
        ("PATCH /routes/default/web", "{}", "403 Brolly is running from files, so the API is read-only"),
        ("DELETE /routes/default/web", "", "403 Brolly is running from files"),
        ("GET /routes/default/none", "", "404 there is no Route default/none"),
        ("GET /routes/default/..%2Fx", "", "400 name: "),
        ("GET /nothing", "", "404 there is no such path"),
        ("DELETE /snapshot", "", "405 "),
        ("GET /routes?limt=1", "", "400 Failed to deserialize query string: limt"),
        ("GET /analytics/summary?window=1d", "", "400 window: "),
        ("GET /analytics/timeseries?window=900000h", "", "400 window: 900000h is longer than the limit"),
        ("GET /audit?limit=0", "", "400 limit: "),
        ("PUT /log-level", r#"{"level": "3"}"#, "422 level: "),
        ("POST /explain", "url", "400 the body is not the expected JSON"),
    ] {
        let refusal = admin.refusal(line, body).await;
        assert!(refusal.starts_with(expected), "{line}: {refusal}");
    }
}

#[tokio::test]
async fn the_demo_is_edited_and_the_audit_trail_says_how() {
    let brolly = Brolly::demo().await;
    let admin = brolly.admin().await;
    let tea = "metadata: {name: tea}\nspec: {match: {path: {exact: /tea}}, filters: [{respond: {status: 418}}]}";
    assert_eq!(admin.call("POST /routes", tea).await.0, 201);
    assert_eq!(brolly.get("/tea").await.status, 418);
    assert!(admin.refusal("POST /routes", tea).await.starts_with("409 "));

    for (patch, cause) in
        [("{match: {path: {exact: null, regex: '('}}}", "spec.match.path.regex"), ("{priorty: 1}", "priority")]
    {
        let refusal = admin.refusal("PATCH /routes/default/tea", &format!("spec: {patch}")).await;
        assert!(refusal.starts_with("422 ") && refusal.contains(cause), "{refusal}");
    }
    assert_eq!(
        admin.call("PATCH /routes/default/tea", "spec: {enabled: false}").await.1["status"]["reason"],
        "Disabled"
    );
    assert_eq!(brolly.get("/tea").await.status, 200);
    assert_eq!(admin.call("DELETE /routes/default/tea", "").await.0, 200);

    admin.await_audit(json!({"action": "Deleted", "name": "tea", "address": "127.0.0.1"})).await;
    let trail = admin.items("/audit?object=Route/default/tea").await;
    assert_eq!(columns(&trail, "/action /via"), ["Deleted brolly-api", "Updated brolly-api", "Created brolly-api"]);
    assert_eq!(trail[1]["changes"], json!([{"field": "spec.enabled", "old": "true", "new": "false"}]));
}

#[tokio::test]
async fn other_sites_can_neither_read_nor_write() {
    let brolly = Brolly::with_flags("", &["--admin-host=brolly.test"]).await;
    let admin = brolly.admin().await;
    for (host, status) in [
        ("localhost:1", 200),
        ("[::1]:1", 200),
        ("Brolly.test", 200),
        ("other.test", 403),
        ("localhost.other.test", 403),
    ] {
        assert_eq!(admin.with("host", host).send("GET /", "").await.status, status, "{host}");
    }
    let own = format!("http://{}", admin.address);
    for (name, value, status) in [
        ("origin", &*own, 200),
        ("origin", "http://other.test", 403),
        ("origin", "null", 403),
        ("sec-fetch-site", "same-site", 403),
    ] {
        assert_eq!(admin.with(name, value).call("PUT /log-level", r#"{"level": "info"}"#).await.0, status, "{value}");
    }
    assert!(admin.send("GET /", "").await.header("content-security-policy").unwrap().contains("default-src 'self'"));

    let (code, message) = command(&["run", "--from=manifests/examples", "--admin=:0"]);
    assert!(code == 2 && message.contains("--admin must be on loopback"), "{message}");
}

#[tokio::test]
async fn every_documented_read_answers_with_the_fields_of_its_schema() {
    let brolly = Brolly::with_flags("", &["--analytics=sqlite"]).await;
    let admin = brolly.admin().await;
    let document: serde_json::Value = admin.send("GET /api/openapi.json", "").await.text.parse().unwrap();
    let paths = document["paths"].as_object().unwrap().iter();
    let reads: Vec<_> = paths.filter(|(path, methods)| !path.contains('{') && methods["get"].is_object()).collect();
    assert!(reads.len() > 10);
    for (path, methods) in reads {
        let reference =
            methods["get"]["responses"]["200"]["content"]["application/json"]["schema"]["$ref"].as_str().unwrap();
        let names = |object: &serde_json::Value| {
            // A replica that has no peers leaves `replicas` out.
            let names = object.as_object().unwrap().keys().filter(|name| *name != "replicas");
            names.cloned().collect::<std::collections::BTreeSet<_>>()
        };
        assert_eq!(
            names(&admin.get(path).await),
            names(&document.pointer(&reference[1..]).unwrap()["properties"]),
            "{path}"
        );
    }
}

#[tokio::test]
async fn top_names_the_endpoints_that_stand_out() {
    let servers = ["a", "b", "c", "d"].map(Server::start);
    servers[0].set_status(500);
    let brolly = Brolly::with_flags(&site("", &servers.each_ref()), &["--workers=2"]).await;
    let address = brolly.address_of("admin").await.to_string();
    let mut client = brolly.client(Http::One).await;
    let failing = servers[0].address.to_string();
    let output = eventually("top has a verdict", async || {
        client.sample(40).await;
        Some(command(&["top", "--pool=web", "--admin", &address]).1).filter(|output| output.contains("failing"))
    })
    .await;
    let verdicts: Vec<_> = output.lines().filter(|line| line.contains("failing")).collect();
    assert!(
        matches!(verdicts[..], [line] if line.starts_with(&failing) && line.ends_with("100 % against the pool's 0 %")),
        "{output}"
    );
    assert_eq!(
        command(&["top", "--pool=none", "--admin", &address]),
        (1, "brolly: there is no Pool none that you may list\n".into())
    );
}

#[tokio::test]
async fn the_log_level_is_read_and_set_on_a_running_process() {
    let brolly = Brolly::start("").await;
    let admin = format!("--admin={}", brolly.address_of("admin").await);
    assert_eq!(command(&["log-level", &admin]), (0, "info\n".into()));
    assert_eq!(command(&["log-level", "debug", &admin]), (0, "debug\n".into()));
    exchange(brolly.address_of("https").await, "no handshake\r\n").await;
    brolly.logged(json!({"level": "DEBUG", "message": "a handshake failed"})).await;

    let (code, message) = command(&["log-level", &format!("--admin={}", brolly.metrics)]);
    assert!(code == 1 && message.contains("does not seem to be Brolly's admin port"), "{message}");
}
