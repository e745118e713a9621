//! Shares the memory for compiled regexes among objects and namespaces.
//!
//! An object is allowed what is left when it is compiled, so an object that is being served never loses its regexes to
//! another. At the start, the oldest objects go first.

use std::collections::{BTreeSet, HashMap};

use crate::{
    routing::regex::budget::{Allowance, Usage},
    source::Id,
};

const PER_OBJECT: usize = 8 << 20;
const TOTAL: usize = 128 << 20;

pub struct RegexMemory {
    limit: usize,
    total: usize,
    by_namespace: HashMap<Box<str>, usize>,
    by_object: HashMap<Id, usize>,
    /// Objects that would have fitted, had their namespace or all objects together used less.
    waiting: BTreeSet<Id>,
}

impl RegexMemory {
    /// Regexes get a quarter of the process's memory limit, and at most 128 MiB.
    pub fn new(memory_limit: Option<usize>) -> Self {
        let limit = memory_limit.map_or(TOTAL, |limit| TOTAL.min(limit / 4));
        Self { limit, total: 0, by_namespace: HashMap::new(), by_object: HashMap::new(), waiting: BTreeSet::new() }
    }

    pub fn per_object() -> Allowance {
        allowance(PER_OBJECT, PER_OBJECT, "one object")
    }

    /// What the object may use, in place of what it uses now.
    pub fn allowance(&self, id: &Id) -> Allowance {
        let own = self.by_object.get(id).copied().unwrap_or(0);
        let in_namespace = self.by_namespace.get(id.key.namespace()).copied().unwrap_or(0);
        let per_namespace = self.limit / 4 * 3;
        let limits = [
            (PER_OBJECT, own, "one object"),
            (per_namespace, in_namespace, "one namespace"),
            (self.limit, self.total, "all objects together"),
        ];
        let left = |(limit, used, _): &(usize, usize, &str)| (limit + own).saturating_sub(*used);
        let tightest = limits.into_iter().min_by_key(left).unwrap_or(limits[0]);
        allowance(left(&tightest), tightest.0, tightest.2)
    }

    /// Notes what the object uses now. Returns whether that is less than before.
    pub fn record(&mut self, id: &Id, allowed: usize, usage: Usage) -> bool {
        match usage.exceeded && allowed < PER_OBJECT {
            true => self.waiting.insert(id.clone()),
            false => self.waiting.remove(id),
        };
        let before = self.by_object.remove(id).unwrap_or(0);
        self.by_object.extend((usage.bytes > 0).then(|| (id.clone(), usage.bytes)));
        self.total = self.total + usage.bytes - before;
        let (namespace, in_namespace) =
            self.by_namespace.remove_entry(id.key.namespace()).unwrap_or_else(|| (id.key.namespace().into(), 0));
        self.by_namespace.extend(Some((namespace, in_namespace + usage.bytes - before)).filter(|(_, used)| *used > 0));
        usage.bytes < before
    }

    pub fn is_waiting(&self, id: &Id) -> bool {
        self.waiting.contains(id)
    }

    pub fn waiting(&self) -> BTreeSet<Id> {
        self.waiting.clone()
    }
}

fn allowance(bytes: usize, limit: usize, whose: &str) -> Allowance {
    let error = format!(
        "the compiled regular expressions of {whose} may take {} MiB, and this one does not fit; \
         use fewer of them, or smaller counts in repeats such as {{1,100}}",
        limit >> 20
    );
    Allowance { bytes, error }
}
