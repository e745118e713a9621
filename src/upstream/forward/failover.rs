//! Picks endpoints for one request, and fails over to another endpoint when that is safe.

use std::cell::{Cell, RefCell};

use http::{Response, header};
use smallvec::SmallVec;
use tokio::time::Instant;

use super::{
    UpstreamRequest, WorkerState,
    attempt::{Attempt, AttemptError, Stage},
    response_body::ResponseBody,
};
use crate::{
    upstream::{
        connection::ntlm_pinning::Login,
        pool::{
            Member, Pool,
            affinity::Affinity,
            load_balancer::{Eligibility, Pick},
        },
    },
    wire::Failure,
};

/// The limit on endpoints that one request tries when connections fail.
pub const MAX_FAILOVERS: usize = 10;

pub type Outcome<'a> = Result<(Response<Box<ResponseBody>>, &'a Member), AttemptError>;

pub struct Failover<'a> {
    pub worker_state: &'a WorkerState,
    pub pool: &'a Pool,
    pub request: &'a UpstreamRequest,
    affinity: Affinity,
    /// Set if the client has sent this pool a connection-bound login.
    pub login: Option<Login>,
    /// The ids of the endpoints that have been picked, latest last.
    tried: RefCell<SmallVec<[u64; 2]>>,
    hedged: Cell<bool>,
}

impl<'a> Failover<'a> {
    pub fn new(worker_state: &'a WorkerState, pool: &'a Pool, request: &'a UpstreamRequest) -> Self {
        let affinity = Affinity::of(pool, &request.headers, request.client, request.hash);
        let login = request.downstream.logins.as_ref().and_then(|logins| logins.to(pool.state.id, &request.headers));
        Self { worker_state, pool, request, affinity, login, tried: RefCell::default(), hedged: Cell::new(false) }
    }

    /// Picks an untried endpoint, including those of last resort.
    pub fn pick(&self) -> Result<Pick<'a>, Failure> {
        self.pick_within(Eligibility::LastResort)
    }

    /// Picks an untried endpoint that is in rotation.
    pub fn pick_another(&self) -> Option<Pick<'a>> {
        self.pick_within(Eligibility::InRotation).ok()
    }

    /// Picks for a retry. Prefers an untried endpoint, then any but the last one tried, then any.
    pub fn pick_again(&self) -> Result<Pick<'a>, Failure> {
        let forget_all_but = |count: usize| {
            let mut tried = self.tried.borrow_mut();
            let forgotten = tried.len().saturating_sub(count);
            tried.drain(..forgotten);
        };
        let other = self.pick_another().or_else(|| {
            forget_all_but(1);
            self.pick_another()
        });
        other.map(Ok).unwrap_or_else(|| {
            forget_all_but(0);
            self.pick()
        })
    }

    fn pick_within(&self, eligibility: Eligibility) -> Result<Pick<'a>, Failure> {
        let mut tried = self.tried.borrow_mut();
        let stuck_to = self.login.and_then(|login| login.member).or(self.affinity.stuck_to);
        let affinity = Affinity { stuck_to, ..self.affinity };
        let pick = self.worker_state.cursors.pick(self.pool, affinity, &tried, eligibility)?;
        tried.push(pick.0.endpoint.id);
        Ok(pick)
    }

    /// Makes an attempt, and repeats it while sending the request again is safe.
    pub async fn send(&self, (mut member, mut in_flight): Pick<'a>, mut started: Instant) -> Outcome<'a> {
        let Self { worker_state, pool, request, .. } = *self;
        let owner = self.login.and(request.downstream.logins.as_ref());
        let (mut may_reuse, mut tries) = (true, 1);
        loop {
            let number = request.attempt_log.as_ref().map_or(0, |log| {
                log.begin(&pool.backend(member).label, &member.endpoint.label, member.pod.as_ref(), started)
            });
            let result =
                Attempt { worker_state, pool, member, request, owner, may_reuse, started }.run(in_flight).await;
            if let Some(log) = &request.attempt_log {
                log.end(number, result.as_ref().map(|it| it.status().as_u16()).map_err(|error| error.failure.label()));
            }
            let error = match result {
                Ok(response) => return Ok((response, member)),
                Err(error) => error,
            };
            let same = || member.try_begin_request(true).map(|in_flight| (member, in_flight));
            let next = match error.stage {
                _ if !request.body.is_replayable() => None,
                Stage::Unsent if tries < MAX_FAILOVERS => self.pick().ok(),
                // The endpoint may be shutting down, so another endpoint is preferred.
                Stage::Unanswered if request.method.is_idempotent() && self.affinity.is_none() && owner.is_none() => {
                    self.pick_another().or_else(same)
                }
                Stage::Unanswered if request.method.is_idempotent() => same(),
                Stage::Stale => same().or_else(|| self.pick().ok()),
                _ => None,
            };
            (member, in_flight) = next.ok_or(error)?;
            // `Stale` and `Unanswered` occur only on reused connections, so a new connection ends the loop.
            // `HTTP_1_1_REQUIRED` also counts as `Stale`, and cannot recur over HTTP/1.1.
            may_reuse &= error.stage == Stage::Unsent;
            (started, tries) = (Instant::now(), tries + 1);
            pool.state.series.count_retry(worker_state.worker);
        }
    }

    pub fn note_hedge(&self) {
        self.hedged.set(true);
        self.pool.state.series.count_hedge(self.worker_state.worker);
    }

    /// Finalises the response that the client gets.
    pub fn finish(&self, mut response: Response<Box<ResponseBody>>, member: &Member) -> Response<Box<ResponseBody>> {
        let Self { pool, request, affinity, .. } = self;
        request.body.commit();
        if let Some(logins) = self.login.and(request.downstream.logins.as_ref()) {
            logins.set_member(pool.state.id, member.hash);
        }
        if let Some(attempt_log) = request.attempt_log.as_ref().filter(|_| self.hedged.get()) {
            attempt_log.set_responding_endpoint(&member.endpoint.label);
        }
        // A sticky session does not move just because a hedged request was faster.
        if !(self.hedged.get() && affinity.stuck_to.is_some())
            && let Some(cookie) = affinity.set_cookie(pool, member, &request.headers)
        {
            response.headers_mut().append(header::SET_COOKIE, cookie);
        }
        response
    }
}
