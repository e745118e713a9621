use std::collections::HashSet;

use rusqlite::Connection;
use serde_json::json;

use crate::harness::*;

const ID: &str = "x-request-id";
const QUICKLY: &str = "--analytics-batch-interval=50ms";

/// The values of the header that the backend received, separated by `|`.
fn forwarded(answer: &Answer) -> String {
    answer.seen()["headers"][ID].as_str().unwrap_or_default().into()
}

fn is_generated(id: &str) -> bool {
    id.len() == 32 && id.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

#[tokio::test]
async fn every_request_gets_its_own_id_which_the_backend_and_the_log_share() {
    let server = Server::start("a");
    let (brolly, mut ids) = (Brolly::start(&site("", &[&server])).await, HashSet::new());
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        for _ in 0..70 {
            let answer = client.get("/").await;
            assert_eq!(answer.header(ID), None, "a backend's response is not changed");
            assert!(is_generated(&forwarded(&answer)) && ids.insert(forwarded(&answer)), "{answer:?}");
        }
        let id = forwarded(&client.get("/last").await);
        brolly.logged(json!({"message": "request", "path": "/last", "request_id": id})).await;
    }
}

#[tokio::test]
async fn a_clients_id_is_kept_only_if_it_is_well_formed() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let mut client = brolly.client(Http::One).await;
    for id in ["7", "f47ac10b-58cc-4372-a567-0e02b2c3d479", "Root=1-67891233-abcdef", "a+b/c==", &"x".repeat(128)] {
        assert_eq!(forwarded(&client.send("GET /", &[(ID, id)], "").await), id);
        brolly.logged(json!({"request_id": id})).await;
    }
    for id in ["", "two words", "\"quoted\"", "back\\slash", "<b>", "a,b", &"x".repeat(129)] {
        assert!(is_generated(&forwarded(&client.send("GET /", &[(ID, id)], "").await)), "{id}");
    }
    assert!(is_generated(&forwarded(&client.send("GET /", &[(ID, "one"), (ID, "two")], "").await)));
}

#[tokio::test]
async fn brollys_own_errors_carry_the_id_even_without_logs() {
    let on = |path: &str, rest: &str| route(path, &format!("match: {{path: {{prefix: /{path}}}}}, {rest}"));
    let manifest = pool("empty", "", &[])
        + &on("empty", "pool: empty")
        + &on("denied", "pool: empty, filters: [{ipFilter: {allow: []}}]")
        + &on("gone", "filters: [{respond: {status: 410}}]");
    let brolly = Brolly::with_flags(&manifest, &["--access-log=off", "--analytics=off"]).await;
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        for (line, status) in [("GET /none", 404), ("GET /empty", 503), ("GET /denied", 403), ("HEAD /gone", 410)] {
            let answer = client.send(line, &[(ID, "mine")], "").await;
            assert_eq!((answer.status, answer.header(ID)), (status, Some("mine")), "{line}");
            assert!(is_generated(client.send(line, &[], "").await.header(ID).unwrap()), "{line}");
        }
    }
}

#[tokio::test]
async fn a_route_that_matches_on_the_header_sees_only_the_clients() {
    let manifest = route("with", "match: {headers: {x-request-id: '*'}}, filters: [{respond: {status: 201}}]")
        + &route("without", "filters: [{respond: {status: 202}}]");
    let brolly = Brolly::start(&manifest).await;
    assert_eq!(brolly.get("/").await.status, 202);
    assert_eq!(brolly.visit("test/", &[(ID, "mine")]).await.status, 201);
}

#[tokio::test]
async fn the_record_of_a_request_has_each_attempt() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    a.set_status(503);
    let brolly = Brolly::with_flags(&site("retry: {maxRetries: 1}", &[&a, &b]), &[QUICKLY, "--analytics=sqlite"]).await;
    let (admin, mut client) = (brolly.admin().await, brolly.client(Http::One).await);
    while a.requests() == 0 {
        assert_eq!(client.send("GET /cart", &[(ID, "a+b")], "").await.status, 200);
    }
    let retried = eventually("the retried request is stored", async || {
        let items = admin.items("/analytics/requests?requestId=a%2Bb").await;
        items.into_iter().find(|item| item["attempts"].as_array().unwrap().len() > 1)
    })
    .await;
    assert_eq!(
        columns(retried["attempts"].as_array().unwrap(), "/number /endpoint /status"),
        [format!("1 {} 503", a.address), format!("2 {} 200", b.address)]
    );
    assert_eq!(retried["endpoint"], b.address.to_string());
    assert_eq!(admin.items("/analytics/requests?requestId=a'%20OR%20''='").await.len(), 0);
}

#[tokio::test]
async fn failures_are_recorded_whatever_the_sample_rate_but_within_a_limit() {
    let manifest = route("bad", "match: {path: {prefix: /bad}}, filters: [{respond: {status: 500}}]");
    let folder = tempfile::tempdir().unwrap();
    let store = format!("--analytics=sqlite:{}", folder.path().join("db").display());
    let flags = [QUICKLY, &store, "--analytics-sample-rate=0.000001", "--access-log=off", "--workers=1"];
    let brolly = Brolly::with_flags(&manifest, &flags).await;
    let (admin, started) = (brolly.admin().await, std::time::Instant::now());
    let flood = "GET /none HTTP/1.1\r\nhost: a\r\n\r\n".repeat(999) + "GET /none HTTP/1.0\r\n\r\n";
    for _ in 0..5 {
        exchange(brolly.http, &flood).await;
    }
    // The burst, the rate, and the one sample that starts each batch.
    let limit = 1000 + 110 * (started.elapsed().as_secs() as i64 + 1);
    let mut client = brolly.client(Http::One).await;
    for n in 0..50 {
        client.send("GET /bad", &[(ID, &format!("id-{n}"))], "").await;
    }
    admin.await_total(5050).await;
    for n in 0..50 {
        assert_eq!(columns(&admin.items(&format!("/analytics/requests?requestId=id-{n}")).await, "/status"), ["500"]);
    }
    let file = Connection::open(folder.path().join("db")).unwrap();
    let kept: i64 = file.query_row("SELECT count(*) FROM requests WHERE status != 500", [], |row| row.get(0)).unwrap();
    assert!((1000..=limit).contains(&kept), "{kept} of the flood were kept");
}

#[tokio::test]
async fn a_file_of_schema_1_gains_ids_and_stays_usable_for_the_released_version() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let file = Connection::open(&path).unwrap();
    file.execute_batch(include_str!("../analytics-1.sql")).unwrap();
    let brolly = Brolly::with_flags("", &[QUICKLY, &format!("--analytics=sqlite:{}", path.display())]).await;
    let admin = brolly.admin().await;
    brolly.visit("test/new", &[(ID, "new")]).await;
    admin.await_total(8).await;
    let mut rows = columns(&admin.items("/analytics/requests").await, "/path /requestId /attempts");
    rows.sort();
    assert_eq!(rows, ["/cart  []", "/new new []"]);

    // What the released version checks, and how it deletes and inserts. The new row reuses the deleted one's rowid.
    let number = |query: &str| file.query_row(query, [], |row| row.get::<_, i64>(0)).unwrap();
    assert_eq!(number("PRAGMA user_version"), 1);
    file.execute_batch(
        "DELETE FROM requests WHERE path = '/new';
         INSERT INTO requests VALUES (unixepoch() * 1000, '', 'Route/a', '', '', '', '', 'GET', '', '/old', 200, 1, '', '', 1)",
    )
    .unwrap();
    assert_eq!(number("SELECT count(*) FROM request_details"), 0);
    assert_eq!(admin.items("/analytics/requests?requestId=new").await.len(), 0);
    assert_eq!(admin.items("/analytics/requests").await.len(), 2);
}

/// Sends requests until one makes two attempts, and returns what `brolly explain --request` says of it.
async fn explain_second_attempt(brolly: &Brolly) -> (i32, String) {
    let mut sent = 0;
    let id = eventually("a request makes two attempts", async || {
        sent += 1;
        let id = format!("id-{sent}");
        brolly.visit("test/cart?secret", &[(ID, &id)]).await;
        (brolly.logged(json!({"request_id": id})).await["attempts"] == 2).then_some(id)
    })
    .await;
    let admin = brolly.admin().await;
    until("it is stored", async || !admin.items(&format!("/analytics/requests?requestId={id}")).await.is_empty()).await;
    command(&["explain", "--request", &id, &format!("--admin={}", admin.address)])
}

fn assert_has_line(output: &str, start: &str, part: &str) {
    assert!(output.lines().any(|line| line.starts_with(start) && line.contains(part)), "{start} {part}:\n{output}");
}

#[tokio::test]
async fn explain_tells_what_happened_to_a_request_attempt_by_attempt() {
    let (broken, failing) = (Server::start("broken"), Server::start("failing"));
    broken.stop().await;
    failing.set_status(500);
    let manifest = service("web", &[&broken, &failing]) + &Ingress::new("web", &["test Prefix / web"]).to_string();
    let brolly = Brolly::with_flags(&manifest, &[QUICKLY, "--analytics=sqlite"]).await;
    let (code, output) = explain_second_attempt(&brolly).await;
    assert_eq!(code, 1, "{output}");
    assert_has_line(&output, "request ", "GET test/cart from 127.0.0.1");
    assert_has_line(&output, "attempt 1 ", "(pod broken): the endpoint could not be reached (connect_failed) after ");
    assert_has_line(&output, "attempt 2 ", "(pod failing): answered 500 after ");
    assert_has_line(&output, "cause ", &format!("{} (pod failing) answered 500", failing.address));

    let admin = format!("--admin={}", brolly.address_of("admin").await);
    for (id, message) in [("unknown", "there is no record of request unknown"), ("two words", "is not a request ID")] {
        let (code, output) = command(&["explain", "--request", id, &admin]);
        assert!(code == 1 && output.contains(message), "{output}");
    }
    let records = command(&["explain", "--request=id-1", "--json", &admin]).1;
    assert_eq!(records.parse::<serde_json::Value>().unwrap()["items"][0]["requestId"], "id-1");
}

#[tokio::test]
async fn explain_shows_the_attempt_that_a_hedged_request_cancelled() {
    let (slow, quick) = (Server::start("slow"), Server::start("quick"));
    slow.set_delay(60_000);
    let manifest = site("hedge: {delay: 1s}", &[&slow, &quick]);
    let brolly = Brolly::with_flags(&manifest, &[QUICKLY, "--analytics=sqlite"]).await;
    let (code, output) = explain_second_attempt(&brolly).await;
    assert_eq!(code, 0, "{output}");
    assert_has_line(&output, "attempt ", &format!("{}: cancelled", slow.address));
    assert_has_line(&output, "attempt ", &format!("{}: answered 200", quick.address));
    assert_has_line(&output, "result ", "the request succeeded, after 2 attempts");
}
