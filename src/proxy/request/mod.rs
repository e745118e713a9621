//! The request path, top to bottom.

mod dry_run;
pub mod exchange;
mod forwarded_headers;
mod normalise;
mod prepare;
mod refusals;
pub mod response;
mod routing;
mod tls_policy;

use std::{rc::Rc, sync::Arc};

pub use dry_run::DryRun;
use exchange::Exchange;
use http::{Method, Request, Response, Version};
use http_body::Body;
use normalise::Accepted;
use prepare::RequestInfo;
use response::TrackedBody;
pub use tls_policy::ACME_CHALLENGE;
use tokio::time::Instant;

use super::state::{Worker, memory::Cost};
use crate::{
    filter::{Chain, ClientResponse, FilterContext, FilterResult, WorkerContext},
    snapshot::ClientCertPolicy,
    upstream,
    upstream::{Downstream, Pool, UpstreamRequest},
    wire::{Failure, IncomingBody, RequestBody, cdn_loop::Passes},
};

const LARGE_BODY: u64 = 64 * 1024;

/// The next step for a request that has passed all checks.
enum Plan {
    Forward(Arc<Pool>, UpstreamRequest),
    Filter(Option<Arc<Pool>>, Arc<Chain>, Box<FilterContext>),
}

/// Handles one request. `send_continue` is called, possibly more than once, when the request body is needed.
pub fn handle(
    request: Request<IncomingBody>,
    mut exchange: Exchange,
    send_continue: impl Fn(),
) -> impl Future<Output = Response<TrackedBody>> {
    let (head_only, version) = (request.method() == Method::HEAD, request.version());
    let cost = if request.body().size_hint().lower() >= LARGE_BODY { Cost::UPLOAD } else { Cost::REQUEST };
    // Runs before the future is created, which keeps the future small and cheap to move.
    let plan = plan(request, &mut exchange);
    async move {
        if plan.is_ok() && !exchange.try_charge(cost) && !Box::pin(exchange.wait_to_charge(cost)).await {
            return TrackedBody::new(Failure::MemoryLimit.into(), head_only, exchange);
        }
        let worker = &exchange.client.worker;
        let response = match plan {
            Ok(Plan::Forward(ref pool, ref request)) => {
                send_continue();
                forward(worker, pool, request, version).await
            }
            // The exchange owns the filter context, because limits and traces last until the response has ended.
            Ok(Plan::Filter(pool, chain, context)) => {
                let (chain, context) = exchange.filters.insert((chain, context));
                Box::pin(filter(worker, pool, chain, context, version, send_continue)).await
            }
            Err(response) => *response,
        };
        TrackedBody::new(response, head_only, exchange)
    }
}

/// The synchronous steps: validates the headers, finds the client's address and the route, and applies the TLS policy.
fn plan(request: Request<IncomingBody>, exchange: &mut Exchange) -> FilterResult<Plan> {
    let Exchange { client, record, deadline, .. } = exchange;
    let (mut head, body) = request.into_parts();
    let (proxy, peer, listener) = (&client.worker.proxy, client.peer.borrow(), client.listener.config.load());

    let accepted = normalise::accept_request(&mut head, &body);
    let address = forwarded_headers::apply(&mut head.headers, &peer, &proxy.settings.trusted_proxies);
    if client.worker.access_log.is_some() || client.worker.sampler.is_some() {
        record.describe(&head, address);
    }
    let report = |failure: &Failure| refusals::report(*failure, address);
    let Accepted { upgrade, proxy_authorization } = accepted.inspect_err(report)?;
    let passes = Passes::count(&head.headers).inspect_err(|_| refusals::report_loop(&head, address))?;

    let (route, pool) = routing::select(client, &listener, &mut head)?;
    record.series = Some(route.series.clone());
    let action = route.config.action.as_ref().filter(|action| action.pool.is_some() == pool.is_some());
    let action = action.ok_or(Failure::BrokenRoute)?;
    if tls_policy::needs_https(action.https, &head, |host| {
        proxy.snapshot.load().certificates.names(host, &proxy.settings.owners)
    }) {
        tls_policy::redirect_to_https(&head, client.listener.port.zip(proxy.https_port()))?;
    }
    let listener_policy =
        listener.tls.as_ref().and_then(|tls| tls.settings.client_ca.clone()).map(ClientCertPolicy::from);
    for check in listener_policy.iter().chain(&action.client_cert) {
        tls_policy::check_certificate(check, &peer, &mut head.headers, record.started)?;
    }

    let body = RequestBody::new(body);
    client.watch_upload(&body);
    let header_case =
        if proxy.settings.preserve_header_case { std::mem::take(&mut head.extensions) } else { Default::default() };
    let info = RequestInfo {
        body,
        downstream: Downstream { passes, header_case, logins: Some(client.logins.clone()) },
        client: address,
        upgrade,
        started: record.started,
        attempt_log: record.attempt_log(),
    };
    let original =
        action.filters.as_ref().map(|chain| (chain, prepare::original(&head, peer.tls.clone(), proxy_authorization)));
    let request = prepare::prepare(head, info, action)?;
    *deadline = request.deadline;
    Ok(match (original, pool) {
        (Some((chain, original)), pool) => {
            Plan::Filter(pool, chain.clone(), FilterContext::new(request, original).into())
        }
        (None, pool) => Plan::Forward(pool.ok_or(Failure::BrokenRoute)?, request),
    })
}

async fn forward(worker: &Worker, pool: &Pool, request: &UpstreamRequest, version: Version) -> ClientResponse {
    match upstream::forward(&worker.upstream, pool, request).await {
        Ok(mut response) => {
            normalise::prepare_response(&mut response, version);
            response.into()
        }
        Err(failure) => {
            refusals::report_body(request);
            failure.into()
        }
    }
}

async fn filter(
    worker: &Rc<Worker>,
    pool: Option<Arc<Pool>>,
    chain: &Chain,
    context: &mut FilterContext,
    version: Version,
    send_continue: impl Fn(),
) -> ClientResponse {
    let admitted = chain.admit(context, worker, &send_continue).await.and_then(|()| match &context.diverted {
        Some(other) => Ok(worker.pool(other).ok_or(Failure::Empty)?),
        None => Ok(pool.ok_or(Failure::NoRoute)?),
    });
    let forwarded = admitted.is_ok();
    let mut response = match admitted {
        Ok(pool) => {
            send_continue();
            context.request.started = Instant::now();
            forward(worker, &pool, &context.request, version).await
        }
        Err(mut response) => {
            refusals::report_body(&context.request);
            // The response may come from an auth service, so it needs normalising too.
            normalise::prepare_response(&mut response.response, version);
            *response
        }
    };
    chain.on_response(context, &mut response, forwarded).await;
    response
}
