//! Turns a routed request into an [`UpstreamRequest`].

use std::{net::IpAddr, rc::Rc};

use http::{HeaderMap, HeaderValue, request::Parts, uri::PathAndQuery};
use tokio::time::Instant;

use super::forwarded_headers;
use crate::{
    filter::{FilterContext, OriginalRequest},
    proxy::state::Peer,
    routing::path,
    snapshot::{Action, Strip},
    telemetry::AttemptLog,
    upstream::{Downstream, UpstreamRequest},
    wire::{Failure, RequestBody, RequestId},
};

/// The parts of a request other than its request line and headers.
pub struct RequestInfo {
    pub id: RequestId,
    pub body: RequestBody,
    pub client: IpAddr,
    pub upgrade: bool,
    pub downstream: Downstream,
    pub started: Instant,
    pub attempt_log: Option<Rc<AttemptLog>>,
}

pub fn original(
    head: &Parts,
    id: &RequestId,
    claimed: HeaderMap,
    peer: &Peer,
    proxy_authorization: Option<HeaderValue>,
) -> OriginalRequest {
    let target = head.uri.path_and_query().cloned().unwrap_or(PathAndQuery::from_static("/"));
    OriginalRequest {
        id: id.clone(),
        method: head.method.clone(),
        version: head.version,
        target,
        headers: head.headers.clone(),
        claimed,
        peer: peer.address,
        tls: peer.tls.clone(),
        proxy_authorization,
    }
}

pub fn prepare(mut head: Parts, info: RequestInfo, action: &Action) -> Result<UpstreamRequest, Failure> {
    let RequestInfo { id, body, client, upgrade, downstream, started, attempt_log } = info;
    id.move_into(&mut head.headers);
    Ok(UpstreamRequest {
        target: target(&mut head, action.strip.as_ref())?,
        method: head.method,
        headers: head.headers,
        body,
        client,
        hash: None,
        upgrade,
        downstream,
        preserve_host: action.preserve_host,
        retry: action.retry.clone(),
        started,
        deadline: action.timeout.map(|timeout| started + timeout),
        attempt_log,
    })
}

/// The path and query to forward: the bytes that the client sent, without the route's prefix if that is stripped.
fn target(head: &mut Parts, strip: Option<&Strip>) -> Result<PathAndQuery, Failure> {
    let original = std::mem::take(&mut head.uri).into_parts().path_and_query.unwrap_or(PathAndQuery::from_static("/"));
    let path = match strip {
        Some(Strip { segments, prefix }) => {
            forwarded_headers::add_prefix(&mut head.headers, prefix);
            path::strip_segments(original.path(), *segments)
        }
        None if original.as_str().starts_with('/') => return Ok(original),
        None => original.path(),
    };
    let path = if path.is_empty() { "/" } else { path };
    let target = original.query().map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"));
    target.try_into().or(Err(Failure::BadRequest("the path is malformed")))
}

/// The reverse, for routing a request again after an internal redirect. It has the client's headers and the new path.
pub fn undo(FilterContext { request, original, .. }: &FilterContext) -> (Parts, RequestInfo) {
    let (mut head, ()) = http::Request::new(()).into_parts();
    (head.method, head.uri, head.headers) =
        (request.method.clone(), request.target.clone().into(), original.headers.clone());
    let UpstreamRequest { client, upgrade, started, .. } = *request;
    (
        head,
        RequestInfo {
            id: original.id.clone(),
            body: request.body.clone(),
            client,
            upgrade,
            downstream: request.downstream.clone(),
            started,
            attempt_log: request.attempt_log.clone(),
        },
    )
}
