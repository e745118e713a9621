//! Finds the listeners of a Gateway and its ListenerSets that a connection or a request could not tell apart.

use std::collections::{HashMap, HashSet};

use super::listener::{Framing, Listener};
use crate::{
    api::{Reason, gateway::GatewayPort},
    routing::hostname,
};

/// The ports and hostnames that are taken.
#[derive(Default)]
pub struct Claims(HashMap<GatewayPort, (Framing, HashSet<Box<str>>)>);

impl Claims {
    /// Adds the listeners of one object. Call it for the objects in their order of precedence.
    ///
    /// A listener loses a conflict with an earlier object. A conflict within one object has no winner.
    pub fn add(&mut self, listeners: &mut [Listener]) {
        for listener in listeners.iter_mut() {
            let conflict = self.0.get(&listener.port()).and_then(|(framing, hostnames)| {
                conflict(listener, *framing, hostnames.contains(listener.hostname_key()))
            });
            exclude(listener, conflict);
        }
        let with_sibling = |listener: &Listener| {
            let siblings = listeners.iter().filter(|it| !std::ptr::eq(*it, listener) && it.port() == listener.port());
            siblings
                .filter_map(|it| conflict(listener, it.mode?.framing(), it.hostname_key() == listener.hostname_key()))
                .next()
        };
        let conflicts: Vec<_> = listeners.iter().map(with_sibling).collect();
        for (listener, conflict) in listeners.iter_mut().zip(conflicts) {
            // A hostname that is in conflict stays taken, so that a later object does not get its traffic.
            if let Some(mode) = listener.mode {
                let (_, hostnames) = self.0.entry(listener.port()).or_insert_with(|| (mode.framing(), HashSet::new()));
                hostnames.insert(listener.hostname_key().into());
            }
            exclude(listener, conflict);
        }
    }

    /// Marks each TLS listener whose hostname covers, or is covered by, that of another listener on its port.
    pub fn mark_overlaps<'a>(&self, listeners: impl Iterator<Item = &'a mut Listener>) {
        let mut overlapping = HashSet::new();
        for (port, (_, hostnames)) in self.0.iter().filter(|(_, (framing, _))| *framing == Framing::Tls) {
            for own in hostnames {
                for wider in hostname::covering_keys(own).skip(1).filter(|wider| hostnames.contains(*wider)) {
                    overlapping.extend([(*port, &**own), (*port, wider)]);
                }
            }
        }
        for listener in listeners.filter(|listener| listener.mode.is_some()) {
            let overlaps = overlapping.contains(&(listener.port(), listener.hostname_key()));
            listener.overlaps = overlaps;
        }
    }
}

/// The conflict with a listener on the same port that has this framing.
fn conflict(listener: &Listener, framing: Framing, has_same_hostname: bool) -> Option<Reason> {
    match listener.mode? {
        mode if mode.framing() != framing || !mode.has_hostnames() => Some(Reason::ProtocolConflict),
        _ => has_same_hostname.then_some(Reason::HostnameConflict),
    }
}

/// The message does not name the other listener, which may belong to another tenant.
fn exclude(listener: &mut Listener, conflict: Option<Reason>) {
    match conflict {
        Some(reason @ Reason::HostnameConflict) => {
            listener.exclude(reason, "hostname", "another listener of the Gateway has the same port and hostname")
        }
        Some(reason) => listener.exclude(
            reason,
            "protocol",
            "another listener of the Gateway has the same port, and the two protocols cannot share one",
        ),
        None => {}
    }
}
