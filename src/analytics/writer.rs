//! Gathers rows into batches, and writes each until it has been taken. Meanwhile the queues fill, and then drop.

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

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LATEST_RETRY: Duration = Duration::from_secs(5);
/// So that what is old goes even if nothing is new.
const TIDY: Duration = Duration::from_secs(600);

pub struct Queues {
    pub requests: mpsc::Receiver<Vec<Sample>>,
    pub entries: mpsc::Receiver<AuditEntry>,
    pub flush_asked: mpsc::Receiver<oneshot::Sender<()>>,
}

pub async fn run(analytics: Arc<Analytics>, mut queues: Queues) {
    let settings = &analytics.settings;
    loop {
        let (mut batch, mut due) = (Batch { token: fastrand::u64(..), ..Batch::default() }, Instant::now() + TIDY);
        let mut flush = None;
        while batch.requests.len() + batch.audit.len() < settings.batch_rows && flush.is_none() {
            tokio::select! {
                biased;
                Some(entry) = queues.entries.recv() => batch.audit.push(entry),
                Some(samples) = queues.requests.recv() => {
                    batch.requests.extend(samples.into_iter().map(|sample| Request::of(sample, &settings.replica)));
                }
                asked = queues.flush_asked.recv() => flush = asked,
                () = sleep_until(due) => break,
            }
            due = due.min(Instant::now() + settings.batch_interval);
        }
        deliver(&analytics, Arc::new(batch)).await;
    }
}

async fn deliver(analytics: &Analytics, batch: Arc<Batch>) {
    let mut wait = FIRST_RETRY;
    while let Err(error) = analytics.write(&batch).await {
        analytics.failed_writes.fetch_add(1, Relaxed);
        if wait == FIRST_RETRY {
            tracing::warn!(error, "cannot write analytics; trying on");
        }
        sleep(wait).await;
        wait = LATEST_RETRY.min(wait * 2);
    }
    if wait != FIRST_RETRY {
        tracing::info!("writing analytics again");
    }
}
