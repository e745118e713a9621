//! Compiles an Ingress to routes and pools like any others.
//!
//! The two are compiled apart, so that a change of endpoints recompiles no route. Both are named after the Ingress, as
//! in `ingress:web:shop.example.com/cart`, and no object can have such a name.

mod filters;
mod neighbours;
mod pools;
mod routes;
mod rules;
mod tls;

use std::collections::BTreeSet;

pub use neighbours::Neighbours;

use super::{
    Compiler,
    lookup::{Lookup, Reads},
    route::Place,
};
use crate::{
    api::{Problem, Reason},
    key::{INGRESS_MARK, Key},
    nginx::{self, Options, Remark, Support},
    snapshot::Edits,
    source::{Content, Id, Kind, Object, Objects, ingress::Ingress},
};

/// The object that a route or a pool came from, where `kind` is Route or Pool.
pub fn origin(kind: Kind, key: &Key) -> Id {
    key.ingress().map_or_else(|| Id::new(kind, key), |key| Id { kind: Kind::Ingress, key })
}

#[derive(Default)]
pub struct Summary {
    routes: Part,
    pools: Part,
    /// Of its paths, each with its field.
    places: Vec<(Place, String)>,
    has_claims: bool,
}

#[derive(Default)]
struct Part {
    keys: BTreeSet<Key>,
    problems: Vec<Problem>,
    reads: Reads,
}

/// An Ingress with its annotations read.
struct Source<'a> {
    object: &'a Object,
    spec: &'a Ingress,
    options: Options,
}

impl<'a> Source<'a> {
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

impl Compiler {
    /// Returns the signatures of the matches that it had and those that it has.
    pub(super) fn update_ingress(
        &mut self,
        objects: &Objects,
        id: &Id,
        routes_too: bool,
        edits: &mut Edits,
    ) -> Vec<u64> {
        let (mut old, object) = (self.ingresses.remove(&id.key).unwrap_or_default(), self.served(id, objects));
        let (source, mut new) = (object.and_then(|object| Source::of(object)), Summary::default());
        let (before, mut contests) = ([&old.routes, &old.pools].map(|part| part.reads.clone()), Vec::new());
        let (mut pools, mut routes, mut claims) = Default::default();
        if let Some(source) = &source {
            let mut lookup = Lookup::new(source.object, objects, &self.settings);
            pools = pools::compile(source, &self.neighbours, &mut lookup);
            new.pools = Part::new(&pools, lookup);
        }
        if !routes_too {
            new = Summary {
                pools: new.pools,
                routes: std::mem::take(&mut old.routes),
                places: std::mem::take(&mut old.places),
                ..old
            };
        } else if let Some(source) = &source {
            let mut lookup = Lookup::new(source.object, objects, &self.settings);
            claims = tls::claims(source, &mut lookup);
            (routes, new.places) = routes::compile(source, &claims, &self.neighbours, &mut lookup);
            (new.routes, new.has_claims) = (Part::new(&routes, lookup), !claims.is_empty());
        }

        before.iter().for_each(|reads| _ = self.note_reads(id, Some(reads), None));
        [&new.routes, &new.pools].into_iter().for_each(|part| _ = self.note_reads(id, None, Some(&part.reads)));
        if before[1].differ(&new.pools.reads) {
            edits.pools.extend(new.pools.edits(&old.pools, pools));
        }
        if before[0].differ(&new.routes.reads) {
            edits.routes.extend(new.routes.edits(&old.routes, routes));
            edits.claims.extend((old.has_claims || new.has_claims).then(|| (id.key.clone(), claims)));
            old.places.iter().for_each(|(place, _)| self.rivals.remove(&place.signature, &place.precedence));
            new.places.iter().for_each(|(place, _)| self.rivals.insert(place.signature, place.precedence.clone()));
            contests.extend(old.places.iter().chain(&new.places).map(|(place, _)| place.signature));
        }
        self.ingresses.extend(source.map(|_| (id.key.clone(), new)));
        contests
    }

    pub(super) fn ingress_problems(&self, object: &Object) -> Vec<Problem> {
        let Some(summary) = self.ingresses.get(&object.id.key) else { return vec![object.flaw()] };
        let shadowed = summary.places.iter().filter_map(|(place, field)| {
            let winner = origin(Kind::Route, &self.shadowing(place)?);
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
        problems
    }

    /// What Brolly makes of each of an Ingress's annotations.
    pub fn remarks(&self, object: &Object) -> Vec<Remark> {
        let Some(source) = Source::of(object) else { return Vec::new() };
        let rival = source.options.regex.then(|| self.neighbours.plain_neighbour(&source)).flatten();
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
        let way_out = format!("until it is mended, removed, or named in the annotation {}", nginx::WAIVE);
        return Some(Problem::new(
            Reason::AnnotationRefused,
            field,
            format_args!("{remark}. The paths answer 500 {way_out}"),
        ));
    }
    (remark.support == Support::Unsupported && !remark.waived)
        .then(|| Problem::new(Reason::AnnotationIgnored, field, remark))
}
