//! The steps of the request path that need no connection, for `brolly explain`.

use std::net::IpAddr;

use http::{HeaderMap, request::Parts};
use tokio::time::Instant;

use super::{filtering, forwarded_headers, normalise, prepare, prepare::RequestInfo, tls_policy};
use crate::{
    filter::{FilterContext, FilterResult},
    proxy::state::Peer,
    routing::Placement,
    snapshot::Action,
    wire::{Failure, RequestId},
};

pub struct DryRun {
    /// The request after normalisation, as routes see it.
    pub head: Parts,
    client: IpAddr,
    claimed: HeaderMap,
    upgrade: bool,
}

impl DryRun {
    pub fn begin(mut head: Parts, client: IpAddr, https: bool) -> Result<Self, Failure> {
        let upgrade = normalise::accept_request(&mut head, &String::new())?.upgrade;
        let claimed = forwarded_headers::apply(&mut head.headers, &Peer::new(client, &[]), &[], None).claimed;
        if https {
            forwarded_headers::mark_as_https(&mut head.headers);
        }
        Ok(Self { head, client, claimed, upgrade })
    }

    /// Runs the steps between routing and the first filter.
    pub fn follow(self, action: &Action, is_certified: impl Fn(&str) -> bool) -> FilterResult<FilterContext> {
        let Self { head, client, claimed, upgrade } = self;
        let https_redirect = tls_policy::https_redirect(action, &head, is_certified, None)?;
        let id = RequestId::of(&head.headers);
        let original = prepare::original(&head, &id, claimed, &Peer::new(client, &[]), None);
        let info = RequestInfo {
            id,
            body: Default::default(),
            client,
            upgrade,
            downstream: Default::default(),
            started: Instant::now(),
            attempt_log: None,
        };
        let mut context = FilterContext::new(prepare::prepare(head, info, action)?, original);
        context.https_redirect = https_redirect;
        Ok(context)
    }

    /// The request to route again after an internal redirect.
    pub fn redirected(context: &FilterContext) -> Parts {
        prepare::undo(context).0
    }

    pub fn may_redirect(from: &Placement, to: &Placement) -> Result<(), Failure> {
        filtering::check_redirect(from, to)
    }

    /// Runs the steps between routing `head` again and the first filter of its new route.
    pub fn restart(
        context: &mut FilterContext,
        mut head: Parts,
        action: &Action,
        is_certified: impl Fn(&str) -> bool,
    ) -> FilterResult {
        let rewritten = std::mem::replace(&mut head.uri, context.original.target.clone().into());
        context.https_redirect = tls_policy::https_redirect(action, &head, is_certified, None)?;
        head.uri = rewritten;
        let request = prepare::prepare(head, prepare::undo(context).1, action)?;
        Ok(context.restart(request)?)
    }
}
