//! Weighted backends: splits a route's requests between pools, each of which may have filters of its own.
//!
//! A [`Split`] selects a branch of the chain. The backend's filters run only in that branch, and a [`Backend`] ends it.

use http::StatusCode;

use super::{Branch, ClientResponse, FilterContext, FilterResult, WorkerContext};
use crate::{
    key::Key,
    wire::{Failure, headers},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Split(pub Vec<Share>);

#[derive(Clone, Debug, PartialEq)]
pub struct Share {
    pub weight: u32,
    /// `None` for an invalid backend. Its requests fail, and are not given to the other backends.
    pub branch: Option<Branch>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Backend(pub Key);

impl Split {
    pub(super) fn choose(&self, context: &mut FilterContext) -> FilterResult {
        let total = self.0.iter().map(|share| u64::from(share.weight)).sum::<u64>();
        let (point, mut end) = (fastrand::u64(..total.max(1)), 0);
        let share = self.0.iter().find(|share| {
            end += u64::from(share.weight);
            point < end
        });
        context.branch = share.and_then(|share| share.branch).ok_or_else(|| invalid_backend(context))?;
        Ok(())
    }
}

impl Backend {
    pub(super) fn select(&self, context: &mut FilterContext, worker: &impl WorkerContext) -> FilterResult {
        // A tripped breaker may already have selected its fallback pool.
        if context.diverted.is_none() {
            worker.pool(&self.0).ok_or_else(|| invalid_backend(context))?;
            context.diverted = Some(self.0.clone());
        }
        Ok(())
    }
}

/// 500, or for gRPC 503, which gRPC clients report as `UNAVAILABLE`.
fn invalid_backend(context: &FilterContext) -> Box<ClientResponse> {
    let mut reply = Box::<ClientResponse>::from(Failure::BrokenRoute);
    if headers::is_grpc(&context.request.headers) {
        *reply.response.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
    }
    reply
}
