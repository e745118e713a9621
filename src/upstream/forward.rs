//! Gets a request answered by a pool: pick an endpoint, make an attempt, and fail over where that is safe.

use std::{net::IpAddr, rc::Rc};

use http::{HeaderMap, Method, Response, header, uri::PathAndQuery};
use smallvec::SmallVec;
use tokio::time::Instant;

use super::{
    Download, Local, Pool, Upload,
    affinity::Affinity,
    attempt::{Attempt, Stage},
};
use crate::{
    telemetry::{Shed, Trail},
    wire::Failure,
};

/// The most endpoints that one request is offered to while none can be reached.
const MAX_FAILOVERS: usize = 10;

/// A request that has been routed and had its headers prepared.
pub struct Outbound {
    pub method: Method,
    pub target: PathAndQuery,
    pub headers: HeaderMap,
    pub body: Upload,
    pub client: IpAddr,
    pub websocket: bool,
    /// The route's choice, which overrides the backend's.
    pub preserve_host: Option<bool>,
    pub started: Instant,
    pub deadline: Option<Instant>,
    pub trail: Option<Rc<Trail>>,
}

pub async fn forward(local: &Local, pool: &Pool, request: &Outbound) -> Result<Response<Box<Download>>, Failure> {
    let affinity = Affinity::of(pool, &request.headers, request.client);
    let pick = |tried: &[u64]| local.cursors.pick(pool, affinity, tried);
    let (mut member, mut slot) = pick(&[]).inspect_err(|failure| {
        pool.identity
            .series
            .count_shed(local.worker, if *failure == Failure::Empty { Shed::Empty } else { Shed::AllDown });
    })?;
    let mut tried = SmallVec::<[u64; 4]>::new();
    let (mut may_reuse, mut started) = (true, request.started);
    loop {
        request.trail.as_ref().inspect(|trail| trail.attempt(&pool.backend(member).label, &member.endpoint.label));
        let attempt = Attempt { local, pool, member, request, may_reuse, started };
        let miss = match attempt.run(slot).await {
            Ok(mut response) => {
                request.body.commit();
                if let Some(cookie) = affinity.set_cookie(pool, member, &request.headers) {
                    response.headers_mut().append(header::SET_COOKIE, cookie);
                }
                return Ok(response);
            }
            Err(miss) => miss,
        };

        let again = || (member, member.endpoint.take_slot());
        (member, slot) = match miss.stage {
            _ if !request.body.is_replayable() => return Err(miss.failure),
            Stage::Unsent if tried.len() + 1 < MAX_FAILOVERS => {
                tried.push(member.endpoint.id);
                pick(&tried).or(Err(miss.failure))?
            }
            Stage::Stale => again(),
            // The endpoint may as well be shutting down, so another is the safer bet if any will do.
            Stage::Unanswered if request.method.is_idempotent() && affinity.is_none() => {
                pick(&[&tried[..], &[member.endpoint.id]].concat()).unwrap_or_else(|_| again())
            }
            Stage::Unanswered if request.method.is_idempotent() => again(),
            _ => return Err(miss.failure),
        };
        // A new connection cannot turn out stale or unanswered, so neither repeats.
        may_reuse &= miss.stage == Stage::Unsent;
        started = Instant::now();
        pool.identity.series.count_retry(local.worker);
    }
}
