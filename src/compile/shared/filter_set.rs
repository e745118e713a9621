//! Compiles a FilterSet. Each rule that refers to one compiles it again, and so has limits and breakers of its own.

use super::{
    filter,
    lookup::{Lookup, Reads},
};
use crate::{
    api::{Problem, Reason},
    filter::Chain,
    object_key::Key,
    source::{Content, Id, Object},
};

pub struct Summary {
    pub problems: Vec<Problem>,
    pub valid: bool,
    pub reads: Reads,
}

/// For the FilterSet's own status.
pub fn compile(object: &Object, mut lookup: Lookup<'_>) -> (Summary, Option<Chain>) {
    let compiled = lookup.tolerate(|lookup| chain(object, &object.id.key, lookup));
    (Summary { problems: lookup.problems, valid: compiled.is_some(), reads: lookup.reads }, compiled)
}

/// The filters of the FilterSet `id`, for the route `user` in the same namespace. `field` is the reference in that route.
pub fn for_route(id: &Id, user: &Key, field: &str, lookup: &mut Lookup<'_>) -> Result<Chain, Problem> {
    let in_route = |problem| Problem::new(Reason::FilterSetInvalid, field, format_args!("{id}: {problem}"));
    let not_found = |why| Problem::new(Reason::FilterSetNotFound, field, format_args!("{id} {why}"));
    let object = lookup.objects.get(id).ok_or_else(|| not_found("does not exist"))?;
    lookup.read(object);
    if !lookup.settings.serves(object, lookup.objects) {
        return Err(not_found("belongs to another ingress class"));
    }
    let known = lookup.problems.len();
    let compiled = chain(object, user, lookup);
    let tolerated = lookup.problems.split_off(known);
    lookup.problems.extend(tolerated.into_iter().map(in_route));
    compiled.map_err(in_route)
}

fn chain(object: &Object, user: &Key, lookup: &mut Lookup<'_>) -> Result<Chain, Problem> {
    match &object.content {
        Content::FilterSet(spec) => filter::chain(user, &spec.filters, lookup),
        _ => Err(object.decode_error()),
    }
}
