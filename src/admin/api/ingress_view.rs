//! What the API shows of an Ingress: its paths with their health, and a manifest that kubectl accepts.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    gateway_view,
    topology::{Health, pool_health, route_health, weighted_backends},
};
use crate::{
    admin::peers::ObservedSnapshot,
    object_key::Key,
    report::endpoint_status::{self, ObservedEndpoint},
    source::{Content, Object},
};

#[derive(Serialize, JsonSchema)]
pub struct IngressPath {
    /// The route's name in metrics and analytics.
    route: String,
    /// The host and the path.
    path: String,
    /// The Service port or the Pool. Not set if Brolly itself responds.
    backend: Option<String>,
    health: Health,
}

/// The least healthy come first.
pub fn paths(routes: &[Key], snapshot: &ObservedSnapshot) -> Vec<IngressPath> {
    let mut paths = Vec::from_iter(routes.iter().filter_map(|key| {
        let config = &snapshot.routes.get(key)?.config;
        let (name, matcher) = (key.name().splitn(3, ':').last()?, &config.placement.matcher);
        let own = config.action.as_ref().and_then(|action| action.pool.as_ref());
        let weighted = config.filters().into_iter().flat_map(weighted_backends);
        let backends = Vec::from_iter(own.into_iter().chain(weighted).map(endpoint_status::pool_name));
        Some(IngressPath {
            route: key.to_string(),
            path: if key.ingress().is_some() { name.into() } else { gateway_view::describe_rule(name, matcher) },
            backend: (!backends.is_empty()).then(|| backends.join(", ")),
            health: route_health(config, snapshot),
        })
    }));
    paths.sort_by_key(|path| path.health);
    paths
}

pub fn has_path_down(routes: &[Key], snapshot: &ObservedSnapshot) -> bool {
    let mut routes = routes.iter().filter_map(|key| snapshot.routes.get(key));
    routes.any(|route| route_health(&route.config, snapshot) == Health::Down)
}

/// The reason and the summary for an Ingress that is valid, but has a path that is down.
pub fn why_down(ingress: &Key, routes: &[Key], snapshot: &ObservedSnapshot) -> (&'static str, String) {
    let mut pools = endpoint_status::pools_of_ingress(ingress, routes, snapshot).into_iter();
    match pools
        .find(|(_, pool)| pool_health(pool, &snapshot.health).0 == Health::Down)
        .map(|(key, pool)| (endpoint_status::pool_name(key), pool))
    {
        Some((name, pool)) if pool.members.is_empty() => ("NoEndpoints", format!("{name} has no ready endpoints")),
        Some((name, _)) => ("AllDown", format!("{name} has no usable endpoint")),
        None => ("PoolInvalid", "the pool of a path cannot be used".into()),
    }
}

/// The endpoints of all of its pools. Each has the name of its pool as its backend, unless it belongs to a Backend.
pub fn observe(ingress: &Key, routes: &[Key], snapshot: &ObservedSnapshot) -> Vec<ObservedEndpoint> {
    let mut all = Vec::new();
    for (key, pool) in endpoint_status::pools_of_ingress(ingress, routes, snapshot) {
        all.extend(snapshot.health.observe(pool, None).into_iter().map(|mut endpoint| {
            endpoint.status.backend.get_or_insert_with(|| endpoint_status::pool_name(key));
            endpoint
        }));
    }
    all
}

pub fn hosts(object: &Object) -> String {
    let Content::Ingress(spec) = &object.content else { return String::new() };
    let hosts: BTreeSet<_> =
        spec.rules.iter().map(|rule| if rule.host.is_empty() { "*" } else { &rule.host }).collect();
    Vec::from_iter(hosts).join(",")
}

/// Moves the annotations, which Brolly keeps with the spec, to the metadata, and removes the fields that are not set.
pub fn correct_manifest(manifest: &mut Value, class: Option<&str>) {
    let Some(spec) = manifest["spec"].as_object_mut() else { return };
    let mut annotations = spec.remove("annotations").filter(Value::is_object).unwrap_or(json!({}));
    if let Some(class) = class.filter(|_| spec.get("ingressClassName").is_none_or(Value::is_null)) {
        annotations["kubernetes.io/ingress.class"] = class.into();
    }
    remove_unset(&mut manifest["spec"]);
    if annotations != json!({}) {
        manifest["metadata"]["annotations"] = annotations;
    }
}

fn remove_unset(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(remove_unset),
        Value::Object(fields) => fields.retain(|_, field| {
            remove_unset(field);
            ![Value::Null, json!(""), json!(0), json!([]), json!({})].contains(field)
        }),
        _ => {}
    }
}
