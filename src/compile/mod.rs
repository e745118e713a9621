//! Compiles Kubernetes objects to proxy configuration, and reports the problems of each object.
//!
//! The result is a pure function of the current objects. [`Compiler`] remembers what each part read, so that a change
//! recompiles only the parts that it affects. A property test compares any history of changes with a fresh start.
//!
//! Each family of kinds has a front end in a folder of its own. To add one, implement [`FrontEnd`] and add it to the
//! list in [`Compiler::new`].

mod crd;
mod ingress;
mod shared;
mod stream_services;

use std::{collections::BTreeSet, sync::Arc};

pub use crd::listener::built_in as built_in_listener;
pub use ingress::annotations;
pub use shared::{
    Settings, StreamSettings,
    front_end::{Compiled, origin},
    remark::{Remark, Support},
    verdict::{Idle, Verdict},
};
use shared::{
    conflicts::Conflicts,
    dependencies::Dependencies,
    front_end::{Context, FrontEnd, Trigger},
};
pub use stream_services::{guess_protocol as guess_stream_protocol, is_valid as stream_entry_is_valid};

use crate::{
    api::{Problem, Reason},
    source::{Change, Id, Kind, Object, Objects, Touched},
};

pub struct Compiler {
    pub settings: Settings,
    front_ends: Vec<Box<dyn FrontEnd>>,
    dependencies: Dependencies,
    conflicts: Conflicts,
}

impl Compiler {
    pub fn new(settings: Settings) -> Self {
        let front_ends: Vec<Box<dyn FrontEnd>> = vec![
            Box::<crd::Crds>::default(),
            Box::<ingress::Ingresses>::default(),
            Box::<stream_services::StreamServices>::default(),
        ];
        Self { settings, front_ends, dependencies: Dependencies::default(), conflicts: Conflicts::default() }
    }

    pub fn update(&mut self, objects: &Objects, touched: &Touched) -> Compiled {
        let Self { settings, front_ends, dependencies, conflicts } = self;
        let by_name = touched.names.iter().flat_map(|name| dependencies.names.get(name));
        let mut changed: BTreeSet<Id> = touched.objects.iter().chain(by_name).cloned().collect();
        for id in &touched.objects {
            for front_end in front_ends.iter_mut().filter(|it| it.kinds().contains(&id.kind)) {
                changed.extend(front_end.affected_by(id, objects, settings));
            }
        }
        let services = touched.objects.iter().filter(|id| id.kind == Kind::Service);
        let by_service = services.flat_map(|id| dependencies.services.get(&id.key));
        let outdated: BTreeSet<Id> = changed.iter().chain(by_service).cloned().collect();

        let mut out = Compiled::default();
        let mut context = Context { objects, settings, dependencies, conflicts, out: &mut out };
        for id in &outdated {
            let trigger = if changed.contains(id) { Trigger::Other } else { Trigger::Endpoints };
            // Kinds without a front end, such as Secrets, matter only to the objects that read them.
            for front_end in front_ends.iter_mut().filter(|it| it.kinds().contains(&id.kind)) {
                front_end.compile(id, trigger, &mut context);
            }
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
        self.front_ends(id.kind).find_map(|front_end| front_end.verdict(object, objects, &self.conflicts))
    }

    /// How far Brolly supports each of the object's annotations.
    pub fn remarks(&self, object: &Object) -> Vec<Remark> {
        self.front_ends(object.id.kind).flat_map(|front_end| front_end.remarks(object)).collect()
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

/// The first error in the object itself. Errors in references to other objects are ignored.
pub fn invalidity(object: &Object) -> Option<Problem> {
    let (mut objects, mut touched, mut compiler) = (Objects::default(), Touched::default(), Compiler::default());
    objects.apply(Change::Put(object.clone()), &mut touched);
    compiler.update(&objects, &touched);
    compiler.verdict(&object.id, &objects)?.problems.into_iter().find(|problem| problem.reason == Reason::Invalid)
}

#[cfg(test)]
mod tests;
