//! A worker's own clients, upstream connections and logs, and the commands that other threads send it.

use std::{
    any::Any,
    cell::{Cell, RefCell},
    net::IpAddr,
    rc::{Rc, Weak},
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use foldhash::HashMap;
use socket2::Socket;
use tokio::{sync::oneshot, time::Instant};

use super::{
    Client, Listener, Proxy, WorkerHandle,
    client::Expiry,
    memory::{Cost, MemoryAccount, Shed},
};
use crate::{
    filter,
    object_key::Key,
    telemetry::{AccessLog, Refusal, WorkerId, sample::Sampler, spans::SpanBuffer},
    upstream,
};

static MEMORY_FULL: Refusal = Refusal::client("memory_limit", "Raise the pod's memory limit, or add replicas.");

pub enum Command {
    Listen(Arc<Listener>, Arc<Socket>),
    ListenForQuic(Arc<Listener>, Socket),
    /// A listener has closed, so each connection must evaluate its timeouts again.
    Wake,
    Serve(AcceptedConnection),
    Enter(Phase),
    CopyRecent(oneshot::Sender<Vec<(u64, u32)>>),
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Phase {
    Serving,
    /// Still accepting, but each HTTP/1 response has `Connection: close`, so busy clients move to other replicas
    /// safely.
    DrainDelay,
    Stopped,
}

pub struct AcceptedConnection {
    pub socket: AcceptedSocket,
    pub listener: Arc<Listener>,
    pub peer: IpAddr,
    /// How many workers have passed this connection on because they were full.
    pub handoffs: usize,
}

pub enum AcceptedSocket {
    Stream(Socket),
    Quic(Box<IncomingQuic>),
}

/// A QUIC connection whose handshake has not begun. Dropping it refuses the connection.
pub struct IncomingQuic {
    pub incoming: quinn::Incoming,
    /// That of the listener's endpoint.
    pub config: Arc<quinn::ServerConfig>,
}

impl AcceptedConnection {
    pub fn hand_to_least_loaded(self, proxy: &Proxy) {
        if let Some(least_loaded) = proxy.workers.iter().min_by_key(|worker| worker.connections.load(Relaxed)) {
            self.hand_to(least_loaded);
        }
    }

    pub(in crate::proxy) fn hand_to(self, worker: &WorkerHandle) {
        worker.connections.fetch_add(1, Relaxed);
        let _ = worker.inbox.send(Command::Serve(self));
    }
}

pub struct Worker {
    pub id: WorkerId,
    pub proxy: Arc<Proxy>,
    pub upstream: upstream::WorkerState,
    pub access_log: Option<Rc<AccessLog>>,
    pub sampler: Option<Rc<Sampler>>,
    pub spans: Rc<SpanBuffer>,
    pub phase: Cell<Phase>,
    pub memory: Rc<MemoryAccount>,
    pub compression: Rc<filter::compress::Scheduler>,

    /// Keyed by pointer. An evicted client is removed immediately, although its socket closes a moment later.
    pub clients: RefCell<HashMap<*const Client, Weak<Client>>>,
    /// How many of the clients are UDP sessions.
    pub udp_sessions: Cell<usize>,
}

impl Worker {
    pub(in crate::proxy) fn handle(&self) -> &WorkerHandle {
        &self.proxy.workers[self.id.0]
    }

    /// This worker's share of `--max-connections`. The shares differ by at most one, and add up to the limit.
    pub fn connection_limit(&self) -> usize {
        (self.proxy.settings.max_connections + self.id.0) / self.proxy.workers.len()
    }

    /// Closes the connections that have been idle longest. Several are closed per call, because finding them scans all.
    pub fn evict_idle(&self, at_least: Duration) -> bool {
        let clients = self.clients();
        let mut idle: Vec<_> = clients.iter().filter_map(|client| Some((client.idle_since()?, client))).collect();
        let now = Instant::now();
        idle.retain(|(since, _)| *since + at_least <= now);
        idle.sort_unstable_by_key(|(since, _)| *since);
        for (_, client) in idle.iter().take(1 + clients.len() / 64) {
            self.close(client, Expiry::Evicted);
        }
        !idle.is_empty()
    }

    pub fn close(&self, client: &Rc<Client>, reason: Expiry) {
        self.clients.borrow_mut().remove(&Rc::as_ptr(client));
        client.close(reason);
    }

    pub fn count_shed(&self, kind: Shed) {
        self.handle().shed[kind as usize].add(1);
    }

    pub fn refuse_for_memory(&self, kind: Shed, client: IpAddr) {
        self.count_shed(kind);
        MEMORY_FULL.report(client, "memory is full, and no idle or stalled connection is left to close");
    }

    pub fn forget(&self, client: &Client) {
        self.clients.borrow_mut().remove(&std::ptr::from_ref(client));
        self.handle().connections.fetch_sub(1, Relaxed);
    }

    pub fn clients(&self) -> Vec<Rc<Client>> {
        self.clients.borrow().values().filter_map(Weak::upgrade).collect()
    }
}

impl filter::WorkerContext for Worker {
    fn upstream(&self) -> &upstream::WorkerState {
        &self.upstream
    }

    fn pool(&self, key: &Key) -> Option<Arc<upstream::Pool>> {
        self.proxy.snapshot.load().pools.get(key).cloned()
    }

    fn shared(&self) -> &Arc<filter::Shared> {
        &self.proxy.settings.filters
    }

    fn compression(&self) -> &Rc<filter::compress::Scheduler> {
        &self.compression
    }

    fn reserve_spare_memory(&self, bytes: usize) -> Option<Box<dyn Any>> {
        Some(Box::new(self.memory.try_charge_spare(Cost { heap: bytes, kernel: 0 })?))
    }
}
