//! Races a slow request against copies of it sent to other endpoints.

use std::pin::pin;

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep_until};

use super::{
    UpstreamRequest,
    failover::{Failover, Outcome},
};
use crate::upstream::{config::Hedge, pool::load_balancer::Pick};

/// What is left of one request's hedges. It lasts across retries, so the two add up and do not multiply.
pub struct HedgeBudget<'a> {
    config: &'a Hedge,
    left: u32,
}

impl<'a> HedgeBudget<'a> {
    pub fn new(config: &'a Hedge) -> Self {
        Self { config, left: config.max_hedges }
    }
}

pub fn suits(request: &UpstreamRequest) -> bool {
    request.method.is_idempotent() && request.body.is_empty() && !request.websocket
}

/// The first good answer wins, and returning it drops, and so cancels, the attempts that are still under way.
pub async fn race<'a>(
    failover: &Failover<'a>,
    first: Pick<'a>,
    started: Instant,
    HedgeBudget { config, left }: &mut HedgeBudget<'_>,
    afford: impl Fn() -> bool,
) -> Outcome<'a> {
    let mut running = FuturesUnordered::from_iter([failover.send(first, started)]);
    let mut timer = pin!(sleep_until(started + config.delay));
    let mut least_bad = None::<Outcome<'a>>;
    loop {
        let hedge_now = tokio::select! {
            biased;
            Some(outcome) = running.next() => {
                if outcome.as_ref().is_ok_and(|(response, _)| !response.status().is_server_error()) {
                    return outcome;
                }
                // Any response tells the client more than a transport error does.
                least_bad = least_bad.filter(Result::is_ok).or(Some(outcome));
                config.on_error
            }
            () = &mut timer, if *left > 0 => true,
        };
        let now = Instant::now();
        if hedge_now && *left > 0 {
            let in_time = failover.request.deadline.is_none_or(|deadline| now < deadline);
            match failover.pick_another().filter(|_| in_time && afford()) {
                Some(pick) => {
                    *left -= 1;
                    failover.note_hedge();
                    running.push(failover.send(pick, now));
                    timer.as_mut().reset(now + config.delay);
                }
                None => *left = 0,
            }
        }
        if let Some(outcome) = least_bad.take_if(|_| running.is_empty()) {
            return outcome;
        }
    }
}
