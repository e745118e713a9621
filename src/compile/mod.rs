//! Compiles Kubernetes objects to proxy configuration, and reports the problems of each object.
//!
//! The result depends only on the current objects, with the two exceptions in docs/architecture.md. [`Compiler`]
//! remembers what each part read, so that a change recompiles only the parts that it affects. A property test compares
//! any history of changes with a fresh start.
//!
//! Each family of kinds has a front end in a folder of its own. To add one, implement [`FrontEnd`] and add it to the
//! list in [`Compiler::new`].

mod crd;
mod gateway;
mod ingress;
mod shared;
mod stream_services;

use std::{collections::BTreeSet, sync::Arc};

pub use crd::listener::built_in as built_in_listener;
#[cfg(any(test, feature = "fuzzing"))]
pub use ingress::annotations;
pub use ingress::config_map;
pub use shared::{
    GatewaySettings, Settings, StreamSettings,
    allowed_upstreams::{AllowedUpstream, AllowedUpstreams},
    annotation_support::{Support, SupportNote},
    compress::compile as compression,
    front_end::{Compiled, origin},
    grants,
    locality::Locality,
    verdict::{Idle, Verdict},
};
use shared::{
    certificate_check,
    conflicts::Conflicts,
    default_pool::Claims,
    dependencies::Dependencies,
    front_end::{Context, FrontEnd, Trigger},
    regex_memory::RegexMemory,
};
pub use stream_services::{guess_protocol as guess_stream_protocol, is_valid as stream_entry_is_valid};

use crate::{
    api::{Problem, Reason},
    object_key::Key,
    routing::regex::budget,
    source::{Change, ChangeSet, Content, Id, Kind, Object, Objects},
};

pub struct Compiler {
    pub settings: Settings,
    front_ends: Vec<Box<dyn FrontEnd>>,
    dependencies: Dependencies,
    claims: Claims,
    conflicts: Conflicts,
    regexes: RegexMemory,
}

impl Compiler {
    pub fn new(settings: Settings) -> Self {
        let front_ends: Vec<Box<dyn FrontEnd>> = vec![
            Box::<crd::Crds>::default(),
            Box::<ingress::Ingresses>::default(),
            Box::<stream_services::StreamServices>::default(),
            Box::new(gateway::GatewayApi::new(settings.clone())),
        ];
        let regexes = RegexMemory::new(settings.memory_limit);
        Self {
            settings,
            front_ends,
            regexes,
            dependencies: Dependencies::default(),
            claims: Claims::default(),
            conflicts: Conflicts::default(),
        }
    }

    pub fn update(&mut self, objects: &Objects, change_set: &ChangeSet) -> Compiled {
        let Self { settings, front_ends, dependencies, claims, conflicts, regexes } = self;
        let by_name = change_set.names.iter().flat_map(|name| dependencies.names.get(name));
        let mut changed: BTreeSet<Id> = change_set.objects.iter().chain(by_name).cloned().collect();
        changed.extend(claims.update(change_set, objects, dependencies));
        let mut out = Compiled::default();
        let mut context = Context { objects, settings, dependencies, conflicts, out: &mut out };
        for front_end in front_ends.iter_mut() {
            changed.extend(front_end.update_globals(change_set, &mut context));
            for id in change_set.objects.iter().filter(|id| front_end.kinds().contains(&id.kind)).collect::<Vec<_>>() {
                changed.extend(front_end.affected_by(id, objects, settings));
            }
        }
        let services = change_set.objects.iter().filter(|id| id.kind == Kind::Service);
        let by_service = services.flat_map(|id| context.dependencies.services.get(&id.key));
        let mut outdated: BTreeSet<Id> = changed.iter().chain(by_service).cloned().collect();

        let mut has_freed_memory = false;
        for id in oldest_first(&outdated, objects) {
            let trigger = if changed.contains(id) { Trigger::Other } else { Trigger::Endpoints };
            has_freed_memory |= compile(id, trigger, front_ends, regexes, &mut context);
        }
        if has_freed_memory {
            let waiting = regexes.waiting();
            for id in oldest_first(&waiting, objects) {
                compile(id, Trigger::RegexMemory, front_ends, regexes, &mut context);
            }
            outdated.extend(waiting);
        }
        out.changed_verdicts.extend(outdated.into_iter().filter(|id| id.kind.has_status()));
        out.changed_verdicts.extend(conflicts.take_changed().iter().map(|route| origin(Kind::Route, route)));
        out.edits.hash = dependencies.hash;
        out
    }

    /// The DNS names that must be resolved.
    pub fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        self.dependencies.names.keys()
    }

    /// `None` if the object is gone, or belongs to another controller.
    pub fn verdict(&self, id: &Id, objects: &Objects) -> Option<Verdict> {
        let is_named = self.settings.named_objects.contains(id);
        let object = objects.get(id).filter(|object| is_named || self.settings.serves(object, objects))?;
        if self.front_ends(id.kind).next().is_none() {
            return Some(Verdict { problems: object.problem().into_iter().cloned().collect(), ..Verdict::default() });
        }
        let verdict =
            self.front_ends(id.kind).find_map(|front_end| front_end.verdict(object, objects, &self.conflicts))?;
        Some(Verdict { certificates: certificate_check::served_by(object, objects), ..verdict })
    }

    /// The keys of the routes that the object was compiled to, if it can have several.
    pub fn routes_of(&self, id: &Id) -> Vec<Key> {
        self.front_ends(id.kind).flat_map(|front_end| front_end.routes_of(id)).collect()
    }

    /// How far Brolly supports each of the object's annotations, or each key of ingress-nginx's ConfigMap.
    pub fn support_notes(&self, object: &Object) -> Vec<SupportNote> {
        match &object.content {
            Content::ConfigMap(keys) if self.settings.nginx_config_map.as_ref() == Some(&object.id.key) => {
                config_map::support_notes_for(&keys.data)
            }
            _ => self.front_ends(object.id.kind).flat_map(|front_end| front_end.support_notes(object)).collect(),
        }
    }

    /// ConfigMaps have several front ends, each of which handles the ConfigMaps that its own flags name.
    fn front_ends(&self, kind: Kind) -> impl Iterator<Item = &dyn FrontEnd> {
        self.front_ends.iter().map(|it| &**it).filter(move |it| it.kinds().contains(&kind))
    }
}

impl Default for Compiler {
    fn default() -> Self {
        Self::new(Settings::default())
    }
}

/// Sorts by kind, and then by age. The order matters only when the memory for regexes runs out.
fn oldest_first<'a>(ids: &'a BTreeSet<Id>, objects: &Objects) -> Vec<&'a Id> {
    let mut sorted = Vec::from_iter(ids);
    sorted.sort_by_cached_key(|id| (id.kind, objects.get(id).map(|object| object.created.unwrap_or(i64::MAX))));
    sorted
}

/// Compiles one object within its share of the memory for regexes. Returns whether it uses less than before.
fn compile(
    id: &Id,
    trigger: Trigger,
    front_ends: &mut [Box<dyn FrontEnd>],
    regexes: &mut RegexMemory,
    context: &mut Context<'_>,
) -> bool {
    let trigger = if regexes.is_waiting(id) { Trigger::RegexMemory } else { trigger };
    let allowance = regexes.allowance(id);
    let allowed = allowance.bytes;
    let ((), usage) = budget::metered(allowance, || {
        // Kinds without a front end, such as Secrets, matter only to the objects that read them.
        front_ends
            .iter_mut()
            .filter(|it| it.kinds().contains(&id.kind))
            .for_each(|it| it.compile(id, trigger, context));
    });
    // A change of endpoints recompiles only pools, and the routes keep their regexes.
    trigger != Trigger::Endpoints && regexes.record(id, allowed, usage)
}

/// The first error in the object itself. Errors in references to other objects are ignored.
pub fn invalidity(object: &Object) -> Option<Problem> {
    let (mut objects, mut change_set, mut compiler) = (Objects::default(), ChangeSet::default(), Compiler::default());
    objects.apply(Change::Put(object.clone()), &mut change_set);
    compiler.update(&objects, &change_set);
    compiler.verdict(&object.id, &objects)?.problems.into_iter().find(|problem| problem.reason == Reason::Invalid)
}

#[cfg(test)]
mod tests;
