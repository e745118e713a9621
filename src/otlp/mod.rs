//! Sends the workers' spans to an OpenTelemetry collector. It runs on the background thread.

mod client;
pub mod environment;

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use client::{Client, ExportError};
use tokio::{runtime::Handle, sync::mpsc};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::telemetry::{
    MetricFamilies,
    spans::{Batch, SpanQueue, export_request},
};

/// With batches of about 60 KiB, the queue holds 4 MiB, and a request has at most 1 MiB.
const QUEUED_BATCHES: usize = 64;
const BATCHES_PER_REQUEST: usize = 16;
const RETRY_DELAYS: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(2)];
/// How long a stopping process waits for the last spans to be sent.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Exporter {
    pub queue: SpanQueue,
    exported: AtomicU64,
    stop: CancellationToken,
    task: TaskTracker,
}

impl Exporter {
    pub fn start(runtime: &Handle) -> Arc<Self> {
        let (batches, receiver) = mpsc::channel(QUEUED_BATCHES);
        let exporter = Arc::new(Self {
            queue: SpanQueue { batches, dropped: Arc::default() },
            exported: AtomicU64::new(0),
            stop: CancellationToken::new(),
            task: TaskTracker::new(),
        });
        exporter.task.spawn_on(exporter.clone().run(receiver), runtime);
        exporter
    }

    /// Sends what is still in the queue.
    pub async fn close(&self) {
        self.stop.cancel();
        self.task.close();
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, self.task.wait()).await;
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        let exported = self.exported.load(Relaxed);
        out.counter("brolly_spans_exported_total", "Spans that the collector has accepted.", &[], exported);
        out.dropped("otlp", self.queue.dropped.load(Relaxed));
    }

    async fn run(self: Arc<Self>, mut receiver: mpsc::Receiver<Batch>) {
        let (mut client, mut batches, mut was_failing) = (Client::default(), Vec::new(), false);
        loop {
            tokio::select! {
                biased;
                _ = receiver.recv_many(&mut batches, BATCHES_PER_REQUEST) => {}
                () = self.stop.cancelled() => return,
            }
            for same in batches.chunk_by(|a, b| Arc::ptr_eq(&a.collector, &b.collector)) {
                let error = self.export(&mut client, same).await.err();
                // Only the host is logged, because the rest of the URL may contain a secret.
                let collector = same[0].collector.url.host();
                match (&error, was_failing) {
                    (Some(error), false) => tracing::warn!(collector, error, "cannot export spans; dropping them"),
                    (None, true) => tracing::info!(collector, "exporting spans again"),
                    _ => {}
                }
                was_failing = error.is_some();
            }
            batches.clear();
        }
    }

    /// All `batches` are for one collector.
    async fn export(&self, client: &mut Client, batches: &[Batch]) -> Result<(), String> {
        let (collector, count) = (&batches[0].collector, batches.iter().map(|batch| batch.count).sum::<u64>());
        let spans = Vec::from_iter(batches.iter().map(|batch| &batch.spans[..]));
        let message = bytes::Bytes::from(export_request(&collector.resource, spans.iter().copied()));
        let mut result = client.export(collector, message.clone()).await;
        for delay in RETRY_DELAYS {
            if !matches!(result, Err(ExportError::Temporary(_))) {
                break;
            }
            tokio::time::sleep(delay).await;
            result = client.export(collector, message.clone()).await;
        }
        let rejected = result.as_ref().map_or(count, |rejected| count.min(*rejected));
        self.exported.fetch_add(count - rejected, Relaxed);
        self.queue.dropped.fetch_add(rejected, Relaxed);
        result.map(drop).map_err(|(ExportError::Temporary(why) | ExportError::Permanent(why))| why)
    }
}
