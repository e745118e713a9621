//! The store of objects and DNS answers that the compiler reads, and the record of what a batch of changes affected.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use super::{
    Change,
    dns::Answer,
    object::{Content, Id, Kind, Object},
};
use crate::{api::ingress::IngressClass, multimap::MultiMap, object_key::Key};

#[derive(Default)]
pub struct Objects {
    all: HashMap<Id, Arc<Object>>,
    children: MultiMap<Id, Id>,
    /// The reverse of [`Object::references`] and [`Object::claimed_service`].
    referrers: MultiMap<Id, Id>,
    absences: HashMap<Id, &'static str>,
    answers: HashMap<Arc<str>, Answer>,
}

/// What a batch of changes affected.
#[derive(Default)]
pub struct ChangeSet {
    /// The objects to recompile, including those that gained or lost a Backend or an EndpointSlice.
    pub objects: BTreeSet<Id>,
    pub names: BTreeSet<Arc<str>>,
    /// Whether the set of Secrets, ConfigMaps and Leases to fetch may have changed.
    pub references: bool,
    /// Every change to an object that has a status, including changes to the status alone.
    pub deltas: Vec<Delta>,
}

pub struct Delta {
    pub id: Id,
    pub old: Option<Arc<Object>>,
    pub new: Option<Arc<Object>>,
}

impl Objects {
    pub fn get(&self, id: &Id) -> Option<&Arc<Object>> {
        self.all.get(id)
    }

    pub fn class(&self, name: &str) -> Option<&IngressClass> {
        match &self.get(&Id { kind: Kind::IngressClass, key: Key::new("", name) })?.content {
            Content::IngressClass(class) => Some(class),
            _ => None,
        }
    }

    pub fn ids(&self) -> impl Iterator<Item = &Id> {
        self.all.keys()
    }

    /// The children of `parent`, ordered by kind and name. The parent itself need not exist.
    pub fn children(&self, parent: &Id) -> impl Iterator<Item = &Arc<Object>> + use<'_> {
        self.children.get(parent).filter_map(|id| self.get(id))
    }

    /// The objects that refer to `id`, or claim it.
    pub fn referrers(&self, id: &Id) -> impl Iterator<Item = &Arc<Object>> + use<'_> {
        self.referrers.get(id).filter_map(|referrer| self.get(referrer))
    }

    /// Every reference, as a pair of its target and the object that refers to it.
    pub fn references(&self) -> impl Iterator<Item = (&Id, &Object)> {
        self.referrers.keys().flat_map(move |id| self.referrers(id).map(move |referrer| (id, &**referrer)))
    }

    /// Why a referenced object is unavailable.
    pub fn unavailable_reason(&self, id: &Id) -> Option<&'static str> {
        self.absences.get(id).copied()
    }

    pub fn answer(&self, name: &str) -> Option<&Answer> {
        self.answers.get(name)
    }

    pub fn retain_answers(&mut self, wanted: impl Fn(&Arc<str>) -> bool) {
        self.answers.retain(|name, _| wanted(name));
    }

    pub fn apply(&mut self, change: Change, change_set: &mut ChangeSet) {
        match change {
            Change::Put(object) => self.set(object.id.clone(), Some(object), change_set),
            Change::Remove(id) => self.set(id, None, change_set),
            Change::Absent(id, reason) => {
                self.set(id.clone(), None, change_set);
                self.touch_referrers(&id, change_set);
                self.absences.insert(id, reason);
            }
            Change::Listed(kind, namespace, objects) => {
                let listed =
                    |id: &Id| id.kind == kind && namespace.as_deref().is_none_or(|own| own == id.key.namespace());
                self.replace(listed, objects, change_set);
            }
            Change::Forbidden(..) => {}
            Change::Loaded(objects) => self.replace(|_| true, objects, change_set),
            Change::Resolved(name, answer) => {
                self.answers.insert(name.clone(), answer);
                change_set.names.insert(name);
            }
        }
    }

    fn replace(&mut self, in_scope: impl Fn(&Id) -> bool, objects: Vec<Object>, change_set: &mut ChangeSet) {
        let present: HashSet<&Id> = objects.iter().map(|object| &object.id).collect();
        let gone: Vec<Id> = self.ids().filter(|id| in_scope(id) && !present.contains(id)).cloned().collect();
        gone.into_iter().for_each(|id| self.set(id, None, change_set));
        objects.into_iter().for_each(|object| self.set(object.id.clone(), Some(object), change_set));
    }

    fn set(&mut self, id: Id, mut new: Option<Object>, change_set: &mut ChangeSet) {
        if let Some(Content::Secret(secret)) = new.as_mut().map(|new| &mut new.content)
            && let Some(Content::Secret(previous)) = self.get(&id).map(|old| &old.content)
        {
            secret.keep_last_valid(previous);
        }
        self.absences.remove(&id);
        // The object was dropped as unreferenced just before a new reference to it arrived, so it must be fetched
        // again.
        change_set.references |= new.is_none() && id.kind.is_on_demand() && self.referrers.get(&id).next().is_some();
        let new = new.map(Arc::new);
        let old = match &new {
            Some(new) => self.all.insert(id.clone(), new.clone()),
            None => self.all.remove(&id),
        };
        if old.as_ref().map(|old| old.hash) != new.as_ref().map(|new| new.hash) {
            let [old_parent, new_parent] =
                [&old, &new].map(|object| object.as_ref().and_then(|object| object.parent.as_ref()));
            old_parent.inspect(|parent| self.children.remove(parent, &id));
            new_parent.inspect(|&parent| self.children.insert(parent.clone(), id.clone()));
            self.set_references(&id, [&old, &new].map(Option::as_deref), change_set);
            self.touch_referrers(&id, change_set);
            change_set.objects.insert(id.clone());
            if id.kind == Kind::IngressClass {
                let classless =
                    self.all.values().filter(|other| other.id.kind == Kind::Ingress && other.class.is_none());
                change_set.objects.extend(classless.map(|ingress| ingress.id.clone()));
                change_set.references = true;
            }
            if id.kind == Kind::ReferenceGrant {
                self.touch_referrers(&Id::namespace(id.key.namespace()), change_set);
            }
            // These decide which Secrets Brolly may fetch for other objects.
            change_set.references |=
                matches!(id.kind, Kind::ReferenceGrant | Kind::GatewayClass | Kind::Gateway | Kind::ListenerSet);
            // A change to a Route does not affect its Pool.
            if id.kind != Kind::Route {
                change_set.objects.extend(old_parent.into_iter().chain(new_parent).cloned());
            }
        }
        if id.kind.has_status() {
            change_set.deltas.push(Delta { id, old, new });
        }
    }

    fn set_references(&mut self, id: &Id, versions: [Option<&Object>; 2], change_set: &mut ChangeSet) {
        let [old, new] = versions.map(|object| object.map_or(&[][..], |object| &object.references));
        old.iter().for_each(|target| self.referrers.remove(target, id));
        new.iter().for_each(|target| self.referrers.insert(target.clone(), id.clone()));
        let [old_claim, new_claim] = versions.map(|object| object?.claimed_service());
        old_claim.inspect(|service| self.referrers.remove(service, id));
        new_claim.into_iter().for_each(|service| self.referrers.insert(service, id.clone()));
        // References count only if the object's class is served. A Backend takes its class from its Pool.
        let [old_class, new_class] = versions.map(|object| object.map(|object| (&object.class, &object.parent)));
        let is_fetched = |target: &&Id| target.kind.is_on_demand();
        change_set.references |= old.iter().filter(is_fetched).ne(new.iter().filter(is_fetched))
            || (old_class != new_class && (id.kind == Kind::Pool || new.iter().any(|target| is_fetched(&target))));
    }

    fn touch_referrers(&self, id: &Id, change_set: &mut ChangeSet) {
        for referrer in self.referrers(id) {
            let pool = referrer.parent.iter().filter(|_| referrer.id.kind == Kind::Backend);
            change_set.objects.extend(pool.chain([&referrer.id]).cloned());
        }
    }
}
