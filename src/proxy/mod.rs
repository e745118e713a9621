//! The data plane: worker threads, listeners, client connections, the request path and draining.
//!
//! Each entry uses only those below it in this table.
//!
//! | entry | job |
//! |---|---|
//! | `worker` | a worker's thread and its command loop |
//! | `stream` | relays TCP, UDP and TLS passthrough |
//! | `load_shedding` | closes idle and stalled connections when memory is short |
//! | `listener` | binds sockets, accepts connections, and performs the PROXY, TLS and QUIC handshakes |
//! | `connection` | serves one client connection over HTTP/1, HTTP/2 or HTTP/3, or as a tunnel |
//! | `request` | the request path, which is the same for every HTTP version |
//! | `state` | what the others share |

mod connection;
pub mod listener;
mod load_shedding;
mod request;
mod state;
mod stream;
mod worker;

use std::{
    io,
    sync::{Arc, atomic::AtomicU16},
    time::Duration,
};

use listener::manager::ListenerManager;
pub use request::{ACME_CHALLENGE, DryRun};
pub use state::{Proxy, Settings, memory::MemoryLimit};
use state::{WorkerHandle, memory::MemoryBudget, worker::Phase};
use tokio::sync::mpsc;

use crate::{
    snapshot::SharedSnapshot,
    telemetry::{RouteSeries, WorkerId},
};

impl Proxy {
    pub fn start(settings: Settings, snapshot: SharedSnapshot) -> io::Result<Arc<Self>> {
        let (workers, inboxes): (Vec<_>, Vec<_>) = (0..settings.workers)
            .map(|_| {
                let (inbox, commands) = mpsc::unbounded_channel();
                let (connections, requests, refused, handshake_errors, quic_retries, shed) = Default::default();
                (WorkerHandle { inbox, connections, requests, refused, handshake_errors, quic_retries, shed }, commands)
            })
            .unzip();
        let unrouted = RouteSeries::new(String::new(), String::new(), settings.workers);
        let memory = settings.memory_limit.clone().map(|limit| MemoryBudget::new(limit, settings.workers));
        let proxy = Arc::new(Self {
            settings,
            snapshot,
            workers: workers.into(),
            memory,
            unrouted,
            https_port: AtomicU16::new(0),
        });
        for (index, inbox) in inboxes.into_iter().enumerate() {
            worker::spawn(WorkerId(index), proxy.clone(), inbox)?;
        }
        Ok(proxy)
    }

    /// Keeps accepting for `delay`. Then closes the listeners, and waits up to `timeout` for connections to finish.
    /// Returns the number of connections that were still open.
    pub async fn drain(&self, sockets: &ListenerManager, delay: Duration, timeout: Duration) -> usize {
        self.enter(Phase::DrainDelay);
        tokio::time::sleep(delay).await;
        sockets.close_all();
        let all_closed = async {
            loop {
                tokio::time::sleep(Duration::from_millis(20)).await;
                if self.connections() == 0 {
                    break;
                }
            }
        };
        let _ = tokio::time::timeout(timeout, all_closed).await;
        let cut = self.connections();
        self.enter(Phase::Stopped);
        for worker in &self.workers {
            worker.inbox.closed().await;
        }
        cut
    }
}
