//! Compiles a Pool, with its Backends.

use std::{num::NonZero, sync::Arc};

use super::{
    backend::{self, Upstream},
    lookup::{Lookup, Reads},
    policy, target, tls,
};
use crate::{
    api::{Heartbeat, PoolSpec, PoolTls, Problem, Reason},
    key::Key,
    source::{Content, Id, Kind, Object},
    upstream::{
        Callout,
        config::{BackendConfig, PoolConfig},
    },
};

pub struct Summary {
    pub valid: bool,
    /// The Pool's own, and those of its Backends' references.
    pub problems: Vec<(Id, Problem)>,
    pub reads: Reads,
}

pub fn compile(pool: &Object, mut lookup: Lookup<'_>) -> (Summary, Option<PoolConfig>) {
    let mut problems = Vec::new();
    let config = lookup.tolerate(|lookup| {
        let Content::Pool(spec) = &pool.content else { return Err(pool.flaw()) };
        let mut backends: Vec<_> = own_backend(&pool.id.key, spec, lookup).into_iter().collect();
        for object in lookup.objects.children(&pool.id).filter(|child| child.id.kind == Kind::Backend) {
            let before = lookup.problems.len();
            backends.extend(member(object, spec, lookup));
            problems.extend(lookup.problems.drain(before..).map(|problem| (object.id.clone(), problem)));
        }
        assemble(&pool.id.key, spec, backends, lookup)
    });
    problems.extend(lookup.problems.into_iter().map(|problem| (pool.id.clone(), problem)));
    (Summary { valid: config.is_some(), problems, reads: lookup.reads }, config)
}

/// A URL that Brolly itself will call. Its address's problems go to `lookup`, and leave it without that address.
pub fn callout(owner: &Key, url: &str, field: &str, lookup: &mut Lookup<'_>) -> Result<Callout, Problem> {
    let start = url.find("://").map_or(0, |at| at + 3);
    let (origin, rest) = url.split_at(url[start..].find(['/', '?']).map_or(url.len(), |at| start + at));
    let target = policy::parse(&format!("/{}", rest.strip_prefix('/').unwrap_or(rest)), field)?;
    let (spec, key) = (PoolSpec::default(), owner.sibling(&format!("{}:{field}", owner.name())));
    let backend = target::resolve(owner, &spec, backend::parse_url(origin, field)?, field, lookup);
    Ok(Callout { config: assemble(&key, &spec, vec![backend], lookup)?, key, target })
}

/// For a spec that is no object's, and so has no Backends.
pub fn of_own_service(owner: &Key, spec: &PoolSpec, lookup: &mut Lookup<'_>) -> Result<PoolConfig, Problem> {
    assemble(owner, spec, own_backend(owner, spec, lookup).into_iter().collect(), lookup)
}

fn own_backend(pool: &Key, spec: &PoolSpec, lookup: &mut Lookup<'_>) -> Option<BackendConfig> {
    Some(target::resolve(pool, spec, Upstream::Service(spec.service.as_ref()?), "spec.service", lookup))
}

fn member(object: &Object, pool: &PoolSpec, lookup: &mut Lookup<'_>) -> Option<BackendConfig> {
    lookup.read(object);
    let ((spec, upstream), key) = (backend::parse(object).ok().filter(|(spec, _)| spec.enabled)?, &object.id.key);
    let config =
        target::resolve(key, pool, upstream, if spec.url.is_some() { "spec.url" } else { "spec.service" }, lookup);
    Some(BackendConfig {
        key: Some(key.clone()),
        weight: spec.weight.0,
        max_concurrent: NonZero::new(spec.max_concurrent.0).or(config.max_concurrent),
        silence: spec.heartbeat.as_ref().and_then(|heartbeat| silence(key, heartbeat, lookup)),
        ..config
    })
}

fn assemble(
    key: &Key,
    spec: &PoolSpec,
    backends: Vec<BackendConfig>,
    lookup: &mut Lookup<'_>,
) -> Result<PoolConfig, Problem> {
    let mut policy = policy::compile(spec)?;
    let mut endpoints = backends.iter().flat_map(|backend| &backend.endpoints);
    let needed = endpoints.any(|endpoint| endpoint.target.server_name.is_some()).then(PoolTls::default);
    if let Some(tls) = spec.tls.as_ref().or(needed.as_ref()) {
        policy.tls = Some(Arc::new(tls::connector(key, tls, lookup)?));
    }
    Ok(PoolConfig { policy, backends, resolving: lookup.resolving })
}

/// Why a Backend that must show a heartbeat is out of rotation, if it is.
fn silence(owner: &Key, heartbeat: &Heartbeat, lookup: &mut Lookup<'_>) -> Option<Arc<str>> {
    let id = Id { kind: Kind::Lease, key: owner.sibling(&heartbeat.lease_name) };
    let why = match lookup.tolerate(|lookup| lookup.get(&id, Reason::LeaseNotFound, "spec.heartbeat.leaseName")) {
        Some(Content::Lease(lease)) if lease.alive => return None,
        Some(Content::Lease(lease)) if lease.is_complete() => "has expired",
        Some(_) => "needs both renewTime and leaseDurationSeconds",
        None => "cannot be read",
    };
    Some(format!("heartbeat: {id} {why}").into())
}
