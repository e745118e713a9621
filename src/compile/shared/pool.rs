//! Builds a pool's configuration from a spec, whichever kind of object that spec came from.

use std::sync::Arc;

use super::{
    lookup::Lookup,
    parse_backend_url::{self, Upstream},
    pool_policy, resilience, resolve_endpoints, tls,
};
use crate::{
    api::{PoolSpec, PoolTls, Problem},
    object_key::Key,
    upstream::{
        Callout,
        config::{BackendConfig, PoolConfig},
    },
};

/// Compiles a URL that Brolly itself calls, such as an auth service. An address that cannot be used is left out, and
/// the problem is recorded in `lookup`.
pub fn callout(owner: &Key, url: &str, field: &str, lookup: &mut Lookup<'_>) -> Result<Callout, Problem> {
    let start = url.find("://").map_or(0, |at| at + 3);
    let (origin, rest) = url.split_at(url[start..].find(['/', '?']).map_or(url.len(), |at| start + at));
    let target = pool_policy::parse(&format!("/{}", rest.strip_prefix('/').unwrap_or(rest)), field)?;
    let (spec, key) = (PoolSpec::default(), owner.sibling(&format!("{}:{field}", owner.name())));
    let backend = resolve_endpoints::resolve(owner, &spec, parse_backend_url::parse_url(origin, field)?, field, lookup);
    Ok(Callout { config: assemble(&key, &spec, vec![backend], lookup)?, key, target })
}

pub fn own_backend(pool: &Key, spec: &PoolSpec, lookup: &mut Lookup<'_>) -> Option<BackendConfig> {
    Some(resolve_endpoints::resolve(pool, spec, Upstream::Service(spec.service.as_ref()?), "spec.service", lookup))
}

pub fn assemble(
    key: &Key,
    spec: &PoolSpec,
    backends: Vec<BackendConfig>,
    lookup: &mut Lookup<'_>,
) -> Result<PoolConfig, Problem> {
    let mut policy = pool_policy::compile(spec)?;
    policy.outlier_detection = resilience::outlier_detection(spec, lookup.settings);
    let mut endpoints = backends.iter().flat_map(|backend| &backend.endpoints);
    let needed = endpoints.any(|endpoint| endpoint.target.server_name.is_some()).then(PoolTls::default);
    if let Some(tls) = spec.tls.as_deref().or(needed.as_ref()) {
        policy.tls = Some(Arc::new(tls::connector(key, tls, lookup)?));
    }
    Ok(PoolConfig { policy, backends, resolving: lookup.resolving })
}

/// nginx does not verify the certificate of a service that it calls, unless it is told to.
pub fn skip_verification(callout: &mut Callout, lookup: &mut Lookup<'_>) -> Result<(), Problem> {
    if let Some(connector) = &mut callout.config.policy.tls {
        *connector =
            tls::connector(&callout.key, &PoolTls { insecure_skip_verify: true, ..PoolTls::default() }, lookup)?.into();
    }
    Ok(())
}
