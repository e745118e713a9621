//! Serves a UDP listener.
//!
//! The datagrams from one client address and port form a session, which has one endpoint and its own socket to that
//! endpoint. One worker serves all the sessions of a listener. Nothing is queued: a datagram that cannot be sent at
//! once is dropped.

use std::{
    cell::{Cell, RefCell},
    future::poll_fn,
    io,
    rc::Rc,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use foldhash::HashMap;
use socket2::{SockRef, Socket};
use tokio::{io::Interest, net::UdpSocket, sync::Notify, task::spawn_local};

use super::{
    session::Session,
    udp_socket::{Flow, ListeningSocket},
};
use crate::{
    proxy::state::{
        Client, Listener, Worker,
        memory::{Charge, Cost, Shed},
    },
    snapshot::StreamRoute,
    upstream::{Pool, StreamEndpoint, StreamFailover},
    wire::{DeadlineTimer, Failure},
};

const MAX_DATAGRAM: usize = 64 * 1024;
/// A session's first datagram is kept for failover if it is no larger than this.
const MAX_RESENT: usize = 2048;
/// How long sessions wait for outstanding replies after their listener has closed.
const CLOSE_GRACE: Duration = Duration::from_millis(500);

struct UdpListener {
    worker: Rc<Worker>,
    listener: Arc<Listener>,
    socket: ListeningSocket,
    sessions: RefCell<HashMap<Flow, Rc<UdpSession>>>,
    /// Shared by all sessions. It is never held across an await.
    reply_buffer: RefCell<Box<[u8]>>,
}

struct UdpSession {
    flow: Flow,
    client: Rc<Client>,
    route: Arc<StreamRoute>,
    accounting: RefCell<Session>,
    upstream: RefCell<(Rc<UdpSocket>, StreamEndpoint)>,
    /// Present until the endpoint's first reply.
    unconfirmed: RefCell<Option<Unconfirmed>>,
    /// An error from sending, for the session's task to handle.
    send_error: Cell<Option<io::Error>>,
    /// Wakes the session's task, to handle `send_error` or else to end.
    interrupt: Notify,
    /// The latest snapshot in which the endpoint was known to be in the pool.
    snapshot_version: Cell<u64>,
    _memory: Charge,
}

struct Unconfirmed {
    failover: StreamFailover,
    /// A session fails over within its backend, and never to another of the route's weighted backends.
    pool: Arc<Pool>,
    first_datagram: Option<Box<[u8]>>,
}

/// Receives datagrams until the listener closes.
pub async fn serve(worker: Rc<Worker>, listener: Arc<Listener>, socket: Arc<Socket>) -> io::Result<()> {
    let (sessions, reply_buffer) = (RefCell::default(), RefCell::new(vec![0; MAX_DATAGRAM].into()));
    let this =
        Rc::new(UdpListener { worker, listener, socket: ListeningSocket::new(&socket)?, sessions, reply_buffer });
    let receiving = async {
        let mut buffer = vec![0; MAX_DATAGRAM];
        loop {
            match this.socket.receive(&mut buffer).await {
                Ok((length, flow)) => this.forward(&buffer[..length], flow),
                Err(_) => tokio::time::sleep(Duration::from_millis(1)).await,
            }
        }
    };
    tokio::select! { () = receiving => {}, () = this.listener.closing.notified() => {} }
    tokio::time::sleep(CLOSE_GRACE).await;
    let sessions = this.sessions.borrow().clone();
    sessions.values().for_each(|session| this.end(session));
    Ok(())
}

impl UdpListener {
    fn forward(self: &Rc<Self>, datagram: &[u8], flow: Flow) {
        let mut existing = self.sessions.borrow().get(&flow).cloned();
        if let Some(outdated) = existing.take_if(|session| !self.is_current(session)) {
            self.end(&outdated);
        }
        if let Some(session) = existing.or_else(|| self.open(flow, datagram)) {
            session.accounting.borrow_mut().count_bytes(datagram.len() as u64, 0);
            session.send(datagram);
        }
    }

    /// False if the endpoint has left the pool. A deleted pod sends no error, so the client would otherwise be stuck.
    fn is_current(&self, session: &UdpSession) -> bool {
        let snapshot = self.worker.proxy.snapshot.load();
        session.snapshot_version.replace(snapshot.version) == snapshot.version || {
            let route = snapshot.streams.for_listener(&self.listener.name);
            let mut pools = route.into_iter().flat_map(|route| route.pools()).filter_map(|key| snapshot.pools.get(key));
            pools.any(|pool| session.upstream.borrow().1.is_in(pool))
        }
    }

    fn open(self: &Rc<Self>, flow: Flow, datagram: &[u8]) -> Option<Rc<UdpSession>> {
        let (worker, snapshot) = (&self.worker, self.worker.proxy.snapshot.load());
        let Some(memory) = worker.memory.try_charge(Cost::CONNECTION) else {
            worker.refuse_for_memory(Shed::NewConnection, flow.client.ip().to_canonical());
            return None;
        };
        let (client, route) = (self.admit(flow)?, snapshot.streams.for_listener(&self.listener.name).cloned());
        let mut accounting = Session::begin(client.clone(), "UDP", route.as_deref());
        accounting.accepted_on = self.socket.destination_of(flow);
        let mut failover = accounting.failover();
        let connected = accounting.pool(route.as_deref()).and_then(|pool| {
            Ok((failover.connect_udp(&worker.upstream, &pool, &accounting.record.attempt_log)?, pool))
        });
        let ((socket, endpoint), pool) = connected.map_err(|failure| accounting.fail(failure)).ok()?;
        let first_datagram = (datagram.len() <= MAX_RESENT).then(|| datagram.into());
        let session = Rc::new(UdpSession {
            flow,
            client,
            route: route?,
            accounting: accounting.into(),
            upstream: (Rc::new(socket), endpoint).into(),
            unconfirmed: Some(Unconfirmed { failover, pool, first_datagram }).into(),
            send_error: Cell::new(None),
            interrupt: Notify::new(),
            snapshot_version: snapshot.version.into(),
            _memory: memory,
        });
        self.sessions.borrow_mut().insert(flow, session.clone());
        worker.udp_sessions.update(|count| count + 1);
        spawn_local(self.clone().run(session.clone()));
        Some(session)
    }

    /// Counts a new session as a client connection. Source addresses are easy to forge, so a session may replace older
    /// sessions of its listener, but never another kind of connection, and sessions may fill only half of the limit.
    fn admit(&self, flow: Flow) -> Option<Rc<Client>> {
        let (worker, limit) = (&self.worker, self.worker.connection_limit());
        let is_full = worker.clients.borrow().len() >= limit || worker.udp_sessions.get() >= limit.div_ceil(2);
        if is_full && !self.evict_least_active() {
            worker.handle().refused.add(1);
            return None;
        }
        worker.handle().connections.fetch_add(1, Relaxed);
        let client = Rc::new(Client::new(worker.clone(), self.listener.clone(), flow.client.ip().to_canonical()));
        worker.clients.borrow_mut().insert(Rc::as_ptr(&client), Rc::downgrade(&client));
        Some(client)
    }

    /// Ends several sessions at once, to spread the cost of finding them.
    fn evict_least_active(&self) -> bool {
        let mut sessions: Vec<_> = self.sessions.borrow().values().cloned().collect();
        sessions.sort_unstable_by_key(|session| session.client.last_active());
        sessions.iter().take(1 + sessions.len() / 64).for_each(|session| self.end(session));
        !sessions.is_empty()
    }

    /// Removes the session, and tells its task to stop.
    fn end(&self, session: &Rc<UdpSession>) {
        let mut sessions = self.sessions.borrow_mut();
        let is_listed = sessions.get(&session.flow).is_some_and(|listed| Rc::ptr_eq(listed, session));
        if is_listed {
            sessions.remove(&session.flow);
            self.worker.udp_sessions.update(|count| count - 1);
            self.worker.clients.borrow_mut().remove(&Rc::as_ptr(&session.client));
            session.send_error.take();
            session.interrupt.notify_one();
        }
    }

    /// The session's task, which relays replies to the client.
    async fn run(self: Rc<Self>, session: Rc<UdpSession>) {
        let client = &session.client;
        client.register_task().await;
        let idle_timeout = session.route.options().map_or(Duration::ZERO, |options| options.idle_timeout);
        let mut timer = DeadlineTimer::default();
        let failure = loop {
            let socket = session.upstream.borrow().0.clone();
            let error = tokio::select! {
                biased;
                () = session.interrupt.notified() => session.send_error.take(),
                // A full worker evicts UDP sessions as it does idle connections.
                relayed = client.until_evicted(self.relay_replies(&session, &socket)) => relayed,
                () = poll_fn(|cx| timer.poll(client.last_active() + idle_timeout, cx)) => None,
            };
            match error.map(|error| self.fail_over(&session, error)) {
                Some(Ok(())) => {}
                outcome => break outcome.and_then(Result::err),
            }
        };
        self.end(&session);
        match failure {
            Some(failure) => session.accounting.borrow_mut().fail(failure),
            // Protocols such as syslog never reply, so a session without an error is a success.
            None => _ = session.confirm(&self.worker),
        }
    }

    /// Returns only if the socket reports an error.
    async fn relay_replies(&self, session: &UdpSession, socket: &UdpSocket) -> io::Error {
        let relay_one = || {
            let mut buffer = self.reply_buffer.borrow_mut();
            let length = io::Read::read(&mut &*SockRef::from(socket), &mut buffer)?;
            if session.confirm(&self.worker) {
                session.upstream.borrow().1.mark_reachable();
            }
            session.client.mark_active();
            if self.socket.send(&buffer[..length], session.flow).is_ok() {
                session.accounting.borrow_mut().count_bytes(0, length as u64);
            }
            Ok(())
        };
        loop {
            match socket.async_io(Interest::READABLE | Interest::ERROR, &relay_one).await {
                Err(error) if is_unreachable(&error) => return error,
                _ => {}
            }
        }
    }

    /// If the endpoint has never replied, moves the session to another one and sends the first datagram again.
    fn fail_over(&self, session: &UdpSession, error: io::Error) -> Result<(), Failure> {
        let failure = session.upstream.borrow_mut().1.fail_udp(&self.worker.upstream, error);
        let (accounting, mut unconfirmed) = (session.accounting.borrow(), session.unconfirmed.borrow_mut());
        let Unconfirmed { failover, pool, first_datagram } = unconfirmed.as_mut().ok_or(failure)?;
        let log = &accounting.record.attempt_log;
        let (socket, endpoint) = failover.connect_udp(&self.worker.upstream, pool, log).or(Err(failure))?;
        session.upstream.replace((Rc::new(socket), endpoint));
        first_datagram.iter().for_each(|datagram| session.send(datagram));
        Ok(())
    }
}

impl UdpSession {
    fn send(&self, datagram: &[u8]) {
        self.client.mark_active();
        // Tokio's `try_send` would fail on a new socket, until the runtime has seen that it is writable.
        let sent = SockRef::from(&*self.upstream.borrow().0).send(datagram);
        if let Some(error) = sent.err().filter(is_unreachable) {
            self.send_error.set(Some(error));
            self.interrupt.notify_one();
        }
    }

    /// Counts the session as successful. Returns false if that was done before.
    fn confirm(&self, worker: &Worker) -> bool {
        let is_first = self.unconfirmed.take().is_some();
        if is_first {
            self.upstream.borrow_mut().1.count_success(&worker.upstream);
            self.accounting.borrow_mut().established();
        }
        is_first
    }
}

/// Other errors, such as a full buffer or a datagram that is too large, lose only one datagram.
fn is_unreachable(error: &io::Error) -> bool {
    use io::ErrorKind::*;
    matches!(error.kind(), ConnectionRefused | HostUnreachable | NetworkUnreachable)
}
