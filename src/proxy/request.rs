//! The request path, top to bottom.

use std::sync::Arc;

use http::{Method, Request, Response, header, request::Parts, uri::PathAndQuery};

use super::{exchange::Exchange, forwarded, head, reply::Reply};
use crate::{
    routing::{View, normalise_host, path},
    snapshot::{Route, Snapshot, Strip},
    upstream::{self, Outbound, Pool, Upload},
    wire::{Failure, Received},
};

/// Answers one request. `go_ahead` is called once it is known that the body is wanted.
pub fn handle(
    request: Request<Received>,
    mut exchange: Exchange,
    go_ahead: impl FnOnce(),
) -> impl Future<Output = Response<Reply>> {
    let (head_only, version) = (request.method() == Method::HEAD, request.version());
    // Done before the future is made, which keeps the future small and cheap to move.
    let prepared = prepare(request, &mut exchange);
    async move {
        let (pool, outbound) = match &prepared {
            Ok(prepared) => prepared,
            Err(failure) => return Reply::refuse(*failure, head_only, exchange),
        };
        go_ahead();
        match upstream::forward(&exchange.client.worker.upstream, pool, outbound).await {
            Ok(mut response) => {
                head::prepare_response(&mut response, version);
                Reply::relay(response, exchange)
            }
            Err(failure) => Reply::refuse(failure, head_only, exchange),
        }
    }
}

/// Everything up to the first wait: check the head, find the client, the route and its pool.
fn prepare(request: Request<Received>, exchange: &mut Exchange) -> Result<(Arc<Pool>, Outbound), Failure> {
    let Exchange { client, record, deadline, .. } = exchange;
    let (mut head, body) = request.into_parts();
    let worker = &client.worker;

    let accepted = head::accept_request(&mut head, &body);
    let address = forwarded::apply(&mut head.headers, &client.peer, &worker.proxy.settings.trusted_proxies);
    if worker.access_log.is_some() {
        record.describe(&head, address);
    }
    let websocket = accepted?.websocket;

    let (route, pool) = select(&worker.proxy.snapshot.load(), &head)?;
    record.series = Some(route.series.clone());
    let (action, pool) = route.config.action.as_ref().zip(pool).ok_or(Failure::BrokenRoute)?;
    *deadline = action.timeout.map(|timeout| record.started + timeout);

    let outbound = Outbound {
        target: target(&mut head, action.strip.as_ref())?,
        method: head.method,
        headers: head.headers,
        body: Upload::new(body),
        client: address,
        websocket,
        preserve_host: action.preserve_host,
        started: record.started,
        deadline: *deadline,
        retry: action.retry.clone(),
        trail: record.trail(),
    };
    Ok((pool, outbound))
}

/// The request's route and that route's pool, from one snapshot, which a long request then does not keep alive.
fn select(snapshot: &Snapshot, head: &Parts) -> Result<(Arc<Route>, Option<Arc<Pool>>), Failure> {
    let authority = head.headers.get(header::HOST).map(|host| host.as_bytes()).unwrap_or_default();
    let host = normalise_host(authority).ok_or(Failure::BadRequest("the Host header is malformed"))?;
    let path = path::normalise(head.uri.path()).map_err(Failure::BadRequest)?;
    let query = head.uri.query().unwrap_or_default();
    let view = View { host: &host, path: &path.strict, query, method: &head.method, headers: &head.headers };

    let route = snapshot.router.find(&view);
    let once_decoded = path.decoded.as_ref().and_then(|path| snapshot.router.find(&View { path, ..view }));
    if once_decoded.is_some_and(|other| route.is_none_or(|route| !Arc::ptr_eq(route, other))) {
        return Err(Failure::BadRequest("the path is ambiguous: decoded, it belongs to another route"));
    }
    let route = route.ok_or(Failure::NoRoute)?;
    let pool = route.config.action.as_ref().and_then(|action| snapshot.pools.get(&action.pool));
    Ok((route.clone(), pool.cloned()))
}

/// The path and query to forward: the client's own bytes, less the route's prefix if that is stripped.
fn target(head: &mut Parts, strip: Option<&Strip>) -> Result<PathAndQuery, Failure> {
    let original = std::mem::take(&mut head.uri).into_parts().path_and_query.unwrap_or(PathAndQuery::from_static("/"));
    let path = match strip {
        Some(Strip { segments, prefix }) => {
            forwarded::add_prefix(&mut head.headers, prefix);
            path::strip_segments(original.path(), *segments)
        }
        None if original.as_str().starts_with('/') => return Ok(original),
        None => original.path(),
    };
    let path = if path.is_empty() { "/" } else { path };
    let target = original.query().map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"));
    target.try_into().or(Err(Failure::BadRequest("the path is malformed")))
}
