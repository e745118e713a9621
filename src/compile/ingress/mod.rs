//! The front end for Ingresses, with ingress-nginx's annotations, snippets and ConfigMap.
//!
//! | entry | job |
//! |---|---|
//! | `annotations`, `config_map`, `snippet` | read those three into settings |
//! | `hosts`, `server` | what the Ingresses of one host share |
//! | `routes` | a route for each location that ingress-nginx would have written, with its filters |
//! | `pools`, `tls` | the pools and the certificates |
//!
//! Routes and pools are compiled separately, so that a change of endpoints recompiles no route. Both are named after
//! the Ingress, as in `ingress:web:shop.example.com/cart`, and no object can have such a name.

pub mod annotations;
pub mod config_map;
mod global_settings;
mod hosts;
mod objects_named_by_flags;
mod parsed;
mod pools;
mod routes;
mod rules;
mod server;
mod snippet;
mod tls;

use std::collections::{BTreeSet, HashMap};

use global_settings::Globals;
use hosts::HostIndex;
use objects_named_by_flags::GlobalObjects;
use parsed::ParsedIngress;
use pools::PoolPlan;

use super::shared::{
    Settings,
    annotation_support::{Support, SupportNote},
    conflicts::{Conflicts, RoutePosition},
    front_end::{Compiled, Context, FrontEnd, Trigger, origin},
    lookup::{Lookup, Reads},
    verdict::Verdict,
};
use crate::{
    api::{Problem, Reason},
    object_key::Key,
    source::{ChangeSet, Id, Kind, Object, Objects},
};

#[derive(Default)]
pub struct Ingresses {
    summaries: HashMap<Key, Summary>,
    hosts: HostIndex,
    global_objects: GlobalObjects,
    globals: Globals,
}

/// What is remembered of one Ingress's last compilation.
#[derive(Default)]
struct Summary {
    routes: Part,
    pools: Part,
    plan: Option<Box<PoolPlan>>,
    /// Of its paths, each with its field.
    places: Vec<(RoutePosition, String)>,
    has_bindings: bool,
}

/// Either the routes or the pools of an Ingress.
#[derive(Default)]
struct Part {
    keys: BTreeSet<Key>,
    problems: Vec<Problem>,
    reads: Reads,
}

impl Part {
    fn new<T>(configs: &[(Key, T)], lookup: Lookup<'_>) -> Self {
        Self {
            keys: configs.iter().map(|(key, _)| key.clone()).collect(),
            problems: lookup.problems,
            reads: lookup.reads,
        }
    }

    /// What turns `old` into `configs`.
    fn edits<T>(&self, old: &Self, configs: Vec<(Key, T)>) -> Vec<(Key, Option<T>)> {
        let gone = old.keys.difference(&self.keys).map(|key| (key.clone(), None));
        gone.chain(configs.into_iter().map(|(key, config)| (key, Some(config)))).collect()
    }
}

impl FrontEnd for Ingresses {
    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Ingress]
    }

    fn update_globals(&mut self, change_set: &ChangeSet, context: &mut Context<'_>) -> Vec<Id> {
        let Some((globals, defaults)) = self.global_objects.update(change_set, context.objects, context.settings)
        else {
            return Vec::new();
        };
        context.out.edits.defaults = Some(defaults);
        let has_changed = std::mem::replace(&mut self.globals, globals).hash != self.globals.hash;
        let all = self.hosts.ingresses().filter(|_| has_changed).map(|key| Id::new(Kind::Ingress, key));
        all.chain(self.global_objects.catch_all.iter().map(|object| object.id.clone())).collect()
    }

    fn affected_by(&mut self, id: &Id, objects: &Objects, settings: &Settings) -> Vec<Id> {
        let affected =
            self.hosts.update(&id.key, settings.served(id, objects).map(|object| &**object), &settings.owners);
        affected.into_iter().map(|key| Id { kind: Kind::Ingress, key }).collect()
    }

    fn compile(&mut self, id: &Id, trigger: Trigger, context: &mut Context<'_>) {
        let Context { objects, settings, dependencies, conflicts, out: Compiled { edits, .. } } = context;
        let source = match self.global_objects.catch_all.as_ref().filter(|catch_all| catch_all.id == *id) {
            Some(catch_all) => ParsedIngress::catch_all(catch_all, &self.globals),
            None => settings.served(id, objects).and_then(|object| ParsedIngress::of(object, &self.globals)),
        };
        let lookup = |source: &ParsedIngress<'_>| {
            let mut lookup = Lookup::new(source.object, objects, settings);
            lookup.add_dependency_hash(self.globals.hash);
            lookup
        };
        let mut summary = self.summaries.remove(&id.key).unwrap_or_default();
        dependencies.replace(id, Some(&summary.routes.reads), None);
        dependencies.replace(id, Some(&summary.pools.reads), None);

        if trigger != Trigger::Endpoints {
            let (part, routes, bindings, places, plan) = source.as_ref().map_or_else(Default::default, |source| {
                let mut lookup = lookup(source);
                let bindings = tls::certificate_bindings(source, &mut lookup);
                let routes::Routes { configs, places, pools } =
                    routes::compile(source, &bindings, &self.hosts, &mut lookup);
                let routes = Vec::from_iter(configs);
                (Part::new(&routes, lookup), routes, bindings, places, pools)
            });
            if trigger == Trigger::RegexMemory || summary.routes.reads.differ(&part.reads) {
                edits.routes.extend(part.edits(&summary.routes, routes));
                let had_bindings = std::mem::replace(&mut summary.has_bindings, !bindings.is_empty());
                edits
                    .certificate_bindings
                    .extend((had_bindings || summary.has_bindings).then(|| (id.key.clone(), bindings)));
                summary.places.iter().for_each(|(place, _)| conflicts.remove(place));
                places.iter().for_each(|(place, _)| conflicts.insert(place));
                (summary.routes, summary.places, summary.plan) =
                    (part, places, (!plan.is_empty()).then(|| plan.into()));
            }
        }

        let (part, pools) = source.as_ref().map_or_else(Default::default, |source| {
            let mut lookup = lookup(source);
            // The plan may depend on whatever the routes have read, such as another Ingress's snippet.
            summary.plan.as_ref().inspect(|_| lookup.add_dependency_hash(summary.routes.reads.hash));
            let pools = pools::compile(
                source,
                summary.plan.as_deref().unwrap_or(&PoolPlan::default()),
                &self.hosts,
                &mut lookup,
            );
            (Part::new(&pools, lookup), pools)
        });
        if trigger == Trigger::RegexMemory || summary.pools.reads.differ(&part.reads) {
            edits.pools.extend(part.edits(&summary.pools, pools));
        }
        if source.as_ref().is_some_and(|source| source.is_catch_all) {
            objects_named_by_flags::log_new(&summary.pools.problems, &part.problems);
        }
        summary.pools = part;

        dependencies.replace(id, None, Some(&summary.routes.reads));
        dependencies.replace(id, None, Some(&summary.pools.reads));
        self.summaries.extend(source.map(|_| (id.key.clone(), summary)));
    }

    fn verdict(&self, object: &Object, _: &Objects, conflicts: &Conflicts) -> Option<Verdict> {
        let Some(summary) = self.summaries.get(&object.id.key) else {
            return Some(Verdict { problems: vec![object.decode_error()], ..Verdict::default() });
        };
        let shadowed = summary.places.iter().filter_map(|(place, field)| {
            let winner = origin(Kind::Route, &conflicts.shadowed_by(place)?);
            Some(Problem::new(
                Reason::Shadowed,
                field,
                format_args!("{winner} has the same host and path, and comes first"),
            ))
        });
        let mut problems = Vec::new();
        for problem in summary.routes.problems.iter().chain(&summary.pools.problems).cloned().chain(shadowed) {
            problems.extend((!problems.contains(&problem)).then_some(problem));
        }
        Some(Verdict { problems, ..Verdict::default() })
    }

    fn routes_of(&self, id: &Id) -> Vec<Key> {
        self.summaries.get(&id.key).into_iter().flat_map(|summary| summary.routes.keys.iter().cloned()).collect()
    }

    fn support_notes(&self, object: &Object) -> Vec<SupportNote> {
        ParsedIngress::of(object, &self.globals).map(|source| source.options.support_notes).unwrap_or_default()
    }
}

/// The problem that an annotation causes, unless it is supported or waived.
fn problem(support_note: &SupportNote) -> Option<Problem> {
    let field = format!("metadata.annotations.{}", support_note.name);
    if support_note.refuses_traffic() {
        return Some(Problem::new(Reason::AnnotationRefused, field, refusal_message(support_note)));
    }
    (support_note.support == Support::Unsupported && !support_note.waived)
        .then(|| Problem::new(Reason::AnnotationIgnored, field, support_note))
}

fn refusal_message(why: impl std::fmt::Display) -> String {
    format!(
        "{why}. The Ingress's paths answer 500 until you fix or remove the annotation, or list it in {}",
        annotations::WAIVE
    )
}
