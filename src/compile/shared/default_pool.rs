//! `defaultForService`: finds the Pool that serves a Service port for the objects that can name only the Service.

use std::collections::HashMap;

use super::{dependencies::Dependencies, lookup::Lookup, pool::assemble, service::find_port};
use crate::{
    api::{PoolSpec, Problem, Reason, ServiceRef},
    object_key::Key,
    source::{ChangeSet, Content, Id, Kind, Objects},
};

const FIELD: &str = "spec.defaultForService";

/// The oldest valid Pool that claims this port of a Service in the namespace of `owner`.
pub fn find<'a>(owner: &Key, wanted: &ServiceRef, lookup: &mut Lookup<'a>) -> Option<(&'a Key, &'a PoolSpec)> {
    let (objects, settings, id) =
        (lookup.objects, lookup.settings, Id::new(Kind::Service, &owner.sibling(&wanted.name)));
    if !lookup.reads.services.contains(&id.key) {
        lookup.reads.services.push(id.key.clone());
    }
    let Content::Service(service) = &objects.get(&id)?.content else { return None };
    let number = |port: &ServiceRef| find_port(service, port).ok().map(|port| port.number);
    let wanted = number(wanted)?;
    let claims = objects.referrers(&id).filter(|pool| settings.serves(pool, objects)).filter_map(|pool| {
        let Content::Pool(spec) = &pool.content else { return None };
        let is_valid = || assemble(&pool.id.key, spec, Vec::new(), &mut Lookup::new(pool, objects, settings)).is_ok();
        (number(spec.claimed_port()?) == Some(wanted) && is_valid()).then_some((pool, &**spec))
    });
    let (pool, spec) = claims.min_by_key(|(pool, _)| (pool.created.unwrap_or(i64::MAX), &pool.id.key))?;
    lookup.read(pool);
    Some((&pool.id.key, spec))
}

/// Checks a Pool's own claim. A Pool that loses its claim still serves the Routes that name it.
pub fn check(pool: &Key, spec: &PoolSpec, lookup: &mut Lookup<'_>) -> Result<(), Problem> {
    if spec.default_for_service == Some(true) && spec.service.is_none() {
        return Err(Problem::invalid(FIELD, "needs spec.service"));
    }
    if let Some(port) = spec.claimed_port()
        && let Some((winner, _)) = find(pool, port, lookup).filter(|(winner, _)| *winner != pool)
    {
        let message =
            format!("Pool {winner} is the default for the same port of Service {}, and comes first", &*port.name);
        lookup.problems.push(Problem::new(Reason::Shadowed, FIELD, message));
    }
    Ok(())
}

/// The Service that each Pool claims.
#[derive(Default)]
pub struct Claims(HashMap<Key, Key>);

impl Claims {
    /// Follows the changed Pools. Returns the objects that use a Service that such a Pool claims, or has claimed.
    pub fn update(&mut self, change_set: &ChangeSet, objects: &Objects, dependencies: &Dependencies) -> Vec<Id> {
        let mut affected = Vec::new();
        for id in change_set.objects.iter().filter(|id| id.kind == Kind::Pool) {
            let (old, new) =
                (self.0.remove(&id.key), objects.get(id).and_then(|pool| Some(pool.claimed_service()?.key)));
            affected.extend(old.iter().chain(&new).flat_map(|service| dependencies.services.get(service)).cloned());
            self.0.extend(new.map(|service| (id.key.clone(), service)));
        }
        affected
    }
}
