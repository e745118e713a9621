//! Every operation of the API.

pub mod demo_file;
mod edit;
mod history;
mod objects;
mod openapi;
mod replica;
pub mod top;
mod topology;
mod view;

use std::sync::Arc;

use axum::Router;
use http::Method;
use openapi::Api;
use serde_json::{Value, json};

use super::{Admin, auth::login};
use crate::source::Kind;

pub fn router() -> Router<Arc<Admin>> {
    let mut api = Api::new();
    Kind::ALL.into_iter().filter(|kind| kind.has_status()).for_each(|kind| add_kind(&mut api, kind));

    api.operation(Method::GET, "/topology", "The graph from routes to pools to backends").query(topology::topology);
    api.operation(Method::GET, "/top", "The last ten seconds of each route and endpoint").query(top::top);
    api.operation(Method::GET, "/analytics/summary", "Requests, errors and latency over a window")
        .query(history::summary);
    api.operation(Method::GET, "/analytics/timeseries", "The same for each minute or hour").query(history::timeseries);
    api.operation(Method::GET, "/analytics/top-routes", "The same for the busiest routes").query(history::top_routes);
    api.operation(Method::GET, "/analytics/top-errors", "The paths that fail most").query(history::top_errors);
    api.operation(Method::GET, "/analytics/requests", "Sampled requests, newest first").query(history::requests);
    api.operation(Method::GET, "/audit", "Who changed what, newest first").query(history::audit);
    api.operation(Method::GET, "/snapshot", "The snapshot that this replica serves").answer(replica::snapshot);
    api.operation(Method::POST, "/explain", "Where a request would go; nothing is sent")
        .body::<replica::Trial>(json!({"url": "http://shop.example.com/cart"}))
        .answer(replica::explain);
    api.operation(Method::GET, "/log-level", "This replica's log level").answer(replica::log_level);
    api.operation(Method::PUT, "/log-level", "Set it, until the process ends")
        .body::<replica::LogLevel>(json!({"level": "debug"}))
        .answer(replica::set_log_level);
    api.operation(Method::GET, "/auth/session", "Who is calling, and which replica answers").answer(replica::session);
    api.operation(Method::POST, "/auth/login", "Exchange a Kubernetes token for a session cookie")
        .body::<login::Credentials>(json!({"token": ""}))
        .open::<login::Login, _>(login::log_in);
    api.operation(Method::POST, "/auth/logout", "End the session").open::<login::Login, _>(login::log_out);
    api.finish()
}

fn add_kind(api: &mut Api, kind: Kind) {
    let plural = kind.resource().plural;
    let (all, one) =
        (format!("/{plural}"), format!("/{plural}{}/{{name}}", if kind.is_namespaced() { "/{namespace}" } else { "" }));
    api.operation(Method::GET, &all, &format!("List {plural}"))
        .query(move |call, selection| objects::list(call, kind, selection));
    api.operation(Method::GET, &one, "Get one, with its live health").answer(move |call| objects::get(call, kind));

    let spec = match kind {
        Kind::Pool => json!({"strategy": "LeastConn"}),
        Kind::Backend => json!({"pool": "web", "url": "http://10.0.0.7:8080"}),
        Kind::Route => json!({"pool": "web", "match": {"hosts": ["shop.example.com"]}}),
        Kind::Listener => json!({"protocol": "HTTP", "address": ":8081"}),
        _ => return,
    };
    api.operation(Method::POST, &all, "Create one from a manifest, in JSON or YAML")
        .body::<Value>(json!({"metadata": {"name": "example"}, "spec": spec}))
        .creating()
        .answer(move |call| edit::create(call, kind));
    api.operation(Method::PATCH, &one, "Change it with a JSON merge patch")
        .body::<Value>(json!({"spec": spec}))
        .answer(move |call| edit::patch(call, kind));
    api.operation(Method::PUT, &one, "Replace its spec; with metadata.generation, only if that still holds")
        .body::<Value>(json!({"spec": spec}))
        .answer(move |call| edit::replace(call, kind));
    api.operation(Method::DELETE, &one, "Delete it").answer(move |call| edit::delete(call, kind));
}
