//! The state and the timeouts of one client connection.

use std::{
    cell::{Cell, RefCell},
    future::poll_fn,
    net::IpAddr,
    pin::pin,
    rc::Rc,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::Duration,
};

use tokio::time::Instant;

use super::{Listener, Peer, Worker};
use crate::wire::DeadlineTimer;

/// While draining, a connection is closed only after being idle this long. Closing immediately would lose the request
/// of a client that is just about to send one.
const DRAIN_GRACE: Duration = Duration::from_millis(500);

/// An HTTP/1 connection that is idle this long is parked: its buffers are freed until the next request.
const PARK_AFTER: Duration = Duration::from_secs(1);

pub struct Client {
    pub worker: Rc<Worker>,
    pub listener: Arc<Listener>,
    /// Updated by the PROXY header and the TLS handshake.
    pub peer: RefCell<Peer>,
    /// Runs while a request's headers are incomplete.
    pub head: Stopwatch,
    /// Runs while the socket is full because the client is not reading.
    pub blocked: Stopwatch,
    /// The route's deadline for the current HTTP/1 request.
    pub deadline: Cell<Option<Instant>>,
    /// Whether [`Expiry::Park`] should be reported.
    pub may_park: Cell<bool>,
    requests: Cell<u32>,
    last_request: Cell<Instant>,
    ended: Cell<Option<Expiry>>,
    timer: RefCell<DeadlineTimer>,
    waker: RefCell<Waker>,
}

/// Why Brolly closes or parks a connection.
#[derive(Clone, Copy, PartialEq)]
pub enum Expiry {
    /// The connection stays open, but frees its buffers.
    Park,
    Idle,
    Evicted,
    HeaderTimeout,
    Stalled,
}

/// Measures how long a condition lasts. The clock is read only if it lasts longer than one poll, which is rare.
#[derive(Default)]
pub struct Stopwatch {
    running: Cell<bool>,
    since: Cell<Option<Instant>>,
}

impl Stopwatch {
    pub fn start(&self) {
        self.running.set(true);
    }

    pub fn stop(&self) {
        self.running.set(false);
        self.since.set(None);
    }

    fn since(&self) -> Option<Instant> {
        if self.running.get() && self.since.get().is_none() {
            self.since.set(Some(Instant::now()));
        }
        self.since.get()
    }
}

impl Client {
    pub fn new(worker: Rc<Worker>, listener: Arc<Listener>, peer: IpAddr) -> Self {
        Self {
            peer: Peer::new(peer, &worker.proxy.settings.trusted_proxies).into(),
            listener,
            worker,
            head: Stopwatch::default(),
            blocked: Stopwatch::default(),
            deadline: Cell::new(None),
            may_park: Cell::new(false),
            requests: Cell::new(0),
            last_request: Cell::new(Instant::now()),
            ended: Cell::new(None),
            timer: RefCell::default(),
            waker: RefCell::new(Waker::noop().clone()),
        }
    }

    /// Must be called from the connection's own task, so that [`Self::wake`] reaches that task.
    pub async fn register_task(&self) {
        self.waker.replace(poll_fn(|cx| Poll::Ready(cx.waker().clone())).await);
    }

    /// Runs `work` until it finishes or one of the connection's timeouts expires.
    pub async fn watch<T>(&self, work: impl Future<Output = T>) -> Result<T, Expiry> {
        let mut work = pin!(work);
        poll_fn(|cx| match work.as_mut().poll(cx) {
            Poll::Ready(output) => Poll::Ready(Ok(output)),
            Poll::Pending => self.poll_expired(cx).map(Err),
        })
        .await
    }

    fn poll_expired(&self, cx: &mut Context<'_>) -> Poll<Expiry> {
        if let Some(expiry) = self.ended.get() {
            return Poll::Ready(expiry);
        }
        let settings = &self.worker.proxy.settings;
        let (due, expiry) = if let Some(since) = self.head.since() {
            (since + settings.header_timeout, Expiry::HeaderTimeout)
        } else if let Some(since) = self.blocked.since() {
            let due = since + settings.send_timeout;
            (self.deadline.get().map_or(due, |deadline| deadline.min(due)), Expiry::Stalled)
        } else if let Some(since) = self.idle_since() {
            match if self.is_draining() { DRAIN_GRACE } else { settings.idle_timeout } {
                limit if limit > PARK_AFTER && self.may_park.get() => (since + PARK_AFTER, Expiry::Park),
                limit => (since + limit, Expiry::Idle),
            }
        } else {
            return Poll::Pending;
        };
        self.timer.borrow_mut().poll(due, cx).map(|()| {
            self.ended.set(Some(expiry).filter(|expiry| *expiry != Expiry::Park));
            expiry
        })
    }

    pub fn is_draining(&self) -> bool {
        self.listener.is_closed()
    }

    pub fn has_stalled(&self) -> bool {
        self.ended.get() == Some(Expiry::Stalled)
    }

    pub fn requests(&self) -> u32 {
        self.requests.get()
    }

    pub fn begin_request(&self) {
        self.requests.set(self.requests.get() + 1);
    }

    pub fn end_request(&self, now: Instant) {
        self.requests.set(self.requests.get() - 1);
        self.last_request.set(now);
    }

    /// A connection with incomplete headers counts as idle, so that slow clients (Slowloris) cannot fill the connection
    /// limit.
    pub fn idle_since(&self) -> Option<Instant> {
        (self.requests.get() == 0 && !self.blocked.running.get()).then(|| self.last_request.get())
    }

    /// When the last request ended, or when a UDP session last had a datagram.
    pub fn last_active(&self) -> Instant {
        self.last_request.get()
    }

    pub fn mark_active(&self) {
        self.last_request.set(Instant::now());
    }

    /// Runs `work` without the timeouts of HTTP. Returns `None` if the client is evicted first.
    pub async fn until_evicted<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        poll_fn(|cx| if self.ended.get().is_some() { Poll::Ready(None) } else { work.as_mut().poll(cx).map(Some) })
            .await
    }

    pub fn evict(&self) {
        self.ended.set(Some(Expiry::Evicted));
        self.wake();
    }

    /// Makes the connection's task evaluate its timeouts again.
    pub fn wake(&self) {
        self.waker.borrow().wake_by_ref();
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.worker.forget(self);
    }
}
