//! A worker: one thread with its own runtime, clients, upstream connections and counters.

use std::{
    cell::{Cell, RefCell},
    io,
    net::IpAddr,
    rc::{Rc, Weak},
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use foldhash::HashMap;
use socket2::Socket;
use tokio::{
    net::{TcpStream, UnixStream},
    sync::{mpsc, oneshot},
    task::spawn_local,
    time::Instant,
};

use super::{
    Proxy, WorkerHandle,
    client::Client,
    listener::{self, Listener},
};
use crate::{
    filter,
    key::Key,
    telemetry::{AccessLog, WorkerId, sample::Sampler},
    upstream,
    wire::{Stream, Tcp},
};

pub enum Command {
    Listen(Arc<Listener>, Arc<Socket>),
    /// A listener has closed, so each client should look at its timeouts again.
    Wake,
    Serve(Arrival),
    Enter(Phase),
    CopyRecent(oneshot::Sender<Vec<(u64, u32)>>),
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Phase {
    Serving,
    /// Still accepting, but each HTTP/1 response closes its connection, so busy clients move elsewhere without a race.
    Leaving,
    Stopped,
}

pub struct Arrival {
    pub socket: Socket,
    pub listener: Arc<Listener>,
    pub peer: IpAddr,
    /// How many workers have had no room for it.
    pub hops: usize,
}

impl Arrival {
    pub(super) fn hand_to(self, worker: &WorkerHandle) {
        worker.connections.fetch_add(1, Relaxed);
        let _ = worker.inbox.send(Command::Serve(self));
    }

    fn into_stream(self) -> io::Result<Stream> {
        if self.listener.port.is_none() {
            self.socket.set_nonblocking(true)?;
            return Ok(Box::new(UnixStream::from_std(self.socket.into())?));
        }
        let stream = std::net::TcpStream::from(self.socket);
        stream.set_nonblocking(true)?;
        stream.set_nodelay(true)?;
        Ok(Box::new(Tcp(TcpStream::from_std(stream)?)))
    }
}

pub struct Worker {
    pub id: WorkerId,
    pub proxy: Arc<Proxy>,
    pub upstream: upstream::Local,
    pub access_log: Option<Rc<AccessLog>>,
    pub sampler: Option<Rc<Sampler>>,
    pub phase: Cell<Phase>,

    /// By address. An evicted client leaves at once, though its socket closes a moment later.
    clients: RefCell<HashMap<*const Client, Weak<Client>>>,
}

pub fn spawn(id: WorkerId, proxy: Arc<Proxy>, mut inbox: mpsc::UnboundedReceiver<Command>) -> io::Result<()> {
    let run = move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build_local(Default::default())?;
        let worker = Rc::new(Worker {
            id,
            upstream: upstream::Local::new(id, proxy.settings.workers),
            access_log: proxy.settings.access_log.clone().map(AccessLog::new),
            sampler: proxy.settings.samples.clone().map(|out| Sampler::new(out, proxy.settings.workers)),
            proxy,
            phase: Cell::new(Phase::Serving),

            clients: RefCell::default(),
        });
        runtime.block_on(worker.run(&mut inbox));
        // This cuts what is left, and each request that is cut leaves a line in the log.
        drop(runtime);
        worker.access_log.as_ref().inspect(|log| log.flush());
        worker.sampler.as_ref().inspect(|sampler| sampler.flush());
        io::Result::Ok(())
    };
    let thread = std::thread::Builder::new().name(format!("worker-{}", id.0));
    thread.spawn(move || { run }().inspect_err(|error| tracing::error!(%error, "cannot start a worker"))).map(drop)
}

impl Worker {
    async fn run(self: &Rc<Self>, inbox: &mut mpsc::UnboundedReceiver<Command>) {
        let worker = self.clone();
        spawn_local(async move {
            loop {
                tokio::time::sleep(upstream::Local::SWEEP_INTERVAL).await;
                worker.upstream.sweep();
            }
        });
        while let Some(command) = inbox.recv().await {
            match command {
                Command::Listen(listener, socket) => {
                    drop(spawn_local(listener::accept(self.clone(), listener, socket)))
                }
                Command::Wake => self.clients().iter().for_each(|client| client.wake()),
                Command::CopyRecent(reply) => drop(reply.send(self.upstream.recent.copy())),
                Command::Serve(arrival) => self.admit(arrival),
                Command::Enter(phase) => {
                    self.phase.set(phase);
                    if phase == Phase::Stopped {
                        return;
                    }
                }
            }
        }
    }

    pub(super) fn handle(&self) -> &WorkerHandle {
        &self.proxy.workers[self.id.0]
    }

    fn admit(self: &Rc<Self>, mut arrival: Arrival) {
        let workers = &self.proxy.workers;
        // Shares differ by at most one and add up to the limit.
        let share = (self.proxy.settings.max_connections + self.id.0) / workers.len();
        if self.clients.borrow().len() >= share && !self.evict_idle(Duration::ZERO) {
            self.handle().connections.fetch_sub(1, Relaxed);
            arrival.hops += 1;
            if arrival.hops < workers.len() {
                return arrival.hand_to(&workers[(self.id.0 + 1) % workers.len()]);
            }
            return self.handle().turned_away.add(1);
        }
        let client = Rc::new(Client::new(self.clone(), arrival.listener.clone(), arrival.peer));
        self.clients.borrow_mut().insert(Rc::as_ptr(&client), Rc::downgrade(&client));
        if let Ok(stream) = arrival.into_stream() {
            spawn_local(client.serve(stream));
        }
    }

    /// Closes the clients that have been idle longest: a few at once, which spreads the cost of finding them.
    pub fn evict_idle(&self, at_least: Duration) -> bool {
        let clients = self.clients();
        let mut idle: Vec<_> = clients.iter().filter_map(|client| Some((client.idle_since()?, client))).collect();
        let now = Instant::now();
        idle.retain(|(since, _)| *since + at_least <= now);
        idle.sort_unstable_by_key(|(since, _)| *since);
        for (_, client) in idle.iter().take(1 + clients.len() / 64) {
            self.clients.borrow_mut().remove(&Rc::as_ptr(client));
            client.evict();
        }
        !idle.is_empty()
    }

    pub fn forget(&self, client: &Client) {
        self.clients.borrow_mut().remove(&std::ptr::from_ref(client));
        self.handle().connections.fetch_sub(1, Relaxed);
    }

    fn clients(&self) -> Vec<Rc<Client>> {
        self.clients.borrow().values().filter_map(Weak::upgrade).collect()
    }
}

impl filter::Surroundings for Worker {
    fn upstream(&self) -> &upstream::Local {
        &self.upstream
    }

    fn pool(&self, key: &Key) -> Option<Arc<upstream::Pool>> {
        self.proxy.snapshot.load().pools.get(key).cloned()
    }

    fn shared(&self) -> &Arc<filter::Shared> {
        &self.proxy.settings.filters
    }
}
