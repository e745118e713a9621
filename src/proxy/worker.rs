//! A worker's thread: a single-threaded runtime that takes commands and serves the connections handed to it.

use std::{
    cell::{Cell, RefCell},
    io,
    rc::Rc,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use tokio::{sync::mpsc, task::spawn_local};

use super::{
    connection,
    connection::http3,
    listener::{accept::accept, handshake, handshake::Established, quic},
    load_shedding,
    state::{
        Client, Proxy, Settings, Worker,
        memory::Cost,
        worker::{AcceptedConnection, AcceptedSocket, Command, IncomingQuic, Phase},
    },
    stream,
};
use crate::{
    snapshot::ListenerProtocol,
    telemetry::{AccessLog, Refusal, WorkerId, sample::Sampler, spans::SpanBuffer},
    upstream,
    wire::Stream,
};

const QUIC_CLOSE_TIME: Duration = Duration::from_millis(20);

static CONNECTION_LIMIT: Refusal = Refusal::client("connection_limit", "Raise --max-connections, or add replicas.");

pub fn spawn(id: WorkerId, proxy: Arc<Proxy>, mut inbox: mpsc::UnboundedReceiver<Command>) -> io::Result<()> {
    let run = move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build_local(Default::default())?;
        let Settings { max_headers, preserve_header_case, .. } = proxy.settings;
        let http1 = upstream::Http1Options { max_headers, preserve_header_case };
        let worker = Rc::new(Worker {
            id,
            upstream: upstream::WorkerState::new(id, proxy.settings.workers, http1),
            access_log: proxy.settings.access_log.clone().map(AccessLog::new),
            sampler: proxy.settings.samples.clone().map(|out| Sampler::new(out, proxy.settings.workers)),
            spans: SpanBuffer::new(proxy.settings.spans.clone()),
            proxy,
            phase: Cell::new(Phase::Serving),
            memory: Rc::default(),
            compression: Rc::default(),
            clients: RefCell::default(),
            udp_sessions: Cell::new(0),
        });
        runtime.block_on(worker.run(&mut inbox));
        // Dropping the runtime cancels the remaining requests, each of which writes an access log line.
        drop(runtime);
        worker.access_log.as_ref().inspect(|log| log.flush());
        worker.sampler.as_ref().inspect(|sampler| sampler.flush());
        worker.spans.flush();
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
                tokio::time::sleep(upstream::WorkerState::SWEEP_INTERVAL).await;
                worker.upstream.sweep();
            }
        });
        spawn_local(load_shedding::run(self.clone()));
        while let Some(command) = inbox.recv().await {
            match command {
                Command::Listen(listener, socket) if listener.config.load().protocol == ListenerProtocol::Udp => {
                    drop(spawn_local(stream::udp::serve(self.clone(), listener, socket)))
                }
                Command::Listen(listener, socket) => drop(spawn_local(accept(self.clone(), listener, socket))),
                Command::ListenForQuic(listener, socket) => {
                    drop(spawn_local(quic::accept(self.clone(), listener, socket)))
                }
                Command::Wake => self.wake_clients(),
                Command::CopyRecent(reply) => drop(reply.send(self.upstream.recent.copy())),
                Command::Serve(accepted) => self.admit(accepted),
                Command::Enter(phase) => {
                    self.phase.set(phase);
                    self.wake_clients();
                    if phase == Phase::Stopped {
                        break;
                    }
                }
            }
        }
        // The kernel resets the TCP connections that are left, but QUIC connections must tell their clients themselves.
        if self.proxy.connections() > 0 {
            tokio::time::sleep(QUIC_CLOSE_TIME).await;
        }
    }

    fn wake_clients(&self) {
        self.clients().iter().for_each(|client| client.wake());
    }

    fn admit(self: &Rc<Self>, mut accepted: AcceptedConnection) {
        let workers = &self.proxy.workers;
        if self.clients.borrow().len() >= self.connection_limit() && !self.evict_idle(Duration::ZERO) {
            self.handle().connections.fetch_sub(1, Relaxed);
            accepted.handoffs += 1;
            if accepted.handoffs < workers.len() {
                return accepted.hand_to(&workers[(self.id.0 + 1) % workers.len()]);
            }
            CONNECTION_LIMIT.report(accepted.peer, "the connection limit is reached, and no connection is idle");
            return self.handle().refused.add(1);
        }
        let client = Rc::new(Client::new(self.clone(), accepted.listener.clone(), accepted.peer));
        self.clients.borrow_mut().insert(Rc::as_ptr(&client), Rc::downgrade(&client));
        match accepted.socket {
            AcceptedSocket::Quic(incoming) => drop(spawn_local(serve_quic(*incoming, client))),
            AcceptedSocket::Stream(socket) if client.listener.config.load().protocol == ListenerProtocol::Tcp => {
                spawn_local(stream::tcp::serve(socket, client));
            }
            AcceptedSocket::Stream(socket) => {
                if let Ok(stream) = client.listener.register(socket) {
                    spawn_local(serve(stream, client));
                }
            }
        }
    }
}

async fn serve(stream: Stream, client: Rc<Client>) {
    client.register_task().await;
    let Some(_charge) = client.charge_connection().await else { return };
    match handshake::complete(stream, &client).await {
        Some(Established::Http(stream)) => connection::serve(stream, &client).await,
        Some(Established::Passthrough(connection)) => Box::pin(stream::tcp::pass_through(*connection, client)).await,
        Some(Established::Terminated(connection)) => Box::pin(stream::tcp::relay_decrypted(*connection, client)).await,
        None => {}
    }
}

async fn serve_quic(incoming: IncomingQuic, client: Rc<Client>) {
    client.register_task().await;
    let Some(connection_charge) = client.charge_connection().await else { return };
    let _charges = (connection_charge, client.worker.memory.charge(Cost::HTTP3));
    let transport = http3::transport_config(&client.worker.proxy.settings);
    if let Some(connection) = Box::pin(quic::complete_handshake(incoming, transport, &client)).await {
        http3::serve(connection, &client).await;
    }
}
