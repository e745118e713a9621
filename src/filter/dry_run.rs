//! Runs a filter chain without I/O and without changing its state, for `brolly explain`.

use std::sync::Arc;

use http::header;

use super::{
    Branch, Chain, Entry, Filter, FilterContext, FilterResult,
    access_rules::AnyOf,
    breaker::State,
    split::{Backend, Split},
};
use crate::{object_key::Key, upstream::Pool, wire::Failure};

/// What a filter does with the request.
pub enum DryStep {
    Expired,
    Applies,
    Answers,
    /// It depends on other requests or on another service, and is assumed to let the request pass.
    Assumed,
    /// It sends a random share of such requests to this pool.
    Shares(Key),
    /// It gives a random share of such requests to a backend that is invalid.
    FailsShare,
}

type Pools<'a> = &'a dyn Fn(&Key) -> Option<Arc<Pool>>;

impl Chain {
    /// Follows [`Chain::admit`], and tells `note` what each filter does. An error page that is another route's normal
    /// response, as with `error_page 418 = @other`, becomes an internal redirect.
    pub fn dry_run(
        &self,
        context: &mut FilterContext,
        body_length: u64,
        pools: Pools<'_>,
        note: &mut dyn FnMut(&Entry, DryStep),
    ) -> FilterResult {
        for entry in &self.0 {
            if context.internal_redirect.is_some() {
                break;
            } else if !entry.branches.contains(context.branch) {
                continue;
            }
            let step = if entry.is_active() {
                entry.filter.dry_run(context, body_length, pools)
            } else {
                Ok(DryStep::Expired)
            };
            let mut reply = match step {
                Ok(step) => {
                    note(entry, step);
                    if let Filter::Split(split) = &entry.filter {
                        self.other_shares(split, context.branch).for_each(|step| note(entry, step));
                    }
                    continue;
                }
                Err(reply) => reply,
            };
            note(entry, DryStep::Answers);
            let branch = context.branch;
            let mut pages = self.0.iter().filter(|entry| entry.branches.contains(branch));
            let page = pages.find(|entry| match &entry.filter {
                Filter::ErrorPages(pages) => pages.dry_run(context, &mut reply),
                _ => false,
            });
            page.inspect(|entry| note(entry, DryStep::Applies));
            return if context.internal_redirect.is_some() { Ok(()) } else { Err(reply) };
        }
        Ok(())
    }

    fn other_shares(&self, split: &Split, followed: Branch) -> impl Iterator<Item = DryStep> {
        let others = split.0.iter().filter(move |share| share.weight > 0 && share.branch != Some(followed));
        others.map(|share| {
            let mut own = self.0.iter().filter(|it| share.branch.is_some_and(|branch| it.branches.contains(branch)));
            let pool =
                own.find_map(|it| if let Filter::Backend(Backend(pool)) = &it.filter { Some(pool) } else { None });
            pool.map_or(DryStep::FailsShare, |pool| DryStep::Shares(pool.clone()))
        })
    }

    /// Whether some requests go to a weighted backend that is invalid.
    pub fn has_invalid_share(&self) -> bool {
        let mut splits =
            self.0.iter().filter_map(|it| if let Filter::Split(split) = &it.filter { Some(split) } else { None });
        splits.any(|split| split.0.iter().any(|share| share.weight > 0 && share.branch.is_none()))
    }

    /// The pools that take some requests in place of the route's own pool, in normal operation. Each has its filter's name.
    pub fn serving_pools(&self) -> impl Iterator<Item = (&'static str, &Key)> {
        self.0.iter().filter_map(|entry| match &entry.filter {
            Filter::Canary(canary) => Some((entry.name, &canary.pool)),
            Filter::ProxyPass(pass) => Some((entry.name, &pass.pool)),
            Filter::Backend(Backend(pool)) => Some((entry.name, pool)),
            _ => None,
        })
    }
}

impl Filter {
    fn dry_run(&self, context: &mut FilterContext, body_length: u64, pools: Pools<'_>) -> FilterResult<DryStep> {
        let has_password = context.request.headers.contains_key(header::AUTHORIZATION);
        match self {
            Self::BasicAuth(_) if !has_password => Err(Failure::Unauthorized.into()),
            // A password is not checked, so that this cannot be used to guess one.
            Self::BasicAuth(_) => {
                context.set_header(&header::AUTHORIZATION, None);
                Ok(DryStep::Assumed)
            }
            Self::Jwt(jwt) => jwt.dry_run(context).map(|()| DryStep::Assumed),
            Self::AnyOf(any) => any_of(any, context, has_password),
            Self::Body(body) if body_length > body.max_size => Err(Failure::BodyTooLarge.into()),
            Self::Body(_) => Ok(DryStep::Applies),
            Self::Breaker(breaker) if breaker.state() == State::Tripped => {
                breaker.fall_back(context).map(|()| DryStep::Applies)
            }
            Self::Canary(canary) => {
                let pool = pools(&canary.pool).filter(|pool| !pool.members.is_empty());
                let choice = pool.map_or(Some(false), |pool| canary.decide(context, &pool, || pools(&canary.main)));
                if choice == Some(true) {
                    context.diverted = Some(canary.pool.clone());
                }
                Ok(choice.map_or_else(|| DryStep::Shares(canary.pool.clone()), |_| DryStep::Applies))
            }
            // The heaviest share is followed.
            Self::Split(Split(shares)) => {
                let valid = shares.iter().filter(|share| share.weight > 0 && share.branch.is_some());
                let heaviest = valid.min_by_key(|share| std::cmp::Reverse(share.weight));
                context.branch = heaviest.and_then(|share| share.branch).ok_or(Failure::BrokenRoute)?;
                Ok(DryStep::Applies)
            }
            Self::Backend(Backend(pool)) => {
                context.diverted.get_or_insert_with(|| pool.clone());
                Ok(DryStep::Applies)
            }
            Self::Standby(standby) => {
                standby.apply_with(context, pools);
                Ok(DryStep::Applies)
            }
            other => other.apply(context).map_or(Ok(DryStep::Assumed), |result| result.map(|()| DryStep::Applies)),
        }
    }
}

fn any_of(any: &AnyOf, context: &FilterContext, has_password: bool) -> FilterResult<DryStep> {
    match any.addresses.decide(context.request.client, &context.request.method) {
        Some(true) => Ok(DryStep::Applies),
        _ if any.forward_auth.is_some() || (any.basic_auth.is_some() && has_password) => Ok(DryStep::Assumed),
        _ if any.basic_auth.is_some() => Err(Failure::Unauthorized.into()),
        Some(false) => Err(Failure::Forbidden.into()),
        None => Ok(DryStep::Applies),
    }
}
