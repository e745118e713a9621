//! Analytics on the ClickHouse engine. `BROLLY_E2E_CLICKHOUSE` names a real server, as `http://user:password@ip:port`.

use std::{net::SocketAddr, process::Stdio};

use base64::prelude::*;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::{cluster::*, harness::*};

struct ClickHouse {
    address: SocketAddr,
    credentials: String,
    database: String,
    _engine: Option<(Child, TempDir)>,
}

impl ClickHouse {
    async fn start() -> Self {
        let Ok(url) = std::env::var("BROLLY_E2E_CLICKHOUSE") else { return Self::local(0).await };
        let (credentials, address) = url.trim_start_matches("http://").rsplit_once('@').unwrap();
        let database = format!("brolly_e2e_{}", fastrand::u32(..));
        Self { address: address.parse().unwrap(), credentials: credentials.into(), database, _engine: None }
    }

    async fn local(port: u16) -> Self {
        let (folder, mut command) = (TempDir::new().unwrap(), Command::new(setting("PYTHON")));
        command.arg("e2e/peers/clickhouse_http.py").arg(port.to_string()).arg(folder.path());
        let mut child = command.stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
        let port = BufReader::new(child.stdout.take().unwrap()).lines().next_line().await.unwrap();
        let address = ([127, 0, 0, 1], port.expect("pip install chdb-core").parse().unwrap()).into();
        Self { address, credentials: "brolly:p%40ss".into(), database: "edge".into(), _engine: Some((child, folder)) }
    }

    fn url(&self) -> String {
        format!("http://{}@{}/{}", self.credentials, self.address, self.database)
    }

    async fn run(&self, sql: &str) -> String {
        let pair: Vec<u8> = percent_encoding::percent_decode_str(&self.credentials).collect();
        let (line, basic) =
            (format!("POST /?database={}", self.database), format!("Basic {}", BASE64_STANDARD.encode(pair)));
        let answer = Client::connect(self.address, Http::One)
            .await
            .unwrap()
            .send(&line, &[("authorization", &basic)], sql)
            .await;
        assert_eq!(answer.status, 200, "{}", answer.text);
        answer.text
    }
}

async fn storing(manifest: &str, store: &str) -> (Brolly, Admin) {
    let brolly = Brolly::with_flags(manifest, &["--analytics", store, "--analytics-batch-interval=100ms"]).await;
    let admin = brolly.admin().await;
    (brolly, admin)
}

#[tokio::test]
async fn both_stores_give_the_same_answers_on_the_same_records() {
    let (a, engine) = (Server::start("a"), ClickHouse::start().await);
    let manifest = |priority: u32| {
        let routes = (0..4).map(|at| {
            route(&format!("r{at}"), &format!("pool: web, priority: {priority}, match: {{path: {{prefix: /{at}}}}}"))
        });
        pool("web", "", &[&a]) + &routes.collect::<String>()
    };
    let (brolly, sqlite) = storing(&manifest(1), "sqlite").await;
    brolly.apply(&manifest(2)).await;
    let (mut client, mut random) = (brolly.client(Http::One).await, fastrand::Rng::with_seed(1));
    for _ in 0..900 {
        a.set_status(random.choice([200, 200, 200, 301, 404, 500]).unwrap());
        a.set_delay(random.choice([0, 0, 0, 0, 0, 1, 20]).unwrap());
        client
            .get(&format!(
                "/{}/{}",
                random.u8(..5),
                random.choice(["a", "it's", "%5C", "<b>"]).unwrap().replace('<', "%3C").replace('>', "%3E")
            ))
            .await;
    }
    sqlite.await_total(900).await;

    let (_other, clickhouse) = storing("", &engine.url()).await;
    clickhouse.await_total(0).await;
    for (table, path) in [("brolly_requests", "/analytics/requests?limit=1000"), ("brolly_audit", "/audit")] {
        let rows: Vec<_> = sqlite.items(path).await.iter().map(Value::to_string).collect();
        engine.run(&format!("INSERT INTO {table} FORMAT JSONEachRow\n{}", rows.join("\n"))).await;
    }
    let questions =
        ["summary", "timeseries", "top-routes", "top-errors", "requests"].map(|name| format!("/analytics/{name}"));
    let narrowings = ["", "?window=24h", "?route=default/r1", "?route=%5C'%09%0A)"];
    let paths = questions.iter().flat_map(|path| narrowings.map(|query| format!("{path}{query}")));
    let others = [
        "/analytics/requests?errors=true&limit=7",
        "/analytics/top-routes?limit=2",
        "/analytics/since",
        "/audit",
        "/audit?object=Route/default/r1",
    ];
    for path in paths.chain(others.map(String::from)) {
        // A minute may end between two answers.
        let (first, theirs, second) = (sqlite.get(&path).await, clickhouse.get(&path).await, sqlite.get(&path).await);
        assert!(theirs == first || theirs == second, "{path}\n{first}\n{theirs}");
    }
    assert!(engine.run("SHOW CREATE TABLE brolly_requests").await.contains("toIntervalSecond(2592000)"));
}

#[tokio::test]
async fn replicas_share_a_store_and_take_it_up_again_after_it_was_lost() {
    let engine = ClickHouse::local(0).await;
    let manifest = |status: u16| route("web", &format!("filters: [{{respond: {{status: {status}}}}}]"));
    let [(first, admin), (second, _)] =
        [storing(&manifest(200), &engine.url()).await, storing(&manifest(200), &engine.url()).await];
    for brolly in [&first, &second] {
        brolly.client(Http::One).await.sample(3).await;
    }
    admin.await_total(6).await;
    first.apply(&manifest(201)).await;
    assert_eq!(
        admin.await_audit(json!({"action": "Updated"})).await["changes"][0]["new"]
            .as_str()
            .map(|new| new.contains("201")),
        Some(true)
    );

    let ClickHouse { address, _engine: Some((mut child, _)), .. } = engine else { unreachable!() };
    child.kill().await.unwrap();
    assert_eq!(first.client(Http::One).await.spread(4).await, "201=4");
    until("a write fails", async || first.metric("brolly_analytics_write_errors_total").await > 0.0).await;
    let _empty = ClickHouse::local(address.port()).await;
    admin.await_total(4).await;
    assert!(
        first
            .lines(json!({}))
            .iter()
            .all(|line| !line.to_string().contains("p%40ss") && !line.to_string().contains("p@ss"))
    );
}

async fn with_retention(url: &str, retention: &str) -> (Brolly, Admin) {
    let flags = ["--analytics", url, "--analytics-batch-interval=100ms", "--analytics-retention", retention];
    let brolly = Brolly::with_flags(&route("web", "filters: [{respond: {}}]"), &flags).await;
    let admin = brolly.admin().await;
    (brolly, admin)
}

#[tokio::test]
async fn an_account_with_only_insert_and_select_works_once_the_tables_exist() {
    let engine = ClickHouse::local(0).await;
    let limited = engine.url().replace("brolly:", "writer:");
    let (brolly, admin) = with_retention(&limited, "2h").await;
    let refusal = admin.refusal("GET /analytics/summary", "").await;
    assert!(refusal.contains("the table edge.brolly_requests is missing and cannot be created"), "{refusal}");

    with_retention(&engine.url(), "720h").await.1.await_total(0).await;
    let old = jiff::Timestamp::now().as_millisecond() - 3 * 3_600_000;
    engine.run(&format!("INSERT INTO brolly_requests (time, weight) VALUES ({old}, 100)")).await;
    brolly.client(Http::One).await.sample(3).await;
    admin.await_total(3).await;
    assert_eq!(admin.get("/analytics/summary?window=24h").await["requests"], 3);

    let message = "cannot change the retention; run this statement as an administrator";
    engine.run(brolly.logged(json!({"message": message})).await["statement"].as_str().unwrap()).await;
    assert!(engine.run("SHOW CREATE TABLE brolly_audit").await.contains("toIntervalSecond(7200)"));
}

#[tokio::test]
async fn the_ttl_follows_the_retention_but_the_default_does_not_override_an_administrator() {
    let engine = ClickHouse::start().await;
    let assert_ttl_after = async |retention: &str, expected: [u32; 2]| {
        with_retention(&engine.url(), retention).await.1.await_total(0).await;
        for (table, hours) in ["brolly_requests", "brolly_audit"].into_iter().zip(expected) {
            let definition = engine.run(&format!("SHOW CREATE TABLE {table}")).await;
            assert!(definition.contains(&format!("toIntervalSecond({})", hours * 3600)), "{retention}: {definition}");
        }
    };
    assert_ttl_after("48h", [48, 48]).await;
    assert_ttl_after("24h", [24, 24]).await;
    assert_ttl_after("720h", [720, 720]).await;
    engine.run("ALTER TABLE brolly_audit MODIFY TTL toDateTime(intDiv(time, 1000)) + INTERVAL 36000000 SECOND").await;
    assert_ttl_after("720h", [720, 10_000]).await;
}

#[tokio::test]
async fn the_released_tables_gain_request_ids_and_still_serve_the_released_version() {
    let (engine, a) = (ClickHouse::local(0).await, Server::start("a"));
    let server =
        ClickHouse { database: "default".into(), _engine: None, credentials: engine.credentials.clone(), ..engine };
    server.run("CREATE DATABASE edge").await;
    let released = include_str!("../../tests/released/clickhouse.sql").replace("{ttl}", "2592000");
    let start_as_released = async |path: &str| {
        for statement in released.trim_end().split_terminator(';') {
            engine.run(statement).await;
        }
        let row = json!({"time": jiff::Timestamp::now().as_millisecond(), "path": path, "weight": 1});
        engine.run(&format!("INSERT INTO brolly_requests FORMAT JSONEachRow\n{row}")).await;
    };
    start_as_released("/before").await;

    // An account that may not alter the table keeps writing what the table has room for.
    let (limited, limited_admin) = storing(&site("", &[&a]), &engine.url().replace("brolly:", "writer:")).await;
    limited.visit("test/limited", &[("x-request-id", "lost")]).await;
    limited_admin.await_total(2).await;
    let refusal = limited_admin.refusal("GET /analytics/requests?requestId=lost", "").await;
    assert!(
        refusal.contains("until an administrator runs: ALTER TABLE `edge`.brolly_requests ADD COLUMN"),
        "{refusal}"
    );

    let (brolly, admin) = storing(&site("", &[&a]), &engine.url()).await;
    brolly.visit("test/new", &[("x-request-id", "kept")]).await;
    admin.await_total(3).await;
    start_as_released("/after").await;
    assert_eq!(
        columns(&admin.items("/analytics/requests").await, "/path /requestId"),
        ["/after ", "/new kept", "/limited ", "/before "]
    );
    let found = limited_admin.items("/analytics/requests?requestId=kept").await;
    assert_eq!(columns(&found, "/attempts/0/endpoint /attempts/0/status"), [format!("{} 200", a.address)]);
    assert_eq!(admin.items("/analytics/requests?requestId=%5C'%09%0A)").await.len(), 0);
}
