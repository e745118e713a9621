//! The limit on open connections to one endpoint, across all workers.
//!
//! Connections cannot move between workers. A worker that reaches the limit therefore asks the other workers to close a
//! connection, and then opens its own.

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
    request_close: watch::Sender<()>,
}

impl ConnectionLimit {
    pub fn new(limit: NonZero<u32>) -> Arc<Self> {
        let permits = Arc::new(Semaphore::new(limit.get() as usize));
        Arc::new(Self { limit, permits, waiting: AtomicUsize::new(0), request_close: watch::Sender::new(()) })
    }

    /// Permits are granted in FIFO order.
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
        scopeguard::guard(self, |connection_limit| _ = connection_limit.waiting.fetch_sub(1, SeqCst))
    }

    pub fn request_close(&self) {
        self.request_close.send_replace(());
    }

    pub fn close_requests(&self) -> watch::Receiver<()> {
        self.request_close.subscribe()
    }
}
