//! Runs hyper's side of an HTTP/1 connection: in a task of its own, or in the task of the request that is using it.
//!
//! With a task of its own, a response is read in one task and written in another, after every other connection has had
//! its turn. That is best for small ones, since the same code then runs for many in a row. But the parts of a large one
//! would have left the CPU's cache by then, so its reader borrows the connection.

use std::{
    cell::{Cell, RefCell},
    future::poll_fn,
    pin::Pin,
    rc::Rc,
    sync::{
        Arc,
        atomic::{
            AtomicBool,
            Ordering::{Acquire, Release},
        },
    },
    task::{Context, Poll, Wake, Waker},
};

use futures_util::task::AtomicWaker;
use tokio_util::task::AbortOnDropHandle;

/// Dropping it drops the connection.
pub struct Driver {
    shared: Rc<Shared>,
    _task: AbortOnDropHandle<()>,
}

struct Shared {
    /// `None` once it has ended.
    connection: RefCell<Option<Pin<Box<dyn Future<Output = ()>>>>>,
    notifier: Arc<Notifier>,
    /// Rings the bell. The connection never sees another waker.
    waker: Waker,
    own_task: RefCell<Waker>,
    is_lent: Cell<bool>,
    /// The borrower has taken a part of the body, so the connection may read the next. After the last, it need not run.
    has_room: Cell<bool>,
}

/// Notes that the connection has work to do, and wakes whichever task is waiting to do it.
struct Notifier {
    has_rung: AtomicBool,
    listener: AtomicWaker,
}

impl Wake for Notifier {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.has_rung.store(true, Release);
        self.listener.wake();
    }
}

impl Driver {
    pub fn start(connection: impl Future<Output = ()> + 'static) -> Self {
        let notifier = Arc::new(Notifier { has_rung: true.into(), listener: AtomicWaker::new() });
        let shared = Rc::new(Shared {
            connection: RefCell::new(Some(Box::pin(connection))),
            waker: notifier.clone().into(),
            notifier,
            own_task: Waker::noop().clone().into(),
            is_lent: false.into(),
            has_room: false.into(),
        });
        let own = shared.clone();
        let task = tokio::task::spawn_local(poll_fn(move |cx| {
            own.own_task.borrow_mut().clone_from(cx.waker());
            if !own.is_lent.get() {
                own.notifier.listener.register(cx.waker());
                own.run_if_rung();
            }
            Poll::Pending
        }));
        Self { shared, _task: AbortOnDropHandle::new(task) }
    }

    /// From now on the connection runs only within [`Self::poll`].
    pub fn lend(&self) {
        self.shared.is_lent.set(true);
        self.shared.notifier.listener.take();
    }

    pub fn take_back(&self) {
        let Shared { notifier, own_task, is_lent, .. } = &*self.shared;
        if is_lent.take() {
            notifier.listener.register(&own_task.borrow());
            if notifier.has_rung.load(Acquire) {
                notifier.listener.wake();
            }
        }
    }

    /// Polls for something that comes from the connection and nowhere else.
    pub fn poll<T>(&self, cx: &mut Context<'_>, output: impl FnOnce(&mut Context<'_>) -> Poll<T>) -> Poll<T> {
        let shared = &*self.shared;
        if !shared.is_lent.get() {
            return output(cx);
        }
        shared.run_if_rung();
        let rang_itself = shared.notifier.has_rung.load(Acquire);
        // It needs no waker, and ours would only have this task polled again for what it has already taken.
        let output = output(&mut Context::from_waker(Waker::noop()));
        if output.is_pending() {
            shared.notifier.listener.register(cx.waker());
            // Out of its budget, tokio holds back even an output that is there.
            if shared.notifier.has_rung.load(Acquire) || !tokio::task::coop::has_budget_remaining() {
                cx.waker().wake_by_ref();
            }
        } else if !rang_itself {
            shared.has_room.set(shared.notifier.has_rung.swap(false, Acquire));
        }
        output
    }
}

impl Shared {
    fn run_if_rung(&self) {
        if self.notifier.has_rung.swap(false, Acquire) | self.has_room.take() {
            let mut connection = self.connection.borrow_mut();
            connection.take_if(|connection| connection.as_mut().poll(&mut Context::from_waker(&self.waker)).is_ready());
        }
    }
}
