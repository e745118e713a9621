//! Collects rows into batches, and retries each batch until it is written. Meanwhile the queues fill, and then drop
//! rows.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, sleep, sleep_until},
};

use super::{Analytics, AuditEntry, Batch, Request};
use crate::telemetry::sample::Sample;

const FIRST_RETRY_DELAY: Duration = Duration::from_millis(250);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(5);
/// The longest interval between writes, so that expired rows are deleted even when there is no traffic.
const CLEANUP_INTERVAL: Duration = Duration::from_secs(600);

pub struct Queues {
    pub requests: mpsc::Receiver<Vec<Sample>>,
    pub entries: mpsc::Receiver<AuditEntry>,
    pub flush_requests: mpsc::Receiver<oneshot::Sender<()>>,
}

pub async fn run(analytics: Arc<Analytics>, mut queues: Queues) {
    let settings = &analytics.settings;
    loop {
        let (mut batch, mut due) =
            (Batch { token: fastrand::u64(..), ..Batch::default() }, Instant::now() + CLEANUP_INTERVAL);
        let mut flush = None;
        while batch.requests.len() + batch.audit.len() < settings.batch_rows && flush.is_none() {
            tokio::select! {
                biased;
                Some(entry) = queues.entries.recv() => batch.audit.push(entry),
                Some(samples) = queues.requests.recv() => {
                    batch.requests.extend(samples.into_iter().map(|sample| Request::of(sample, &settings.replica)));
                }
                asked = queues.flush_requests.recv() => flush = asked,
                () = sleep_until(due) => break,
            }
            due = due.min(Instant::now() + settings.batch_interval);
        }
        write_with_retries(&analytics, Arc::new(batch)).await;
    }
}

async fn write_with_retries(analytics: &Analytics, batch: Arc<Batch>) {
    let mut wait = FIRST_RETRY_DELAY;
    while let Err(error) = analytics.write(&batch).await {
        analytics.failed_writes.fetch_add(1, Relaxed);
        if wait == FIRST_RETRY_DELAY {
            tracing::warn!(error, "cannot write analytics; trying on");
        }
        sleep(wait).await;
        wait = MAX_RETRY_DELAY.min(wait * 2);
    }
    if wait != FIRST_RETRY_DELAY {
        tracing::info!("writing analytics again");
    }
}
