//! Runs a route's filters around the forwarding of a request, and follows internal redirects to other routes.

use std::{rc::Rc, sync::Arc};

use http::{Version, header};
use tokio::time::Instant;

use super::{compression, exchange::Exchange, normalise, prepare, refusals, routing, tls_policy};
use crate::{
    filter::{Chain, ClientResponse, FilterContext, FilterResult, InternalRedirect, WorkerContext},
    proxy::state::{Client, Worker},
    routing::{PathMatcher, Placement},
    snapshot::Route,
    upstream::{self, Pool, UpstreamRequest},
    wire::Failure,
};

pub async fn run(
    exchange: &mut Exchange,
    mut route: Arc<Route>,
    mut pool: Option<Arc<Pool>>,
    version: Version,
    send_continue: impl Fn(),
) -> ClientResponse {
    let Exchange { client, record, filters: Some((chain, context)), .. } = exchange else {
        return Failure::BrokenRoute.into();
    };
    loop {
        let mut response = run_chain(&client.worker, pool, chain, context, version, &send_continue).await;
        let Some(redirect) = context.internal_redirect.take() else {
            let sent = (&context.original.method, version, &context.original.headers);
            compression::apply(&client.worker, chain.compression(context), sent, &mut response);
            return response;
        };
        (route, pool) = match route_again(client, &route, redirect, context) {
            Ok(next) => next,
            Err(response) => return *response,
        };
        record.series = Some(route.series.clone());
        *chain = route.config.action.as_ref().and_then(|action| action.filters.clone()).unwrap_or_default();
    }
}

pub async fn forward(worker: &Worker, pool: &Pool, request: &UpstreamRequest, version: Version) -> ClientResponse {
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

async fn run_chain(
    worker: &Rc<Worker>,
    pool: Option<Arc<Pool>>,
    chain: &Chain,
    context: &mut FilterContext,
    version: Version,
    send_continue: &impl Fn(),
) -> ClientResponse {
    let admitted = chain.admit(context, worker, send_continue).await.and_then(|()| match &context.diverted {
        Some(other) => Ok(worker.pool(other).ok_or(Failure::Empty)?),
        None => Ok(pool.ok_or(Failure::NoRoute)?),
    });
    let forwarded = admitted.is_ok();
    let mut response = match admitted {
        // The next route responds instead.
        _ if context.internal_redirect.is_some() => return Failure::NoRoute.into(),
        Ok(pool) => {
            send_continue();
            context.request.started = Instant::now();
            forward(worker, &pool, &context.request, version).await
        }
        Err(response) => {
            refusals::report_body(&context.request);
            *response
        }
    };
    // A response of an auth service needs normalising too, and so does an error page.
    if !forwarded {
        normalise::prepare_response(&mut response.response, version);
    }
    if chain.on_response(context, &mut response, forwarded, &**worker).await {
        let is_anonymous = !response.response.headers().contains_key(header::SERVER);
        normalise::prepare_response(&mut response.response, version);
        if is_anonymous {
            // A filter has removed it.
            response.response.headers_mut().remove(header::SERVER);
        }
    }
    response
}

/// Finds the next route, applies its TLS policy, and prepares `context` for its filters.
fn route_again(
    client: &Client,
    from: &Route,
    redirect: InternalRedirect,
    context: &mut FilterContext,
) -> FilterResult<(Arc<Route>, Option<Arc<Pool>>)> {
    let (listener, (mut head, info)) = (client.listener.config.load(), prepare::undo(context));
    let (route, pool) = match redirect {
        InternalRedirect::ByPath => routing::select(client, &listener, &mut head)?,
        InternalRedirect::To(key) => routing::by_key(client, &key).ok_or(Failure::BrokenRoute)?,
    };
    check_redirect(&from.config.placement, &route.config.placement)?;
    let action = route
        .config
        .action
        .as_ref()
        .filter(|action| action.pool.is_some() == pool.is_some())
        .ok_or(Failure::BrokenRoute)?;
    // A redirect to HTTPS names the client's own path.
    let rewritten = std::mem::replace(&mut head.uri, context.original.target.clone().into());
    context.https_redirect = tls_policy::enforce(client, &listener, action, &mut head, info.started)?;
    context.original.headers.clone_from(&head.headers);
    head.uri = rewritten;
    context.restart(prepare::prepare(head, info, action)?)?;
    Ok((route, pool))
}

/// Another namespace's auth service would be told the client's path, while its backend got the rewritten one.
pub fn check_redirect(from: &Placement, to: &Placement) -> Result<(), Failure> {
    match to.matcher.path {
        _ if to.key.namespace() == from.key.namespace() => Ok(()),
        PathMatcher::Fallback(_) => Err(Failure::NoRoute),
        _ => Err(Failure::RuleLimit("a rewrite has led to a path of another namespace")),
    }
}
