//! Polls hyper's HTTP/1 client connection, either in its own task or in the task of the request that uses it.
//!
//! In its own task, a response is read there and written in another task, after all other ready connections have been
//! polled. That is fastest for small responses, because the same code runs many times in a row. The chunks of a large
//! response would leave the CPU cache in between, so its reader borrows the connection and polls it directly.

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

/// Dropping the driver closes the connection.
pub struct Driver {
    shared: Rc<Shared>,
    _task: AbortOnDropHandle<()>,
}

struct Shared {
    /// `None` after the connection has ended.
    connection: RefCell<Option<Pin<Box<dyn Future<Output = ()>>>>>,
    notifier: Arc<Notifier>,
    /// Wakes the notifier. The connection is always polled with this waker.
    waker: Waker,
    own_task: RefCell<Waker>,
    is_lent: Cell<bool>,
    /// The borrower has taken a chunk of the body, so the connection may read the next one when that is asked for.
    has_room: Cell<bool>,
}

/// Records that the connection needs polling, and wakes the task that currently polls it.
struct Notifier {
    notified: AtomicBool,
    listener: AtomicWaker,
}

impl Wake for Notifier {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.notified.store(true, Release);
        self.listener.wake();
    }
}

impl Driver {
    pub fn start(connection: impl Future<Output = ()> + 'static) -> Self {
        let notifier = Arc::new(Notifier { notified: true.into(), listener: AtomicWaker::new() });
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
                own.poll_if_notified();
            }
            Poll::Pending
        }));
        Self { shared, _task: AbortOnDropHandle::new(task) }
    }

    /// From now on the connection runs only within [`Self::poll`].
    pub fn start_inline_polling(&self) {
        self.shared.is_lent.set(true);
        self.shared.notifier.listener.take();
    }

    pub fn stop_inline_polling(&self) {
        let Shared { notifier, own_task, is_lent, .. } = &*self.shared;
        if is_lent.take() {
            notifier.listener.register(&own_task.borrow());
            if notifier.notified.load(Acquire) {
                notifier.listener.wake();
            }
        }
    }

    /// Polls `output`, which must depend on this connection only.
    pub fn poll<T>(&self, cx: &mut Context<'_>, output: impl FnOnce(&mut Context<'_>) -> Poll<T>) -> Poll<T> {
        let shared = &*self.shared;
        if !shared.is_lent.get() {
            return output(cx);
        }
        shared.poll_if_notified();
        let woke_itself = shared.notifier.notified.load(Acquire);
        // The real waker would only cause a needless poll for output that has already been taken.
        let output = output(&mut Context::from_waker(Waker::noop()));
        if output.is_pending() {
            shared.notifier.listener.register(cx.waker());
            // When the task's cooperative budget is used up, tokio returns Pending even if output is ready.
            if shared.notifier.notified.load(Acquire) || !tokio::task::coop::has_budget_remaining() {
                cx.waker().wake_by_ref();
            }
        } else if !woke_itself {
            shared.has_room.set(shared.notifier.notified.swap(false, Acquire));
        }
        output
    }
}

impl Shared {
    fn poll_if_notified(&self) {
        if self.notifier.notified.swap(false, Acquire) | self.has_room.take() {
            let mut connection = self.connection.borrow_mut();
            connection.take_if(|connection| connection.as_mut().poll(&mut Context::from_waker(&self.waker)).is_ready());
        }
    }
}
