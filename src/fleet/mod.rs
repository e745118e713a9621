//! The other replicas: who they are, the secret that all of them share, and calls between them.
//!
//! A replica may ask its peers, but never depends on them. A peer that does not answer is named in [`Coverage`].

mod client;
mod metrics;
mod peer_answers;
mod secret;
mod server;
mod tls;

use std::{
    collections::{HashMap, HashSet},
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use arc_swap::ArcSwap;
pub use peer_answers::{Answers, Coverage};
pub use secret::SharedSecret;
use serde::{Serialize, de::DeserializeOwned};
use tokio::{runtime::Handle, sync::watch};

use crate::mutex::lock;

/// The response header that names the replica.
const REPLICA_HEADER: &str = "brolly-replica";
/// The limit for a call, and for its answer.
const MAX_MESSAGE_BYTES: usize = 32 << 20;
const SECRET_TIMEOUT: Duration = Duration::from_secs(2);

/// A question for a peer, which is sent as JSON. The peer may run another release, so add only optional fields.
pub trait Call: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// Unique among calls, and valid in a URL's path.
    const NAME: &'static str;
    const TIMEOUT: Duration = Duration::from_secs(2);
    type Answer: Serialize + DeserializeOwned + Send + 'static;
}

/// Another replica.
#[derive(Clone, Debug, PartialEq)]
pub struct Peer {
    pub name: Arc<str>,
    /// The address of its peer port.
    pub address: SocketAddr,
    pub ready: bool,
    /// Whether it is shutting down. It serves requests and answers calls until it exits.
    pub terminating: bool,
}

/// A handle on the fleet. Without peers, the fleet is this replica alone.
#[derive(Clone)]
pub struct Fleet(Arc<Shared>);

struct Shared {
    name: Arc<str>,
    /// Where calls are made and answered.
    runtime: Handle,
    peers: watch::Sender<Arc<[Peer]>>,
    ready_replicas: watch::Sender<usize>,
    /// Why the peers are not known.
    discovery_problem: Mutex<Option<String>>,
    /// The addresses at which this replica has reached itself, because it is listed under another name.
    own_addresses: Mutex<HashSet<SocketAddr>>,
    secret: watch::Sender<Option<SharedSecret>>,
    /// Made from the secret. An error says why there is no secret.
    transport: ArcSwap<Result<tls::Transport, String>>,
    handlers: Mutex<HashMap<&'static str, server::Handler>>,
    metrics: metrics::Metrics,
}

impl Fleet {
    pub fn new(name: &str, runtime: Handle) -> Self {
        Self(Arc::new(Shared {
            name: name.into(),
            runtime,
            peers: watch::Sender::new(Arc::default()),
            ready_replicas: watch::Sender::new(1),
            discovery_problem: Mutex::default(),
            own_addresses: Mutex::default(),
            secret: watch::Sender::new(None),
            transport: ArcSwap::from_pointee(Err("the fleet's key has not been read yet".into())),
            handlers: Mutex::default(),
            metrics: metrics::Metrics::default(),
        }))
    }

    /// This replica's name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The other replicas, ordered by name.
    pub fn peers(&self) -> watch::Receiver<Arc<[Peer]>> {
        self.0.peers.subscribe()
    }

    /// The number of ready peers, plus one for this replica.
    pub fn ready_replicas(&self) -> watch::Receiver<usize> {
        self.0.ready_replicas.subscribe()
    }

    /// `None` until the secret has been read, and if no fleet is configured.
    pub fn secret(&self) -> watch::Receiver<Option<SharedSecret>> {
        self.0.secret.subscribe()
    }

    /// Gives the secret a moment to arrive, so that a starting replica can call its peers before it turns ready.
    pub async fn await_secret(&self) {
        if !self.0.peers.borrow().is_empty() {
            let _ = tokio::time::timeout(SECRET_TIMEOUT, self.secret().wait_for(Option::is_some)).await;
        }
    }

    /// `replicas` may include this replica. Of several entries with one name, the first counts.
    pub fn set_replicas(&self, mut replicas: Vec<Peer>) {
        let mut own_addresses = lock(&self.0.own_addresses);
        own_addresses.retain(|own| replicas.iter().any(|replica| replica.address == *own));
        replicas.retain(|replica| replica.name != self.0.name && !own_addresses.contains(&replica.address));
        drop(own_addresses);
        replicas.sort_by(|a, b| a.name.cmp(&b.name));
        replicas.dedup_by(|a, b| a.name == b.name);
        self.publish_peers(replicas);
    }

    pub fn set_discovery_problem(&self, problem: Option<String>) {
        *lock(&self.0.discovery_problem) = problem;
    }

    fn forget_own_address(&self, address: SocketAddr) {
        lock(&self.0.own_addresses).insert(address);
        let others = self.0.peers.borrow().iter().filter(|peer| peer.address != address).cloned().collect();
        self.publish_peers(others);
    }

    fn publish_peers(&self, peers: Vec<Peer>) {
        if **self.0.peers.borrow() == *peers {
            return;
        }
        let ready = 1 + peers.iter().filter(|peer| peer.ready).count();
        tracing::info!(replicas = peers.len() + 1, ready, "the fleet changed");
        self.0.metrics.retain(&peers);
        self.0.peers.send_replace(peers.into());
        self.0.ready_replicas.send_if_modified(|count| std::mem::replace(count, ready) != ready);
    }

    /// Takes a new secret, or the reason why it cannot be read. After an error, the previous secret stays in use.
    pub fn set_secret(&self, secret: Result<SharedSecret, String>) {
        if secret.as_ref().is_ok_and(|secret| self.0.secret.borrow().as_ref() == Some(secret)) {
            return;
        }
        match secret.and_then(|secret| Ok((tls::Transport::new(&secret)?, secret))) {
            Ok((transport, secret)) => {
                self.0.transport.store(Arc::new(Ok(transport)));
                self.0.secret.send_replace(Some(secret));
                tracing::info!("read the fleet's key");
            }
            Err(cause) => {
                if self.0.transport.load().as_ref().as_ref().is_err_and(|known| *known != cause) {
                    tracing::warn!(cause, "without the fleet's key, this replica cannot talk to the others");
                    self.0.transport.store(Arc::new(Err(cause)));
                }
            }
        }
    }
}
