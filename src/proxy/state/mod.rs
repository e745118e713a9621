//! The state that listeners, connections and requests share, at four levels: the process, a worker, a listener and a
//! client connection.

pub mod client;
mod listener;
pub mod memory;
mod socket_peer;
pub mod worker;

use std::{
    num::NonZero,
    sync::{
        Arc,
        atomic::{AtomicU16, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

pub use client::Client;
use ipnet::IpNet;
pub use listener::Listener;
use memory::{MemoryBudget, MemoryLimit, Shed};
pub use socket_peer::{Peer, as_value, is_trusted};
use tokio::sync::mpsc;
pub use worker::Worker;
use worker::{Command, Phase};

use crate::{
    filter,
    routing::HostOwners,
    snapshot::SharedSnapshot,
    telemetry::{
        Counter, MetricFamilies, Outcomes, Recent, RouteSeries,
        log::Log,
        sample::Samples,
        spans::{SpanQueue, TracingConfig},
    },
    tls::TicketKeys,
};

pub struct Settings {
    pub workers: usize,
    pub max_connections: usize,
    pub memory_limit: Option<MemoryLimit>,
    pub max_header_size: usize,
    pub max_headers: usize,
    pub preserve_header_case: bool,
    /// For the listeners that do not say whether they serve HTTP/3.
    pub http3: bool,
    pub http3_public_port: Option<NonZero<u16>>,
    pub header_timeout: Duration,
    pub idle_timeout: Duration,
    pub send_timeout: Duration,
    pub trusted_proxies: Vec<IpNet>,
    pub access_log: Option<Log>,
    pub samples: Option<Samples>,
    pub tracing: Option<Arc<TracingConfig>>,
    pub spans: SpanQueue,
    pub owners: HostOwners,
    pub filters: Arc<filter::Shared>,
    /// For the routes that have no `compress` filter.
    pub compression: Option<Arc<filter::compress::Compress>>,
    pub ticket_keys: Arc<TicketKeys>,
}

/// The handle to the workers, shared by all threads.
pub struct Proxy {
    pub(in crate::proxy) settings: Settings,
    pub(in crate::proxy) snapshot: SharedSnapshot,
    pub(in crate::proxy) workers: Box<[WorkerHandle]>,
    pub(in crate::proxy) memory: Option<MemoryBudget>,
    /// Counts the requests that matched no route.
    pub(in crate::proxy) unrouted: RouteSeries,
    /// The port of the listener named https, or 0.
    pub(in crate::proxy) https_port: AtomicU16,
}

#[repr(align(64))]
pub(in crate::proxy) struct WorkerHandle {
    pub(in crate::proxy) inbox: mpsc::UnboundedSender<Command>,
    /// Connections that are open, or queued in the inbox.
    pub(in crate::proxy) connections: AtomicUsize,
    pub(in crate::proxy) requests: Counter,
    pub(in crate::proxy) refused: Counter,
    pub(in crate::proxy) handshake_errors: Counter,
    pub(in crate::proxy) quic_retries: Counter,
    /// Indexed by [`Shed`].
    pub(in crate::proxy) shed: [Counter; 4],
}

impl Proxy {
    pub(in crate::proxy) fn https_port(&self) -> Option<u16> {
        Some(self.https_port.load(Relaxed)).filter(|port| *port > 0)
    }

    pub(in crate::proxy) fn set_https_port(&self, port: Option<u16>) {
        self.https_port.store(port.unwrap_or(0), Relaxed);
    }

    pub fn is_running(&self) -> bool {
        self.workers.iter().all(|worker| !worker.inbox.is_closed())
    }

    /// Recent outcomes by route id and endpoint id. Requests without a route have the id 0.
    pub async fn recent(&self) -> foldhash::HashMap<u64, Outcomes> {
        let mut copies = Vec::new();
        for worker in &self.workers {
            let (reply, copy) = tokio::sync::oneshot::channel();
            let _ = worker.inbox.send(Command::CopyRecent(reply));
            copies.extend(copy.await.unwrap_or_default());
        }
        Recent::sum(copies)
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        let sum =
            |counter: fn(&WorkerHandle) -> &Counter| self.workers.iter().map(|worker| counter(worker).get()).sum();
        out.counter("brolly_proxy_requests_total", "Requests received.", &[], sum(|worker| &worker.requests));
        out.gauge("brolly_proxy_connections", "Open client connections.", &[], self.connections() as f64);
        let help = "Connections refused because the limit was reached and no connection was idle.";
        out.counter("brolly_proxy_connections_refused_total", help, &[], sum(|worker| &worker.refused));
        let help = "Connections whose TLS handshake or PROXY header failed.";
        out.counter("brolly_proxy_handshake_errors_total", help, &[], sum(|worker| &worker.handshake_errors));
        let help = "New QUIC clients that had to prove their address first, because the proxy was busy.";
        out.counter("brolly_proxy_quic_retries_total", help, &[], sum(|worker| &worker.quic_retries));
        self.collect_memory(out);
        self.unrouted.collect(out);
        self.settings.filters.collect(out);
    }

    fn collect_memory(&self, out: &mut MetricFamilies) {
        if let Some(budget) = &self.memory {
            out.gauge(
                "brolly_memory_limit_bytes",
                "The memory that Brolly stays under.",
                &[],
                budget.limit.bytes as f64,
            );
            let help = "The memory that counts against the limit, including socket buffers.";
            out.gauge("brolly_memory_used_bytes", help, &[], budget.used() as f64);
        }
        for (index, kind) in Shed::LABELS.into_iter().enumerate() {
            let help =
                "Connections, transfers and requests that were closed or refused to stay under the memory limit.";
            let count = self.workers.iter().map(|worker| worker.shed[index].get()).sum();
            out.counter("brolly_memory_shed_total", help, &[("kind", kind)], count);
        }
    }

    pub(in crate::proxy) fn connections(&self) -> usize {
        self.workers.iter().map(|worker| worker.connections.load(Relaxed)).sum()
    }

    pub(in crate::proxy) fn enter(&self, phase: Phase) {
        self.broadcast(|| Command::Enter(phase));
    }

    pub(in crate::proxy) fn broadcast(&self, command: impl Fn() -> Command) {
        self.workers.iter().for_each(|worker| drop(worker.inbox.send(command())));
    }
}
