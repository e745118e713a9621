//! The data plane: listeners, workers, the request path and draining.

mod client;
mod exchange;
mod forwarded;
mod greeting;
mod head;
mod http1;
mod http2;
mod listener;
mod outbound;
pub mod proxy_header;
mod rehearsal;
mod reply;
mod request;
mod secure;
mod socket;
pub mod sockets;
mod tunnel;
mod worker;

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicU16, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use ipnet::IpNet;
pub use rehearsal::Rehearsal;
pub use secure::ACME_CHALLENGE;
use tokio::sync::mpsc;
use worker::{Command, Phase};

use crate::{
    filter,
    routing::Owners,
    snapshot::Published,
    telemetry::{Counter, Families, Outcomes, Recent, RouteSeries, WorkerId, log::Log, sample::Samples},
};

pub struct Settings {
    pub workers: usize,
    pub max_connections: usize,
    pub max_header_size: usize,
    pub header_timeout: Duration,
    pub idle_timeout: Duration,
    pub send_timeout: Duration,
    pub trusted_proxies: Vec<IpNet>,
    pub access_log: Option<Log>,
    pub samples: Option<Samples>,
    pub owners: Owners,
    pub filters: Arc<filter::Shared>,
}

/// The workers, as the rest of the process and each other see them.
pub struct Proxy {
    settings: Settings,
    snapshot: Published,
    workers: Box<[WorkerHandle]>,
    /// Counts the requests that matched no route.
    unrouted: RouteSeries,
    /// Of the listener named https; 0 if it has none.
    https_port: AtomicU16,
}

#[repr(align(64))]
struct WorkerHandle {
    inbox: mpsc::UnboundedSender<Command>,
    /// Open, or on their way through the inbox.
    connections: AtomicUsize,
    requests: Counter,
    turned_away: Counter,
    failed_greetings: Counter,
}

impl Proxy {
    pub fn start(settings: Settings, snapshot: Published) -> io::Result<Arc<Self>> {
        let (workers, inboxes): (Vec<_>, Vec<_>) = (0..settings.workers)
            .map(|_| {
                let (inbox, commands) = mpsc::unbounded_channel();
                let (connections, requests, turned_away, failed_greetings) = Default::default();
                (WorkerHandle { inbox, connections, requests, turned_away, failed_greetings }, commands)
            })
            .unzip();
        let unrouted = RouteSeries::new(String::new(), String::new(), settings.workers);
        let proxy =
            Arc::new(Self { settings, snapshot, workers: workers.into(), unrouted, https_port: AtomicU16::new(0) });
        for (index, inbox) in inboxes.into_iter().enumerate() {
            worker::spawn(WorkerId(index), proxy.clone(), inbox)?;
        }
        Ok(proxy)
    }

    fn https_port(&self) -> Option<u16> {
        Some(self.https_port.load(Relaxed)).filter(|port| *port > 0)
    }

    fn set_https_port(&self, port: Option<u16>) {
        self.https_port.store(port.unwrap_or(0), Relaxed);
    }

    pub fn is_running(&self) -> bool {
        self.workers.iter().all(|worker| !worker.inbox.is_closed())
    }

    /// Keeps accepting for `delay`, then stops and gives what is in flight until `timeout` to finish.
    /// Returns how many connections had to be cut.
    pub async fn drain(&self, sockets: &sockets::Sockets, delay: Duration, timeout: Duration) -> usize {
        self.enter(Phase::Leaving);
        tokio::time::sleep(delay).await;
        sockets.close_all();
        let emptied = async {
            loop {
                tokio::time::sleep(Duration::from_millis(20)).await;
                if self.connections() == 0 {
                    break;
                }
            }
        };
        let _ = tokio::time::timeout(timeout, emptied).await;
        let cut = self.connections();
        self.enter(Phase::Stopped);
        for worker in &self.workers {
            worker.inbox.closed().await;
        }
        cut
    }

    /// What each route and endpoint has done lately, by its id. Requests that had no route are under 0.
    pub async fn recent(&self) -> foldhash::HashMap<u64, Outcomes> {
        let mut copies = Vec::new();
        for worker in &self.workers {
            let (reply, copy) = tokio::sync::oneshot::channel();
            let _ = worker.inbox.send(Command::CopyRecent(reply));
            copies.extend(copy.await.unwrap_or_default());
        }
        Recent::sum(copies)
    }

    pub fn collect(&self, out: &mut Families) {
        let sum =
            |counter: fn(&WorkerHandle) -> &Counter| self.workers.iter().map(|worker| counter(worker).get()).sum();
        out.counter("brolly_proxy_requests_total", "Requests received.", &[], sum(|worker| &worker.requests));
        out.gauge("brolly_proxy_connections", "Open client connections.", &[], self.connections() as f64);
        let help = "Connections closed unserved because the limit was reached and none was idle.";
        out.counter("brolly_proxy_connections_refused_total", help, &[], sum(|worker| &worker.turned_away));
        let help = "Connections that ended in their TLS handshake or PROXY header.";
        out.counter("brolly_proxy_handshake_errors_total", help, &[], sum(|worker| &worker.failed_greetings));
        self.unrouted.collect(out);
        self.settings.filters.collect(out);
    }

    fn connections(&self) -> usize {
        self.workers.iter().map(|worker| worker.connections.load(Relaxed)).sum()
    }

    fn enter(&self, phase: Phase) {
        self.tell_all(|| Command::Enter(phase));
    }

    fn tell_all(&self, command: impl Fn() -> Command) {
        self.workers.iter().for_each(|worker| drop(worker.inbox.send(command())));
    }
}
