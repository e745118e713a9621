//! Compiles an Ingress to routes and pools like any others.
//!
//! The two are compiled apart, so that a change of endpoints recompiles no route. Both are named after the Ingress, as
//! in `ingress:web:shop.example.com/cart`, and no object can have such a name.

pub mod annotations;
mod filters;
mod hosts;
mod pools;
mod routes;
mod rules;
mod tls;

use std::collections::{BTreeSet, HashMap};

use annotations::{Options, Remark, Support};
pub use hosts::HostIndex;

use super::shared::{
    Settings,
    conflicts::{Conflicts, Place},
    front_end::{Compiled, Context, FrontEnd, Trigger, origin},
    lookup::{Lookup, Reads},
    verdict::Verdict,
};
use crate::{
    api::{Problem, Reason, ingress::Ingress},
    key::{INGRESS_MARK, Key},
    source::{Content, Id, Kind, Object, Objects},
};

#[derive(Default)]
pub struct Ingresses {
    summaries: HashMap<Key, Summary>,
    host_index: HostIndex,
}

#[derive(Default)]
struct Summary {
    routes: Part,
    pools: Part,
    /// Of its paths, each with its field.
    places: Vec<(Place, String)>,
    has_bindings: bool,
}

#[derive(Default)]
struct Part {
    keys: BTreeSet<Key>,
    problems: Vec<Problem>,
    reads: Reads,
}

/// An Ingress with its annotations read.
struct ParsedIngress<'a> {
    object: &'a Object,
    spec: &'a Ingress,
    options: Options,
}

impl<'a> ParsedIngress<'a> {
    fn of(object: &'a Object) -> Option<Self> {
        let Content::Ingress(spec) = &object.content else { return None };
        Some(Self { object, spec, options: Options::read(&spec.annotations, object.id.key.namespace()) })
    }

    fn key(&self) -> &Key {
        &self.object.id.key
    }

    /// The key of one of its routes or pools.
    fn part(&self, name: impl std::fmt::Display) -> Key {
        self.key().sibling(&format!("{INGRESS_MARK}{}:{name}", self.key().name()))
    }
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

    fn affected_by(&mut self, id: &Id, objects: &Objects, settings: &Settings) -> Vec<Id> {
        let affected = self.host_index.update(&id.key, settings.served(id, objects).map(|object| &**object));
        affected.into_iter().map(|key| Id { kind: Kind::Ingress, key }).collect()
    }

    fn compile(&mut self, id: &Id, trigger: Trigger, context: &mut Context<'_>) {
        let Context { objects, settings, dependencies, conflicts, out: Compiled { edits, .. } } = context;
        let mut old = self.summaries.remove(&id.key).unwrap_or_default();
        let (source, mut new) =
            (settings.served(id, objects).and_then(|object| ParsedIngress::of(object)), Summary::default());
        let before = [&old.routes, &old.pools].map(|part| part.reads.clone());
        let (mut pools, mut routes, mut certificate_bindings) = Default::default();
        if let Some(source) = &source {
            let mut lookup = Lookup::new(source.object, objects, settings);
            pools = pools::compile(source, &self.host_index, &mut lookup);
            new.pools = Part::new(&pools, lookup);
        }
        if trigger == Trigger::Endpoints {
            new = Summary {
                pools: new.pools,
                routes: std::mem::take(&mut old.routes),
                places: std::mem::take(&mut old.places),
                ..old
            };
        } else if let Some(source) = &source {
            let mut lookup = Lookup::new(source.object, objects, settings);
            certificate_bindings = tls::certificate_bindings(source, &mut lookup);
            (routes, new.places) = routes::compile(source, &certificate_bindings, &self.host_index, &mut lookup);
            (new.routes, new.has_bindings) = (Part::new(&routes, lookup), !certificate_bindings.is_empty());
        }

        before.iter().for_each(|reads| _ = dependencies.replace(id, Some(reads), None));
        [&new.routes, &new.pools].into_iter().for_each(|part| _ = dependencies.replace(id, None, Some(&part.reads)));
        if before[1].differ(&new.pools.reads) {
            edits.pools.extend(new.pools.edits(&old.pools, pools));
        }
        if before[0].differ(&new.routes.reads) {
            edits.routes.extend(new.routes.edits(&old.routes, routes));
            edits
                .certificate_bindings
                .extend((old.has_bindings || new.has_bindings).then(|| (id.key.clone(), certificate_bindings)));
            old.places.iter().for_each(|(place, _)| conflicts.remove(place));
            new.places.iter().for_each(|(place, _)| conflicts.insert(place));
        }
        self.summaries.extend(source.map(|_| (id.key.clone(), new)));
    }

    fn verdict(&self, object: &Object, _: &Objects, conflicts: &Conflicts) -> Option<Verdict> {
        let Some(summary) = self.summaries.get(&object.id.key) else {
            return Some(Verdict { problems: vec![object.flaw()], ..Verdict::default() });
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

    fn remarks(&self, object: &Object) -> Vec<Remark> {
        let Some(source) = ParsedIngress::of(object) else { return Vec::new() };
        let rival = source.options.regex.then(|| self.host_index.plain_neighbour(&source)).flatten();
        let mut remarks = source.options.remarks;
        let regexes = remarks.iter_mut().filter(|it| it.support == Support::Differs && it.note.contains("regexes"));
        for (remark, rival) in regexes.zip(rival.iter().cycle()) {
            remark.note = format!("{}. Look at Ingress {rival}, which shares a host", remark.note).into();
        }
        remarks
    }
}

/// The problem that an annotation is, unless it is supported or waived.
fn problem(remark: &Remark) -> Option<Problem> {
    let field = format!("metadata.annotations.{}", remark.name);
    if remark.refuses_traffic() {
        let way_out = format!("until it is mended, removed, or named in the annotation {}", annotations::WAIVE);
        return Some(Problem::new(
            Reason::AnnotationRefused,
            field,
            format_args!("{remark}. The paths answer 500 {way_out}"),
        ));
    }
    (remark.support == Support::Unsupported && !remark.waived)
        .then(|| Problem::new(Reason::AnnotationIgnored, field, remark))
}
