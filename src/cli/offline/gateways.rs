//! Stands in for the GatewayClasses and Gateways that a user cannot read, so that the user's routes can be compiled.
//!
//! A route's status shows whether Brolly serves it, and whether its Gateway has accepted it.

use serde_json::{Value, json};

use super::reader::Found;
use crate::{
    api::gateway::API_VERSION,
    compile::Settings,
    explain::cluster_evidence::parent_statuses,
    object_key::Key,
    source::{Change, Content, Id, Kind, Object, manifest},
};

const STAND_IN: &str = "not-visible";

/// Returns a note if a Gateway had to be assumed.
pub fn stand_in(found: &mut Found, settings: &mut Settings) -> Option<String> {
    let (mut added, mut has_moved_routes) = (Vec::new(), false);
    let controller = settings.gateway.controller_name.clone();
    let class = |name: &str| object(Kind::GatewayClass, &Key::new("", name), json!({"controllerName": controller}));
    for route in found.objects.ids().filter(|id| id.kind.is_gateway_route()).filter_map(|id| found.objects.get(id)) {
        let mut assumed = Vec::new();
        for status in parent_statuses(route).into_iter().filter(|it| it["controllerName"] == *controller) {
            let parent = serde_json::from_value(status["parentRef"].clone()).ok();
            let Some(parent) = parent.and_then(|parent| Id::of_parent(&parent, &route.id.key)) else { continue };
            match found.objects.get(&parent).map(|parent| &parent.content) {
                Some(Content::Gateway(spec)) if found.gaps.hides_kind(Kind::GatewayClass, "") => {
                    added.extend(class(&spec.gateway_class_name));
                }
                None if found.gaps.hides(&parent) && is_accepted(&status) => {
                    assumed.push(reference(&status["parentRef"]))
                }
                _ => {}
            }
        }
        if !assumed.is_empty() && matches!(route.id.kind, Kind::HTTPRoute | Kind::GRPCRoute) {
            let mut spec = route.spec();
            spec["parentRefs"] = assumed.into();
            let moved = object(route.id.kind, &route.id.key, spec)
                .filter(|it| it.decode_error.is_some() == route.decode_error.is_some());
            has_moved_routes |= moved.is_some();
            added.extend(moved.map(|it| Object { created: route.created, stored: route.stored.clone(), ..it }));
        }
    }
    if has_moved_routes {
        let (key, all) = (Key::new(STAND_IN, STAND_IN), json!({"namespaces": {"from": "All"}}));
        let listeners = json!([
            {"name": "http", "protocol": "HTTP", "port": 80, "allowedRoutes": all},
            {"name": "https", "protocol": "HTTPS", "port": 443, "allowedRoutes": all, "tls": {}},
        ]);
        added.extend(class(STAND_IN));
        added.extend(object(Kind::Gateway, &key, json!({"gatewayClassName": STAND_IN, "listeners": listeners})));
        // Only the shared Gateway can have an HTTPS listener without a certificate.
        let shared = &mut settings.gateway.shared_gateway;
        if shared.as_ref().is_none_or(|key| found.objects.get(&Id::new(Kind::Gateway, key)).is_none()) {
            *shared = Some(key);
        }
    }
    added.into_iter().for_each(|object| found.objects.apply(Change::Put(object), &mut found.change_set));
    has_moved_routes
        .then(|| "could not see the Gateways of your routes, so their listeners are assumed to take every host".into())
}

fn is_accepted(status: &Value) -> bool {
    let mut conditions = status["conditions"].as_array().into_iter().flatten();
    conditions.any(|condition| condition["type"] == "Accepted" && condition["status"] == "True")
}

/// A route that redirects to HTTPS is usually attached to one listener by its name, and the real route to the other.
fn reference(written: &Value) -> Value {
    let section = match (written["sectionName"].as_str().unwrap_or_default(), written["port"].as_u64()) {
        (_, Some(443)) => Some("https"),
        (_, Some(80)) => Some("http"),
        (name, _) => ["https", "http"].into_iter().find(|scheme| name.contains(scheme)),
    };
    json!({"namespace": STAND_IN, "name": STAND_IN, "sectionName": section})
}

fn object(kind: Kind, key: &Key, spec: Value) -> Option<Object> {
    let metadata = json!({"namespace": key.namespace(), "name": key.name()});
    manifest::object(json!({"apiVersion": API_VERSION, "kind": kind.to_string(), "metadata": metadata, "spec": spec}))
        .ok()?
}
