//! The request path, top to bottom.

mod dry_run;
pub mod exchange;
mod forwarded_headers;
mod normalise;
mod prepare;
pub mod response;
mod tls_policy;

use std::{rc::Rc, sync::Arc};

pub use dry_run::DryRun;
use exchange::Exchange;
use http::{Method, Request, Response, Version, request::Parts};
use prepare::RequestInfo;
use response::Reply;
pub use tls_policy::ACME_CHALLENGE;
use tokio::time::Instant;

use super::state::{Client, Worker};
use crate::{
    filter::{Chain, ClientResponse, FilterContext, FilterResult, WorkerContext},
    routing::NormalisedRequest,
    snapshot::{ClientCertPolicy, ListenerConfig, Route},
    upstream,
    upstream::{Pool, UpstreamRequest},
    wire::{Failure, IncomingBody, RequestBody},
};

/// What is to be done with a request that no check has turned away.
enum Plan {
    Forward(Arc<Pool>, UpstreamRequest),
    Filter(Option<Arc<Pool>>, Arc<Chain>, Box<FilterContext>),
}

/// Answers one request. `go_ahead` is called, perhaps more than once, when it is known that the body is wanted.
pub fn handle(
    request: Request<IncomingBody>,
    mut exchange: Exchange,
    go_ahead: impl Fn(),
) -> impl Future<Output = Response<Reply>> {
    let (head_only, version) = (request.method() == Method::HEAD, request.version());
    // Done before the future is made, which keeps the future small and cheap to move.
    let plan = plan(request, &mut exchange);
    async move {
        let worker = &exchange.client.worker;
        let answer = match plan {
            Ok(Plan::Forward(ref pool, ref outbound)) => {
                go_ahead();
                forward(worker, pool, outbound, version).await
            }
            // The exchange keeps the passage, whose limits and traces last until the response has ended.
            Ok(Plan::Filter(pool, chain, context)) => {
                let (chain, context) = exchange.filters.insert((chain, context));
                Box::pin(filter(worker, pool, chain, context, version, go_ahead)).await
            }
            Err(answer) => *answer,
        };
        Reply::new(answer, head_only, exchange)
    }
}

/// Everything up to the first wait: check the head, find the client and the route, and see that TLS is as it must be.
fn plan(request: Request<IncomingBody>, exchange: &mut Exchange) -> FilterResult<Plan> {
    let Exchange { client, record, deadline, .. } = exchange;
    let (mut head, body) = request.into_parts();
    let (proxy, peer, listener) = (&client.worker.proxy, client.peer.borrow(), client.listener.config.load());

    let accepted = normalise::accept_request(&mut head, &body);
    let address = forwarded_headers::apply(&mut head.headers, &peer, &proxy.settings.trusted_proxies);
    if client.worker.access_log.is_some() || client.worker.sampler.is_some() {
        record.describe(&head, address);
    }
    let websocket = accepted?.websocket;

    let (route, pool) = select(client, &listener, &head)?;
    record.series = Some(route.series.clone());
    let action = route.config.action.as_ref().filter(|action| action.pool.is_some() == pool.is_some());
    let action = action.ok_or(Failure::BrokenRoute)?;
    if tls_policy::needs_https(action.https, &head, |host| {
        proxy.snapshot.load().certificates.names(host, &proxy.settings.owners)
    }) {
        tls_policy::redirect_to_https(&head, client.listener.port.zip(proxy.https_port()))?;
    }
    let of_listener = listener.tls.as_ref().and_then(|tls| tls.settings.client_ca.clone()).map(ClientCertPolicy::from);
    for check in of_listener.iter().chain(&action.client_cert) {
        tls_policy::check_certificate(check, peer.tls.as_deref(), &mut head.headers, record.started)?;
    }

    let arrived = RequestInfo {
        body: RequestBody::new(body),
        client: address,
        websocket,
        started: record.started,
        attempt_log: record.attempt_log(),
    };
    let original = action.filters.as_ref().map(|chain| (chain, prepare::original(&head, peer.tls.clone())));
    let outbound = prepare::prepare(head, arrived, action)?;
    *deadline = outbound.deadline;
    Ok(match (original, pool) {
        (Some((chain, original)), pool) => {
            Plan::Filter(pool, chain.clone(), FilterContext::new(outbound, original).into())
        }
        (None, pool) => Plan::Forward(pool.ok_or(Failure::BrokenRoute)?, outbound),
    })
}

/// The request's route and that route's pool, from one snapshot, which a long request then does not keep alive.
fn select(
    client: &Client,
    listener: &ListenerConfig,
    head: &Parts,
) -> Result<(Arc<Route>, Option<Arc<Pool>>), Failure> {
    if listener.broken {
        return Err(Failure::BrokenListener);
    }
    let (proxy, normal) = (&client.worker.proxy, NormalisedRequest::of(head).map_err(Failure::BadRequest)?);
    let (snapshot, view) = (proxy.snapshot.load(), normal.view(&client.listener.name, &proxy.settings.owners));
    let found = snapshot.router.select(&view, normal.lax_paths(), listener.scope.as_ref());
    let route = found.map_err(Failure::BadRequest)?.ok_or(Failure::NoRoute)?;
    let pool = route.config.action.as_ref().and_then(|action| snapshot.pools.get(action.pool.as_ref()?));
    Ok((route.clone(), pool.cloned()))
}

async fn forward(worker: &Worker, pool: &Pool, request: &UpstreamRequest, version: Version) -> ClientResponse {
    match upstream::forward(&worker.upstream, pool, request).await {
        Ok(mut response) => {
            normalise::prepare_response(&mut response, version);
            response.into()
        }
        Err(failure) => failure.into(),
    }
}

async fn filter(
    worker: &Rc<Worker>,
    pool: Option<Arc<Pool>>,
    chain: &Chain,
    context: &mut FilterContext,
    version: Version,
    go_ahead: impl Fn(),
) -> ClientResponse {
    let admitted = chain.admit(context, worker, &go_ahead).await.and_then(|()| match &context.diverted {
        Some(other) => Ok(worker.pool(other).ok_or(Failure::Empty)?),
        None => Ok(pool.ok_or(Failure::NoRoute)?),
    });
    let forwarded = admitted.is_ok();
    let mut answer = match admitted {
        Ok(pool) => {
            go_ahead();
            context.request.started = Instant::now();
            forward(worker, &pool, &context.request, version).await
        }
        Err(mut answer) => {
            // It may be an auth service's.
            normalise::prepare_response(&mut answer.response, version);
            *answer
        }
    };
    chain.on_response(context, &mut answer, forwarded).await;
    answer
}
