//! Stores sampled requests and the audit trail in SQLite or ClickHouse, and queries them.

mod audit_page;
mod clickhouse;
mod model;
pub mod replication;
mod sqlite;
mod writer;

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use clickhouse::ClickHouse;
pub use model::*;
pub use sqlite::Aggregate;
use sqlite::Sqlite;
use tokio::sync::{mpsc, oneshot};

use crate::telemetry::{
    MetricFamilies,
    sample::{Rate, Samples},
};

/// The capacity of the request queue, in batches. A worker's batch covers at most one second or 1,000 rows.
const QUEUED_BATCHES: usize = 64;
const QUEUED_AUDIT: usize = 20_000;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub enum Location {
    /// `None` for a temporary file.
    Sqlite(Option<PathBuf>),
    ClickHouse(clickhouse::Address),
}

impl std::str::FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.strip_prefix("sqlite:") {
            Some(path) if !path.is_empty() => Ok(Self::Sqlite(Some(path.into()))),
            _ if text == "sqlite" => Ok(Self::Sqlite(None)),
            _ => text.parse().map(Self::ClickHouse),
        }
    }
}

pub struct Settings {
    pub location: Location,
    /// The replica name that is stored with each request.
    pub replica: String,
    pub rate: Rate,
    pub retention: Duration,
    /// The size limit of the SQLite file, in bytes.
    pub max_size: u64,
    pub batch_interval: Duration,
    pub batch_rows: usize,
}

enum Store {
    Sqlite(Arc<Sqlite>),
    ClickHouse(Box<ClickHouse>),
}

pub struct Analytics {
    store: Store,
    settings: Settings,
    /// In milliseconds since the epoch.
    started: i64,
    samples: Samples,
    audit: mpsc::Sender<AuditEntry>,
    dropped_audit: AtomicU64,
    failed_writes: AtomicU64,
    flushes: mpsc::Sender<oneshot::Sender<()>>,
}

/// Calls a method that both stores have. SQLite's methods block, so they run on a blocking thread.
macro_rules! on_store {
    ($store:expr, $method:ident($($argument:ident),*)) => {
        match $store {
            Store::ClickHouse(store) => store.$method($(&$argument),*).await,
            Store::Sqlite(store) => {
                let (store, $($argument),*) = (store.clone(), $($argument.clone()),*);
                let done = tokio::task::spawn_blocking(move || store.$method($(&$argument),*)).await;
                done.map_err(|error| error.to_string()).and_then(|result| result.map_err(|error| error.to_string()))
            }
        }
    };
}

impl Analytics {
    /// The store is opened on first use, so an unavailable store does not prevent startup.
    pub fn start(settings: Settings, runtime: &tokio::runtime::Handle) -> Arc<Self> {
        let store = match &settings.location {
            Location::Sqlite(path) => Store::Sqlite(Sqlite::new(path.clone(), &settings).into()),
            Location::ClickHouse(address) => {
                Store::ClickHouse(ClickHouse::new(address.clone(), settings.retention).into())
            }
        };
        let ((queue, requests), (audit, entries), (flushes, flush_requests)) =
            (mpsc::channel(QUEUED_BATCHES), mpsc::channel(QUEUED_AUDIT), mpsc::channel(1));
        let samples = Samples { rate: settings.rate, queue, dropped: Arc::default() };
        let analytics = Arc::new(Self {
            store,
            settings,
            started: jiff::Timestamp::now().as_millisecond(),
            samples,
            audit,
            dropped_audit: 0.into(),
            failed_writes: 0.into(),
            flushes,
        });
        runtime.spawn(writer::run(analytics.clone(), writer::Queues { requests, entries, flush_requests }));
        analytics
    }

    /// `None` if the sample rate is 0.
    pub fn samples(&self) -> Option<Samples> {
        (self.samples.rate != Rate::Fixed(0.0)).then(|| self.samples.clone())
    }

    pub fn record(&self, entry: AuditEntry) {
        self.dropped_audit.fetch_add(self.audit.try_send(entry).is_err().into(), Relaxed);
    }

    /// Whether other replicas write to the same store.
    pub fn is_shared(&self) -> bool {
        matches!(self.store, Store::ClickHouse(_))
    }

    /// Writes what is queued, waiting at most [`FLUSH_TIMEOUT`].
    async fn flush(&self) {
        let (done, flushed) = oneshot::channel();
        let _ = tokio::time::timeout(FLUSH_TIMEOUT, async { tokio::join!(self.flushes.send(done), flushed) }).await;
    }

    /// Flushes the queues, and removes a temporary SQLite file.
    pub async fn close(&self) {
        self.flush().await;
        if let Store::Sqlite(store) = &self.store {
            store.remove_if_temporary();
        }
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        out.dropped("analytics", self.samples.dropped.load(Relaxed));
        out.dropped("audit", self.dropped_audit.load(Relaxed));
        let help = "Writes to the analytics store that failed and will be retried.";
        out.counter("brolly_analytics_write_errors_total", help, &[], self.failed_writes.load(Relaxed));
    }

    async fn write(&self, batch: &Arc<Batch>) -> Result<(), String> {
        on_store!(&self.store, write(batch))
    }

    /// The finished figures of a shared store, or `None` if the store is this replica's own. They are ordered by time
    /// or, when grouped by route, with the busiest route first.
    pub async fn shared_figures(&self, query: &Query, by: Grouping) -> Option<Result<Vec<(String, Figures)>, String>> {
        let Store::ClickHouse(store) = &self.store else { return None };
        Some(store.figures(query, &by).await)
    }

    /// This replica's counts and histograms, to be added to those of other replicas. When grouped by route, only
    /// `routes` are read.
    pub async fn aggregates(
        &self,
        query: &Query,
        by: &Grouping,
        routes: &[String],
    ) -> Result<Vec<(String, Aggregate)>, String> {
        let (query, by, routes) = (query.clone(), *by, routes.to_vec());
        self.read_own(move |store| store.aggregates(&query, &by, &routes)).await
    }

    /// This replica's busiest routes, with their numbers of requests.
    pub async fn busiest(&self, query: &Query) -> Result<Vec<(String, i64)>, String> {
        let query = query.clone();
        self.read_own(move |store| store.busiest(&query)).await
    }

    async fn read_own<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Sqlite) -> Result<T, sqlite::Error> + Send + 'static,
    ) -> Result<T, String> {
        let Store::Sqlite(store) = &self.store else { return Err("the store is shared".into()) };
        let store = store.clone();
        let done = tokio::task::spawn_blocking(move || read(&store)).await;
        done.map_err(|error| error.to_string())?.map_err(|error| error.to_string())
    }

    /// When the oldest stored request ended or, if there is none, when this process started. In milliseconds.
    pub async fn since(&self) -> Result<i64, String> {
        let oldest = match &self.store {
            Store::ClickHouse(store) => store.oldest().await?,
            Store::Sqlite(_) => self.on_sqlite(Sqlite::oldest).await?,
        };
        Ok(oldest.unwrap_or(self.started))
    }

    pub async fn top_errors(&self, query: &Query) -> Result<Vec<ErrorGroup>, String> {
        on_store!(&self.store, top_errors(query))
    }

    /// Newest first.
    pub async fn requests(&self, query: &Query) -> Result<Vec<Request>, String> {
        on_store!(&self.store, requests(query))
    }

    /// Newest first.
    pub async fn audit(&self, query: &Query) -> Result<Vec<AuditEntry>, String> {
        on_store!(&self.store, audit(query))
    }
}
