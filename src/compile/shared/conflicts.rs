//! Conflicts between routes: identical matches, of which one shadows the others, and hosts owned by another namespace.

use std::{
    collections::BTreeSet,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
};

use super::lookup::Lookup;
use crate::{
    api::{Problem, Reason},
    multimap::MultiMap,
    object_key::Key,
    routing::{HostOwners, HostPattern, Placement},
};

/// The routes of all front ends, grouped by identical match.
#[derive(Default)]
pub struct Conflicts {
    /// Routes by [`RoutePosition::signature`], in order of precedence.
    groups: MultiMap<u64, Precedence>,
    changed: BTreeSet<u64>,
}

impl Conflicts {
    pub fn insert(&mut self, place: &RoutePosition) {
        self.groups.insert(place.signature, place.precedence.clone());
        self.changed.insert(place.signature);
    }

    pub fn remove(&mut self, place: &RoutePosition) {
        self.groups.remove(&place.signature, &place.precedence);
        self.changed.insert(place.signature);
    }

    /// The route that has the same match and takes precedence, if there is one.
    pub fn shadowed_by(&self, place: &RoutePosition) -> Option<Key> {
        let winner = self.groups.get(&place.signature).next()?;
        (*winner != place.precedence).then(|| winner.key.clone())
    }

    /// The routes whose group has changed since the last call.
    pub fn take_changed(&mut self) -> Vec<Key> {
        let changed = std::mem::take(&mut self.changed);
        changed.iter().flat_map(|signature| self.groups.get(signature)).map(|route| route.key.clone()).collect()
    }
}

#[derive(Clone, PartialEq)]
pub struct RoutePosition {
    /// Equal for identical matches that may serve the same hosts.
    pub signature: u64,
    pub precedence: Precedence,
}

impl RoutePosition {
    pub fn of(Placement { key, priority, created, matcher }: &Placement, owners: &HostOwners) -> Self {
        let (namespace, hosts) = (key.namespace(), &matcher.hosts);
        let foreign: Vec<_> = hosts.iter().map(|host| is_reserved_for_others(key, host, owners)).collect();
        let is_broad = hosts.is_empty() || !hosts.iter().all(HostPattern::is_exact);
        let owner = (is_broad && owners.has(namespace)).then_some(namespace);
        Self {
            signature: BuildHasherDefault::<DefaultHasher>::default().hash_one((matcher, foreign, owner)),
            precedence: Precedence { priority: *priority, created: *created, key: key.clone() },
        }
    }
}

/// Orders routes with identical matches: by priority, then age, then name.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Precedence {
    priority: i32,
    created: i64,
    pub key: Key,
}

pub fn is_reserved_for_others(key: &Key, host: &HostPattern, owners: &HostOwners) -> bool {
    host.is_exact() && owners.exclude(key.namespace(), host.tail())
}

pub fn note_foreign_hosts(key: &Key, hosts: &[HostPattern], field: &str, lookup: &mut Lookup<'_>) {
    let owners = &lookup.settings.owners;
    for host in hosts.iter().filter(|host| is_reserved_for_others(key, host, owners)).map(HostPattern::tail) {
        let message = format!("{host} belongs to the namespace {}, by --host-owner", owners.of(host).join(" and "));
        lookup.problems.push(Problem::new(Reason::HostNotOwned, field, message));
    }
}
