//! Per-route middleware, one file per filter.
//!
//! A filter value is its compiled configuration. Its runtime state is in a [`LazyState`] cell that is filled on first
//! use. So compiling has no side effects, and a filter that a reload does not change keeps its state by keeping the
//! cell.

pub mod access_log;
pub mod access_rules;
mod ambiguous_paths;
pub mod auth_cache;
pub mod bandwidth_limit;
pub mod basic_auth;
pub mod body;
pub mod body_replace;
pub mod breaker;
pub mod canary;
mod chain;
mod client_response;
pub mod compress;
pub mod concurrency_limit;
mod context;
pub mod cors;
mod dry_run;
pub mod error_pages;
pub mod forward_auth;
pub mod headers;
pub mod ip_filter;
pub mod jwt;
mod limit_table;
pub mod mirror;
pub mod nginx_limits;
pub mod proxy_pass;
pub mod rate_limit;
pub mod redirect;
pub mod regex_replace;
pub mod respond;
pub mod response_header_rules;
pub mod response_rewrite;
pub mod rewrite;
pub mod rewrite_directives;
pub mod split;
pub mod template;
pub mod trace;

use std::{
    any::Any,
    fmt,
    ops::Deref,
    rc::Rc,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

pub use ambiguous_paths::PathNormalisation;
pub use chain::{Chain, Entry, Filter};
pub use client_response::{ClientBody, ClientResponse, FilterResult};
pub use context::{
    Branch, Branches, FilterContext, InternalRedirect, Interpolation, Map, MapKey, Maps, OriginalRequest,
    RouteVariables,
};
pub use dry_run::DryStep;
pub use limit_table::{ClientKey, LimitScope};
use rate_limit::GlobalLimits;
use tokio::sync::Semaphore;

use crate::{
    object_key::Key,
    telemetry::{MetricFamilies, log::Log},
    upstream::{Pool, Supervisor, WorkerState},
};

/// What filters need from the worker that runs them.
pub trait WorkerContext: 'static {
    fn upstream(&self) -> &WorkerState;
    /// Looks up a pool in the current snapshot.
    fn pool(&self, key: &Key) -> Option<Arc<Pool>>;
    fn shared(&self) -> &Arc<Shared>;
    fn compression(&self) -> &Rc<compress::Scheduler>;
    /// Counts optional memory against the limit, until the result is dropped. `None` if memory is short.
    fn reserve_spare_memory(&self, bytes: usize) -> Option<Box<dyn Any>>;
}

/// State shared by the filters of all routes and workers.
pub struct Shared {
    supervisor: Arc<Supervisor>,
    log: Log,
    /// Limits how many threads hash passwords at the same time.
    hashing: Arc<Semaphore>,
    global_limits: Arc<GlobalLimits>,
    dropped_traces: AtomicU64,
    dropped_mirrors: AtomicU64,
    jwks: jwt::JwksCaches,
    compression: compress::CompressionMetrics,
}

impl Shared {
    pub fn new(supervisor: Arc<Supervisor>, log: Log, global_limits: Arc<GlobalLimits>) -> Arc<Self> {
        let hashing = Arc::new(Semaphore::new(supervisor.workers.div_ceil(2)));
        Arc::new(Self {
            supervisor,
            log,
            hashing,
            global_limits,
            dropped_traces: 0.into(),
            dropped_mirrors: 0.into(),
            jwks: Default::default(),
            compression: Default::default(),
        })
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        self.global_limits.collect(out);
        out.dropped("trace", self.dropped_traces.load(Relaxed));
        out.dropped("mirror", self.dropped_mirrors.load(Relaxed));
        self.compression.collect(out);
    }
}

/// Runtime state that is shared between clones and ignored by `==`.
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
