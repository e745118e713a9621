//! Splits a route's requests between its main pool and a canary pool: by session, header, cookie, then weight.

use std::sync::Arc;

use http::HeaderName;

use super::{FilterContext, Interpolation, WorkerContext};
use crate::{object_key::Key, routing::Pattern, upstream::Pool, wire::headers};

#[derive(Clone, Debug, PartialEq)]
pub struct Canary {
    pub main: Key,
    pub pool: Key,
    pub rule: Rule,
    /// The hash key for the canary pool, if that pool uses consistent hashing.
    pub hash_by: Option<Interpolation>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    /// Without a pattern, the header's value must be `always` or `never`.
    pub header: Option<(HeaderName, Option<Pattern>)>,
    pub cookie: Option<String>,
    pub weight: u32,
    pub total: u32,
    /// Whether a client with an affinity cookie stays on the pool that set the cookie.
    pub sticky: bool,
}

impl Canary {
    /// A canary pool with no usable endpoint gets no requests.
    pub(super) fn choose(&self, context: &mut FilterContext, worker: &impl WorkerContext) {
        let Some(pool) = worker.pool(&self.pool).filter(|pool| pool.can_serve()) else { return };
        let choice = self.decide(context, &pool, || worker.pool(&self.main));
        if choice.unwrap_or_else(|| fastrand::u32(..self.rule.total) < self.rule.weight) {
            context.diverted = Some(self.pool.clone());
            self.hash_by.as_ref().inspect(|key| context.hash_by(key));
        }
    }

    /// Whether the request goes to the canary pool. `None` if chance decides.
    pub(super) fn decide(
        &self,
        context: &FilterContext,
        pool: &Pool,
        main: impl Fn() -> Option<Arc<Pool>>,
    ) -> Option<bool> {
        let (Rule { header, cookie, weight, total, sticky }, request) = (&self.rule, &context.original.headers);
        let by_session = match sticky {
            true if main().is_some_and(|main| main.has_session(request)) => Some(false),
            true => pool.has_session(request).then_some(true),
            false => None,
        };
        let by_header = || match header.as_ref()? {
            (name, Some(pattern)) => pattern.matches(request.get(name)?.as_bytes()).then_some(true),
            (name, None) => always_or_never(request.get(name)?.as_bytes()),
        };
        let by_cookie = || always_or_never(headers::cookie(request, cookie.as_ref()?)?);
        let by_weight = (*weight == 0 || weight >= total).then_some(*weight > 0);
        by_session.or_else(by_header).or_else(by_cookie).or(by_weight)
    }
}

fn always_or_never(word: &[u8]) -> Option<bool> {
    matches!(word, b"always" | b"never").then(|| word == b"always")
}
