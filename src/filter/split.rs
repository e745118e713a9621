//! Weighted backends: splits a route's requests between pools, each of which may have filters of its own.
//!
//! A [`Split`] selects a branch of the chain. The backend's filters run only in that branch, and a [`Backend`] ends it.

use http::StatusCode;

use super::{Branch, Branches, Chain, ClientResponse, Entry, Filter, FilterContext, FilterResult, WorkerContext};
use crate::{
    object_key::Key,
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
        context.branch = self.draw().ok_or_else(|| invalid_backend(context))?;
        Ok(())
    }

    fn draw(&self) -> Option<Branch> {
        let total = self.0.iter().map(|share| u64::from(share.weight)).sum::<u64>();
        let (point, mut end) = (fastrand::u64(..total.max(1)), 0);
        let share = self.0.iter().find(|share| {
            end += u64::from(share.weight);
            point < end
        });
        share?.branch
    }
}

impl Chain {
    /// A chain that only splits, for a layer-4 route. An invalid backend has a weight but no pool.
    pub fn of_backends(backends: Vec<(u32, Option<Key>)>) -> Self {
        let (mut shares, mut entries) = (Vec::new(), Vec::new());
        for (weight, pool) in backends {
            let target = Branch::nth(entries.len() + 1).zip(pool);
            shares.push(Share { weight, branch: target.as_ref().map(|(branch, _)| *branch) });
            entries.extend(target.map(|(branch, pool)| Entry {
                branches: Branches::only(branch),
                ..Entry::permanent("backendRefs", Filter::Backend(Backend(pool)))
            }));
        }
        entries.insert(0, Entry::permanent("backendRefs", Filter::Split(Split(shares))));
        Self(entries)
    }

    /// Draws a pool from a chain that [`Self::of_backends`] has made.
    pub fn choose_backend(&self) -> Option<&Key> {
        let Filter::Split(split) = &self.0.first()?.filter else { return None };
        let branch = split.draw()?;
        self.0.iter().find_map(|entry| match &entry.filter {
            Filter::Backend(Backend(pool)) if entry.branches.contains(branch) => Some(pool),
            _ => None,
        })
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
