//! The limit on open connections to one endpoint, across all workers.
//!
//! A connection belongs to one worker and cannot be lent. So a worker that finds the limit reached asks the others to
//! close one, and opens its own.

use std::{
    num::NonZero,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

/// Held for as long as the socket is open.
pub type Permit = Option<OwnedSemaphorePermit>;

pub struct ConnectionLimit {
    pub limit: NonZero<u32>,
    permits: Arc<Semaphore>,
    waiting: AtomicUsize,
    demand: watch::Sender<()>,
}

impl ConnectionLimit {
    pub fn new(limit: NonZero<u32>) -> Arc<Self> {
        let permits = Arc::new(Semaphore::new(limit.get() as usize));
        Arc::new(Self { limit, permits, waiting: AtomicUsize::new(0), demand: watch::Sender::new(()) })
    }

    /// Permits are given in the order in which they were asked for.
    pub async fn acquire(&self) -> Permit {
        self.permits.clone().acquire_owned().await.ok()
    }

    /// How many requests are waiting, on all workers.
    pub fn waiting(&self) -> usize {
        self.waiting.load(SeqCst)
    }

    /// Counts the caller as waiting until the result is dropped.
    pub fn join_queue(&self) -> impl Drop {
        self.waiting.fetch_add(1, SeqCst);
        scopeguard::guard(self, |gate| _ = gate.waiting.fetch_sub(1, SeqCst))
    }

    pub fn demand(&self) {
        self.demand.send_replace(());
    }

    pub fn demands(&self) -> watch::Receiver<()> {
        self.demand.subscribe()
    }
}
