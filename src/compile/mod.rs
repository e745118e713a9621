//! From objects to configuration, with a verdict on each object.
//!
//! The result is a pure function of the current objects. [`Compiler`] remembers what each part read, so that a change
//! recompiles only the parts that it touches; a property test holds it to the result of starting afresh.

mod backend;
mod lookup;
mod policy;
mod pool;
mod resilience;
mod route;
mod service;
mod tls;
mod verdict;

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

pub use verdict::{Idle, Verdict};

use crate::{
    key::Key,
    multimap::MultiMap,
    snapshot::Edits,
    source::{Id, Kind, Object, Objects, Touched},
};

#[derive(Clone, Default)]
pub struct Settings {
    /// The classes to serve; `None` for all.
    pub classes: Option<Vec<String>>,
    /// The namespaces to serve; empty for all.
    pub namespaces: Vec<String>,
    pub allow_local_upstreams: bool,
}

#[derive(Default)]
pub struct Compiler {
    settings: Settings,
    routes: HashMap<Key, route::Summary>,
    pools: HashMap<Key, pool::Summary>,
    /// Routes whose matches are identical, winner first.
    rivals: MultiMap<u64, route::Precedence>,
    service_readers: MultiMap<Key, Key>,
    name_readers: MultiMap<Arc<str>, Key>,
    /// The sum of the hashes of all routes and pools, which no order of changes can affect.
    hash: u64,
}

#[derive(Default)]
pub struct Compiled {
    pub edits: Edits,
    /// The objects whose verdict may have changed.
    pub rejudged: BTreeSet<Id>,
}

impl Compiler {
    pub fn new(settings: Settings) -> Self {
        Self { settings, ..Self::default() }
    }

    pub fn update(&mut self, objects: &Objects, touched: &Touched) -> Compiled {
        let mut out = Compiled::default();
        let mut pools: BTreeSet<Key> =
            touched.names.iter().flat_map(|name| self.name_readers.get(name)).cloned().collect();
        let mut contests = BTreeSet::new();
        for id in &touched.objects {
            match id.kind {
                Kind::Route => contests.extend(self.update_route(objects, id, &mut out.edits).into_iter().flatten()),
                Kind::Pool => pools.extend([id.key.clone()]),
                Kind::Service => pools.extend(self.service_readers.get(&id.key).cloned()),
                // These touch their Pool, their Service or what refers to them as well.
                Kind::Backend | Kind::EndpointSlice | Kind::Secret | Kind::Lease => {}
            }
        }
        for key in pools {
            let id = Id { kind: Kind::Pool, key };
            self.update_pool(objects, &id, &mut out.edits);
            out.rejudged.extend(objects.children(&id).map(|child| child.id.clone()).chain([id]));
        }
        out.rejudged.extend(touched.objects.iter().filter(|id| id.kind.is_custom()).cloned());
        let rivals = contests.iter().flat_map(|signature| self.rivals.get(signature));
        out.rejudged.extend(rivals.map(|rival| Id::new(Kind::Route, &rival.key)));
        out.edits.hash = self.hash;
        out
    }

    /// The DNS names whose answers are needed.
    pub fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        self.name_readers.keys()
    }

    /// A Backend has its Pool's class. Without a Pool it has none, and is anybody's to report on.
    pub fn serves(&self, object: &Object, objects: &Objects) -> bool {
        let classed = match object.id.kind {
            Kind::Backend => object.parent.as_ref().and_then(|pool| objects.get(pool)).map_or(object, |pool| pool),
            _ => object,
        };
        let wanted = classed.class.as_deref().zip(self.settings.classes.as_ref());
        let namespaces = &self.settings.namespaces;
        wanted.is_none_or(|(class, classes)| classes.iter().any(|ours| ours == class))
            && (namespaces.is_empty() || namespaces.iter().any(|ours| ours == object.id.key.namespace()))
    }

    fn served<'a>(&self, id: &Id, objects: &'a Objects) -> Option<&'a Arc<Object>> {
        objects.get(id).filter(|object| self.serves(object, objects))
    }

    /// Returns the signatures of the match that it had and the one that it has.
    fn update_route(&mut self, objects: &Objects, id: &Id, edits: &mut Edits) -> [Option<u64>; 2] {
        let old = self.routes.remove(&id.key);
        let (new, config) = self.served(id, objects).map(|object| route::compile(object)).unzip();
        let [old_place, new_place] =
            [&old, &new].map(|summary| summary.as_ref().and_then(|summary| summary.place.clone()));
        if let Some(place) = &old_place {
            self.rivals.remove(&place.signature, &place.precedence);
            self.hash = self.hash.wrapping_sub(place.hash);
        }
        if let Some(place) = &new_place {
            self.rivals.insert(place.signature, place.precedence.clone());
            self.hash = self.hash.wrapping_add(place.hash);
        }
        if old_place != new_place {
            edits.routes.push((id.key.clone(), config.flatten()));
        }
        self.routes.extend(new.map(|summary| (id.key.clone(), summary)));
        [old_place, new_place].map(|place| place.map(|place| place.signature))
    }

    fn update_pool(&mut self, objects: &Objects, id: &Id, edits: &mut Edits) {
        let key = &id.key;
        let old = self.pools.remove(key);
        let (new, config) =
            self.served(id, objects).map(|object| pool::compile(object, objects, &self.settings)).unzip();
        if let Some(old) = &old {
            old.reads.services.iter().for_each(|service| self.service_readers.remove(service, key));
            old.reads.names.iter().for_each(|name| self.name_readers.remove(name, key));
            self.hash = self.hash.wrapping_sub(old.reads.hash);
        }
        if let Some(new) = &new {
            new.reads.services.iter().for_each(|service| self.service_readers.insert(service.clone(), key.clone()));
            new.reads.names.iter().for_each(|name| self.name_readers.insert(name.clone(), key.clone()));
            self.hash = self.hash.wrapping_add(new.reads.hash);
        }
        let hashes = |summary: &pool::Summary| (summary.reads.hash, summary.reads.answers_hash);
        if old.as_ref().map(hashes) != new.as_ref().map(hashes) {
            edits.pools.push((key.clone(), config.flatten()));
        }
        self.pools.extend(new.map(|summary| (key.clone(), summary)));
    }
}

#[cfg(test)]
mod tests;
