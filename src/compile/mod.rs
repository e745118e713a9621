//! From objects to configuration, with a verdict on each object.
//!
//! The result is a pure function of the current objects. [`Compiler`] remembers what each part read, so that a change
//! recompiles only the parts that it touches; a property test holds it to the result of starting afresh.

mod backend;
mod filter;
mod ingress;
mod listener;
mod lookup;
mod matcher;
mod policy;
mod pool;
mod resilience;
mod route;
mod service;
mod target;
mod tls;
mod verdict;

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

pub use ingress::origin;
pub use listener::built_in as built_in_listener;
use lookup::{Lookup, Reads};
pub use verdict::{Idle, Verdict, invalidity};

use crate::{
    key::Key,
    multimap::MultiMap,
    routing::Owners,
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
    /// The admin port, if it is open on more than loopback.
    pub own_port: Option<u16>,
    pub owners: Owners,
}

impl Settings {
    fn has_class(&self, class: &str) -> bool {
        self.classes.as_ref().is_none_or(|classes| classes.iter().any(|ours| ours == class))
    }
}

#[derive(Default)]
pub struct Compiler {
    pub settings: Settings,
    routes: HashMap<Key, route::Summary>,
    pools: HashMap<Key, pool::Summary>,
    listeners: HashMap<Key, listener::Summary>,
    ingresses: HashMap<Key, ingress::Summary>,
    neighbours: ingress::Neighbours,
    /// Routes whose matches are identical, winner first.
    rivals: MultiMap<u64, route::Precedence>,
    service_readers: MultiMap<Key, Id>,
    name_readers: MultiMap<Arc<str>, Id>,
    /// The sum of the hashes of all that is served, which no order of changes can affect.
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
        let by_name = touched.names.iter().flat_map(|name| self.name_readers.get(name));
        let mut changed: BTreeSet<Id> = touched.objects.iter().chain(by_name).cloned().collect();
        for id in touched.objects.iter().filter(|id| id.kind == Kind::Ingress) {
            let affected = self.neighbours.update(&id.key, self.served(id, objects).map(|object| &**object));
            changed.extend(affected.into_iter().map(|key| Id { kind: Kind::Ingress, key }));
        }
        let services = touched.objects.iter().filter(|id| id.kind == Kind::Service);
        let by_service = services.flat_map(|id| self.service_readers.get(&id.key));
        let outdated: BTreeSet<Id> = changed.iter().chain(by_service).cloned().collect();

        let mut contests = BTreeSet::new();
        for id in &outdated {
            match id.kind {
                Kind::Route => contests.extend(self.update_route(objects, id, &mut out.edits).into_iter().flatten()),
                Kind::Ingress => {
                    contests.extend(self.update_ingress(objects, id, changed.contains(id), &mut out.edits))
                }
                Kind::Listener => self.update_listener(objects, id, &mut out.edits),
                Kind::Pool => {
                    self.update_pool(objects, id, &mut out.edits);
                    out.rejudged.extend(objects.children(id).map(|child| child.id.clone()));
                }
                // The rest matter only to what reads them, and that is outdated too.
                _ => {}
            }
        }
        out.rejudged.extend(outdated.into_iter().filter(|id| id.kind.is_judged()));
        let rivals = contests.iter().flat_map(|signature| self.rivals.get(signature));
        out.rejudged.extend(rivals.map(|rival| origin(Kind::Route, &rival.key)));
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
        let namespaces = &self.settings.namespaces;
        self.class_of(classed, objects)
            .map_or(object.id.kind != Kind::Ingress || self.settings.classes.is_none(), |class| {
                self.settings.has_class(class)
            })
            && (namespaces.is_empty()
                || !object.id.kind.is_namespaced()
                || namespaces.iter().any(|ours| ours == object.id.key.namespace()))
    }

    /// An Ingress that names no class has the default one, if that is among ours.
    pub fn class_of<'a>(&'a self, object: &'a Object, objects: &Objects) -> Option<&'a str> {
        let is_default = |name: &&String| objects.class(name).is_some_and(|class| class.is_default);
        let default =
            || self.settings.classes.iter().flatten().find(is_default).filter(|_| object.id.kind == Kind::Ingress);
        object.class.as_deref().or_else(|| default().map(String::as_str))
    }

    fn served<'a>(&self, id: &Id, objects: &'a Objects) -> Option<&'a Arc<Object>> {
        objects.get(id).filter(|object| self.serves(object, objects))
    }

    fn compile<S, C>(
        &self,
        id: &Id,
        objects: &Objects,
        how: fn(&Object, Lookup<'_>) -> (S, Option<C>),
    ) -> (Option<S>, Option<C>) {
        let (summary, config) =
            self.served(id, objects).map(|object| how(object, Lookup::new(object, objects, &self.settings))).unzip();
        (summary, config.flatten())
    }

    /// Replaces the record of what `id` has read, and returns whether any of that has changed.
    fn note_reads(&mut self, id: &Id, old: Option<&Reads>, new: Option<&Reads>) -> bool {
        if let Some(old) = old {
            old.services.iter().for_each(|service| self.service_readers.remove(service, id));
            old.names.iter().for_each(|name| self.name_readers.remove(name, id));
            self.hash = self.hash.wrapping_sub(old.hash);
        }
        if let Some(new) = new {
            new.services.iter().for_each(|service| self.service_readers.insert(service.clone(), id.clone()));
            new.names.iter().for_each(|name| self.name_readers.insert(name.clone(), id.clone()));
            self.hash = self.hash.wrapping_add(new.hash);
        }
        old.map(|old| (old.hash, old.answers_hash)) != new.map(|new| (new.hash, new.answers_hash))
    }

    /// Returns the signatures of the match that it had and the one that it has.
    fn update_route(&mut self, objects: &Objects, id: &Id, edits: &mut Edits) -> [Option<u64>; 2] {
        let (old, (new, config)) = (self.routes.remove(&id.key), self.compile(id, objects, route::compile));
        let placed = [&old, &new].map(|summary| summary.as_ref().and_then(|it| Some((it.place.as_ref()?, &it.reads))));
        placed[0].inspect(|(place, _)| self.rivals.remove(&place.signature, &place.precedence));
        placed[1].inspect(|(place, _)| self.rivals.insert(place.signature, place.precedence.clone()));
        if self.note_reads(id, placed[0].map(|(_, reads)| reads), placed[1].map(|(_, reads)| reads)) {
            edits.routes.push((id.key.clone(), config));
        }
        let signatures = placed.map(|placed| placed.map(|(place, _)| place.signature));
        self.routes.extend(new.map(|summary| (id.key.clone(), summary)));
        signatures
    }

    fn update_pool(&mut self, objects: &Objects, id: &Id, edits: &mut Edits) {
        let (old, (new, config)) = (self.pools.remove(&id.key), self.compile(id, objects, pool::compile));
        if self.note_reads(id, old.as_ref().map(|old| &old.reads), new.as_ref().map(|new| &new.reads)) {
            edits.pools.push((id.key.clone(), config));
        }
        self.pools.extend(new.map(|summary| (id.key.clone(), summary)));
    }

    fn update_listener(&mut self, objects: &Objects, id: &Id, edits: &mut Edits) {
        let (old, (new, config)) = (self.listeners.remove(&id.key), self.compile(id, objects, listener::compile));
        if self.note_reads(id, old.as_ref().map(|old| &old.reads), new.as_ref().map(|new| &new.reads)) {
            edits.listeners.push((id.key.clone(), config));
        }
        self.listeners.extend(new.map(|summary| (id.key.clone(), summary)));
    }
}

#[cfg(test)]
mod tests;
