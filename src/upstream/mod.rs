//! From a route to a response: pools, balancing, health, connections, failover, retries and hedges.
//!
//! `config` is what compilation produces. A [`Pool`] joins it to live [`Endpoint`]s, which outlast snapshots and are
//! shared by all workers through atomics. Each worker keeps the rest in its own [`Local`].

mod address;
mod affinity;
mod attempt;
mod balance;
mod breaker;
mod budget;
mod callout;
pub mod config;
mod connections;
mod connector;
mod delivery;
mod dial;
mod download;
mod driver;
mod ejection;
mod endpoint;
mod fault;
mod forward;
mod gate;
mod health;
mod hedge;
mod http1;
mod http2;
mod identity;
mod link;
mod metrics;
mod patience;
mod pool;
mod probe;
mod retry;
mod slot;
mod spool;
mod supervisor;
mod upload;

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

pub use address::Address;
pub use breaker::Position;
pub use callout::{Callout, OwnedPool};
pub use connector::Connector;
pub use download::{Download, Tunnel};
use endpoint::Endpoint;
pub use forward::{Outbound, forward};
pub use health::State;
pub use pool::{Member, Pool};
pub use supervisor::{Supervisor, Task};
pub use upload::Upload;

use crate::telemetry::{Recent, WorkerId, next_id};

/// One worker's connections and balancing positions.
pub struct Local {
    worker: WorkerId,
    connections: connections::Connections,
    cursors: balance::Cursors,
    pub recent: Recent,
}

impl Local {
    pub const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

    pub fn new(worker: WorkerId, workers: usize) -> Self {
        Self {
            worker,
            connections: connections::Connections::new(workers),
            cursors: balance::Cursors::default(),
            recent: Recent::default(),
        }
    }

    /// Closes connections that have idled too long, and forgets pools that are gone.
    pub fn sweep(&self) {
        self.connections.sweep();
        self.cursors.sweep();
        self.recent.sweep(tokio::time::Instant::now());
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
