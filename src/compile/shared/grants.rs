//! ReferenceGrants: whether an object of Gateway API may refer to an object in another namespace.

use super::lookup::Lookup;
use crate::{
    api::{Problem, Reason},
    source::{Content, Id, Kind, Objects},
};

/// A reference within one namespace needs no grant.
pub fn allow(from: &Id, to: &Id, objects: &Objects) -> bool {
    let is = |kind: Kind, group: &str, name: &str| kind.group() == group && kind.to_string() == name;
    from.key.namespace() == to.key.namespace()
        || objects.children(&Id::namespace(to.key.namespace())).any(|object| {
            let Content::ReferenceGrant(grant) = &object.content else { return false };
            grant.from.iter().any(|it| *it.namespace == *from.key.namespace() && is(from.kind, &it.group, &it.kind))
                && grant.to.iter().any(|it| {
                    it.name.as_deref().is_none_or(|name| name == to.key.name()) && is(to.kind, &it.group, &it.kind)
                })
        })
}

/// Call this before looking `to` up, so that the message does not reveal whether `to` exists.
pub fn require(from: &Id, to: &Id, field: &str, lookup: &mut Lookup<'_>) -> Result<(), Problem> {
    let is_allowed = allow(from, to, lookup.objects);
    lookup.add_dependency_hash(is_allowed.into());
    is_allowed.then_some(()).ok_or_else(|| {
        let (kind, own, other) = (from.kind, from.key.namespace(), to.key.namespace());
        let why = format_args!("no ReferenceGrant in {other} allows the kind {kind} in {own} to refer to {to}");
        Problem::new(Reason::RefNotPermitted, field, why)
    })
}
