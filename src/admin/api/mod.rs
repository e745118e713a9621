//! Every operation of the API.

pub mod demo_manifest_file;
mod diagnosis;
mod diagnosis_evidence;
mod edit;
mod fleet;
mod gateway_view;
mod history;
mod ingress_view;
mod object_view;
mod objects;
mod openapi;
mod replica_info;
pub mod top;
mod topology;

use std::sync::Arc;

use axum::Router;
use http::Method;
use openapi::Api;
use serde_json::{Value, json};

use super::{Admin, auth::login};
use crate::source::Kind;

pub fn router() -> Router<Arc<Admin>> {
    let mut api = Api::new();
    let kinds = Kind::ALL.into_iter().chain(Kind::GATEWAY_API);
    kinds.filter(|kind| kind.has_status()).for_each(|kind| add_kind(&mut api, kind));
    api.operation(Method::GET, "/gateway-kinds", "The kinds of Gateway API that have objects")
        .handler(gateway_view::kinds_in_use);

    api.operation(Method::GET, "/topology", "The graph from routes to pools to backends")
        .query_handler(topology::topology);
    api.operation(Method::GET, "/top", "The last ten seconds of each route and endpoint").query_handler(top::top);
    api.operation(Method::GET, "/analytics/summary", "Requests, errors and latency over a window")
        .query_handler(history::summary);
    api.operation(Method::GET, "/analytics/timeseries", "Requests, errors and latency for each minute or hour")
        .query_handler(history::timeseries);
    api.operation(Method::GET, "/analytics/top-routes", "Requests, errors and latency of the busiest routes")
        .query_handler(history::top_routes);
    api.operation(Method::GET, "/analytics/top-errors", "The paths that fail most").query_handler(history::top_errors);
    api.operation(Method::GET, "/analytics/requests", "Sampled requests, newest first")
        .query_handler(history::requests);
    api.operation(Method::GET, "/analytics/since", "Since when there is request history")
        .handler(super::peers::history_start_time::history_start);
    api.operation(Method::GET, "/audit", "Who changed what, newest first").query_handler(history::audit);
    api.operation(Method::GET, "/replicas", "The replicas, with their versions and snapshots").handler(fleet::replicas);
    api.operation(Method::GET, "/snapshot", "The snapshot that this replica serves").handler(replica_info::snapshot);
    api.operation(Method::POST, "/explain", "Where a request would go, and why it would fail; it is not sent")
        .body::<diagnosis::ExplainRequest>(json!({"url": "http://shop.example.com/cart"}))
        .handler(diagnosis::explain);
    api.operation(Method::GET, "/status", "Every route and pool, worst first, with causes")
        .query_handler(diagnosis::status);
    api.operation(Method::GET, "/log-level", "This replica's log level").handler(replica_info::log_level);
    api.operation(Method::PUT, "/log-level", "Set the log level until the process ends")
        .body::<replica_info::LogLevel>(json!({"level": "debug"}))
        .handler(replica_info::set_log_level);
    api.operation(Method::GET, "/auth/session", "Who is calling, and which replica responds")
        .handler(replica_info::session);
    api.operation(Method::POST, "/auth/login", "Exchange a Kubernetes token for a session cookie")
        .body::<login::Credentials>(json!({"token": ""}))
        .public_handler::<login::Login, _>(login::log_in);
    api.operation(Method::POST, "/auth/logout", "End the session").public_handler::<login::Login, _>(login::log_out);
    api.finish()
}

fn add_kind(api: &mut Api, kind: Kind) {
    let plural = kind.resource().plural;
    let (all, one) =
        (format!("/{plural}"), format!("/{plural}{}/{{name}}", if kind.is_namespaced() { "/{namespace}" } else { "" }));
    api.operation(Method::GET, &all, &format!("List {plural}"))
        .query_handler(move |request, selection| objects::list(request, kind, selection));
    api.operation(Method::GET, &one, "Get an object, with its current health")
        .handler(move |request| objects::get(request, kind));

    let spec = match kind {
        Kind::Pool => json!({"strategy": "LeastConn"}),
        Kind::Backend => json!({"pool": "web", "url": "http://10.0.0.7:8080"}),
        Kind::Route => json!({"pool": "web", "match": {"hosts": ["shop.example.com"]}}),
        Kind::Listener => json!({"protocol": "HTTP", "address": ":8081"}),
        _ => return,
    };
    api.operation(Method::POST, &all, "Create an object from a manifest, in JSON or YAML")
        .body::<Value>(json!({"metadata": {"name": "example"}, "spec": spec}))
        .returns_created()
        .handler(move |request| edit::create(request, kind));
    api.operation(Method::PATCH, &one, "Change an object with a JSON merge patch")
        .body::<Value>(json!({"spec": spec}))
        .handler(move |request| edit::patch(request, kind));
    api.operation(Method::PUT, &one, "Replace the spec; if metadata.generation is given, it must be current")
        .body::<Value>(json!({"spec": spec}))
        .handler(move |request| edit::replace(request, kind));
    api.operation(Method::DELETE, &one, "Delete an object").handler(move |request| edit::delete(request, kind));
}
