//! Decides when enough of the first lists have come to start serving.
//!
//! That is all of them, but for those of a namespace that is closed to Brolly altogether. Deleting a namespace deletes
//! Brolly's Role in it, and that must not keep every new pod from serving the others.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use crate::source::{Change, Kind};

type List = (Kind, Option<Arc<str>>);

/// The first may be from before the API server had read its roles.
const REFUSALS: usize = 2;

pub struct InitialSync {
    expected: usize,
    listed: HashSet<List>,
    /// How often each has been forbidden since the latest list came.
    refusals: HashMap<List, usize>,
}

impl InitialSync {
    pub fn new(expected: usize) -> Self {
        Self { expected, listed: HashSet::new(), refusals: HashMap::new() }
    }

    pub fn note(&mut self, change: &Change) {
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

    pub fn suffice(&self) -> bool {
        // With no namespace at all, the permissions are wrong, and a rollout had better stop.
        let serves_any = || self.listed.iter().any(|(kind, _)| *kind == Kind::Route);
        self.listed.len() >= self.expected
            || (self.listed.len() + self.closed().count() >= self.expected && serves_any())
    }

    pub fn closed_namespaces(&self) -> BTreeSet<&str> {
        self.closed().collect()
    }

    /// Once for each of its lists.
    fn closed(&self) -> impl Iterator<Item = &str> {
        let refused = self.refusals.iter().filter(|(_, count)| **count >= REFUSALS);
        let namespaces = refused.filter_map(|((_, namespace), _)| namespace.as_deref());
        namespaces.filter(|namespace| self.listed.iter().all(|(_, other)| other.as_deref() != Some(namespace)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of the Routes and Pools of two namespaces. Capitals are lists, and small letters refusals.
    fn suffice(changes: &str) -> bool {
        let mut lists = InitialSync::new(4);
        for (kind, namespace) in changes.split(' ').map(|change| change.split_at(1)) {
            let of = if kind.eq_ignore_ascii_case("r") { Kind::Route } else { Kind::Pool };
            lists.note(&match kind {
                "R" | "P" => Change::Listed(of, Some(namespace.into()), Vec::new()),
                _ => Change::Forbidden(of, Some(namespace.into())),
            });
        }
        lists.suffice()
    }

    #[test]
    fn only_a_namespace_that_stays_closed_altogether_is_left_out() {
        assert!(suffice("R1 P1 R2 P2"));
        assert!(suffice("R1 P1 r2 p2 r2 p2"));
        assert!(!suffice("R1 P1 r2 p2 r2"));
        assert!(!suffice("r2 p2 r2 p2 R1 P1"));
        assert!(!suffice("R1 P1 R2 p2 p2 p2"));
        assert!(!suffice("r1 p1 r2 p2 r1 p1 r2 p2"));
    }
}
