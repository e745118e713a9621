//! Compiles a Route.

use std::sync::Arc;

use http::HeaderValue;

use super::{matcher, passthrough, passthrough::HostUse};
use crate::{
    api::{BUILT_IN_LISTENERS, HostHeader, Problem, Reason, RouteSpec, RouteTls},
    compile::shared::{
        conflicts::{RoutePosition, is_reserved_for_others, note_foreign_hosts},
        filter,
        lookup::{Lookup, Reads},
        resilience, tls,
    },
    object_key::Key,
    routing::{Matcher, PathMatcher, Placement},
    snapshot::{Action, Https, RouteConfig, RouteMode, Strip},
    source::{Content, Id, Kind, Object},
};

pub struct Summary {
    pub problems: Vec<Problem>,
    /// False if the Route returns 500, has an invalid match, or lists only hosts of other namespaces.
    pub valid: bool,
    /// `None` if the Route is disabled or its match is invalid.
    pub place: Option<RoutePosition>,
    pub host_use: Option<Box<HostUse>>,
    pub reads: Reads,
}

pub fn compile(object: &Object, mut lookup: Lookup<'_>) -> (Summary, Option<RouteConfig>) {
    let (key, created) = (&object.id.key, object.created.unwrap_or(i64::MAX));
    let compiled = lookup.tolerate(|lookup| {
        let Content::Route(spec) = &object.content else { return Err(object.decode_error()) };
        let matcher = matcher::compile(spec).map_err(|problem| object.problem().cloned().unwrap_or(problem))?;
        let action = lookup
            .tolerate(|lookup| object.problem().cloned().map_or_else(|| action(key, spec, &matcher, lookup), Err));
        note_foreign_hosts(key, &matcher.hosts, "spec.match.hosts", lookup);
        note_missing_listeners(&matcher, lookup);
        let placement = Placement { key: key.clone(), priority: spec.priority, created, matcher };
        let certificate_binding = spec.tls.as_deref().and_then(|tls| tls::certificate_binding(&placement, tls, lookup));
        Ok((spec.enabled, RouteConfig { placement, action, certificate_binding }))
    });
    let owners = &lookup.settings.owners;
    let valid = compiled.as_ref().is_some_and(|(_, RouteConfig { action, placement, .. })| {
        action.is_some()
            && !placement.hosts().all(|host| host.is_some_and(|host| is_reserved_for_others(key, host, owners)))
    });
    let mut config = compiled.filter(|(enabled, _)| *enabled).map(|(_, config)| config);
    if let Some((config, Content::Route(spec))) = config.as_mut().zip(Some(&object.content))
        && passthrough_tls(spec).is_some()
    {
        // An invalid passthrough Route keeps its connections, and closes them, so that they reach no other route.
        config.action.get_or_insert_with(|| Action { mode: RouteMode::TlsPassthrough, ..Action::default() });
    }
    let place = config.as_ref().map(|config| RoutePosition::of(&config.placement, owners));
    let host_use =
        config.as_ref().and_then(|config| HostUse::of(config, |host| !owners.exclude(key.namespace(), host)));
    (Summary { problems: lookup.problems, valid, place, host_use, reads: lookup.reads }, config)
}

fn passthrough_tls(spec: &RouteSpec) -> Option<&RouteTls> {
    spec.tls.as_deref().filter(|tls| tls.passthrough == Some(true))
}

fn action(key: &Key, spec: &RouteSpec, matcher: &Matcher, lookup: &mut Lookup<'_>) -> Result<Action, Problem> {
    if let Some(tls) = passthrough_tls(spec) {
        return passthrough::action(key, spec, tls);
    }
    if spec.pool.is_none() && spec.filters.iter().all(|filter| filter.redirect.is_none() && filter.respond.is_none()) {
        return Err(Problem::invalid("spec.pool", "is required, unless a redirect or respond filter answers"));
    }
    let strip = match &matcher.path {
        _ if !spec.strip_prefix => None,
        PathMatcher::Exact(prefix) | PathMatcher::Prefix(prefix) if spec.matches.path.is_some() => {
            let prefix = prefix.trim_end_matches('/');
            let value = HeaderValue::from_str(prefix).ok().filter(|_| !prefix.is_empty());
            value.map(|value| Strip { segments: prefix.matches('/').count(), prefix: value })
        }
        _ => return Err(Problem::invalid("spec.stripPrefix", "needs match.path.prefix or match.path.exact")),
    };
    let client_ca = spec.tls.as_deref().and_then(|tls| tls.client_ca_secret_name.as_ref());
    Ok(Action {
        mode: RouteMode::Http,
        pool: spec.pool.as_ref().map(|name| key.sibling(name)),
        strip,
        preserve_host: spec.host_header.map(|choice| choice == HostHeader::Preserve),
        timeout: spec.timeout.as_ref().map(|timeout| timeout.get()),
        retry: spec.retry.as_deref().map(resilience::retry).transpose()?,
        filters: (!spec.filters.is_empty())
            .then(|| filter::chain(key, &spec.filters, lookup).map(Arc::new))
            .transpose()?,
        tracing: Default::default(),
        defers_https: false,
        https: if spec.tls.as_deref().is_some_and(|tls| tls.redirect) { Https::Required } else { Https::Optional },
        client_cert: client_ca
            .map(|name| tls::client_ca(&key.sibling(name), "spec.tls.clientCaSecretName", lookup).map(Into::into))
            .transpose()?,
    })
}

fn note_missing_listeners(matcher: &Matcher, lookup: &mut Lookup<'_>) {
    for name in matcher.listeners.iter().filter(|name| !BUILT_IN_LISTENERS.contains(&&***name)) {
        let id = Id { kind: Kind::Listener, key: Key::new("", name) };
        lookup.tolerate(|lookup| lookup.get(&id, Reason::ListenerNotFound, "spec.listeners"));
    }
}
