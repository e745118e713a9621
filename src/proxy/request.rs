//! The request path, top to bottom.

use std::{rc::Rc, sync::Arc};

use http::{Method, Request, Response, Version, request::Parts};
use tokio::time::Instant;

use super::{
    client::Client,
    exchange::Exchange,
    forwarded, head,
    outbound::{self, Arrived},
    reply::Reply,
    secure,
    worker::Worker,
};
use crate::{
    filter::{Answer, Flow, Passage, Surroundings},
    routing::Normal,
    snapshot::{ClientCheck, ListenerConfig, Route},
    upstream::{self, Outbound, Pool, Upload},
    wire::{Failure, Received},
};

/// What is to be done with a request that no check has turned away.
enum Plan {
    Forward(Arc<Pool>, Outbound),
    Filter(Option<Arc<Pool>>, Box<Passage>),
}

/// Answers one request. `go_ahead` is called, perhaps more than once, when it is known that the body is wanted.
pub fn handle(
    request: Request<Received>,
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
            Ok(Plan::Filter(pool, passage)) => {
                Box::pin(filter(worker, pool, exchange.passage.insert(passage), version, go_ahead)).await
            }
            Err(answer) => *answer,
        };
        Reply::new(answer, head_only, exchange)
    }
}

/// Everything up to the first wait: check the head, find the client and the route, and see that TLS is as it must be.
fn plan(request: Request<Received>, exchange: &mut Exchange) -> Flow<Plan> {
    let Exchange { client, record, deadline, .. } = exchange;
    let (mut head, body) = request.into_parts();
    let (proxy, peer, listener) = (&client.worker.proxy, client.peer.borrow(), client.listener.config.load());

    let accepted = head::accept_request(&mut head, &body);
    let address = forwarded::apply(&mut head.headers, &peer, &proxy.settings.trusted_proxies);
    if client.worker.access_log.is_some() || client.worker.sampler.is_some() {
        record.describe(&head, address);
    }
    let websocket = accepted?.websocket;

    let (route, pool) = select(client, &listener, &head)?;
    record.series = Some(route.series.clone());
    let action = route.config.action.as_ref().filter(|action| action.pool.is_some() == pool.is_some());
    let action = action.ok_or(Failure::BrokenRoute)?;
    if secure::needs_https(action.https, &head, |host| {
        proxy.snapshot.load().certificates.names(host, &proxy.settings.owners)
    }) {
        secure::redirect_to_https(&head, client.listener.port.zip(proxy.https_port()))?;
    }
    let of_listener = listener.tls.as_ref().and_then(|tls| tls.settings.client_ca.clone()).map(ClientCheck::from);
    for check in of_listener.iter().chain(&action.client_check) {
        secure::check_certificate(check, peer.tls.as_deref(), &mut head.headers, record.started)?;
    }

    let arrived =
        Arrived { body: Upload::new(body), client: address, websocket, started: record.started, trail: record.trail() };
    let original = action.filters.as_ref().map(|chain| (chain, outbound::original(&head, peer.tls.clone())));
    let outbound = outbound::prepare(head, arrived, action)?;
    *deadline = outbound.deadline;
    Ok(match (original, pool) {
        (Some((chain, original)), pool) => Plan::Filter(pool, Passage::new(chain.clone(), outbound, original).into()),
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
    let (proxy, normal) = (&client.worker.proxy, Normal::of(head).map_err(Failure::BadRequest)?);
    let (snapshot, view) = (proxy.snapshot.load(), normal.view(&client.listener.name, &proxy.settings.owners));
    let found = snapshot.router.select(&view, normal.lax_paths(), listener.scope.as_ref());
    let route = found.map_err(Failure::BadRequest)?.ok_or(Failure::NoRoute)?;
    let pool = route.config.action.as_ref().and_then(|action| snapshot.pools.get(action.pool.as_ref()?));
    Ok((route.clone(), pool.cloned()))
}

async fn forward(worker: &Worker, pool: &Pool, request: &Outbound, version: Version) -> Answer {
    match upstream::forward(&worker.upstream, pool, request).await {
        Ok(mut response) => {
            head::prepare_response(&mut response, version);
            response.into()
        }
        Err(failure) => failure.into(),
    }
}

async fn filter(
    worker: &Rc<Worker>,
    pool: Option<Arc<Pool>>,
    passage: &mut Passage,
    version: Version,
    go_ahead: impl Fn(),
) -> Answer {
    let chain = passage.chain.clone();
    let admitted = chain.admit(passage, worker, &go_ahead).await.and_then(|()| match &passage.diverted {
        Some(other) => Ok(worker.pool(other).ok_or(Failure::Empty)?),
        None => Ok(pool.ok_or(Failure::NoRoute)?),
    });
    let forwarded = admitted.is_ok();
    let mut answer = match admitted {
        Ok(pool) => {
            go_ahead();
            passage.request.started = Instant::now();
            forward(worker, &pool, &passage.request, version).await
        }
        Err(mut answer) => {
            // It may be an auth service's.
            head::prepare_response(&mut answer.response, version);
            *answer
        }
    };
    chain.revise(passage, &mut answer, forwarded).await;
    answer
}
