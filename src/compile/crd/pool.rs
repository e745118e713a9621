//! Compiles a Pool, with its Backends.

use std::{num::NonZero, sync::Arc};

use crate::{
    api::{BackendSpec, Heartbeat, PoolSpec, Problem, Reason},
    compile::shared::{
        default_pool,
        lookup::{Lookup, Reads},
        parse_backend_url::{Upstream, parse_url},
        pool::{assemble, own_backend},
        resolve_endpoints,
    },
    object_key::Key,
    source::{Content, Id, Kind, Object},
    upstream::config::{BackendConfig, PoolConfig},
};

pub struct Summary {
    pub valid: bool,
    /// The Pool's problems, and the unresolved references of its Backends.
    pub problems: Vec<(Id, Problem)>,
    pub reads: Reads,
}

pub fn compile(pool: &Object, mut lookup: Lookup<'_>) -> (Summary, Option<PoolConfig>) {
    let mut problems = Vec::new();
    let config = lookup.tolerate(|lookup| {
        let Content::Pool(spec) = &pool.content else { return Err(pool.decode_error()) };
        let mut backends: Vec<_> = own_backend(&pool.id.key, spec, lookup).into_iter().collect();
        for object in lookup.objects.children(&pool.id).filter(|child| child.id.kind == Kind::Backend) {
            let before = lookup.problems.len();
            backends.extend(member(object, spec, lookup));
            problems.extend(lookup.problems.drain(before..).map(|problem| (object.id.clone(), problem)));
        }
        let config = assemble(&pool.id.key, spec, backends, lookup)?;
        default_pool::check(&pool.id.key, spec, lookup).map(|()| config)
    });
    problems.extend(lookup.problems.into_iter().map(|problem| (pool.id.clone(), problem)));
    (Summary { valid: config.is_some(), problems, reads: lookup.reads }, config)
}

fn member(object: &Object, pool: &PoolSpec, lookup: &mut Lookup<'_>) -> Option<BackendConfig> {
    lookup.read(object);
    let ((spec, upstream), key) = (parse_backend(object).ok().filter(|(spec, _)| spec.enabled)?, &object.id.key);
    let config = resolve_endpoints::resolve(
        key,
        pool,
        upstream,
        if spec.url.is_some() { "spec.url" } else { "spec.service" },
        lookup,
    );
    Some(BackendConfig {
        key: Some(key.clone()),
        weight: spec.weight.0,
        max_concurrent: NonZero::new(spec.max_concurrent.0).or(config.max_concurrent),
        silence: spec.heartbeat.as_ref().and_then(|heartbeat| heartbeat_failure(key, heartbeat, lookup)),
        ..config
    })
}

/// Why the Backend's heartbeat takes it out of rotation, or `None` if the heartbeat is alive.
fn heartbeat_failure(owner: &Key, heartbeat: &Heartbeat, lookup: &mut Lookup<'_>) -> Option<Arc<str>> {
    let id = Id { kind: Kind::Lease, key: owner.sibling(&heartbeat.lease_name) };
    let why = match lookup.tolerate(|lookup| lookup.get(&id, Reason::LeaseNotFound, "spec.heartbeat.leaseName")) {
        Some(Content::Lease(lease)) if lease.alive => return None,
        Some(Content::Lease(lease)) if lease.is_complete() => "has expired",
        Some(_) => "needs both renewTime and leaseDurationSeconds",
        None => "cannot be read",
    };
    Some(format!("heartbeat: {id} {why}").into())
}

pub fn parse_backend(object: &Object) -> Result<(&BackendSpec, Upstream<'_>), Problem> {
    let Content::Backend(spec) = &object.content else {
        return Err(object.decode_error());
    };
    let upstream = match (&spec.url, &spec.service) {
        (Some(url), None) => parse_url(url, "spec.url")?,
        (None, Some(service)) => Upstream::Service(service),
        _ => return Err(Problem::invalid("spec", "set exactly one of url and service")),
    };
    Ok((spec, upstream))
}
