//! Per-route middleware, a file each.
//!
//! A filter is its compiled configuration. Whatever state it has sits in a [`Live`] cell that is filled on first use,
//! so compiling stays pure, and a filter that comes through a change unchanged keeps its state by keeping the cell.

mod answer;
pub mod basic_auth;
pub mod body;
pub mod breaker;
pub mod canary;
mod chain;
pub mod concurrency_limit;
pub mod cors;
pub mod forward_auth;
pub mod headers;
mod interpolation;
pub mod ip_filter;
mod keyed;
pub mod mirror;
mod passage;
pub mod rate_limit;
pub mod redirect;
pub mod respond;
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

pub use answer::{Answer, Content, Flow};
pub use chain::{Chain, Entry, Filter};
pub use interpolation::Interpolation;
pub use keyed::{ClientKey, Clients};
pub use passage::{Original, Passage};
use tokio::sync::Semaphore;

use crate::{
    key::Key,
    telemetry::{Families, log::Log},
    upstream::{Local, Pool, Supervisor},
};

/// What filters need of the worker that runs them.
pub trait Surroundings: 'static {
    fn upstream(&self) -> &Local;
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

    pub fn collect(&self, out: &mut Families) {
        out.dropped("trace", self.dropped_traces.load(Relaxed));
        out.dropped("mirror", self.dropped_mirrors.load(Relaxed));
    }
}

/// State that clones share and that comparisons ignore.
pub struct Live<T>(Arc<OnceLock<T>>);

impl<T> Deref for Live<T> {
    type Target = OnceLock<T>;

    fn deref(&self) -> &OnceLock<T> {
        &self.0
    }
}

impl<T> Default for Live<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for Live<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> PartialEq for Live<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<T> fmt::Debug for Live<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
