//! One attempt: one request, to one endpoint, as far as the head of the response.

use std::{future::poll_fn, pin::pin, rc::Rc, task::Poll};

use http::{HeaderValue, Request, Response, StatusCode, header, uri::PathAndQuery};
use tokio::time::{Instant, timeout_at};

use super::{
    Download, Local, Member, Outbound, Pool,
    config::Protocol,
    connections::{Link, Lost, Stock},
    endpoint::Slot,
    fault::Fault,
    http2,
    patience::Patience,
    upload::Reader,
};
use crate::wire::{Failure, headers};

/// A failed attempt.
#[derive(Clone, Copy)]
pub struct Miss {
    pub failure: Failure,
    pub stage: Stage,
}

/// How far a failed attempt got, which decides whether the request may go again.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// The endpoint cannot have acted on the request.
    Unsent,
    /// The same, on a reused connection: only that connection is at fault.
    Stale,
    /// A reused connection closed with no answer, most likely just as the endpoint gave up on it as idle.
    Unanswered,
    Sent,
}

impl From<Failure> for Miss {
    fn from(failure: Failure) -> Self {
        Self { failure, stage: Stage::Sent }
    }
}

pub struct Attempt<'a> {
    pub local: &'a Local,
    pub pool: &'a Pool,
    pub member: &'a Member,
    pub request: &'a Outbound,
    pub may_reuse: bool,
    pub started: Instant,
}

impl Attempt<'_> {
    pub async fn run(&self, slot: Slot) -> Result<Response<Box<Download>>, Miss> {
        let result = self.exchange(slot).await;
        let series = &self.member.endpoint.series;
        match &result {
            Ok((response, at)) => series.count(self.local.worker, Some(response.status().as_u16()), *at - self.started),
            Err(miss) if miss.failure.blames_endpoint() && miss.stage != Stage::Stale => {
                series.count(self.local.worker, None, self.started.elapsed());
            }
            Err(_) => {}
        }
        result.map(|(response, _)| response)
    }

    async fn exchange(&self, slot: Slot) -> Result<(Response<Box<Download>>, Instant), Miss> {
        let (Outbound { body, deadline, .. }, policy) = (self.request, &self.pool.policy);
        let stock = self.local.connections.to(&self.member.endpoint, policy);
        let http2 = self.wants_http2();
        let reused = self.may_reuse.then(|| stock.reuse(http2, self.started)).flatten();
        let was_reused = reused.is_some();
        let (mut link, ready_at) = match reused {
            Some(link) => (link, self.started),
            // Boxed because it is large and rare, and every request's future would carry it.
            None => (Box::pin(self.connect(&stock, http2)).await?, Instant::now()),
        };

        let mut patience = Patience::new(&policy.timeouts, *deadline, body.clone(), link.take_alarm(), ready_at);
        let answer = {
            let mut response = pin!(link.send(self.build_request(http2)?));
            poll_fn(|cx| match response.as_mut().poll(cx) {
                Poll::Ready(response) => Poll::Ready(response.map_err(|lost| miss(lost, was_reused, &patience))),
                Poll::Pending => patience.poll_expired(cx).map(|failure| Err(failure.into())),
            })
            .await
        };
        let timed_out = |miss: &Miss| matches!(miss.failure, Failure::ReadTimeout | Failure::Deadline);
        let mut response = answer.inspect_err(|miss| {
            if timed_out(miss) {
                link.distrust()
            }
        })?;

        let upgraded = match response.status() {
            StatusCode::SWITCHING_PROTOCOLS if self.accepts_upgrade(&response) => {
                Some(hyper::upgrade::on(&mut response).await.or(Err(Failure::Reset))?)
            }
            status if status.is_informational() || headers::has_unknown_coding(response.headers()) => {
                return Err(Failure::BadResponse.into());
            }
            _ => None,
        };
        let now = Instant::now();
        let mut response = response.map(|body| Box::new(Download::new(body, patience, link, slot, now)));
        if let Some(io) = upgraded {
            response.body_mut().upgrade(io);
        }
        Ok((response, now))
    }

    fn wants_http2(&self) -> bool {
        match self.member.endpoint.target.protocol {
            _ if self.request.websocket => false,
            Protocol::Http1 => false,
            Protocol::Http2 => true,
            Protocol::Unspecified => headers::is_grpc(&self.request.headers),
        }
    }

    fn accepts_upgrade<B>(&self, response: &Response<B>) -> bool {
        self.request.websocket && headers::has_token(response.headers(), &header::UPGRADE, "websocket")
    }

    async fn connect(&self, stock: &Rc<Stock>, http2: bool) -> Result<Link, Miss> {
        let (endpoint, policy) = (&self.member.endpoint, &self.pool.policy);
        let limit = self.started + policy.timeouts.connect;
        let due = self.request.deadline.map_or(limit, |deadline| deadline.min(limit));
        let fault = match timeout_at(due, stock.open(endpoint, policy, http2)).await {
            Ok(Ok(link)) => {
                endpoint.reached();
                return Ok(link);
            }
            Ok(Err(fault)) => fault,
            Err(_) if due < limit => return Err(Failure::Deadline.into()),
            Err(_) => Fault::timeout(policy.timeouts.connect),
        };
        let failure = fault.failure();
        endpoint.unreachable(fault);
        Err(Miss { failure, stage: Stage::Unsent })
    }

    fn build_request(&self, http2: bool) -> Result<Request<Reader>, Failure> {
        let (outbound, backend) = (self.request, self.pool.backend(self.member));
        let (mut head, ()) = Request::new(()).into_parts();
        head.method = outbound.method.clone();
        head.headers = outbound.headers.clone();
        head.uri = match &*backend.path_prefix {
            "" => outbound.target.clone().into(),
            prefix => PathAndQuery::try_from(format!("{prefix}{}", outbound.target))
                .or(Err(Failure::BadRequest("the path is too long")))?
                .into(),
        };
        if !outbound.preserve_host.unwrap_or(backend.preserve_host) || !head.headers.contains_key(header::HOST) {
            head.headers.insert(header::HOST, backend.authority.clone());
        }
        if !http2 && !outbound.websocket && self.pool.policy.reuse.max_idle == 0 {
            head.headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        let mut request = Request::from_parts(head, outbound.body.reader());
        if http2 {
            http2::address(&mut request)?;
        }
        Ok(request)
    }
}

fn miss(lost: Lost, reused: bool, patience: &Patience) -> Miss {
    let failure = patience.blame(if lost == Lost::Malformed { Failure::BadResponse } else { Failure::Reset });
    let stage = match lost {
        Lost::Unsent if reused => Stage::Stale,
        Lost::Unsent => Stage::Unsent,
        Lost::Unanswered if reused => Stage::Unanswered,
        _ => Stage::Sent,
    };
    Miss { failure, stage }
}
