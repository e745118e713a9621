//! Finds the objects that a spec refers to. They are fetched for it, and a change to one of them recompiles it.

use super::{Content, Id, Kind, annotation::typed_annotation};
use crate::{
    api::{
        Filter, Jwt, ObjectName, RouteSpec,
        ingress::{Destination, annotations},
    },
    object_key::Key,
};

/// The annotations of an Ingress that name a ConfigMap in the Ingress's namespace.
const CONFIG_MAP_ANNOTATIONS: [&str; 2] = ["custom-headers", "auth-proxy-set-headers"];
/// The keys of ingress-nginx's ConfigMap that name another ConfigMap, as `namespace/name`.
const CONFIG_MAP_KEYS: [&str; 2] = ["add-headers", "proxy-set-headers"];

/// `own` is the key of the object that has this content.
pub fn of(content: &Content, own: &Key) -> Box<[Id]> {
    let sibling = |(kind, name): (Kind, Option<&ObjectName>)| Some(Id { kind, key: own.sibling(name?) });
    match content {
        Content::Pool(spec) => {
            let secrets = spec.tls.iter().flat_map(|tls| [&tls.ca_secret_name, &tls.client_secret_name]);
            secrets.filter_map(|name| sibling((Kind::Secret, name.as_ref()))).collect()
        }
        Content::Backend(spec) => {
            spec.heartbeat.iter().filter_map(|it| sibling((Kind::Lease, Some(&it.lease_name)))).collect()
        }
        Content::Route(spec) => {
            let listeners = spec.listeners.iter().map(|name| Id { kind: Kind::Listener, key: Key::new("", name) });
            named_by_route(spec).filter_map(sibling).chain(listeners).collect()
        }
        Content::FilterSet(spec) => named_by_filters(&spec.filters).filter_map(sibling).collect(),
        Content::Listener(spec) => {
            let secrets = spec.tls.iter().flat_map(|tls| [&tls.default_secret, &tls.client_ca_secret]).flatten();
            secrets.map(|secret| Id { kind: Kind::Secret, key: secret.key() }).collect()
        }
        Content::Ingress(spec) => {
            let jwt = spec.annotations.get(annotations::JWT).and_then(|text| typed_annotation::<Jwt>(text).ok());
            let secrets = spec
                .tls
                .iter()
                .map(|tls| &*tls.secret_name)
                .chain(jwt.iter().flat_map(|jwt| [&jwt.secret_name, &jwt.ca_secret_name]).filter_map(Option::as_deref))
                .chain(annotations::secrets(&spec.annotations, own.namespace()));
            let pools = spec.backends().filter_map(|backend| match backend.destination() {
                Ok(Destination::Pool(name)) => Some((Kind::Pool, name)),
                _ => None,
            });
            let config_maps = CONFIG_MAP_ANNOTATIONS.into_iter().filter_map(|annotation| {
                annotations::secret_name(annotations::value(&spec.annotations, annotation)?, own.namespace()).ok()
            });
            let named = secrets.map(|name| (Kind::Secret, name)).chain(config_maps.map(|name| (Kind::ConfigMap, name)));
            let valid = named.filter(|(_, name)| name.parse::<ObjectName>().is_ok());
            valid.chain(pools).map(|(kind, name)| Id { kind, key: own.sibling(name) }).collect()
        }
        Content::ConfigMap(config_map) => {
            let named = CONFIG_MAP_KEYS.into_iter().filter_map(|key| {
                let (namespace, name) = config_map.data.get(key)?.trim().split_once('/')?;
                Some(Key::new(&namespace.parse::<ObjectName>().ok()?, &name.parse::<ObjectName>().ok()?))
            });
            named.map(|key| Id { kind: Kind::ConfigMap, key }).collect()
        }
        _ => super::gateway::references(content, own),
    }
}

fn named_by_route(spec: &RouteSpec) -> impl Iterator<Item = (Kind, Option<&ObjectName>)> {
    let tls = spec.tls.iter().flat_map(|tls| [&tls.secret_name, &tls.client_ca_secret_name]);
    tls.map(|name| (Kind::Secret, name.as_ref())).chain(named_by_filters(&spec.filters))
}

fn named_by_filters(filters: &[Filter]) -> impl Iterator<Item = (Kind, Option<&ObjectName>)> {
    filters.iter().flat_map(|filter| {
        let breaker = filter.breaker.as_deref();
        [
            (Kind::Secret, filter.basic_auth.as_ref().map(|auth| &auth.secret_name)),
            (Kind::Secret, filter.jwt.as_ref().and_then(|jwt| jwt.secret_name.as_ref())),
            (Kind::Secret, filter.jwt.as_ref().and_then(|jwt| jwt.ca_secret_name.as_ref())),
            (Kind::Secret, breaker.and_then(|breaker| breaker.on_tripped.as_ref()?.secret_name.as_ref())),
            (Kind::Secret, breaker.and_then(|breaker| breaker.on_standby.as_ref()?.secret_name.as_ref())),
            (Kind::Pool, breaker.and_then(|breaker| breaker.fallback.as_ref()?.pool.as_ref())),
            (Kind::Pool, filter.mirror.as_ref().map(|mirror| &mirror.pool)),
            (Kind::Pool, filter.error_pages.as_ref().map(|pages| &pages.pool)),
        ]
    })
}
