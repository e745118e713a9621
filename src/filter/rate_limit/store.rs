//! The connection to Valkey or Redis, in which all replicas keep the buckets of global limits.
//!
//! All workers pipeline their calls over one connection, which has a thread of its own. While the store is down or
//! slow there is no connection, so requests do not wait for the store at all.

use std::{
    io,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU32, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use arc_swap::ArcSwapOption;
use redis::{AsyncConnectionConfig, Script, aio::MultiplexedConnection};
use tokio::{
    sync::{Notify, watch},
    time::{sleep, timeout},
};

use super::{Rate, StoreAddress};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// The time between two probes of a working store, and between two attempts to connect.
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// After this many failed calls in a row, the store counts as down.
const MAX_FAILURES: u32 = 3;
/// How many calls can wait to be written to the socket. Further calls wait for room, within their timeout.
const QUEUE_CAPACITY: usize = 4096;

pub struct StoreSettings {
    pub address: StoreAddress,
    /// The start of every key.
    pub prefix: String,
    /// How long a request waits for the store.
    pub timeout: Duration,
}

pub struct Store {
    settings: StoreSettings,
    script: Script,
    connection: ArcSwapOption<Connection>,
    /// Whether the first attempt to connect has ended.
    has_tried: watch::Sender<bool>,
    errors: AtomicU64,
}

struct Connection {
    pipeline: MultiplexedConnection,
    consecutive_failures: AtomicU32,
    /// Notified once `failure` is set.
    failed: Notify,
    failure: OnceLock<String>,
}

impl Store {
    pub fn start(settings: StoreSettings) -> io::Result<Arc<Self>> {
        let store = Arc::new(Self {
            settings,
            script: Script::new(include_str!("take.lua")),
            connection: ArcSwapOption::empty(),
            has_tried: watch::Sender::new(false),
            errors: 0.into(),
        });
        let (runtime, kept) = (tokio::runtime::Builder::new_current_thread().enable_all().build()?, store.clone());
        std::thread::Builder::new()
            .name("limit-store".into())
            .spawn(move || runtime.block_on(kept.stay_connected()))?;
        Ok(store)
    }

    /// Waits until the first attempt to connect has succeeded or failed.
    pub(super) async fn first_attempt(&self) {
        let _ = self.has_tried.subscribe().wait_for(|has_tried| *has_tried).await;
    }

    /// Takes one token for each rate from the buckets of `client`, or none if any rate is exceeded.
    ///
    /// The error is the time to wait, in microseconds. Returns `None` if the store is down, or did not answer in time.
    pub(super) async fn take(&self, client: &str, rates: &[Rate]) -> Option<Result<(), u64>> {
        let connection = self.connection.load_full()?;
        let wait = self.call(&connection, client, rates).await.ok()?;
        Some(if wait == 0 { Ok(()) } else { Err(wait) })
    }

    pub(super) fn is_up(&self) -> bool {
        self.connection.load().is_some()
    }

    pub(super) fn errors(&self) -> u64 {
        self.errors.load(Relaxed)
    }

    async fn call(&self, connection: &Connection, client: &str, rates: &[Rate]) -> Result<u64, String> {
        let StoreSettings { prefix, timeout: limit, .. } = &self.settings;
        let (mut call, mut pipeline) = (self.script.prepare_invoke(), connection.pipeline.clone());
        for Rate { interval, depth } in rates {
            // A proxy that shards by key hashes only the part in braces, so the buckets of one call stay together.
            call.key(format!("{prefix}:{{{client}}}:{interval}:{depth}")).arg(*interval).arg(*depth);
        }
        let result = match timeout(*limit, call.invoke_async::<u64>(&mut pipeline)).await {
            Ok(result) => result.map_err(|error| error.to_string()),
            Err(_) => Err(format!("no answer within {limit:?}")),
        };
        match &result {
            Ok(_) => connection.consecutive_failures.store(0, Relaxed),
            Err(cause) => {
                self.errors.fetch_add(1, Relaxed);
                if connection.consecutive_failures.fetch_add(1, Relaxed) + 1 >= MAX_FAILURES {
                    connection.failure.get_or_init(|| cause.clone());
                    connection.failed.notify_one();
                }
            }
        }
        result
    }

    /// A real write, so that a read-only replica, a full store and a missing permission all count as down.
    async fn probe(&self, connection: &Connection) -> Result<(), String> {
        self.call(connection, "probe", &[Rate { interval: 1, depth: 1_000_000 }]).await.map(drop)
    }

    async fn stay_connected(&self) {
        let (server, mut logged_cause) = (self.settings.address.server(), None);
        loop {
            let cause = match self.connect().await {
                Ok(connection) => {
                    tracing::info!(server, "connected to the rate limit store");
                    logged_cause = None;
                    self.serve(connection.into()).await
                }
                Err(cause) => cause,
            };
            if logged_cause.as_ref() != Some(&cause) {
                tracing::warn!(
                    server,
                    cause,
                    "cannot use the rate limit store; applying this replica's share of limits"
                );
                logged_cause = Some(cause);
            }
            self.has_tried.send_replace(true);
            sleep(PROBE_INTERVAL).await;
        }
    }

    async fn connect(&self) -> Result<Connection, String> {
        let connecting = async {
            let config = AsyncConnectionConfig::new()
                .set_connection_timeout(None)
                .set_response_timeout(None)
                .set_pipeline_buffer_size(QUEUE_CAPACITY);
            let client = self.settings.address.client()?;
            let mut pipeline = client
                .get_multiplexed_async_connection_with_config(&config)
                .await
                .map_err(|error| error.to_string())?;
            self.script.load_async(&mut pipeline).await.map_err(|error| error.to_string())?;
            Ok::<_, String>(pipeline)
        };
        let pipeline = timeout(CONNECT_TIMEOUT, connecting)
            .await
            .unwrap_or_else(|_| Err(format!("no answer within {CONNECT_TIMEOUT:?}")))
            .inspect_err(|_| _ = self.errors.fetch_add(1, Relaxed))?;
        let connection =
            Connection { pipeline, consecutive_failures: 0.into(), failed: Notify::new(), failure: Default::default() };
        self.probe(&connection).await?;
        Ok(connection)
    }

    /// Lets the workers use the connection until it fails, and returns the cause.
    async fn serve(&self, connection: Arc<Connection>) -> String {
        self.connection.store(Some(connection.clone()));
        self.has_tried.send_replace(true);
        let keep_probing = async {
            loop {
                // A failed probe is repeated at once, so that an idle replica notices an outage soon too.
                if self.probe(&connection).await.is_ok() {
                    sleep(PROBE_INTERVAL).await;
                }
                tokio::task::yield_now().await;
            }
        };
        tokio::select! { biased; () = connection.failed.notified() => {}, () = keep_probing => {} }
        self.connection.store(None);
        connection.failure.get().cloned().unwrap_or_default()
    }
}
