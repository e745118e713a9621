//! Opens and closes listening sockets to match the flags and the Listener objects.

use std::{
    collections::{BTreeMap, HashMap, hash_map::Entry},
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use socket2::Socket;
use tokio::sync::watch;

use super::bind::bind;
use crate::{
    mutex::lock,
    proxy::state::{Listener, Proxy, worker::Command},
    snapshot::{ListenAddress, ListenerConfig, ListenerProtocol, Listeners},
    upstream::config::Backoff,
};

/// For each listener, its bound address or the error from binding.
pub type Bindings = BTreeMap<Arc<str>, Result<String, String>>;

/// Sockets that are already listening, by [`label`]. They were bound at startup, or inherited in a hot restart.
pub type BoundSockets = HashMap<String, Socket>;

pub fn label(name: &str, address: &ListenAddress) -> String {
    format!("{name} {address}")
}

/// Takes the already bound socket with this name and address, or binds a new one.
pub fn open(name: &str, address: &ListenAddress, bound: &mut BoundSockets) -> io::Result<Socket> {
    open_for(ListenerProtocol::Http, name, address, bound)
}

fn open_for(
    protocol: ListenerProtocol,
    name: &str,
    address: &ListenAddress,
    bound: &mut BoundSockets,
) -> io::Result<Socket> {
    let socket = bound.remove(&label(name, address)).map_or_else(|| bind(address, protocol), Ok)?;
    tracing::info!(listener = name, address = bound_to(&socket, address), "listening");
    Ok(socket)
}

fn bound_to(socket: &Socket, asked: &ListenAddress) -> String {
    socket.local_addr().ok().and_then(|own| own.as_socket()).map_or_else(|| asked.to_string(), |own| own.to_string())
}

pub struct ListenerManager {
    proxy: Arc<Proxy>,
    /// The listeners that the flags define. A Listener object with the same name overrides one.
    from_flags: Listeners,
    state: Mutex<State>,
    bindings: watch::Sender<Bindings>,
}

#[derive(Default)]
struct State {
    open: HashMap<Arc<str>, Open>,
    /// Bound at startup, so that an unusable address in a flag stops the process.
    early: BoundSockets,
    inherited: BoundSockets,
    stopped: bool,
}

struct Open {
    address: ListenAddress,
    listener: Arc<Listener>,
    socket: Arc<Socket>,
    /// The same listener on the UDP port, if that is open for HTTP/3.
    quic: Option<Arc<Listener>>,
}

impl ListenerManager {
    pub fn new(proxy: Arc<Proxy>, from_flags: Listeners, early: BoundSockets, inherited: BoundSockets) -> Self {
        let state = Mutex::new(State { early, inherited, ..State::default() });
        Self { proxy, from_flags, state, bindings: watch::Sender::default() }
    }

    pub fn bindings(&self) -> watch::Receiver<Bindings> {
        self.bindings.subscribe()
    }

    /// Applies changes of the Listener objects, and retries failed binds. Call [`Self::align`] once before this.
    pub async fn follow(&self, mut objects: watch::Receiver<Listeners>) {
        // The first delay is short, because the address may be held by one of our own sockets that is still closing.
        let (backoff, mut failures) = (Backoff::new(Duration::from_millis(25), Duration::from_secs(2)), 0);
        loop {
            failures = if self.bindings.borrow().values().any(Result::is_err) { failures + 1 } else { 0 };
            tokio::select! {
                Ok(()) = objects.changed() => failures = 0,
                () = tokio::time::sleep(backoff.nth(failures)), if failures > 0 => {}
                else => return,
            }
            let current = objects.borrow_and_update().clone();
            self.align(&current);
        }
    }

    pub fn align(&self, objects: &Listeners) {
        let mut state = lock(&self.state);
        let address_of = |name: &Arc<str>, config: &ListenerConfig| {
            config.address.clone().or_else(|| self.from_flags.get(name)?.address.clone())
        };
        let wanted: BTreeMap<_, _> = self.from_flags.iter().chain(objects.iter()).collect();
        let is_wanted = |name: &Arc<str>, open: &Open| {
            wanted.get(name).and_then(|config| address_of(name, config)).as_ref() == Some(&open.address)
        };
        for (name, open) in state.open.extract_if(|name, open| !is_wanted(name, open)) {
            tracing::info!(listener = &*name, "no longer listening");
            open.listeners().for_each(|listener| self.close(listener));
            if let ListenAddress::Unix(path) = open.address {
                let _ = std::fs::remove_file(path);
            }
        }
        if state.stopped {
            return;
        }
        let bindings: Bindings = wanted
            .iter()
            .map(|(&name, &config)| {
                let address =
                    address_of(name, config).ok_or_else(|| format!("the Listener has no address, and --{name} is off"));
                (name.clone(), address.and_then(|address| self.ensure(&mut state, name, address, config)))
            })
            .collect();
        (state.early, state.inherited) = Default::default();
        self.proxy.set_https_port(state.open.get("https").and_then(|open| open.listener.port));

        self.bindings.send_if_modified(|known| {
            let changed = bindings.iter().filter(|(name, binding)| known.get(*name) != Some(binding));
            for (name, error) in changed.filter_map(|(name, binding)| Some((name, binding.as_ref().err()?))) {
                tracing::warn!(listener = &**name, error, "cannot listen");
            }
            std::mem::replace(known, bindings) != *known
        });
    }

    /// Stops accepting connections permanently.
    pub fn close_all(&self) {
        let mut state = lock(&self.state);
        state.stopped = true;
        // The file of a unix socket is kept, because a new process may have inherited the socket.
        std::mem::take(&mut state.open).values().flat_map(Open::listeners).for_each(|listener| self.close(listener));
    }

    /// Each open socket with its [`label`].
    pub fn share(&self) -> Vec<(String, Arc<Socket>)> {
        let state = lock(&self.state);
        state.open.iter().map(|(name, open)| (label(name, &open.address), open.socket.clone())).collect()
    }

    fn ensure(
        &self,
        state: &mut State,
        name: &Arc<str>,
        address: ListenAddress,
        config: &Arc<ListenerConfig>,
    ) -> Result<String, String> {
        let open = match state.open.entry(name.clone()) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(vacant) => {
                let early = state.early.remove(&label(name, &address));
                let socket = early.map_or_else(|| open_for(config.protocol, name, &address, &mut state.inherited), Ok);
                let socket = socket.map_err(|error| format!("cannot listen on {address}: {error}"))?;
                vacant.insert(self.listen(name, address, socket, config))
            }
        };
        open.listener.config.store(config.clone());
        self.align_http3(open, config)
            .map_err(|error| format!("cannot listen for HTTP/3 on UDP {}: {error}", open.address))?;
        Ok(bound_to(&open.socket, &open.address))
    }

    fn listen(&self, name: &Arc<str>, address: ListenAddress, socket: Socket, config: &Arc<ListenerConfig>) -> Open {
        let port = socket.local_addr().ok().and_then(|own| own.as_socket()).map(|own| own.port());
        let (listener, socket) = (Arc::new(Listener::new(name.clone(), port, config.clone())), Arc::new(socket));
        // The first worker accepts, and hands each connection to the least loaded.
        // A UDP listener has no connections to hand out, so different ports go to different workers.
        let udp_port = port.filter(|_| config.protocol == ListenerProtocol::Udp);
        let worker = &self.proxy.workers[usize::from(udp_port.unwrap_or(0)) % self.proxy.workers.len()];
        let _ = worker.inbox.send(Command::Listen(listener.clone(), socket.clone()));
        Open { address, listener, socket, quic: None }
    }

    /// Opens or closes the UDP port that has the same address. A hot restart does not share that socket, because each
    /// process would read some of the other's packets. The new process gets the port when the old one has exited.
    fn align_http3(&self, open: &mut Open, config: &Arc<ListenerConfig>) -> io::Result<()> {
        let is_wanted = config.allows_http3() && config.http3.unwrap_or(self.proxy.settings.http3);
        open.quic.iter().for_each(|quic| quic.config.store(config.clone()));
        match (open.socket.local_addr()?.as_socket().filter(|_| is_wanted), &open.quic) {
            (Some(_), Some(_)) => {}
            (Some(address), None) => {
                let socket = bind(&ListenAddress::One(address), ListenerProtocol::Udp)?;
                let name = &open.listener.name;
                tracing::info!(listener = &**name, %address, "listening for HTTP/3");
                let quic =
                    open.quic.insert(Arc::new(Listener::new(name.clone(), Some(address.port()), config.clone())));
                quic.set_serves_http3(true);
                let worker = &self.proxy.workers[usize::from(address.port()) % self.proxy.workers.len()];
                let _ = worker.inbox.send(Command::ListenForQuic(quic.clone(), socket));
            }
            (None, _) => open.quic.take().iter().for_each(|quic| self.close(quic)),
        }
        open.listener.set_serves_http3(open.quic.is_some());
        Ok(())
    }

    /// Idle connections close now, and the others when their requests have finished.
    fn close(&self, listener: &Listener) {
        listener.close();
        self.proxy.broadcast(|| Command::Wake);
    }
}

impl Open {
    fn listeners(&self) -> impl Iterator<Item = &Arc<Listener>> {
        [&self.listener].into_iter().chain(&self.quic)
    }
}
