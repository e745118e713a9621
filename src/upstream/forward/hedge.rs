//! Races a slow request against copies of it sent to other endpoints.

use std::pin::pin;

use futures_util::{StreamExt, stream::FuturesUnordered};
use http::StatusCode;
use tokio::time::{Instant, sleep_until};

use super::{
    UpstreamRequest,
    failover::{Failover, Outcome},
};
use crate::upstream::{config::Hedge, pool::load_balancer::Pick};

/// The hedges that one request has left. Retries share this budget, so retries and hedges add up instead of
/// multiplying.
pub struct HedgeBudget<'a> {
    config: &'a Hedge,
    left: u32,
}

impl<'a> HedgeBudget<'a> {
    pub fn new(config: &'a Hedge) -> Self {
        Self { config, left: config.max_hedges }
    }
}

pub fn is_eligible(request: &UpstreamRequest) -> bool {
    request.method.is_idempotent() && request.body.is_empty() && !request.upgrade
}

/// Returns the first response that is not a 5xx, and cancels the other attempts.
pub async fn race<'a>(
    failover: &Failover<'a>,
    first: Pick<'a>,
    started: Instant,
    HedgeBudget { config, left }: &mut HedgeBudget<'_>,
    try_spend: impl Fn() -> bool,
) -> Outcome<'a> {
    let mut running = FuturesUnordered::from_iter([failover.send(first, started)]);
    let mut timer = pin!(sleep_until(started + config.delay));
    let mut best_failure = None::<Outcome<'a>>;
    loop {
        let hedge_now = tokio::select! {
            biased;
            Some(outcome) = running.next() => {
                if outcome.as_ref().is_ok_and(|(response, _)| is_final(response.status())) {
                    return outcome;
                }
                // Any response tells the client more than a transport error does.
                best_failure = best_failure.filter(Result::is_ok).or(Some(outcome));
                config.on_error
            }
            () = &mut timer, if *left > 0 => true,
        };
        let now = Instant::now();
        if hedge_now && *left > 0 {
            let in_time = failover.request.deadline.is_none_or(|deadline| now < deadline);
            match failover.pick_another().filter(|_| in_time && try_spend()) {
                Some(pick) => {
                    *left -= 1;
                    failover.note_hedge();
                    running.push(failover.send(pick, now));
                    timer.as_mut().reset(now + config.delay);
                }
                None => *left = 0,
            }
        }
        if let Some(outcome) = best_failure.take_if(|_| running.is_empty()) {
            return outcome;
        }
    }
}

/// Another endpoint may do better than a 5xx, except for a loop, in which each pass would multiply the hedges.
fn is_final(status: StatusCode) -> bool {
    !status.is_server_error() || status == StatusCode::LOOP_DETECTED
}
