//! Collects one worker's finished spans, and queues them in batches.

use std::{
    cell::RefCell,
    rc::Rc,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::sync::mpsc;

use super::Collector;

const BATCH_BYTES: usize = 60 << 10;
const BATCH_AGE: Duration = Duration::from_secs(1);

pub struct Batch {
    pub collector: Arc<Collector>,
    /// Encoded, for [`super::export_request`].
    pub spans: Vec<u8>,
    pub count: u64,
}

/// The queue that receives every worker's batches.
#[derive(Clone)]
pub struct SpanQueue {
    pub batches: mpsc::Sender<Batch>,
    /// The number of spans that were lost.
    pub dropped: Arc<AtomicU64>,
}

pub struct SpanBuffer {
    queue: SpanQueue,
    /// The batch that is being filled.
    batch: RefCell<Option<Batch>>,
    has_timer: std::cell::Cell<bool>,
}

impl SpanBuffer {
    pub fn new(queue: SpanQueue) -> Rc<Self> {
        Rc::new(Self { queue, batch: RefCell::default(), has_timer: false.into() })
    }

    /// `write` appends one span.
    pub(super) fn add(self: &Rc<Self>, collector: &Arc<Collector>, write: impl FnOnce(&mut Vec<u8>)) {
        let takes_more = |batch: &Batch| batch.spans.len() < BATCH_BYTES && Arc::ptr_eq(&batch.collector, collector);
        if !self.batch.borrow().as_ref().is_some_and(takes_more) {
            self.flush();
        }
        let mut batch = self.batch.borrow_mut();
        let batch = batch.get_or_insert_with(|| Batch { collector: collector.clone(), spans: Vec::new(), count: 0 });
        write(&mut batch.spans);
        batch.count += 1;
        if !self.has_timer.replace(true) {
            let buffer = self.clone();
            tokio::task::spawn_local(async move {
                tokio::time::sleep(BATCH_AGE).await;
                buffer.has_timer.set(false);
                buffer.flush();
            });
        }
    }

    pub fn flush(&self) {
        if let Some(mut batch) = self.batch.take() {
            batch.spans.shrink_to_fit();
            if let Err(refused) = self.queue.batches.try_send(batch) {
                self.queue.dropped.fetch_add(refused.into_inner().count, Relaxed);
            }
        }
    }
}
