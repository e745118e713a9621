//! One request's way through a pool: where it has been, where it goes next, and failing over where that is safe.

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
    upstream::pool::{
        Member, Pool,
        affinity::Affinity,
        load_balancer::{Eligibility, Pick},
    },
    wire::Failure,
};

/// The most endpoints that one request is offered to while none can be reached.
const MAX_FAILOVERS: usize = 10;

pub type Outcome<'a> = Result<(Response<Box<ResponseBody>>, &'a Member), AttemptError>;

pub struct Failover<'a> {
    pub local: &'a WorkerState,
    pub pool: &'a Pool,
    pub request: &'a UpstreamRequest,
    affinity: Affinity,
    /// The ids of the endpoints that have been picked, latest last.
    tried: RefCell<SmallVec<[u64; 2]>>,
    hedged: Cell<bool>,
}

impl<'a> Failover<'a> {
    pub fn new(local: &'a WorkerState, pool: &'a Pool, request: &'a UpstreamRequest) -> Self {
        let affinity = Affinity::of(pool, &request.headers, request.client, request.hash);
        Self { local, pool, request, affinity, tried: RefCell::default(), hedged: Cell::new(false) }
    }

    /// An endpoint that has not been tried, be it one of last resort.
    pub fn pick(&self) -> Result<Pick<'a>, Failure> {
        self.pick_within(Eligibility::LastResort)
    }

    /// An endpoint that has not been tried and is in rotation.
    pub fn pick_another(&self) -> Option<Pick<'a>> {
        self.pick_within(Eligibility::InRotation).ok()
    }

    /// For a retry: a new endpoint, or failing that any but the latest, or failing that any.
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

    fn pick_within(&self, reach: Eligibility) -> Result<Pick<'a>, Failure> {
        let mut tried = self.tried.borrow_mut();
        let pick = self.local.cursors.pick(self.pool, self.affinity, &tried, reach)?;
        tried.push(pick.0.endpoint.id);
        Ok(pick)
    }

    /// Makes an attempt, and more of them for as long as no endpoint can have acted on the request.
    pub async fn send(&self, (mut member, mut slot): Pick<'a>, mut started: Instant) -> Outcome<'a> {
        let Self { local, pool, request, .. } = *self;
        let (mut may_reuse, mut offers) = (true, 1);
        loop {
            request
                .attempt_log
                .as_ref()
                .inspect(|attempt_log| attempt_log.attempt(&pool.backend(member).label, &member.endpoint.label));
            let miss = match (Attempt { local, pool, member, request, may_reuse, started }).run(slot).await {
                Ok(response) => return Ok((response, member)),
                Err(miss) => miss,
            };
            let same = || member.take_slot(true).map(|slot| (member, slot));
            let next = match miss.stage {
                _ if !request.body.is_replayable() => None,
                Stage::Unsent if offers < MAX_FAILOVERS => self.pick().ok(),
                // The endpoint may as well be shutting down, so another is the safer bet if any will do.
                Stage::Unanswered if request.method.is_idempotent() && self.affinity.is_none() => {
                    self.pick_another().or_else(same)
                }
                Stage::Unanswered if request.method.is_idempotent() => same(),
                Stage::Stale => same().or_else(|| self.pick().ok()),
                _ => None,
            };
            (member, slot) = next.ok_or(miss)?;
            // A new connection cannot turn out stale or unanswered, so neither repeats.
            may_reuse &= miss.stage == Stage::Unsent;
            (started, offers) = (Instant::now(), offers + 1);
            pool.state.series.count_retry(local.worker);
        }
    }

    pub fn note_hedge(&self) {
        self.hedged.set(true);
        self.pool.state.series.count_hedge(self.local.worker);
    }

    /// Settles on the response that the client gets.
    pub fn finish(&self, mut response: Response<Box<ResponseBody>>, member: &Member) -> Response<Box<ResponseBody>> {
        let Self { pool, request, affinity, .. } = self;
        request.body.commit();
        if let Some(attempt_log) = request.attempt_log.as_ref().filter(|_| self.hedged.get()) {
            attempt_log.lead_to(&pool.backend(member).label, &member.endpoint.label);
        }
        // Losing one race is no reason for an endpoint to lose its sessions.
        if !(self.hedged.get() && affinity.stuck_to.is_some())
            && let Some(cookie) = affinity.set_cookie(pool, member, &request.headers)
        {
            response.headers_mut().append(header::SET_COOKIE, cookie);
        }
        response
    }
}
