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

use smallvec::SmallVec;
use tokio::time::Instant;

use super::{
    Listener, Peer, Worker,
    memory::{Charge, Cost, Shed},
};
use crate::{
    snapshot::ClientSettings,
    telemetry::Refusal,
    upstream::ConnectionAuth,
    wire::{DeadlineTimer, Failure, RequestBody, backpressure::uses_small_buffers, request_body::UploadWatch},
};

/// While draining, a connection is closed only after being idle this long. Closing immediately would lose the request
/// of a client that is just about to send one.
const DRAIN_GRACE: Duration = Duration::from_millis(500);

/// An HTTP/1 connection that is idle this long is parked: its buffers are freed until the next request.
const PARK_AFTER: Duration = Duration::from_secs(1);

/// The same, while memory is short.
const PARK_AFTER_UNDER_PRESSURE: Duration = Duration::from_millis(100);

/// A transfer that its client has blocked for this long is charged for its full buffers.
pub const STALLED_AFTER: Duration = Duration::from_millis(100);

static HEADER_TIMEOUT: Refusal =
    Refusal::client("header_timeout", "Check the network path to the client, or raise --header-timeout.");

pub struct Client {
    pub worker: Rc<Worker>,
    pub listener: Arc<Listener>,
    /// Updated by the PROXY header and the TLS handshake.
    pub peer: RefCell<Peer>,
    /// The listener's, as they were when the connection was accepted.
    overrides: Option<Arc<ClientSettings>>,
    /// Runs while a request's headers are incomplete.
    pub head: Stopwatch,
    /// Runs while the socket is full because the client is not reading.
    pub blocked: Stopwatch,
    /// The route's deadline for the current HTTP/1 request.
    pub deadline: Cell<Option<Instant>>,
    /// Whether [`Expiry::Park`] should be reported.
    pub may_park: Cell<bool>,
    /// A tunnel has its own idle timeout, in place of `--send-timeout`.
    pub is_tunnel: Cell<bool>,
    pub logins: Rc<ConnectionAuth>,
    stall_charge: RefCell<Option<Charge>>,
    /// The request bodies in progress, if there is a memory limit.
    uploads: RefCell<SmallVec<[UploadWatch; 1]>>,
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
    /// The transfer was stalled, and its memory was needed.
    OutOfMemory,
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

    pub fn since(&self) -> Option<Instant> {
        if self.running.get() && self.since.get().is_none() {
            self.since.set(Some(Instant::now()));
        }
        self.since.get()
    }
}

impl Client {
    pub fn new(worker: Rc<Worker>, listener: Arc<Listener>, peer: IpAddr) -> Self {
        Self {
            overrides: listener.config.load().clients.clone(),
            peer: Peer::new(peer, &worker.proxy.settings.trusted_proxies).into(),
            listener,
            worker,
            head: Stopwatch::default(),
            blocked: Stopwatch::default(),
            deadline: Cell::new(None),
            may_park: Cell::new(false),
            is_tunnel: Cell::new(false),
            logins: Rc::default(),
            stall_charge: RefCell::default(),
            uploads: RefCell::default(),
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

    /// Charges a new connection to the memory budget. `None` if memory stays full, and the connection must be refused.
    pub async fn charge_connection(&self) -> Option<Charge> {
        let ledger = &self.worker.memory;
        let cost = if self.listener.config.load().tls.is_some() { Cost::TLS_CONNECTION } else { Cost::CONNECTION };
        if let Some(charge) = ledger.try_charge(cost) {
            return Some(charge);
        }
        let charge = Box::pin(ledger.wait_to_charge(cost)).await;
        if charge.is_none() {
            self.worker.refuse_for_memory(Shed::NewConnection, self.peer.borrow().address);
        }
        charge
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
        self.charge_if_stalled(cx);
        let (due, expiry) = if let Some(since) = self.head.since() {
            (since + self.header_timeout(), Expiry::HeaderTimeout)
        } else if let Some(since) = self.blocked.since().filter(|_| !self.is_tunnel.get()) {
            let due = since + settings.send_timeout;
            (self.deadline.get().map_or(due, |deadline| deadline.min(due)), Expiry::Stalled)
        } else if let Some(since) = self.idle_since() {
            let park_after = if uses_small_buffers() { PARK_AFTER_UNDER_PRESSURE } else { PARK_AFTER };
            match if self.is_draining() {
                DRAIN_GRACE
            } else {
                self.overrides.as_ref().and_then(|it| it.idle_timeout).unwrap_or(settings.idle_timeout)
            } {
                limit if limit > PARK_AFTER && self.may_park.get() => (since + park_after, Expiry::Park),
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

    fn charge_if_stalled(&self, cx: &mut Context<'_>) {
        let mut charge = self.stall_charge.borrow_mut();
        let Some(since) = self.blocked.since().filter(|_| self.worker.proxy.memory.is_some()) else {
            *charge = None;
            return;
        };
        if charge.is_none() && self.timer.borrow_mut().poll(since + STALLED_AFTER, cx).is_ready() {
            *charge = Some(self.worker.memory.charge(Cost::STALLED_CONNECTION));
        }
    }

    pub fn watch_upload(&self, body: &RequestBody) {
        if let Some(upload) = self.worker.proxy.memory.as_ref().and_then(|_| body.watch()) {
            let mut uploads = self.uploads.borrow_mut();
            uploads.retain(|upload| upload.is_live());
            uploads.push(upload);
        }
    }

    /// Since when this connection has had nothing but uploads that make no progress.
    pub fn uploads_stalled_since(&self) -> Option<Instant> {
        let uploads = self.uploads.borrow();
        let stalled = || uploads.iter().filter_map(UploadWatch::stalled_since);
        stalled().max().filter(|_| stalled().count() >= self.requests() as usize)
    }

    pub fn header_timeout(&self) -> Duration {
        self.overrides.as_ref().and_then(|it| it.header_timeout).unwrap_or(self.worker.proxy.settings.header_timeout)
    }

    /// Whether the peer's PROXY header is believed.
    pub fn is_trusted_proxy(&self) -> bool {
        let peer = self.peer.borrow();
        peer.trusted || self.overrides.as_ref().is_some_and(|overrides| overrides.trusts(peer.address))
    }

    pub fn report_header_timeout(&self) {
        let timeout = self.header_timeout();
        HEADER_TIMEOUT
            .report(self.peer.borrow().address, format_args!("the request headers took longer than {timeout:?}"));
    }

    pub fn is_draining(&self) -> bool {
        self.listener.is_closed()
    }

    /// The failure of the requests that were unfinished when the connection closed.
    pub fn reason_for_closing(&self) -> Failure {
        match self.ended.get() {
            Some(Expiry::Stalled) => Failure::ClientTimeout,
            Some(Expiry::OutOfMemory) => Failure::MemoryLimit,
            _ => Failure::ClientAborted,
        }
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

    pub(super) fn close(&self, reason: Expiry) {
        self.ended.set(Some(reason));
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
