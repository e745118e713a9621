//! The steps of the request path that need no connection, for `brolly explain`.

use std::net::IpAddr;

use http::{HeaderMap, request::Parts};
use tokio::time::Instant;

use super::{forwarded_headers, normalise, prepare, prepare::RequestInfo, tls_policy};
use crate::{
    filter::{FilterContext, FilterResult},
    proxy::state::Peer,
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
}
