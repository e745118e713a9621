//! Decides when enough of the initial lists have arrived to start serving.
//!
//! All lists are required, except those of a namespace in which Brolly may list nothing. Deleting a namespace deletes
//! Brolly's Role in it, and that must not keep new pods from serving the other namespaces.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use crate::source::{Change, Kind};

type List = (Kind, Option<Arc<str>>);

/// How often a list must get 403. The first 403 may come from an API server that has not loaded its roles yet.
const MIN_REFUSALS: usize = 2;

pub struct InitialSync {
    expected: usize,
    listed: HashSet<List>,
    /// How often each list has been forbidden since the latest successful list of any kind.
    refusals: HashMap<List, usize>,
}

impl InitialSync {
    pub fn new(expected: usize) -> Self {
        Self { expected, listed: HashSet::new(), refusals: HashMap::new() }
    }

    pub fn record(&mut self, change: &Change) {
        match change {
            Change::Loaded(_) => self.expected = 0,
            Change::Listed(kind, namespace, _) => {
                self.listed.insert((*kind, namespace.clone()));
                self.refusals.clear();
            }
            Change::Forbidden(kind, namespace) => *self.refusals.entry((*kind, namespace.clone())).or_default() += 1,
            _ => {}
        }
    }

    pub fn is_complete(&self) -> bool {
        // If no namespace is readable, the permissions are wrong. Staying unready then stops a rollout.
        let serves_any = || self.listed.iter().any(|(kind, _)| *kind == Kind::Route);
        self.listed.len() >= self.expected
            || (self.listed.len() + self.forbidden().count() >= self.expected && serves_any())
    }

    pub fn forbidden_namespaces(&self) -> BTreeSet<&str> {
        self.forbidden().collect()
    }

    /// The namespaces in which no list has succeeded, once for each forbidden list.
    fn forbidden(&self) -> impl Iterator<Item = &str> {
        let refused = self.refusals.iter().filter(|(_, count)| **count >= MIN_REFUSALS);
        let namespaces = refused.filter_map(|((_, namespace), _)| namespace.as_deref());
        namespaces.filter(|namespace| self.listed.iter().all(|(_, other)| other.as_deref() != Some(namespace)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Simulates the Routes and Pools of two namespaces. `R1` lists the Routes of namespace 1, and `r1` gets 403.
    fn is_complete(changes: &str) -> bool {
        let mut lists = InitialSync::new(4);
        for (kind, namespace) in changes.split(' ').map(|change| change.split_at(1)) {
            let of = if kind.eq_ignore_ascii_case("r") { Kind::Route } else { Kind::Pool };
            lists.record(&match kind {
                "R" | "P" => Change::Listed(of, Some(namespace.into()), Vec::new()),
                _ => Change::Forbidden(of, Some(namespace.into())),
            });
        }
        lists.is_complete()
    }

    #[test]
    fn only_a_namespace_that_stays_closed_altogether_is_left_out() {
        assert!(is_complete("R1 P1 R2 P2"));
        assert!(is_complete("R1 P1 r2 p2 r2 p2"));
        assert!(!is_complete("R1 P1 r2 p2 r2"));
        assert!(!is_complete("r2 p2 r2 p2 R1 P1"));
        assert!(!is_complete("R1 P1 R2 p2 p2 p2"));
        assert!(!is_complete("r1 p1 r2 p2 r1 p1 r2 p2"));
    }
}
