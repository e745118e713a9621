//! The steps of the request path that need no connection, for `brolly explain`.

use std::net::IpAddr;

use http::request::Parts;
use tokio::time::Instant;

use super::{
    forwarded::{self, Peer},
    head,
    outbound::{self, Arrived},
    secure,
};
use crate::{
    filter::{Chain, Flow, Passage},
    snapshot::Action,
    wire::Failure,
};

pub struct Rehearsal {
    /// As routes see it.
    pub head: Parts,
    client: IpAddr,
    websocket: bool,
}

impl Rehearsal {
    pub fn begin(mut head: Parts, client: IpAddr, https: bool) -> Result<Self, Failure> {
        let websocket = head::accept_request(&mut head, &String::new())?.websocket;
        forwarded::apply(&mut head.headers, &Peer::new(client, &[]), &[]);
        if https {
            forwarded::pretend_https(&mut head.headers);
        }
        Ok(Self { head, client, websocket })
    }

    /// As far as the first filter.
    pub fn follow(self, action: &Action, is_certified: impl Fn(&str) -> bool) -> Flow<Passage> {
        let Self { head, client, websocket } = self;
        if secure::needs_https(action.https, &head, is_certified) {
            secure::redirect_to_https(&head, None)?;
        }
        let (original, chain) =
            (outbound::original(&head, None), action.filters.clone().unwrap_or(Chain(Vec::new()).into()));
        let arrived = Arrived { body: Default::default(), client, websocket, started: Instant::now(), trail: None };
        Ok(Passage::new(chain, outbound::prepare(head, arrived, action)?, original))
    }
}
