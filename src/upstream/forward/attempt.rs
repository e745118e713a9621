//! One attempt to send a request to one endpoint, up to the response headers.

mod connect;

use std::{future::poll_fn, pin::pin, rc::Rc, task::Poll, time::Duration};

use http::{HeaderValue, Request, Response, StatusCode, header, uri::PathAndQuery};
use scopeguard::ScopeGuard;
use tokio::time::Instant;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::{UpstreamRequest, WorkerState, response_body::ResponseBody, timeouts::AttemptTimeouts};
use crate::{
    telemetry::{
        Refusal,
        spans::{Call, ClientSpan},
    },
    upstream::{
        config::Protocol,
        connection::{
            SendError, UpstreamConnection, connection_pool::ConnectionPool, http1_socket::Http1Socket, http2,
            ntlm_pinning::ConnectionAuth,
        },
        endpoint::{
            in_flight::InFlightGuard,
            outlier_detection::{Outcome, Sample},
        },
        pool::{Member, Pool},
    },
    wire::{
        Failure, IncomingBody, headers,
        request_body::{Progress, Reader},
        upgrade,
    },
};

static BAD_UPGRADE: Refusal =
    Refusal::backend("upgrade", "Make the backend answer 101 only with a protocol from the request's Upgrade header.");

/// A failed attempt.
#[derive(Clone, Copy)]
pub struct AttemptError {
    pub failure: Failure,
    pub stage: Stage,
}

/// How far a failed attempt got, which decides whether the request can safely be sent again.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// The endpoint did not process the request.
    Unsent,
    /// Like `Unsent`, but on a reused connection. Only that connection is at fault, not the endpoint.
    Stale,
    /// A reused connection closed without a response, probably because the endpoint's idle timeout had just expired.
    Unanswered,
    Sent,
}

impl From<Failure> for AttemptError {
    fn from(failure: Failure) -> Self {
        Self { failure, stage: Stage::Sent }
    }
}

pub struct Attempt<'a> {
    pub worker_state: &'a WorkerState,
    pub pool: &'a Pool,
    pub member: &'a Member,
    pub request: &'a UpstreamRequest,
    /// Set if the request must use connections that serve only this client.
    pub owner: Option<&'a Rc<ConnectionAuth>>,
    pub may_reuse: bool,
    pub started: Instant,
}

/// The response headers, and what is needed to read the body.
struct ResponseHead {
    response: Response<IncomingBody>,
    upgraded: Option<Box<Http1Socket>>,
    timeouts: AttemptTimeouts,
    connection: UpstreamConnection,
    /// When the connection became available.
    ready_at: Instant,
}

impl Attempt<'_> {
    pub async fn run(&self, mut in_flight: InFlightGuard) -> Result<Response<Box<ResponseBody>>, AttemptError> {
        let cancelled = scopeguard::guard(&mut in_flight, |in_flight| self.record_cancellation(in_flight));
        let mut span = self.request.downstream.trace.as_ref().and_then(|trace| trace.start_span(|| self.describe()));
        let result = self.exchange(span.as_deref()).await;
        ScopeGuard::into_inner(cancelled);
        if let Some(span) = &mut span {
            span.set_outcome(result.as_ref().map(|head| head.response.status()).map_err(|error| error.failure.label()));
        }
        let ResponseHead { response, upgraded, timeouts, connection, ready_at } =
            result.inspect_err(|error| self.record_error(error, &mut in_flight))?;

        let now = Instant::now();
        self.record_response(response.status(), ready_at, now, &mut in_flight);
        let mut response = response.map(|body| Box::new(ResponseBody::new(body, timeouts, connection, in_flight, now)));
        if let Some(io) = upgraded {
            response.body_mut().upgrade(io);
        }
        Ok(response)
    }

    fn describe(&self) -> Call<'_> {
        Call {
            method: &self.request.method,
            is_https: self.member.is_secure(),
            endpoint: self.member.address(),
            path: [&self.pool.backend(self.member).path_prefix, self.request.target.path()],
            pool: &self.pool.state.series.pool,
            pod: self.member.pod.as_deref(),
            started: self.started,
        }
    }

    fn record_response(&self, status: StatusCode, ready_at: Instant, now: Instant, in_flight: &mut InFlightGuard) {
        let (endpoint, policy) = (&self.member.endpoint, &self.pool.policy);
        endpoint.series.count(self.worker_state.worker, Some(status.as_u16()), now - self.started);
        self.worker_state.recent.count(endpoint.id, status.as_u16(), false, now - self.started, now);
        if let Some(breaker) = &policy.breaker {
            in_flight.on_response(status, self.started, breaker);
        }
        if policy.ejection.is_some() {
            self.waited(ready_at, now).inspect(|latency| endpoint.time(*latency));
        }
        if status.is_server_error() {
            self.compare(Outcome::Failed(&format_args!("status {}", status.as_u16())), now, in_flight);
        } else {
            self.compare(Outcome::Served(self.waited(ready_at, now)), now, in_flight);
        }
    }

    /// Clients may give up on an endpoint that hangs long before a timeout does.
    fn record_cancellation(&self, in_flight: &mut InFlightGuard) {
        self.member.endpoint.series.count_cancelled(self.worker_state.worker);
        let now = Instant::now();
        self.waited(self.started, now).inspect(|waited| self.compare(Outcome::Cancelled(*waited), now, in_flight));
    }

    /// The time since the end of the request, because a slow upload is not the endpoint's fault. `None` during the upload.
    fn waited(&self, ready_at: Instant, now: Instant) -> Option<Duration> {
        match self.request.body.progress() {
            None => Some(now - ready_at),
            Some(Progress::Sent(at)) => Some(now - at),
            Some(_) => None,
        }
    }

    /// Reports the outcome to outlier detection, if that is on.
    fn compare(&self, outcome: Outcome<'_>, now: Instant, in_flight: &mut InFlightGuard) {
        if let Some(siblings) = &self.pool.backend(self.member).siblings {
            let UpstreamRequest { method, target, .. } = self.request;
            let url = xxh3_64_with_seed(target.as_str().as_bytes(), xxh3_64(method.as_str().as_bytes()));
            in_flight.compare_with(siblings, &Sample { url, outcome, now });
        }
    }

    fn record_error(&self, AttemptError { failure, stage }: &AttemptError, in_flight: &mut InFlightGuard) {
        if !failure.blames_endpoint() || *stage == Stage::Stale {
            return;
        }
        let (endpoint, now) = (&self.member.endpoint, Instant::now());
        endpoint.series.count(self.worker_state.worker, None, now - self.started);
        self.worker_state.recent.count(endpoint.id, 0, true, Default::default(), now);
        if let Some(breaker) = self.pool.policy.breaker.as_ref().filter(|_| *stage != Stage::Unanswered) {
            in_flight.on_error(*failure, self.started, breaker);
        }
        // An endpoint that cannot be reached is already out of rotation.
        if *stage == Stage::Sent {
            self.compare(Outcome::Failed(&failure.label()), now, in_flight);
        }
    }

    async fn exchange(&self, span: Option<&ClientSpan>) -> Result<ResponseHead, AttemptError> {
        let (UpstreamRequest { body, .. }, policy) = (self.request, &self.pool.policy);
        let endpoint = &self.member.endpoint;
        let connections =
            self.worker_state.connections.to(endpoint.id, policy, self.owner, || endpoint.connection_limit());
        let protocol =
            if connections.requires_http1.get() && !self.is_grpc() { Protocol::Http1 } else { self.protocol() };
        let (mut connection, was_reused, ready_at) =
            match self.may_reuse.then(|| connections.reuse(protocol, self.started)).flatten() {
                Some(connection) => (connection, true, self.started),
                // Boxed, because this future is large and rarely needed.
                None => Box::pin(self.connect(&connections, protocol))
                    .await
                    .map(|(connection, reused)| (connection, reused, Instant::now()))?,
            };

        let mut timeouts =
            AttemptTimeouts::new(&policy.timeouts, self.deadline(), body.clone(), connection.take_timer(), ready_at);
        let result = {
            let mut response = pin!(connection.send(self.build_request(connection.is_http2(), span)?));
            poll_fn(|cx| match response.as_mut().poll(cx) {
                Poll::Ready(response) => Poll::Ready(response.map_err(|send_error| match send_error {
                    SendError::Http1Required => self.require_http1(&connections),
                    _ => attempt_error(send_error, was_reused, &timeouts),
                })),
                Poll::Pending => timeouts.poll_expired(cx).map(|failure| Err(failure.into())),
            })
            .await
        };
        let response = result.map_err(|mut error| {
            match error.failure {
                Failure::ReadTimeout | Failure::Deadline => connection.retire_if_shared(),
                // HTTP/1 has no handshake, so an endpoint that supports only HTTP/2 fails at this point.
                Failure::Reset | Failure::BadResponse if self.offers_upgrade() && self.is_set_to_http2() => {
                    error.failure = Failure::WrongProtocol;
                }
                _ => {}
            }
            error
        })?;

        let upgraded = match response.status() {
            StatusCode::SWITCHING_PROTOCOLS if self.accepts_upgrade(&response) => {
                Some(connection.take_upgraded().await.ok_or(Failure::Reset)?)
            }
            status if status.is_informational() => {
                let detail =
                    "a 101 response came before the end of the request, or for a protocol that was not offered";
                BAD_UPGRADE.report(&endpoint.label, detail);
                return Err(Failure::BadResponse.into());
            }
            _ => None,
        };
        Ok(ResponseHead { response, upgraded, timeouts, connection, ready_at })
    }

    /// The route's deadline, or the end of this attempt's own time if that comes first.
    fn deadline(&self) -> Option<Instant> {
        match self.request.retry.as_ref().and_then(|retry| retry.attempt_timeout) {
            None => self.request.deadline,
            Some(timeout) => self.request.deadline.into_iter().chain([self.started + timeout]).min(),
        }
    }

    /// The protocol for this request. `Unspecified` means that ALPN decides.
    fn protocol(&self) -> Protocol {
        let transport = self.member.endpoint.target.transport;
        match transport.protocol {
            _ if self.offers_upgrade() => Protocol::Http1,
            Protocol::Unspecified if self.is_grpc() => Protocol::Http2,
            Protocol::Unspecified if !transport.secure => Protocol::Http1,
            said => said,
        }
    }

    /// Whether the request (gRPC or an upgrade) forces a protocol that is not configured for the endpoint.
    fn forces_protocol(&self) -> bool {
        (self.offers_upgrade() || self.is_grpc()) && self.protocol() != self.member.endpoint.target.transport.protocol
    }

    fn is_set_to_http2(&self) -> bool {
        self.member.endpoint.target.transport.protocol == Protocol::Http2
    }

    fn accepts_upgrade<B>(&self, response: &Response<B>) -> bool {
        self.offers_upgrade()
            && upgrade::is_accepted(&self.request.headers, response.headers())
            && matches!(self.request.body.progress(), None | Some(Progress::Sent(_)))
    }

    /// An upgrade needs HTTP/1.1. Where HTTP/2 is configured, that is tried only for a WebSocket, which cannot do
    /// without its upgrade. Any other offer is dropped there.
    fn offers_upgrade(&self) -> bool {
        self.request.upgrade
            && (!self.is_set_to_http2() || headers::has_token(&self.request.headers, &header::UPGRADE, "websocket"))
    }

    fn is_grpc(&self) -> bool {
        headers::is_grpc(&self.request.headers)
    }

    /// Handles `HTTP_1_1_REQUIRED`: the request is sent again, and it and later requests use HTTP/1.1.
    fn require_http1(&self, connections: &ConnectionPool) -> AttemptError {
        if self.is_grpc() {
            return Failure::WrongProtocol.into();
        }
        connections.requires_http1.set(true);
        AttemptError { failure: Failure::WrongProtocol, stage: Stage::Stale }
    }

    fn build_request(&self, http2: bool, span: Option<&ClientSpan>) -> Result<Request<Reader>, Failure> {
        let (request, backend) = (self.request, self.pool.backend(self.member));
        let (mut head, ()) = Request::new(()).into_parts();
        head.method = request.method.clone();
        // hyper consumes the headers, and any request may have to be sent again if its connection turns out to be stale.
        head.headers = request.headers.clone();
        head.uri = match &*backend.path_prefix {
            "" => request.target.clone().into(),
            prefix => PathAndQuery::try_from(format!("{prefix}{}", request.target))
                .or(Err(Failure::BadRequest("the path is too long")))?
                .into(),
        };
        if !request.preserve_host.unwrap_or(backend.preserve_host) || !head.headers.contains_key(header::HOST) {
            head.headers.insert(header::HOST, backend.authority.clone());
        }
        head.extensions = request.downstream.header_case.clone();
        if !request.downstream.is_pass_recorded {
            request.downstream.passes.record(&mut head.headers);
        }
        request.downstream.trace.as_ref().inspect(|trace| trace.propagate(span, &mut head.headers));
        if request.upgrade && !self.offers_upgrade() {
            headers::remove_where(&mut head.headers, |name| matches!(name, "connection" | "upgrade"));
        }
        if !http2 && !request.upgrade && self.pool.policy.reuse.max_idle == 0 && self.owner.is_none() {
            head.headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        let mut request = Request::from_parts(head, request.body.reader());
        if http2 {
            http2::set_authority(&mut request, self.member.endpoint.target.transport.secure)?;
        }
        Ok(request)
    }
}

fn attempt_error(send_error: SendError, reused: bool, timeouts: &AttemptTimeouts) -> AttemptError {
    let failure =
        timeouts.root_cause(if send_error == SendError::Malformed { Failure::BadResponse } else { Failure::Reset });
    let stage = match send_error {
        SendError::Unsent if reused => Stage::Stale,
        SendError::Unsent => Stage::Unsent,
        SendError::Unanswered if reused => Stage::Unanswered,
        _ => Stage::Sent,
    };
    AttemptError { failure, stage }
}
