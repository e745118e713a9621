//! One attempt: one request, to one endpoint, as far as the head of the response.

mod connect;

use std::{future::poll_fn, pin::pin, task::Poll};

use http::{HeaderValue, Request, Response, StatusCode, header, uri::PathAndQuery};
use hyper::upgrade::Upgraded;
use scopeguard::ScopeGuard;
use tokio::time::Instant;

use super::{UpstreamRequest, WorkerState, response_body::ResponseBody, timeouts::AttemptTimeouts};
use crate::{
    upstream::{
        config::Protocol,
        connection::{SendError, UpstreamConnection, http2},
        endpoint::in_flight::InFlightGuard,
        pool::{Member, Pool},
    },
    wire::{
        Failure, IncomingBody, headers,
        request_body::{Progress, Reader},
    },
};

/// A failed attempt.
#[derive(Clone, Copy)]
pub struct AttemptError {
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

impl From<Failure> for AttemptError {
    fn from(failure: Failure) -> Self {
        Self { failure, stage: Stage::Sent }
    }
}

pub struct Attempt<'a> {
    pub local: &'a WorkerState,
    pub pool: &'a Pool,
    pub member: &'a Member,
    pub request: &'a UpstreamRequest,
    pub may_reuse: bool,
    pub started: Instant,
}

/// The head of a response, and what is needed to read on.
struct ResponseHead {
    response: Response<IncomingBody>,
    upgraded: Option<Upgraded>,
    timeouts: AttemptTimeouts,
    link: UpstreamConnection,
    /// When the connection was there to send on.
    ready_at: Instant,
}

impl Attempt<'_> {
    pub async fn run(&self, mut slot: InFlightGuard) -> Result<Response<Box<ResponseBody>>, AttemptError> {
        let (series, worker) = (&self.member.endpoint.series, self.local.worker);
        let cancelled = scopeguard::guard((), |()| series.count_cancelled(worker));
        let result = self.exchange().await;
        ScopeGuard::into_inner(cancelled);
        let ResponseHead { response, upgraded, timeouts, link, ready_at } =
            result.inspect_err(|miss| self.note_miss(miss, &mut slot))?;

        let now = Instant::now();
        self.note_answer(response.status(), ready_at, now, &mut slot);
        let mut response = response.map(|body| Box::new(ResponseBody::new(body, timeouts, link, slot, now)));
        if let Some(io) = upgraded {
            response.body_mut().upgrade(io);
        }
        Ok(response)
    }

    fn note_answer(&self, status: StatusCode, ready_at: Instant, now: Instant, slot: &mut InFlightGuard) {
        let (endpoint, policy) = (&self.member.endpoint, &self.pool.policy);
        endpoint.series.count(self.local.worker, Some(status.as_u16()), now - self.started);
        self.local.recent.count(endpoint.id, status.as_u16(), false, now - self.started, now);
        if let Some(breaker) = &policy.breaker {
            slot.answered(status, self.started, breaker);
        }
        if policy.ejection.is_some() {
            // From the end of the request, since a slow upload is the client's doing.
            match self.request.body.progress() {
                None => endpoint.time(now - ready_at),
                Some(Progress::Sent(at)) => endpoint.time(now - at),
                Some(_) => {}
            }
        }
    }

    fn note_miss(&self, AttemptError { failure, stage }: &AttemptError, slot: &mut InFlightGuard) {
        if !failure.blames_endpoint() || *stage == Stage::Stale {
            return;
        }
        let (endpoint, now) = (&self.member.endpoint, Instant::now());
        endpoint.series.count(self.local.worker, None, now - self.started);
        self.local.recent.count(endpoint.id, 0, true, Default::default(), now);
        if let Some(breaker) = self.pool.policy.breaker.as_ref().filter(|_| *stage != Stage::Unanswered) {
            slot.missed(*failure, self.started, breaker);
        }
    }

    async fn exchange(&self) -> Result<ResponseHead, AttemptError> {
        let (UpstreamRequest { body, deadline, .. }, policy) = (self.request, &self.pool.policy);
        let (endpoint, protocol) = (&self.member.endpoint, self.protocol());
        let stock = self.local.connections.to(endpoint.id, policy, || endpoint.gate());
        let (mut link, was_reused, ready_at) =
            match self.may_reuse.then(|| stock.reuse(protocol, self.started)).flatten() {
                Some(link) => (link, true, self.started),
                // Boxed because it is large and rare, and every request's future would carry it.
                None => Box::pin(self.connect(&stock, protocol))
                    .await
                    .map(|(link, reused)| (link, reused, Instant::now()))?,
            };

        let mut timeouts = AttemptTimeouts::new(&policy.timeouts, *deadline, body.clone(), link.take_timer(), ready_at);
        let answer = {
            let mut response = pin!(link.send(self.build_request(link.is_http2())?));
            poll_fn(|cx| match response.as_mut().poll(cx) {
                Poll::Ready(response) => Poll::Ready(response.map_err(|lost| miss(lost, was_reused, &timeouts))),
                Poll::Pending => timeouts.poll_expired(cx).map(|failure| Err(failure.into())),
            })
            .await
        };
        let mut response = answer.map_err(|mut miss| {
            match miss.failure {
                Failure::ReadTimeout | Failure::Deadline => link.distrust(),
                // HTTP/1 has no handshake, so this is where an endpoint that lacks it shows that.
                Failure::Reset | Failure::BadResponse if self.request.websocket && self.is_set_to_http2() => {
                    miss.failure = Failure::WrongProtocol;
                }
                _ => {}
            }
            miss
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
        Ok(ResponseHead { response, upgraded, timeouts, link, ready_at })
    }

    /// Unspecified only where TLS will settle it.
    fn protocol(&self) -> Protocol {
        let transport = self.member.endpoint.target.transport;
        match transport.protocol {
            _ if self.request.websocket => Protocol::Http1,
            Protocol::Unspecified if headers::is_grpc(&self.request.headers) => Protocol::Http2,
            Protocol::Unspecified if !transport.secure => Protocol::Http1,
            said => said,
        }
    }

    /// Whether the request has chosen the protocol, which the endpoint was never said to speak.
    fn insists(&self) -> bool {
        (self.request.websocket || headers::is_grpc(&self.request.headers))
            && self.protocol() != self.member.endpoint.target.transport.protocol
    }

    fn is_set_to_http2(&self) -> bool {
        self.member.endpoint.target.transport.protocol == Protocol::Http2
    }

    fn accepts_upgrade<B>(&self, response: &Response<B>) -> bool {
        self.request.websocket && headers::has_token(response.headers(), &header::UPGRADE, "websocket")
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
            http2::address(&mut request, self.member.endpoint.target.transport.secure)?;
        }
        Ok(request)
    }
}

fn miss(lost: SendError, reused: bool, timeouts: &AttemptTimeouts) -> AttemptError {
    let failure = timeouts.blame(if lost == SendError::Malformed { Failure::BadResponse } else { Failure::Reset });
    let stage = match lost {
        SendError::Unsent if reused => Stage::Stale,
        SendError::Unsent => Stage::Unsent,
        SendError::Unanswered if reused => Stage::Unanswered,
        _ => Stage::Sent,
    };
    AttemptError { failure, stage }
}
