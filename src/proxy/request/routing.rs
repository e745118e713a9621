//! Finds a request's route and pool, and reports a path that is refused.

use std::sync::Arc;

use http::request::Parts;

use crate::{
    object_key::Key,
    proxy::state::Client,
    routing::{NormalisedRequest, listener_name, path},
    snapshot::{ListenerConfig, Route, Snapshot},
    telemetry::Refusal,
    upstream::Pool,
    wire::Failure,
};

static MALFORMED: Refusal =
    Refusal::client("host_or_path", "Correct the URL in the client. In a path, write a literal % as %25.");
static AMBIGUOUS_PATH: Refusal = Refusal::client(
    "path_ambiguous",
    "Send the path without dot segments, ;parameters or escaped slashes, or give both routes the same access control.",
);

/// Returns the route and its pool from one snapshot. Cloning them lets a long request outlive that snapshot.
///
/// If the route needs the path in the form that matched, this replaces the path in `head`.
pub fn select(
    client: &Client,
    listener: &ListenerConfig,
    head: &mut Parts,
) -> Result<(Arc<Route>, Option<Arc<Pool>>), Failure> {
    if listener.broken {
        return Err(Failure::BrokenListener);
    }
    let (proxy, peer) = (&client.worker.proxy, || client.peer.borrow().address);
    let normalised = NormalisedRequest::of(head).map_err(|why| {
        MALFORMED.report(peer(), format_args!("{why}; the path is {}", head.uri.path()));
        Failure::BadRequest(why)
    })?;
    let (snapshot, socket) = (proxy.snapshot.load(), &*client.listener.name);
    let mut view = normalised.view(socket, &proxy.settings.owners);
    view.listener = snapshot.virtual_listeners.routing_name(socket, view.host);
    let selection = snapshot.select(&view, normalised.readings(), listener.scope.as_ref()).map_err(|ambiguous| {
        AMBIGUOUS_PATH.report(peer(), ambiguous.detail);
        Failure::BadRequest(ambiguous.message)
    })?;
    // Ingresses and Routes have no virtual listeners, so on a shared socket they can be reached over any connection.
    let is_gateway_traffic = listener_name::is_exclusive(socket)
        || selection.as_ref().is_some_and(|it| it.route.config.placement.matcher.rule.is_some());
    if is_gateway_traffic && let Some(session) = &client.peer.borrow().tls {
        let server_name = session.server_name().unwrap_or_default().trim_end_matches('.');
        if snapshot.virtual_listeners.is_misdirected(socket, view.host, server_name) {
            return Err(Failure::Misdirected);
        }
    }
    let selection = selection.ok_or(Failure::NoRoute)?;
    let route = selection.route.clone();
    if selection.replaces_path {
        head.uri = path::with_path(&head.uri, selection.matched_path).map_err(Failure::BadRequest)?;
    }
    Ok(with_pool(route, &snapshot))
}

pub fn by_key(client: &Client, key: &Key) -> Option<(Arc<Route>, Option<Arc<Pool>>)> {
    let snapshot = client.worker.proxy.snapshot.load();
    Some(with_pool(snapshot.routes.get(key)?.clone(), &snapshot))
}

fn with_pool(route: Arc<Route>, snapshot: &Snapshot) -> (Arc<Route>, Option<Arc<Pool>>) {
    let pool = route.config.action.as_ref().and_then(|action| snapshot.pools.get(action.pool.as_ref()?)).cloned();
    (route, pool)
}
