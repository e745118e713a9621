//! Which objects read each Service and each DNS name, so that a change recompiles only those objects.

use std::sync::Arc;

use super::lookup::Reads;
use crate::{multimap::MultiMap, object_key::Key, source::Id};

#[derive(Default)]
pub struct Dependencies {
    pub services: MultiMap<Key, Id>,
    pub names: MultiMap<Arc<str>, Id>,
    /// The sum of the hashes of everything that is served. The order of changes cannot affect a sum.
    pub hash: u64,
}

impl Dependencies {
    /// Replaces the record of what `id` has read, and returns whether any of that has changed.
    pub fn replace(&mut self, id: &Id, old: Option<&Reads>, new: Option<&Reads>) -> bool {
        if let Some(old) = old {
            old.services.iter().for_each(|service| self.services.remove(service, id));
            old.names.iter().for_each(|name| self.names.remove(name, id));
            self.hash = self.hash.wrapping_sub(old.hash);
        }
        if let Some(new) = new {
            new.services.iter().for_each(|service| self.services.insert(service.clone(), id.clone()));
            new.names.iter().for_each(|name| self.names.insert(name.clone(), id.clone()));
            self.hash = self.hash.wrapping_add(new.hash);
        }
        old.map(|old| (old.hash, old.answers_hash)) != new.map(|new| (new.hash, new.answers_hash))
    }
}
