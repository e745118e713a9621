//! One worker's connections to endpoints, kept for reuse.

use std::{
    cell::{Cell, OnceCell, RefCell},
    num::NonZero,
    pin::pin,
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use foldhash::HashMap;
use futures_util::FutureExt;
use tokio::{
    sync::{Mutex, Notify},
    task::spawn_local,
    time::{Instant, sleep},
};
use tokio_util::task::AbortOnDropHandle;

use super::{
    UpstreamConnection,
    connection_limit::{ConnectionLimit, Permit},
    http1, http2,
    http2::StreamPermit,
};
use crate::{
    upstream::{
        config::{Policy, Protocol},
        health::connect_error::ConnectError,
    },
    wire::Stream,
};

/// While other workers wait at the gate, a busy connection is kept this long before it makes way. Any shorter, and a
/// pool at its limit would open a connection for every request.
const TURN: Duration = Duration::from_millis(100);
/// How often a request that waits at the gate asks again.
const ASK_AGAIN: Duration = Duration::from_millis(10);

/// An endpoint's id, and the settings whose change must not leave old connections in use.
type ConnectionPoolKey = (u64, Option<u64>, Option<NonZero<u32>>);

pub struct ConnectionPools {
    workers: usize,
    stocks: RefCell<HashMap<ConnectionPoolKey, Rc<ConnectionPool>>>,
}

/// The connections to one endpoint.
#[derive(Default)]
pub struct ConnectionPool {
    /// Most recently used last, so that a surplus ages at the bottom and is closed.
    idle: RefCell<Vec<(http1::Connection, Instant)>>,
    shared: RefCell<Vec<Rc<http2::Connection>>>,
    /// Lets a burst of HTTP/2 requests wait for one new connection, not open one each.
    pub dialling: Mutex<()>,
    /// What the endpoint chose when it was last offered both versions.
    pub chose_http2: Cell<bool>,
    max_idle: Cell<usize>,
    idle_timeout: Cell<Duration>,
    queue: OnceCell<Queue>,
}

/// This worker's side of an endpoint's [`ConnectionLimit`].
struct Queue {
    gate: Arc<ConnectionLimit>,
    waiting: Cell<usize>,
    released: Notify,
    _obliging: AbortOnDropHandle<()>,
}

pub enum Admission {
    Reuse(UpstreamConnection),
    Open(Permit),
}

impl ConnectionPools {
    pub fn new(workers: usize) -> Self {
        Self { workers, stocks: RefCell::default() }
    }

    /// The connections to the endpoint with this id. `limit` is called only if the policy limits open connections.
    pub fn to(
        &self,
        endpoint: u64,
        policy: &Policy,
        limit: impl FnOnce() -> Option<Arc<ConnectionLimit>>,
    ) -> Rc<ConnectionPool> {
        let key = (endpoint, policy.tls.as_ref().map(|tls| tls.id), policy.reuse.max_open);
        let new = || ConnectionPool::new(policy.reuse.max_open.and_then(|_| limit()));
        let stock = self.stocks.borrow_mut().entry(key).or_insert_with(new).clone();
        stock.max_idle.set(policy.reuse.max_idle.div_ceil(self.workers));
        stock.idle_timeout.set(policy.reuse.idle_timeout);
        stock
    }

    pub fn sweep(&self) {
        let now = Instant::now();
        self.stocks.borrow_mut().retain(|_, stock| {
            let (mut idle, mut shared) = (stock.idle.borrow_mut(), stock.shared.borrow_mut());
            idle.retain(|(connection, since)| connection.is_ready() && stock.is_fresh(Some(*since), now));
            shared.retain(|connection| connection.is_open() && stock.is_fresh(connection.idle_since(), now));
            Rc::strong_count(stock) > 1 || !idle.is_empty() || !shared.is_empty()
        });
    }
}

impl ConnectionPool {
    fn new(gate: Option<Arc<ConnectionLimit>>) -> Rc<Self> {
        let stock = Rc::new(Self::default());
        if let Some(gate) = gate {
            let (weak, mut demands) = (Rc::downgrade(&stock), gate.demands());
            let obliging = AbortOnDropHandle::new(spawn_local(async move {
                while demands.changed().await.is_ok() {
                    weak.upgrade().inspect(|stock| stock.make_way());
                }
            }));
            stock.queue.get_or_init(|| Queue {
                gate,
                waiting: Cell::new(0),
                released: Notify::new(),
                _obliging: obliging,
            });
        }
        stock
    }

    /// [`Protocol::Unspecified`] takes either version.
    pub fn reuse(self: &Rc<Self>, protocol: Protocol, now: Instant) -> Option<UpstreamConnection> {
        if protocol != Protocol::Http1 {
            let shared = self.shared.borrow();
            let roomy = shared.iter().find(|it| it.has_room() && self.is_fresh(it.idle_since(), now));
            if roomy.is_some() || protocol == Protocol::Http2 {
                return roomy.map(|connection| UpstreamConnection::Http2(StreamPermit::take(connection.clone())));
            }
        }
        let mut idle = self.idle.borrow_mut();
        let mut newest_first = std::iter::from_fn(|| idle.pop());
        let (connection, _) =
            newest_first.find(|(connection, since)| connection.is_ready() && self.is_fresh(Some(*since), now))?;
        Some(UpstreamConnection::Http1(connection, self.clone()))
    }

    /// Waits, if the endpoint is at its limit, for a connection to come free or for leave to open one.
    pub async fn admit(self: &Rc<Self>, protocol: Protocol, may_reuse: bool) -> Admission {
        let Some(Queue { gate, waiting, released, .. }) = self.queue.get() else { return Admission::Open(None) };
        let mut permit = pin!(gate.acquire());
        waiting.update(|count| count + 1);
        let _queued = (gate.join_queue(), scopeguard::guard((), |()| waiting.update(|count| count - 1)));
        loop {
            if let Some(permit) = permit.as_mut().now_or_never() {
                return Admission::Open(permit);
            }
            gate.demand();
            tokio::select! {
                biased;
                permit = &mut permit => return Admission::Open(permit),
                () = released.notified() => {}
                () = sleep(ASK_AGAIN) => {}
            }
            match may_reuse.then(|| self.reuse(protocol, Instant::now())).flatten() {
                Some(link) => return Admission::Reuse(link),
                // What is idle here is of no use to this request.
                None => self.close_idle(),
            };
        }
    }

    pub async fn adopt(
        self: &Rc<Self>,
        stream: Stream,
        http2: bool,
        permit: Permit,
    ) -> Result<UpstreamConnection, ConnectError> {
        if !http2 {
            return Ok(UpstreamConnection::Http1(http1::Connection::open(stream, permit).await?, self.clone()));
        }
        let connection = Rc::new(http2::Connection::open(stream, permit).await?);
        self.shared.borrow_mut().extend(self.reuses().then(|| connection.clone()));
        Ok(UpstreamConnection::Http2(StreamPermit::take(connection)))
    }

    /// Keeps a connection for another request, after an exchange that ended cleanly.
    pub fn release(&self, connection: http1::Connection, now: Instant) {
        if let Some(Queue { waiting, released, .. }) = self.queue.get() {
            if self.others_wait() && (waiting.get() == 0 || now > connection.opened + TURN) {
                return;
            }
            released.notify_one();
        }
        let mut idle = self.idle.borrow_mut();
        if connection.is_ready() && idle.len() < self.max_idle.get() {
            idle.push((connection, now));
        }
    }

    pub fn reuses(&self) -> bool {
        self.max_idle.get() > 0
    }

    fn others_wait(&self) -> bool {
        self.queue.get().is_some_and(|queue| queue.gate.waiting() > queue.waiting.get())
    }

    fn make_way(&self) {
        if self.others_wait() && !self.close_idle() {
            // An HTTP/2 connection may never be idle. Out of stock, it takes no new stream and closes after its last.
            let mut shared = self.shared.borrow_mut();
            shared.iter().position(|connection| connection.opened.elapsed() > TURN).map(|at| shared.remove(at));
        }
    }

    /// Closes one, if there is any.
    fn close_idle(&self) -> bool {
        let mut shared = self.shared.borrow_mut();
        self.idle.borrow_mut().pop().is_some()
            || shared
                .iter()
                .position(|connection| connection.idle_since().is_some())
                .map(|at| shared.remove(at))
                .is_some()
    }

    fn is_fresh(&self, idle_since: Option<Instant>, now: Instant) -> bool {
        self.reuses() && idle_since.is_none_or(|since| now < since + self.idle_timeout.get())
    }
}
