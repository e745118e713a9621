//! SQLite analytics on a small volume. Mounting one needs root, so these are not among the quick tests.

use std::{io::Write, path::PathBuf};

use serde_json::json;
use tempfile::TempDir;

use crate::{cluster::*, harness::*};

struct Volume(TempDir);

impl Volume {
    async fn mount(size: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let arguments = ["-t", "tmpfs", "-o", &format!("size={size}"), "none", folder.path().to_str().unwrap()];
        tool("mount", &arguments, "").await.expect("mounting a tmpfs needs root");
        Self(folder)
    }

    async fn brolly(&self) -> (Brolly, Admin) {
        let store = format!("--analytics=sqlite:{}/db", self.0.path().display());
        let flags = [&*store, "--analytics-sample-rate=1", "--analytics-batch-interval=50ms", "--access-log=off"];
        let brolly = Brolly::with_flags(&responding(200), &flags).await;
        let admin = brolly.admin().await;
        brolly.apply(&responding(201)).await;
        admin.await_audit(json!({"action": "Updated"})).await;
        (brolly, admin)
    }

    /// Takes all free space with another file.
    fn fill(&self) -> PathBuf {
        let path = self.0.path().join("filler");
        let mut file = std::fs::File::create(&path).unwrap();
        while file.write_all(&[1; 4096]).is_ok() {}
        path
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        clean_up("umount", &["--lazy", self.0.path().to_str().unwrap()]);
    }
}

fn responding(status: u16) -> String {
    route("web", &format!("filters: [{{respond: {{status: {status}}}}}]"))
}

/// Sends 500 requests, which take about 300 KB to store.
async fn send_batch(brolly: &Brolly) {
    let request = |version| format!("GET /{} HTTP/{version}\r\nhost: a\r\n\r\n", "x".repeat(500));
    let responses = exchange(brolly.http, &(request("1.1").repeat(499) + &request("1.0"))).await;
    assert_eq!(responses.matches(" 201 ").count(), 500);
}

#[tokio::test]
async fn a_volume_that_is_smaller_than_the_size_limit_keeps_every_total_and_the_audit_trail() {
    let volume = Volume::mount("4m").await;
    let (brolly, admin) = volume.brolly().await;
    for batch in 1..=30 {
        send_batch(&brolly).await;
        admin.await_total(batch * 500).await;
    }
    admin.await_audit(json!({"action": "Updated"})).await;
    assert_eq!(admin.items("/analytics/requests").await.len(), 100);
}

#[tokio::test]
async fn when_another_file_fills_the_volume_old_requests_make_room() {
    let volume = Volume::mount("16m").await;
    let (brolly, admin) = volume.brolly().await;
    for batch in 1..=20 {
        if batch == 15 {
            volume.fill();
        }
        send_batch(&brolly).await;
        admin.await_total(batch * 500).await;
    }
    admin.await_audit(json!({"action": "Updated"})).await;
}

#[tokio::test]
async fn with_nothing_to_trim_queries_still_work_and_writes_resume_when_there_is_space() {
    let volume = Volume::mount("16m").await;
    let (brolly, admin) = volume.brolly().await;
    let filler = volume.fill();
    send_batch(&brolly).await;
    until("a write fails", async || brolly.metric("brolly_analytics_write_errors_total").await > 0.0).await;
    admin.await_audit(json!({"action": "Updated"})).await;
    std::fs::remove_file(filler).unwrap();
    admin.await_total(500).await;
}
