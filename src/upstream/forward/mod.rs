//! Forwards a request to a pool, and returns the response.

mod attempt;
pub mod callout;
mod failover;
mod hedge;
pub mod response_body;
mod retry;
pub mod stream;
mod timeouts;
mod worker_state;

use std::{net::IpAddr, rc::Rc, sync::Arc};

use failover::Failover;
use http::{HeaderMap, Method, Response, uri::PathAndQuery};
use response_body::ResponseBody;
use tokio::time::Instant;
pub use worker_state::WorkerState;

use super::{config::Retry, connection::ntlm_pinning::ConnectionAuth, pool::Pool};
use crate::{
    telemetry::{
        AttemptLog, Shed,
        spans::{Purpose, TraceHandle},
    },
    wire::{Failure, RequestBody, cdn_loop::LoopCount},
};

/// A request that has been routed and had its headers prepared.
#[derive(Clone)]
pub struct UpstreamRequest {
    pub method: Method,
    pub target: PathAndQuery,
    pub headers: HeaderMap,
    pub body: RequestBody,
    pub client: IpAddr,
    /// The hash key for load balancing, if a filter has computed one.
    pub hash: Option<u64>,
    /// Whether the headers offer a protocol upgrade.
    pub upgrade: bool,
    pub downstream: Downstream,
    /// The route's setting, which overrides the backend's.
    pub preserve_host: Option<bool>,
    /// The route's retry policy, which overrides the pool's.
    pub retry: Option<Arc<Retry>>,
    pub started: Instant,
    pub deadline: Option<Instant>,
    pub attempt_log: Option<Rc<AttemptLog>>,
}

/// What forwarding needs to know about how a request arrived. Filters cannot change it.
#[derive(Clone, Default)]
pub struct Downstream {
    pub passes: LoopCount,
    /// Whether the headers already name this pass. Otherwise each attempt adds it to its copy, which enlarges that copy.
    pub is_pass_recorded: bool,
    /// hyper's record of how the client wrote the header names, with `--preserve-header-case`.
    pub header_case: http::Extensions,
    /// The client connection's logins. `None` in a dry run.
    pub logins: Option<Rc<ConnectionAuth>>,
    /// `None` if tracing is off.
    pub trace: Option<TraceHandle>,
}

impl UpstreamRequest {
    /// Says in the request's spans that it is not for the route's backend.
    pub fn for_purpose(mut self, purpose: Purpose) -> Self {
        if let Some(trace) = &mut self.downstream.trace {
            trace.purpose = purpose;
        }
        self
    }
}

pub async fn forward(
    worker_state: &WorkerState,
    pool: &Pool,
    request: &UpstreamRequest,
) -> Result<Response<Box<ResponseBody>>, Failure> {
    let failover = Failover::new(worker_state, pool, request);
    let retry = request.retry.as_deref().or(pool.policy.retry.as_deref());
    let outcome = match failover.pick() {
        Ok(pick) if retry.is_none() && pool.policy.hedge.is_none() => failover.send(pick, request.started).await,
        // Boxed, so that pools without retries and hedging do not pay for this future's size.
        Ok(pick) => Box::pin(retry::send_with_retries(&failover, pick, retry)).await,
        Err(failure) => Err(failure.into()),
    };
    outcome.map(|(response, member)| failover.finish(response, member)).map_err(|error| {
        let reason = match error.failure {
            Failure::Empty => Shed::Empty,
            Failure::Saturated => Shed::Saturated,
            Failure::AllDown => Shed::AllDown,
            other => return other,
        };
        pool.state.series.count_shed(worker_state.worker, reason);
        error.failure
    })
}
