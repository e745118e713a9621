use std::path::Path;

use rusqlite::Connection;
use serde_json::json;

use crate::harness::*;

async fn storing(manifest: &str, file: &Path, flags: &[&str]) -> (Brolly, Admin) {
    let store = format!("--analytics=sqlite:{}", file.display());
    let brolly = Brolly::with_flags(
        manifest,
        &[&[&*store, "--analytics-batch-interval=50ms", "--access-log=off"], flags].concat(),
    )
    .await;
    let admin = brolly.admin().await;
    (brolly, admin)
}

fn responding() -> String {
    route("ok", "filters: [{respond: {}}]")
        + &route("bad", "match: {path: {prefix: /bad}}, filters: [{respond: {status: 500}}]")
}

#[tokio::test]
async fn a_record_says_where_a_request_went_and_outlasts_the_process() {
    let (a, folder) = (Server::start("a"), tempfile::tempdir().unwrap());
    let file = folder.path().join("db");
    let (mut brolly, _) = storing(&site("", &[&a]), &file, &["--analytics-sample-rate=1"]).await;
    a.set_status(503);
    brolly.get("/it's;--?token=secret").await;
    brolly.signal(rustix::process::Signal::TERM);
    brolly.exit().await;

    let (_brolly, admin) = storing("", &file, &[]).await;
    let fields = "/route /pool /backend /endpoint /method /path /status /client /weight";
    let expected = format!("default/web default/web default/web-a {} GET /it's;-- 503 127.0.0.1 1", a.address);
    assert_eq!(columns(&admin.items("/analytics/requests").await, fields), [expected]);
    assert_eq!(columns(&admin.items("/analytics/top-errors").await, "/path /requests"), ["/it's;-- 1"]);
    assert_eq!(admin.get("/analytics/summary?route=x'%20OR%20''='").await["requests"], 0);
}

#[tokio::test]
async fn totals_are_exact_however_few_are_kept() {
    for rate in ["adaptive", "0.01"] {
        let folder = tempfile::tempdir().unwrap();
        let flags = ["--workers=2", "--analytics-sample-rate", rate];
        let (brolly, admin) = storing(&responding(), &folder.path().join("db"), &flags).await;
        for version in VERSIONS {
            let mut client = brolly.client(version).await;
            for turn in 0..1000 {
                client.get(if turn % 100 == 0 { "/bad" } else { "/" }).await;
            }
        }
        admin.await_total(2000).await;
        assert_eq!(
            columns(&admin.items("/analytics/top-routes").await, "/route /requests /errors"),
            ["default/ok 1980 0", "default/bad 20 20"]
        );
        let series = admin.items("/analytics/timeseries").await;
        assert_eq!((series.len(), series.iter().map(|step| step["requests"].as_u64().unwrap()).sum()), (60, 2000));
        assert_eq!(admin.items("/analytics/requests?errors=true").await.len(), 20, "at the rate {rate}");
        let kept = admin.items("/analytics/requests?route=default/ok&limit=1000").await.len();
        assert!(rate == "adaptive" || kept < 500, "{kept} successes kept at the rate {rate}");
    }
}

#[tokio::test]
async fn a_store_that_is_absent_or_locked_holds_up_no_request_and_is_taken_up_again() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("later/db");
    let (brolly, admin) = storing(&responding(), &file, &[]).await;
    let mut client = brolly.client(Http::One).await;
    client.sample(5).await;
    until("a write fails", async || brolly.metric("brolly_analytics_write_errors_total").await > 0.0).await;
    assert!(admin.refusal("GET /analytics/summary", "").await.starts_with("503 the analytics store failed: "));
    std::fs::create_dir(file.parent().unwrap()).unwrap();
    admin.await_total(5).await;

    let lock = Connection::open(&file).unwrap();
    lock.execute_batch("BEGIN IMMEDIATE").unwrap();
    assert_eq!(client.spread(5).await, "200=5");
    drop(lock);
    admin.await_total(10).await;
}

#[tokio::test]
async fn what_a_stalled_store_has_no_room_for_is_counted() {
    let silent = Server::raw(|stream| async move { drop((std::future::pending::<()>().await, stream)) });
    let flags = ["--analytics", &silent.url(), "--analytics-sample-rate=1", "--access-log=off"];
    let brolly = Brolly::with_flags(&responding(), &flags).await;
    let pipelined = "GET / HTTP/1.1\r\nhost: a\r\n\r\n".repeat(999) + "GET / HTTP/1.0\r\n\r\n";
    for _ in 0..70 {
        assert_eq!(exchange(brolly.http, &pipelined).await.matches(" 200 OK").count(), 1000);
    }
    assert!(brolly.metric("brolly_dropped_records_total sink=analytics").await > 0.0);
}

#[tokio::test]
async fn the_file_is_bounded_by_size_and_its_totals_stay() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("db");
    let (brolly, admin) =
        storing(&responding(), &file, &["--analytics-sample-rate=1", "--analytics-max-size=1Mi"]).await;
    let mut client = brolly.client(Http::One).await;
    for _ in 0..4000 {
        client.get(&format!("/{}", "x".repeat(500))).await;
    }
    admin.await_total(4000).await;
    let number =
        |query: &str| Connection::open(&file).unwrap().query_row(query, [], |row| row.get::<_, i64>(0)).unwrap();
    assert!(number("PRAGMA page_count") * number("PRAGMA page_size") <= 1 << 20);
    assert!((1..4000).contains(&number("SELECT count(*) FROM requests")));
}

#[tokio::test]
async fn a_scanners_paths_crowd_out_neither_the_latest_requests_nor_the_commonest_failure() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("db");
    let (brolly, admin) =
        storing(&responding(), &file, &["--analytics-sample-rate=1", "--analytics-max-size=1Mi"]).await;
    let mut client = brolly.client(Http::One).await;
    for n in 0..4000 {
        client.get(&if n % 10 == 0 { "/bad".into() } else { format!("/bad/{n:0>400}") }).await;
    }
    admin.await_total(4000).await;
    let number =
        |query: &str| Connection::open(&file).unwrap().query_row(query, [], |row| row.get::<_, i64>(0)).unwrap();
    assert!(number("PRAGMA page_count") * number("PRAGMA page_size") <= 1 << 20);
    assert!(number("SELECT count(*) FROM requests") >= 64);
    assert_eq!(number("SELECT sum(requests) FROM failures WHERE step = 3600 AND path = '/bad'"), 400);
}

#[tokio::test]
async fn a_file_of_schema_1_opens_whole_and_what_is_too_old_goes() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("db");
    Connection::open(&file).unwrap().execute_batch(include_str!("analytics-1.sql")).unwrap();
    let (brolly, admin) = storing(&responding(), &file, &[]).await;
    let summary =
        json!({"requests": 7, "clientErrors": 0, "errors": 7, "p50Ms": 1.008, "p95Ms": 1.008, "p99Ms": 1.008});
    assert_eq!(admin.get("/analytics/summary").await, summary);
    assert_eq!(
        columns(&admin.items("/analytics/top-errors").await, "/route /path /error /requests"),
        ["shop/web /cart reset 7"]
    );
    assert_eq!(columns(&admin.items("/analytics/requests").await, "/endpoint /micros"), ["10.0.0.7:80 1000"]);
    assert_eq!(columns(&admin.items("/audit?object=Route/shop/web").await, "/user /changes/0/new"), ["ops 5"]);

    assert_eq!(admin.items("/audit?object=Route/shop/ancient").await.len(), 1);
    brolly.get("/").await;
    admin.await_total(8).await;
    assert_eq!(admin.items("/audit?object=Route/shop/ancient").await.len(), 0);
}

#[tokio::test]
async fn a_file_that_is_another_programs_or_a_later_versions_is_left_alone() {
    let later = format!("{} PRAGMA user_version = 99", include_str!("analytics-1.sql"));
    for (script, cause) in [("CREATE TABLE theirs (a)", "another program's database"), (&later, "from a later Brolly")]
    {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("db");
        Connection::open(&file).unwrap().execute_batch(script).unwrap();
        let before = std::fs::read(&file).unwrap();
        let (brolly, admin) = storing(&responding(), &file, &[]).await;
        assert!(admin.refusal("GET /audit", "").await.contains(cause));
        assert_eq!(brolly.get("/").await.status, 200);
        assert!(std::fs::read(&file).unwrap() == before, "{cause}");
    }
}
