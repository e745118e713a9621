//! Since when the replicas have request history.

use rusqlite::Connection;
use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn history_starts_with_the_oldest_replicas_data_and_is_complete_from_the_newest_replicas() {
    let (fleet, folder) = (LocalFleet::new(2), tempfile::tempdir().unwrap());
    let (manifest, file) = (route("ok", "filters: [{respond: {}}]"), folder.path().join("db"));
    let store = format!("--analytics=sqlite:{}", file.display());
    let old = fleet.replica(0, &manifest, &[&store, "--analytics-batch-interval=50ms"]).await;
    let admin = old.admin().await;
    old.get("/").await;
    admin.await_total(1).await;
    let first = admin.items("/analytics/requests").await[0]["time"].as_i64().unwrap();
    assert_eq!(admin.get("/analytics/since?replica=r0").await, json!({"since": first, "allReplicasSince": first}));

    let before = jiff::Timestamp::now().as_millisecond();
    let new = fleet.replica(1, &manifest, &["--analytics=sqlite"]).await;
    let admin = new.admin().await;
    let both = eventually("both replicas answer", async || {
        Some(admin.get("/analytics/since").await).filter(|start| start["replicas"]["answered"] == 2)
    })
    .await;
    assert!(both["since"] == first && both["allReplicasSince"].as_i64().unwrap() >= before, "{both}");

    // A full file keeps only the totals of old requests.
    Connection::open(&file).unwrap().execute("DELETE FROM requests", []).unwrap();
    assert_eq!(admin.get("/analytics/since?replica=r0").await["since"], first / 3_600_000 * 3_600_000);
}
