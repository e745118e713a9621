//! Keeps compression from starving a worker's other requests.
//!
//! A worker compresses at most [`BUDGET`] bytes before it looks at its sockets again, however many responses it is
//! compressing. When they want more, they take turns in the order of their arrival, one for each pass of the event loop.

use std::{
    cell::{Cell, RefCell},
    collections::VecDeque,
    rc::Rc,
};

use tokio::sync::oneshot;

/// The most input to compress in one turn.
pub const SLICE: usize = 32 << 10;
const BUDGET: usize = 2 * SLICE;
/// The most responses that one worker compresses at a time. Further responses are sent as they are.
const MAX_RESPONSES: usize = 256;

/// One for each worker.
#[derive(Default)]
pub struct Scheduler {
    /// The bytes compressed since the event loop was last known to have run.
    spent: Cell<usize>,
    waiting: RefCell<VecDeque<oneshot::Sender<()>>>,
    is_handing_out_turns: Cell<bool>,
    responses: Cell<usize>,
}

/// A response's place in the scheduler.
pub struct Permit(Rc<Scheduler>);

impl Scheduler {
    pub(super) fn admit(self: &Rc<Self>) -> Option<Permit> {
        (self.responses.get() < MAX_RESPONSES).then(|| {
            self.responses.update(|count| count + 1);
            Permit(self.clone())
        })
    }

    /// A response whose client has stalled does not use its turn, and that delays nobody.
    async fn hand_out_turns(self: Rc<Self>) {
        loop {
            // Tokio polls the sockets before it resumes a task that has yielded.
            tokio::task::yield_now().await;
            let Some(next) = self.waiting.borrow_mut().pop_front() else { break };
            let _ = next.send(());
        }
        self.spent.set(0);
        self.is_handing_out_turns.set(false);
    }
}

impl Permit {
    /// Asks to compress `bytes`. `None` means at once; otherwise the receiver resolves when it is this response's turn.
    pub fn request_turn(&self, bytes: usize) -> Option<oneshot::Receiver<()>> {
        let Self(scheduler) = self;
        scheduler.spent.update(|spent| spent.saturating_add(bytes));
        if scheduler.spent.get() <= BUDGET {
            return None;
        }
        let (sender, turn) = oneshot::channel();
        scheduler.waiting.borrow_mut().push_back(sender);
        if !scheduler.is_handing_out_turns.replace(true) {
            tokio::task::spawn_local(scheduler.clone().hand_out_turns());
        }
        Some(turn)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.responses.update(|count| count - 1);
    }
}
