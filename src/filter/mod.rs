//! Per-route middleware, a file each.
//!
//! A filter is its compiled configuration. Whatever state it has sits in a [`LazyState`] cell that is filled on first use,
//! so compiling stays pure, and a filter that comes through a change unchanged keeps its state by keeping the cell.

pub mod basic_auth;
pub mod body;
pub mod breaker;
pub mod canary;
mod chain;
pub mod concurrency_limit;
mod context;
pub mod cors;
pub mod forward_auth;
pub mod headers;
mod interpolation;
pub mod ip_filter;
mod limit_table;
pub mod mirror;
pub mod rate_limit;
pub mod redirect;
pub mod respond;
mod response;
pub mod rewrite;
pub mod substitution;
pub mod template;
pub mod trace;

use std::{
    fmt,
    ops::Deref,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

pub use chain::{Chain, Entry, Filter};
pub use context::{FilterContext, OriginalRequest};
pub use interpolation::Interpolation;
pub use limit_table::{ClientKey, LimitScope};
pub use response::{ClientBody, ClientResponse, FilterResult};
use tokio::sync::Semaphore;

use crate::{
    key::Key,
    telemetry::{MetricFamilies, log::Log},
    upstream::{Pool, Supervisor, WorkerState},
};

/// What filters need of the worker that runs them.
pub trait WorkerContext: 'static {
    fn upstream(&self) -> &WorkerState;
    /// As it is in the current snapshot.
    fn pool(&self, key: &Key) -> Option<Arc<Pool>>;
    fn shared(&self) -> &Arc<Shared>;
}

/// What the filters of all routes and workers share.
pub struct Shared {
    supervisor: Arc<Supervisor>,
    log: Log,
    /// Bounds the threads that hash passwords.
    hashing: Arc<Semaphore>,
    dropped_traces: AtomicU64,
    dropped_mirrors: AtomicU64,
}

impl Shared {
    pub fn new(supervisor: Arc<Supervisor>, log: Log) -> Arc<Self> {
        let hashing = Arc::new(Semaphore::new(supervisor.workers.div_ceil(2)));
        Arc::new(Self { supervisor, log, hashing, dropped_traces: 0.into(), dropped_mirrors: 0.into() })
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        out.dropped("trace", self.dropped_traces.load(Relaxed));
        out.dropped("mirror", self.dropped_mirrors.load(Relaxed));
    }
}

/// State that clones share and that comparisons ignore.
pub struct LazyState<T>(Arc<OnceLock<T>>);

impl<T> Deref for LazyState<T> {
    type Target = OnceLock<T>;

    fn deref(&self) -> &OnceLock<T> {
        &self.0
    }
}

impl<T> Default for LazyState<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for LazyState<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> PartialEq for LazyState<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<T> fmt::Debug for LazyState<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
