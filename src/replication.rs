//! Keeps the TLS ticket keys and the audit trail the same on all replicas, so that both outlive each pod.
//!
//! A replica visits each peer once when it first sees that peer. After that it visits one peer per round, so the cost
//! for a replica does not grow with the fleet.

use std::{
    collections::{HashMap, HashSet},
    net::SocketAddr,
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::{runtime::Handle, sync::oneshot, time::sleep};

use crate::{
    analytics::{
        Analytics,
        replication::{AuditSource, Cursor, EntryPage, IndexPage},
    },
    fleet::{Call, Fleet, Peer},
    tls::{TicketKey, TicketKeys},
};

const ROUND_INTERVAL: Duration = Duration::from_secs(5);
/// A peer's query may have to wait for its batch to be written, and for a query of the dashboard.
const AUDIT_TIMEOUT: Duration = Duration::from_secs(10);

/// Sends this replica's keys, and is answered with the peer's.
#[derive(Serialize, Deserialize)]
struct ExchangeTicketKeys {
    keys: Vec<TicketKey>,
}

impl Call for ExchangeTicketKeys {
    const NAME: &'static str = "ticket-keys";
    type Answer = Vec<TicketKey>;
}

#[derive(Serialize, Deserialize)]
struct ListAudit {
    after: Option<Cursor>,
}

impl Call for ListAudit {
    const NAME: &'static str = "audit-index";
    const TIMEOUT: Duration = AUDIT_TIMEOUT;
    /// `None` if the peer keeps no audit trail of its own.
    type Answer = Option<IndexPage>;
}

#[derive(Serialize, Deserialize)]
struct FetchAudit {
    ids: Vec<String>,
}

impl Call for FetchAudit {
    const NAME: &'static str = "audit-entries";
    const TIMEOUT: Duration = AUDIT_TIMEOUT;
    type Answer = EntryPage;
}

struct PeerAudit<'a>(&'a Fleet, &'a Peer);

impl AuditSource for PeerAudit<'_> {
    async fn audit_index(&self, after: Option<Cursor>) -> Result<IndexPage, String> {
        self.0.ask(self.1, &ListAudit { after }).await.map(Option::unwrap_or_default)
    }

    async fn audit_entries(&self, ids: Vec<String>) -> Result<EntryPage, String> {
        self.0.ask(self.1, &FetchAudit { ids }).await
    }
}

/// A StatefulSet's pod keeps its name when it is replaced, but gets a new address.
type PeerId = (Arc<str>, SocketAddr);

fn id(peer: &Peer) -> PeerId {
    (peer.name.clone(), peer.address)
}

pub struct Replication {
    fleet: Fleet,
    tickets: Arc<TicketKeys>,
    /// `None` if the audit trail needs no copies.
    audit: Option<Arc<Analytics>>,
    cursors: HashMap<PeerId, Option<Cursor>>,
    /// The peers that have been visited without an error.
    visited: HashSet<PeerId>,
    /// So that a failure that lasts, such as a full volume, is not logged in every round.
    logged_failure: Option<String>,
}

impl Replication {
    /// Starts to answer the calls of peers.
    pub fn new(fleet: Fleet, tickets: Arc<TicketKeys>, audit: Option<Arc<Analytics>>) -> Self {
        let (keys, listed, fetched) = (tickets.clone(), audit.clone(), audit.clone());
        fleet.answer(move |call: ExchangeTicketKeys| {
            keys.merge(&call.keys, Timestamp::now());
            std::future::ready(Ok(keys.export()))
        });
        fleet.answer(move |ListAudit { after }| {
            let audit = listed.clone();
            async move {
                let Some(audit) = audit else { return Ok(None) };
                audit.audit_index(after).await.map(Some)
            }
        });
        fleet.answer(move |FetchAudit { ids }| {
            let audit = fetched.clone();
            async move { audit.ok_or("it keeps no audit trail")?.audit_entries(ids).await }
        });
        Self { fleet, tickets, audit, cursors: HashMap::new(), visited: HashSet::new(), logged_failure: None }
    }

    /// The returned future ends after the first round.
    pub fn start(mut self, runtime: &Handle) -> impl Future<Output = ()> + use<> {
        let (tickets, interval) = (self.tickets.clone(), ROUND_INTERVAL.min(self.tickets.period() / 4));
        runtime.spawn(async move {
            loop {
                sleep(interval).await;
                tickets.rotate(Timestamp::now());
            }
        });
        let (first_round, has_ended) = oneshot::channel::<()>();
        runtime.spawn(async move {
            let (mut peers, mut secret, mut first_round) = (self.fleet.peers(), self.fleet.secret(), Some(first_round));
            // Replicas start at different turns, so that they do not all ask the same peer at once.
            for turn in fastrand::usize(..1 << 16).. {
                secret.mark_unchanged();
                let current = peers.borrow_and_update().clone();
                self.round(&current, turn).await;
                drop(first_round.take());
                tokio::select! { () = sleep(interval) => {}, Ok(()) = peers.changed() => {}, Ok(()) = secret.changed() => {} }
            }
        });
        async move { has_ended.await.unwrap_or_default() }
    }

    async fn round(&mut self, peers: &[Peer], turn: usize) {
        let present: HashSet<_> = peers.iter().map(id).collect();
        self.visited.retain(|peer| present.contains(peer));
        self.cursors.retain(|peer, _| present.contains(peer));
        let is_due = |(at, peer): &(usize, &Peer)| *at == turn % peers.len() || !self.visited.contains(&id(peer));
        let due: Vec<_> = peers.iter().enumerate().filter(is_due).map(|(_, peer)| peer).collect();

        // This short call also finds out which peers answer, so that those that do not cost one timeout together.
        let call = ExchangeTicketKeys { keys: self.tickets.export() };
        let answers = join_all(Vec::from_iter(due.iter().map(|peer| self.fleet.ask(peer, &call)))).await;
        let mut reached = Vec::new();
        for (peer, answer) in due.into_iter().zip(answers) {
            match answer {
                Ok(keys) => {
                    self.tickets.merge(&keys, Timestamp::now());
                    reached.push(peer);
                }
                Err(cause) => tracing::debug!(peer = &*peer.name, cause, "cannot exchange TLS ticket keys"),
            }
        }
        // A peer that is shutting down may have the only copy of an entry.
        reached.sort_by_key(|peer| !peer.terminating);
        for peer in reached {
            match self.copy_audit(peer).await {
                Ok(entries) if self.visited.insert(id(peer)) => {
                    tracing::info!(peer = &*peer.name, entries, "copied TLS ticket keys and audit entries from a peer");
                }
                Ok(_) => {}
                Err(cause) if self.logged_failure.as_ref() == Some(&cause) => {}
                Err(cause) => {
                    tracing::warn!(peer = &*peer.name, cause, "cannot copy the audit trail; trying again");
                    self.logged_failure = Some(cause);
                }
            }
        }
    }

    async fn copy_audit(&mut self, peer: &Peer) -> Result<usize, String> {
        let Some(audit) = &self.audit else { return Ok(0) };
        audit.copy_audit(&PeerAudit(&self.fleet, peer), self.cursors.entry(id(peer)).or_default()).await
    }
}
