//! What a user who compiles the cluster's objects could not read, and what Brolly has reported in its place.

use std::collections::{HashMap, HashSet};

use crate::source::{Id, Kind};

/// A controller, and manifest files, have no gaps.
#[derive(Default)]
pub struct Gaps {
    /// For each kind that could not be listed in all namespaces, the namespaces in which it could.
    pub partly_listed: HashMap<Kind, Vec<String>>,
    /// The Secrets, ConfigMaps and Leases that could not be read.
    pub unread: HashSet<Id>,
    /// Whether the controller's flags are unknown, so that the classes are a guess.
    pub settings_unknown: bool,
    /// Whether this process runs outside the cluster, where DNS gives other answers.
    pub outside_cluster: bool,
    /// The warnings in each object's status or Events that have not been withdrawn.
    pub reported: HashMap<Id, Vec<Reported>>,
}

/// A false condition, or a Warning Event.
#[derive(Clone, Debug, PartialEq)]
pub struct Reported {
    pub reason: String,
    pub message: String,
}

impl Gaps {
    pub fn hides_kind(&self, kind: Kind, namespace: &str) -> bool {
        self.partly_listed.get(&kind).is_some_and(|listed| listed.iter().all(|name| name != namespace))
    }

    pub fn hides(&self, id: &Id) -> bool {
        self.unread.contains(id) || self.hides_kind(id.kind, id.key.namespace())
    }

    pub fn reported(&self, id: &Id) -> &[Reported] {
        self.reported.get(id).map_or(&[], Vec::as_slice)
    }
}
