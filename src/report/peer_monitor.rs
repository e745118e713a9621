//! Keeps the leader's copy of its peers' health current. Followers ask nobody, so the cost is linear in the fleet's size.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{
    sync::watch,
    time::{Instant, MissedTickBehavior},
};

use super::{
    Leadership,
    fleet_health::{FleetHealth, HealthAnswer, HealthCall, Report},
};
use crate::fleet::{Fleet, Peer};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long a report still counts after its peer has stopped answering. One lost call then changes no status.
const REPORT_TTL: Duration = Duration::from_secs(4);

/// The peers' health, as the controller follows it.
pub struct PeerHealth {
    latest: watch::Receiver<FleetHealth>,
    seen: FleetHealth,
}

/// Without a monitor, nothing ever changes.
impl Default for PeerHealth {
    fn default() -> Self {
        Self { latest: watch::channel(FleetHealth::default()).1, seen: FleetHealth::default() }
    }
}

impl PeerHealth {
    /// Also returns the leadership for the status writer. It begins only once the peers have been asked, or a new
    /// leader would report every endpoint that only a peer finds down as back up.
    pub fn monitor(fleet: Fleet, mut elected: Leadership) -> (Self, Leadership) {
        let ((health, latest), (informed, leadership)) =
            (watch::channel(FleetHealth::default()), watch::channel(false));
        tokio::spawn(async move {
            while elected.wait_for(|leading| *leading).await.is_ok() {
                let monitor = Monitor { fleet: &fleet, peers: HashMap::new(), is_changed: true };
                tokio::select! {
                    () = async { drop(elected.wait_for(|leading| !leading).await) } => {}
                    () = monitor.run(&health, &informed) => {}
                }
                informed.send_replace(false);
                if elected.has_changed().is_err() {
                    break;
                }
            }
        });
        (Self { latest, seen: FleetHealth::default() }, leadership)
    }

    pub fn current(&self) -> FleetHealth {
        self.latest.borrow().clone()
    }

    /// Waits for a change, and returns the health before it. Cancel-safe.
    pub async fn changed(&mut self) -> Option<FleetHealth> {
        self.latest.changed().await.ok()?;
        Some(std::mem::replace(&mut self.seen, self.latest.borrow_and_update().clone()))
    }
}

struct Monitor<'a> {
    fleet: &'a Fleet,
    peers: HashMap<Arc<str>, PeerState>,
    /// Whether a report has changed since the last publication.
    is_changed: bool,
}

enum PeerState {
    Answered { digest: u64, report: Report, at: Instant },
    Silent,
}

impl Monitor<'_> {
    /// Each peer is polled on its own, so a slow one does not delay the findings of the others.
    async fn run(mut self, health: &watch::Sender<FleetHealth>, informed: &watch::Sender<bool>) {
        let (fleet, mut calls, mut asked) = (self.fleet, FuturesUnordered::new(), HashSet::new());
        let mut ticks = tokio::time::interval(POLL_INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let peers = tokio::select! {
                _ = ticks.tick() => {
                    let peers = fleet.peers().borrow().clone();
                    for peer in peers.iter().filter(|peer| asked.insert(peer.name.clone())) {
                        let (peer, call) = (peer.clone(), HealthCall { known: self.digest(peer), with_in_flight: false });
                        calls.push(async move { (fleet.ask(&peer, &call).await, peer) });
                    }
                    peers
                }
                Some((answer, peer)) = calls.next() => {
                    asked.remove(&peer.name);
                    self.record(&peer, answer.ok());
                    if !calls.is_empty() {
                        continue;
                    }
                    fleet.peers().borrow().clone()
                }
            };
            if *informed.borrow() || peers.iter().all(|peer| self.peers.contains_key(&peer.name)) {
                self.publish(&peers, health);
                informed.send_if_modified(|was| !std::mem::replace(was, true));
            }
        }
    }

    fn digest(&self, peer: &Peer) -> Option<u64> {
        match self.peers.get(&peer.name)? {
            PeerState::Answered { digest, .. } => Some(*digest),
            PeerState::Silent => None,
        }
    }

    fn record(&mut self, peer: &Peer, answer: Option<HealthAnswer>) {
        let state = self.peers.entry(peer.name.clone()).or_insert(PeerState::Silent);
        match (answer, &mut *state) {
            (Some(HealthAnswer { digest, report: Some(report) }), _) => {
                (*state, self.is_changed) = (PeerState::Answered { digest, report, at: Instant::now() }, true);
            }
            (Some(_), PeerState::Answered { at, .. }) => *at = Instant::now(),
            (None, PeerState::Answered { at, .. }) if at.elapsed() >= REPORT_TTL => {
                (*state, self.is_changed) = (PeerState::Silent, true);
            }
            _ => {}
        }
    }

    fn publish(&mut self, peers: &[Peer], health: &watch::Sender<FleetHealth>) {
        let known = self.peers.len();
        self.peers.retain(|name, _| peers.binary_search_by(|peer| peer.name.cmp(name)).is_ok());
        let (mut coverage, mut reports) = (self.fleet.own_coverage(), Vec::new());
        for peer in peers {
            match self.peers.get(&peer.name) {
                Some(PeerState::Answered { report, .. }) => {
                    coverage.add_answer();
                    reports.push((&*peer.name, report));
                }
                // A pod that is not ready gets no traffic, so status lacks nothing without it. The log has the cause.
                Some(PeerState::Silent) if peer.ready => coverage.add_missing(&peer.name, String::new()),
                _ => {}
            }
        }
        if std::mem::take(&mut self.is_changed) || known != self.peers.len() || health.borrow().coverage != coverage {
            health.send_replace(FleetHealth::new(self.fleet.name(), reports.into_iter(), coverage));
        }
    }
}
