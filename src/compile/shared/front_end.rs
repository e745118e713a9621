//! The interface between the compiler and one family of kinds, such as Brolly's CRDs or Ingress.

use std::collections::BTreeSet;

use super::{
    Settings, annotation_support::SupportNote, conflicts::Conflicts, dependencies::Dependencies, verdict::Verdict,
};
use crate::{
    object_key::{Key, owner_of},
    snapshot::Edits,
    source::{ChangeSet, Id, Kind, Object, Objects},
};

/// Compiles its kinds to the one model: routes, pools, listeners and certificate bindings.
pub trait FrontEnd {
    fn kinds(&self) -> &'static [Kind];

    /// Called once in each update, before any object is compiled. Follows the settings that all objects share, and returns
    /// the objects that must be recompiled because of them.
    fn update_globals(&mut self, _touched: &ChangeSet, _context: &mut Context<'_>) -> Vec<Id> {
        Vec::new()
    }

    /// Called for each changed object before any is compiled. Returns other objects that must be recompiled with it.
    fn affected_by(&mut self, _id: &Id, _objects: &Objects, _settings: &Settings) -> Vec<Id> {
        Vec::new()
    }

    /// Compiles the object, or removes its configuration if it is no longer served.
    fn compile(&mut self, id: &Id, trigger: Trigger, context: &mut Context<'_>);

    fn verdict(&self, object: &Object, objects: &Objects, conflicts: &Conflicts) -> Option<Verdict>;

    /// The keys of the routes that the object was compiled to, if it can have several.
    fn routes_of(&self, _id: &Id) -> Vec<Key> {
        Vec::new()
    }

    /// How far Brolly supports each of the object's annotations or settings.
    fn support_notes(&self, _object: &Object) -> Vec<SupportNote> {
        Vec::new()
    }
}

/// Why an object is being compiled.
#[derive(Clone, Copy, PartialEq)]
pub enum Trigger {
    /// Only a Service or its endpoints changed, which affects pools and never routes.
    Endpoints,
    /// Its regexes did not fit before, and may fit now. The result can differ although no object has changed.
    RegexMemory,
    Other,
}

/// What a front end reads and writes during one update.
pub struct Context<'a> {
    pub objects: &'a Objects,
    pub settings: &'a Settings,
    pub dependencies: &'a mut Dependencies,
    pub conflicts: &'a mut Conflicts,
    pub out: &'a mut Compiled,
}

#[derive(Default)]
pub struct Compiled {
    pub edits: Edits,
    /// The objects whose verdict may have changed.
    pub changed_verdicts: BTreeSet<Id>,
}

/// The object from which a route or a pool was compiled. `kind` is Route or Pool.
pub fn origin(kind: Kind, key: &Key) -> Id {
    let Some((owner, name)) = owner_of(key.name()) else { return Id::new(kind, key) };
    let kind = match owner {
        "Ingress" => Kind::Ingress,
        "HTTPRoute" => Kind::HTTPRoute,
        "GRPCRoute" => Kind::GRPCRoute,
        "TLSRoute" => Kind::TLSRoute,
        "TCPRoute" => Kind::TCPRoute,
        "UDPRoute" => Kind::UDPRoute,
        _ => Kind::Service,
    };
    Id { kind, key: key.sibling(name) }
}
