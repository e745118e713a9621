//! The request path, top to bottom.

mod alt_svc;
mod compression;
mod dry_run;
pub mod exchange;
mod filtering;
mod forwarded_headers;
mod normalise;
mod prepare;
mod refusals;
pub mod response;
mod routing;
mod spans;
mod tls_policy;

use std::sync::Arc;

pub use dry_run::DryRun;
use exchange::Exchange;
use forwarded_headers::Sender;
use http::{Method, Request, Response};
use http_body::Body;
use normalise::Accepted;
use prepare::RequestInfo;
use response::TrackedBody;
pub use tls_policy::ACME_CHALLENGE;

use super::state::memory::Cost;
use crate::{
    filter::{Chain, FilterContext, FilterResult},
    snapshot::Route,
    telemetry::spans::{Purpose, TraceHandle},
    upstream::{Downstream, Pool, UpstreamRequest},
    wire::{Failure, IncomingBody, RequestBody, RequestId, cdn_loop::LoopCount},
};

const LARGE_BODY: u64 = 64 * 1024;

/// The next step for a request that has passed all checks.
#[expect(clippy::large_enum_variant, reason = "boxing would cost an allocation for each request")]
enum Plan {
    Forward(Arc<Pool>, UpstreamRequest),
    Filter(Arc<Route>, Option<Arc<Pool>>, Arc<Chain>, Box<FilterContext>),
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
    let id = RequestId::of(request.headers());
    let plan = plan(request, &id, &mut exchange);
    async move {
        if plan.is_ok() && !exchange.try_charge(cost) && !Box::pin(exchange.wait_to_charge(cost)).await {
            return TrackedBody::new(Failure::MemoryLimit.into(), head_only, id, exchange);
        }
        let response = match plan {
            Ok(Plan::Forward(ref pool, ref request)) => {
                send_continue();
                let worker = &exchange.client.worker;
                let mut response = filtering::forward(worker, pool, request, version).await;
                compression::apply(worker, None, (&request.method, version, &request.headers), &mut response);
                response
            }
            // The exchange owns the filter context, because limits and traces last until the response has ended.
            Ok(Plan::Filter(route, pool, chain, context)) => {
                exchange.filters = Some((chain, context));
                Box::pin(filtering::run(&mut exchange, route, pool, version, send_continue)).await
            }
            Err(response) => *response,
        };
        TrackedBody::new(response, head_only, id, exchange)
    }
}

/// The synchronous steps: validates the headers, finds the client's address and the route, and applies the TLS policy.
fn plan(request: Request<IncomingBody>, id: &RequestId, exchange: &mut Exchange) -> FilterResult<Plan> {
    let Exchange { client, record, deadline, http3_port, .. } = exchange;
    let (mut head, body) = request.into_parts();
    let (proxy, peer, listener) = (&client.worker.proxy, client.peer.borrow(), client.listener.config.load());

    let accepted = normalise::accept_request(&mut head, &body);
    *http3_port = alt_svc::public_port(client, &head.headers);
    let real_ip = listener.clients.as_ref().and_then(|clients| clients.real_ip.as_ref());
    let Sender { address, claimed } =
        forwarded_headers::apply(&mut head.headers, &peer, &proxy.settings.trusted_proxies, real_ip);
    if client.worker.access_log.is_some() || client.worker.sampler.is_some() {
        record.describe(&head, address, id.value().clone());
    }
    let tracer = spans::Tracer::new(&client.worker, &listener, [address, peer.address]);
    tracer.as_ref().inspect(|tracer| tracer.begin(Default::default(), &head, record));
    let report = |failure: &Failure| refusals::report(*failure, address);
    let Accepted { upgrade, proxy_authorization } = accepted.inspect_err(report)?;
    let passes = LoopCount::count(&head.headers).inspect_err(|_| refusals::report_loop(&head, address))?;

    let (route, pool) = routing::select(client, &listener, &mut head)?;
    record.series = Some(route.series.clone());
    tracer.inspect(|tracer| tracer.follow_route(&route, &head, record));
    let action = route.config.action.as_ref().filter(|action| action.pool.is_some() == pool.is_some());
    let action = action.ok_or(Failure::BrokenRoute)?;
    let https_redirect = tls_policy::enforce(client, &listener, action, &mut head, record.started)?;
    let body = RequestBody::new(body);
    client.watch_upload(&body);
    let header_case =
        if proxy.settings.preserve_header_case { std::mem::take(&mut head.extensions) } else { Default::default() };
    let trace = record.trace.clone().map(|trace| TraceHandle { trace, purpose: Purpose::Backend });
    let info = RequestInfo {
        id: id.clone(),
        body,
        downstream: Downstream {
            passes,
            is_pass_recorded: action.filters.is_none(),
            header_case,
            logins: Some(client.logins.clone()),
            trace,
        },
        client: address,
        upgrade,
        started: record.started,
        attempt_log: record.attempt_log(),
    };
    // With filters this has to wait, because one could remove the header.
    if action.filters.is_none() {
        passes.record(&mut head.headers);
    }
    let original =
        action.filters.as_ref().map(|chain| (chain, prepare::original(&head, id, claimed, &peer, proxy_authorization)));
    let request = prepare::prepare(head, info, action)?;
    *deadline = request.deadline;
    Ok(match (original, pool) {
        (Some((chain, original)), pool) => {
            let mut context = Box::new(FilterContext::new(request, original));
            context.https_redirect = https_redirect;
            Plan::Filter(route.clone(), pool, chain.clone(), context)
        }
        (None, pool) => Plan::Forward(pool.ok_or(Failure::BrokenRoute)?, request),
    })
}
