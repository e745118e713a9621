//! Finds a request's route and pool, and reports a path that is refused.

use std::sync::Arc;

use http::request::Parts;

use crate::{
    key::Key,
    proxy::state::Client,
    routing::{NormalisedRequest, path},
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
    let (snapshot, view) = (proxy.snapshot.load(), normalised.view(&client.listener.name, &proxy.settings.owners));
    let selection = snapshot.select(&view, normalised.readings(), listener.scope.as_ref()).map_err(|ambiguous| {
        AMBIGUOUS_PATH.report(peer(), ambiguous.detail);
        Failure::BadRequest(ambiguous.message)
    })?;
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
