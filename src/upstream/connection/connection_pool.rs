//! One worker's connections to endpoints, kept for reuse.

use std::{
    cell::{Cell, OnceCell, RefCell},
    num::NonZero,
    pin::pin,
    rc::{Rc, Weak},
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
    ConnectionOptions, UpstreamConnection,
    connection_limit::{ConnectionLimit, Permit},
    http1, http2,
    http2::StreamPermit,
    ntlm_pinning::ConnectionAuth,
};
use crate::{
    upstream::{
        config::{Policy, Protocol},
        health::connect_error::ConnectError,
    },
    wire::{Stream, backpressure::uses_small_buffers},
};

/// While other workers wait at the connection limit, a busy connection is kept at least this long. With a shorter time,
/// a pool at its limit would open a connection for every request.
const MIN_LIFETIME: Duration = Duration::from_millis(100);
/// How often a request that waits at the connection limit asks the other workers again.
const RETRY_INTERVAL: Duration = Duration::from_millis(10);

/// The endpoint's id, and the settings whose change must stop the reuse of existing connections. The last part
/// identifies the client connection that owns a private pool.
type ConnectionPoolKey = (u64, Option<u64>, Option<NonZero<u32>>, Option<NonZero<usize>>);
/// While memory is short, connections that have been idle this long are closed.
const SHORT_IDLE_TIMEOUT: Duration = Duration::from_secs(1);

/// A worker with connections to more endpoints than this parks each connection after its first request. Most of those
/// endpoints get few requests, so the connection will probably time out unused.
const MANY_ENDPOINTS: usize = 128;

pub struct ConnectionPools {
    workers: usize,
    pools: RefCell<HashMap<ConnectionPoolKey, Rc<ConnectionPool>>>,
}

/// The connections to one endpoint.
#[derive(Default)]
pub struct ConnectionPool {
    /// A stack with the most recently used on top, so that surplus connections stay unused and time out.
    idle: RefCell<Vec<(IdleConnection, Instant)>>,
    shared: RefCell<Vec<Rc<http2::Connection>>>,
    /// Makes a burst of HTTP/2 requests wait for one new connection instead of opening one each.
    pub dialling: Mutex<()>,
    /// Whether the endpoint chose HTTP/2 in the last ALPN negotiation.
    pub chose_http2: Cell<bool>,
    /// The endpoint has answered `HTTP_1_1_REQUIRED`. This is forgotten when the pool has no connections left.
    pub requires_http1: Cell<bool>,
    /// Whether any connection was opened quickly. A slow one proves nothing, because this thread may have been busy.
    pub is_near: Cell<bool>,
    /// Set if the connections carry one client's login, and must close when that client's connection does.
    owner: Option<Weak<ConnectionAuth>>,
    max_idle: Cell<usize>,
    idle_timeout: Cell<Duration>,
    parks_new_connections: Cell<bool>,
    queue: OnceCell<Queue>,
}

enum IdleConnection {
    Active(http1::Connection),
    Parked(http1::ParkedConnection),
}

impl IdleConnection {
    fn is_ready(&self) -> bool {
        match self {
            Self::Active(connection) => connection.is_ready(),
            Self::Parked(connection) => connection.is_ready(),
        }
    }

    fn resume(self) -> Option<http1::Connection> {
        let mut connection = match self {
            Self::Active(connection) => connection,
            Self::Parked(connection) => connection.resume()?,
        };
        connection.is_reused = true;
        Some(connection)
    }
}

/// This worker's side of an endpoint's [`ConnectionLimit`].
struct Queue {
    connection_limit: Arc<ConnectionLimit>,
    waiting: Cell<usize>,
    released: Notify,
    _closer: AbortOnDropHandle<()>,
}

pub enum Admission {
    Reuse(UpstreamConnection),
    Open(Permit),
}

impl ConnectionPools {
    pub fn new(workers: usize) -> Self {
        Self { workers, pools: RefCell::default() }
    }

    /// The connections to the endpoint with this id. `limit` is called only if the policy limits open connections.
    pub fn to(
        &self,
        endpoint: u64,
        policy: &Policy,
        owner: Option<&Rc<ConnectionAuth>>,
        limit: impl FnOnce() -> Option<Arc<ConnectionLimit>>,
    ) -> Rc<ConnectionPool> {
        let key = (
            endpoint,
            policy.tls.as_ref().map(|tls| tls.id),
            policy.reuse.max_open,
            owner.and_then(|owner| NonZero::new(Rc::as_ptr(owner).addr())),
        );
        let new = || ConnectionPool::new(policy.reuse.max_open.and_then(|_| limit()), owner.map(Rc::downgrade));
        let mut pools = self.pools.borrow_mut();
        let connections = pools.entry(key).or_insert_with(new).clone();
        connections.parks_new_connections.set(pools.len() > MANY_ENDPOINTS);
        connections.max_idle.set(policy.reuse.max_idle.div_ceil(self.workers).max(owner.is_some().into()));
        connections.idle_timeout.set(policy.reuse.idle_timeout);
        connections
    }

    pub fn sweep(&self) {
        let now = Instant::now();
        self.pools.borrow_mut().retain(|_, connections| {
            if connections.owner.as_ref().is_some_and(|owner| owner.strong_count() == 0) {
                return false;
            }
            let (mut idle, mut shared) = (connections.idle.borrow_mut(), connections.shared.borrow_mut());
            idle.retain(|(connection, since)| connection.is_ready() && connections.is_fresh(Some(*since), now));
            shared.retain(|connection| connection.is_open() && connections.is_fresh(connection.idle_since(), now));
            Rc::strong_count(connections) > 1 || !idle.is_empty() || !shared.is_empty()
        });
    }
}

impl ConnectionPool {
    fn new(connection_limit: Option<Arc<ConnectionLimit>>, owner: Option<Weak<ConnectionAuth>>) -> Rc<Self> {
        let connections = Rc::new(Self { owner, ..Self::default() });
        if let Some(connection_limit) = connection_limit {
            let (weak, mut close_requests) = (Rc::downgrade(&connections), connection_limit.close_requests());
            let closer = AbortOnDropHandle::new(spawn_local(async move {
                while close_requests.changed().await.is_ok() {
                    weak.upgrade().inspect(|connections| connections.close_one_for_others());
                }
            }));
            connections.queue.get_or_init(|| Queue {
                connection_limit,
                waiting: Cell::new(0),
                released: Notify::new(),
                _closer: closer,
            });
        }
        connections
    }

    /// Takes an idle connection. [`Protocol::Unspecified`] accepts either version.
    pub fn reuse(self: &Rc<Self>, protocol: Protocol, now: Instant) -> Option<UpstreamConnection> {
        if protocol != Protocol::Http1 {
            let shared = self.shared.borrow();
            let available = shared.iter().find(|it| it.has_room() && self.is_fresh(it.idle_since(), now));
            if available.is_some() || protocol == Protocol::Http2 {
                return available.map(|connection| UpstreamConnection::Http2(StreamPermit::take(connection.clone())));
            }
        }
        let mut idle = self.idle.borrow_mut();
        let mut newest_first = std::iter::from_fn(|| idle.pop());
        let (connection, _) =
            newest_first.find(|(connection, since)| connection.is_ready() && self.is_fresh(Some(*since), now))?;
        Some(UpstreamConnection::Http1(connection.resume()?, self.clone()))
    }

    /// If the endpoint is at its connection limit, waits for a free connection or for a permit to open one.
    pub async fn admit(self: &Rc<Self>, protocol: Protocol, may_reuse: bool) -> Admission {
        let Some(Queue { connection_limit, waiting, released, .. }) = self.queue.get() else {
            return Admission::Open(None);
        };
        let mut permit = pin!(connection_limit.acquire());
        waiting.update(|count| count + 1);
        let _queued = (connection_limit.join_queue(), scopeguard::guard((), |()| waiting.update(|count| count - 1)));
        loop {
            if let Some(permit) = permit.as_mut().now_or_never() {
                return Admission::Open(permit);
            }
            connection_limit.request_close();
            tokio::select! {
                biased;
                permit = &mut permit => return Admission::Open(permit),
                () = released.notified() => {}
                () = sleep(RETRY_INTERVAL) => {}
            }
            match may_reuse.then(|| self.reuse(protocol, Instant::now())).flatten() {
                Some(connection) => return Admission::Reuse(connection),
                // This request cannot use the idle connections, so one is closed to free a permit.
                None => self.close_idle(),
            };
        }
    }

    pub async fn adopt(
        self: &Rc<Self>,
        stream: Stream,
        http2: bool,
        options: ConnectionOptions,
    ) -> Result<UpstreamConnection, ConnectError> {
        if !http2 {
            return Ok(UpstreamConnection::Http1(http1::Connection::open(stream, options)?, self.clone()));
        }
        let opened = http2::Connection::open(stream, options).await;
        self.requires_http1.update(|known| known || opened.as_ref().is_err_and(http2::requires_http1));
        let connection = Rc::new(opened?);
        self.shared.borrow_mut().extend(self.reuses().then(|| connection.clone()));
        Ok(UpstreamConnection::Http2(StreamPermit::take(connection)))
    }

    /// Keeps a connection for another request, after an exchange that ended cleanly.
    pub fn release(&self, connection: http1::Connection, now: Instant) {
        if let Some(Queue { waiting, released, .. }) = self.queue.get() {
            if self.others_wait() && (waiting.get() == 0 || now > connection.opened + MIN_LIFETIME) {
                return;
            }
            released.notify_one();
        }
        let mut idle = self.idle.borrow_mut();
        if connection.is_ready() && idle.len() < self.max_idle.get() {
            let connection = match self.parks_new_connections.get() && !connection.is_reused {
                true => IdleConnection::Parked(connection.park()),
                false => IdleConnection::Active(connection),
            };
            idle.push((connection, now));
        }
    }

    pub fn reuses(&self) -> bool {
        self.max_idle.get() > 0
    }

    fn others_wait(&self) -> bool {
        self.queue.get().is_some_and(|queue| queue.connection_limit.waiting() > queue.waiting.get())
    }

    fn close_one_for_others(&self) {
        if self.others_wait() && !self.close_idle() {
            // An HTTP/2 connection may never become idle. Removed from the pool, it closes after its last stream.
            let mut shared = self.shared.borrow_mut();
            shared.iter().position(|connection| connection.opened.elapsed() > MIN_LIFETIME).map(|at| shared.remove(at));
        }
    }

    /// Closes one idle connection. Returns false if there is none.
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
        let cap = if uses_small_buffers() && self.owner.is_none() { SHORT_IDLE_TIMEOUT } else { Duration::MAX };
        self.reuses() && idle_since.is_none_or(|since| now < since + self.idle_timeout.get().min(cap))
    }
}
