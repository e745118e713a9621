//! Compiles a route of any kind: attaches it to its parents, has its rules compiled, and makes its status.

use std::{collections::HashMap, sync::Arc};

use xxhash_rust::xxh3::xxh3_64;

use super::{
    attachment::accepting_listeners,
    backends::Backends,
    compiled_rules::{Attachment, CompiledRules},
    http_route,
    parents::Parent,
    stream_route,
};
use crate::{
    api::{
        Problem, Reason,
        gateway::{Condition, ConditionType, ParentStatus, Status},
    },
    compile::shared::{
        lookup::{Lookup, Reads},
        verdict::Verdict,
    },
    object_key::Key,
    routing::hostname,
    snapshot::RouteConfig,
    source::{Content, Id, Object},
};

/// A Gateway or a ListenerSet, and the name of one of its listeners.
pub type ListenerId = (Id, Arc<str>);

pub struct CompiledRoute {
    /// The keys of the routes that it was compiled to.
    pub keys: Box<[Key]>,
    /// The listeners in whose `attachedRoutes` it counts.
    pub listeners: Box<[ListenerId]>,
    pub reads: Reads,
    /// For each of Brolly's parents: the position in `parentRefs`, and why the parent refuses the route.
    parents: Box<[(usize, Option<Box<Problem>>)]>,
    unresolved: Box<[Problem]>,
    dropped: Box<[Problem]>,
    is_rejected: bool,
}

pub fn compile(
    object: &Object,
    all_parents: &HashMap<Id, Parent>,
    backends: &mut Backends,
    mut lookup: Lookup<'_>,
) -> (CompiledRoute, Vec<RouteConfig>) {
    let (mut parents, mut listeners, mut attachments) = (Vec::new(), Vec::new(), Vec::new());
    for (index, reference) in object.parents_and_hostnames().0.iter().enumerate() {
        let id = Id::of_parent(reference, &object.id.key);
        let Some((id, parent)) = id.and_then(|id| all_parents.get_key_value(&id)) else { continue };
        let accepting = accepting_listeners(object, (index, reference), (id, parent), lookup.objects);
        for section in accepting.iter().flatten() {
            // Two references can select the same listener.
            let listener = (id.clone(), section.name.clone());
            if !listeners.contains(&listener) {
                listeners.push(listener);
                attachments.extend(section.attachment.clone());
            }
        }
        parents.push((index, accepting.err().map(Box::new)));
    }
    for Attachment { listener, port, terminates_tls, client_certificate, .. } in &attachments {
        lookup.add_dependency_hash(xxh3_64(
            format!("{listener} {port} {terminates_tls} {client_certificate:?}").as_bytes(),
        ));
    }

    let CompiledRules { routes, unresolved, dropped, is_rejected } = match (rejection(object), &object.content) {
        (Some(problem), _) => CompiledRules { dropped: vec![problem], is_rejected: true, ..CompiledRules::default() },
        (None, Content::StreamRoute(spec)) => stream_route::compile(object, spec, &attachments, backends, &mut lookup),
        (None, _) => http_route::compile(object, &attachments, backends, &mut lookup),
    };
    let compiled = CompiledRoute {
        keys: routes.iter().map(|route| route.placement.key.clone()).collect(),
        listeners: if is_rejected { Box::default() } else { listeners.into() },
        reads: lookup.reads,
        parents: parents.into(),
        unresolved: unresolved.into(),
        dropped: dropped.into(),
        is_rejected,
    };
    (compiled, routes)
}

/// A mistake that the API server would have refused.
fn rejection(object: &Object) -> Option<Problem> {
    object.problem().cloned().or_else(|| {
        let index = object.parents_and_hostnames().1.iter().position(|name| !hostname::is_valid(name))?;
        Some(Problem::invalid(format!("spec.hostnames[{index}]"), hostname::EXPECTED))
    })
}

impl CompiledRoute {
    pub fn verdict(&self, object: &Object) -> Verdict {
        let references = object.parents_and_hostnames().0;
        let parents = self.parents.iter().filter_map(|(index, refusal)| {
            let (parent_ref, conditions) = (references.get(*index)?.clone(), self.conditions(refusal.as_deref()));
            Some(ParentStatus { parent_ref, conditions })
        });
        let refusals = self.parents.iter().filter_map(|(_, refusal)| refusal.as_deref());
        Verdict {
            problems: refusals.chain(&self.dropped).chain(&self.unresolved).cloned().collect(),
            broken: self.is_rejected || (self.listeners.is_empty() && !self.parents.is_empty()),
            gateway_status: Some(Status::Route { parents: parents.collect() }),
            ..Verdict::default()
        }
    }

    fn conditions(&self, refusal: Option<&Problem>) -> Vec<Condition> {
        let rejections = refusal.into_iter().chain(self.dropped.iter().filter(|_| self.is_rejected));
        let accepted = Condition::unless(ConditionType::Accepted, rejections);
        let partial = (accepted.status && !self.dropped.is_empty()).then(|| {
            let Condition { kind, message, .. } = Condition::unless(ConditionType::PartiallyInvalid, &self.dropped);
            // Gateway API prescribes the first two words.
            Condition::new(kind, true, Reason::UnsupportedValue, format_args!("Dropped Rule: {message}"))
        });
        [accepted, Condition::unless(ConditionType::ResolvedRefs, &self.unresolved)]
            .into_iter()
            .chain(partial)
            .collect()
    }
}
