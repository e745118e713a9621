//! Keeps the open sockets in line with the flags and the Listener objects.

use std::{
    collections::{BTreeMap, HashMap},
    io,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use socket2::Socket;
use tokio::sync::watch;

use super::bind::bind;
use crate::{
    proxy::state::{Listener, Proxy, worker::Command},
    snapshot::{ListenAddress, ListenerConfig, Listeners},
    upstream::config::Backoff,
};

/// For each listener, the address that it is bound to, or why it is not.
pub type Bindings = BTreeMap<Arc<str>, Result<String, String>>;

/// Sockets that are listening already, by [`label`]: those bound at the start, and those of an earlier process.
pub type BoundSockets = HashMap<String, Socket>;

pub fn label(name: &str, address: &ListenAddress) -> String {
    format!("{name} {address}")
}

/// Takes the spare of this name and address, or binds anew.
pub fn open(name: &str, address: &ListenAddress, spares: &mut BoundSockets) -> io::Result<Socket> {
    let socket = spares.remove(&label(name, address)).map_or_else(|| bind(address), Ok)?;
    tracing::info!(listener = name, address = bound_to(&socket, address), "listening");
    Ok(socket)
}

fn bound_to(socket: &Socket, asked: &ListenAddress) -> String {
    socket.local_addr().ok().and_then(|own| own.as_socket()).map_or_else(|| asked.to_string(), |own| own.to_string())
}

pub struct ListenerManager {
    proxy: Arc<Proxy>,
    /// The listeners of the flags, as they are when no object refines them.
    flagged: Listeners,
    state: Mutex<State>,
    bindings: watch::Sender<Bindings>,
}

#[derive(Default)]
struct State {
    open: HashMap<Arc<str>, Open>,
    /// Bound and announced at the start, so that a bad flag stops the process.
    early: BoundSockets,
    inherited: BoundSockets,
    stopped: bool,
}

struct Open {
    address: ListenAddress,
    listener: Arc<Listener>,
    socket: Arc<Socket>,
}

impl ListenerManager {
    pub fn new(proxy: Arc<Proxy>, flagged: Listeners, early: BoundSockets, inherited: BoundSockets) -> Self {
        let state = Mutex::new(State { early, inherited, ..State::default() });
        Self { proxy, flagged, state, bindings: watch::Sender::default() }
    }

    pub fn bindings(&self) -> watch::Receiver<Bindings> {
        self.bindings.subscribe()
    }

    /// Follows the objects, and keeps trying what could not be bound. The first pass must have been made.
    pub async fn follow(&self, mut objects: watch::Receiver<Listeners>) {
        // The first wait is short, since the socket in the way may be one of ours that is just closing.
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
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let address_of = |name: &Arc<str>, config: &ListenerConfig| {
            config.address.clone().or_else(|| self.flagged.get(name)?.address.clone())
        };
        let wanted: BTreeMap<_, _> = self.flagged.iter().chain(objects.iter()).collect();
        let is_wanted = |name: &Arc<str>, open: &Open| {
            wanted.get(name).and_then(|config| address_of(name, config)).as_ref() == Some(&open.address)
        };
        for (name, open) in state.open.extract_if(|name, open| !is_wanted(name, open)) {
            tracing::info!(listener = &*name, "no longer listening");
            self.close(&open);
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
                let address = address_of(name, config).ok_or_else(|| format!("it has no address, and --{name} is off"));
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

    /// Stops accepting, for good.
    pub fn close_all(&self) {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        state.stopped = true;
        // A unix socket's file stays, since another process may be serving it too.
        state.open.drain().for_each(|(_, open)| self.close(&open));
    }

    /// Each open socket with its [`label`].
    pub fn share(&self) -> Vec<(String, Arc<Socket>)> {
        let state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        state.open.iter().map(|(name, open)| (label(name, &open.address), open.socket.clone())).collect()
    }

    fn ensure(
        &self,
        state: &mut State,
        name: &Arc<str>,
        address: ListenAddress,
        config: &Arc<ListenerConfig>,
    ) -> Result<String, String> {
        if let Some(open) = state.open.get(name) {
            open.listener.config.store(config.clone());
            return Ok(bound_to(&open.socket, &address));
        }
        let socket =
            state.early.remove(&label(name, &address)).map_or_else(|| open(name, &address, &mut state.inherited), Ok);
        let socket = Arc::new(socket.map_err(|error| format!("cannot listen on {address}: {error}"))?);
        let port = socket.local_addr().ok().and_then(|own| own.as_socket()).map(|own| own.port());
        let (listener, bound) =
            (Arc::new(Listener::new(name.clone(), port, config.clone())), bound_to(&socket, &address));
        // The first worker accepts, and hands each connection to the least loaded.
        let _ = self.proxy.workers[0].inbox.send(Command::Listen(listener.clone(), socket.clone()));
        state.open.insert(name.clone(), Open { address, listener, socket });
        Ok(bound)
    }

    /// Its idle connections close, and the others when their requests have ended.
    fn close(&self, open: &Open) {
        open.listener.close();
        self.proxy.tell_all(|| Command::Wake);
    }
}
