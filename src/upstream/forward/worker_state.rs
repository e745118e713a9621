//! The part of `upstream` that each worker keeps for itself.

use std::time::Duration;

use crate::{
    telemetry::{Recent, WorkerId},
    upstream::{
        connection::{Http1Options, connection_pool::ConnectionPools},
        pool::load_balancer::Cursors,
    },
    wire::splice,
};

/// One worker's connections and balancing positions.
pub struct WorkerState {
    pub(super) worker: WorkerId,
    pub(super) connections: ConnectionPools,
    pub(super) cursors: Cursors,
    pub(super) http1: Http1Options,
    pub recent: Recent,
}

impl WorkerState {
    pub const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

    pub fn new(worker: WorkerId, workers: usize, http1: Http1Options) -> Self {
        Self {
            http1,
            worker,
            connections: ConnectionPools::new(workers),
            cursors: Cursors::default(),
            recent: Recent::default(),
        }
    }

    /// Closes connections that have idled too long, and forgets pools that are gone.
    pub fn sweep(&self) {
        self.connections.sweep();
        splice::close_idle_pipes();
        self.cursors.sweep();
        self.recent.sweep(tokio::time::Instant::now());
    }
}
