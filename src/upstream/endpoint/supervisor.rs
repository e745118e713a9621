//! Runs the probes and timers of all endpoints, and reports which pools had a change in health.

use std::{
    collections::HashSet,
    sync::{Arc, Mutex},
};

use tokio::{runtime::Handle, sync::Notify};
use tokio_util::task::AbortOnDropHandle;

use crate::{mutex::lock, object_key::Key};

pub struct Supervisor {
    pub workers: usize,
    pub(in crate::upstream) endpoint_metrics: bool,
    runtime: Handle,
    changed: Mutex<HashSet<Key>>,
    wake: Notify,
}

/// The task is aborted when this handle is dropped.
pub type Task = AbortOnDropHandle<()>;

impl Supervisor {
    /// Probes and timers will run on the calling runtime.
    pub fn new(workers: usize, endpoint_metrics: bool) -> Arc<Self> {
        Arc::new(Self {
            workers,
            endpoint_metrics,
            runtime: Handle::current(),
            changed: Mutex::default(),
            wake: Notify::new(),
        })
    }

    /// Waits for changes of health, and returns the pools that had any.
    pub async fn changed(&self) -> HashSet<Key> {
        self.wake.notified().await;
        std::mem::take(&mut lock(&self.changed))
    }

    pub(in crate::upstream) fn announce(&self, pool: &Key) {
        lock(&self.changed).insert(pool.clone());
        self.wake.notify_one();
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> Task {
        Task::new(self.runtime.spawn(task))
    }
}
