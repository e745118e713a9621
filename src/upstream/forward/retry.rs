//! Sends a failed request again, as far as the policy, the budget and the deadline allow.

use tokio::time::{Instant, sleep, timeout};

use super::{
    attempt::{AttemptError, Stage},
    failover::{Failover, Outcome},
    hedge,
};
use crate::{
    expr::Value,
    upstream::{
        config::{Retry, RetryOn, RetryVariable},
        pool::load_balancer::Pick,
    },
    wire::Failure,
};

const GRPC_UNAVAILABLE: &str = "14";

/// Forwards a request to a pool that has retries, hedging or both.
pub async fn send_with_retries<'a>(failover: &Failover<'a>, mut pick: Pick<'a>, retry: Option<&Retry>) -> Outcome<'a> {
    let (pool, request) = (failover.pool, failover.request);
    let (budget, hedge) = (pool.retry_budget(), pool.policy.hedge.as_ref());
    budget.record_request(request.started);
    let percent = retry.map(|retry| retry.budget_percent).or(hedge.map(|hedge| hedge.budget_percent)).unwrap_or(0);
    let try_spend = || budget.try_spend(percent, Instant::now());

    let mut hedges =
        hedge.filter(|_| hedge::is_eligible(request) && failover.login.is_none()).map(hedge::HedgeBudget::new);
    let mut started = request.started;
    for attempts in 1.. {
        let outcome = match &mut hedges {
            Some(hedges) => hedge::race(failover, pick, started, hedges, try_spend).await,
            None => failover.send(pick, started).await,
        };
        let Some(retry) = retry.filter(|retry| should_retry(retry, failover, &outcome, attempts)) else {
            return outcome;
        };
        let wait = retry.backoff.nth(attempts).mul_f64(0.5 + fastrand::f64() / 2.0);
        let mut limits = request.deadline.into_iter().chain(retry.within.map(|time| request.started + time));
        let in_time = limits.all(|limit| Instant::now() + wait < limit);
        // Checked before the response is discarded, because the endpoint's response is more useful than Brolly's error.
        if !(in_time && request.body.is_replayable() && pool.can_serve() && try_spend()) {
            return outcome;
        }
        request.body.rewind();
        let discard = async { outcome.ok()?.0.into_body().discard().await };
        tokio::join!(sleep(wait), timeout(wait, discard)).0;
        (pick, started) = (failover.pick_again()?, Instant::now());
        pool.state.series.count_retry(failover.worker_state.worker);
    }
    unreachable!("the retries are limited")
}

fn should_retry(retry: &Retry, failover: &Failover<'_>, outcome: &Outcome<'_>, attempts: u32) -> bool {
    let (method, error) = (&failover.request.method, outcome.as_ref().err());
    let status = match outcome {
        // Each pass of a loop would multiply the retries of the next.
        Ok((response, _)) if response.status() == http::StatusCode::LOOP_DETECTED => return false,
        Ok((response, _)) => response.status().as_u16(),
        Err(AttemptError { failure: Failure::Deadline, .. }) if retry.attempt_timeout.is_none() => return false,
        Err(AttemptError { failure, .. }) if failure.blames_endpoint() => failure.status().as_u16(),
        Err(_) => return false,
    };
    attempts <= retry.max_retries
        && match &retry.on {
            RetryOn::Listed { codes, methods } => {
                let unsent = error.is_some_and(|error| error.stage == Stage::Unsent);
                let broken = error.is_some() && status == 502;
                unsent || (methods.contains(method) && (broken || codes.contains(&status)))
            }
            RetryOn::Rejection { codes } => match outcome {
                Ok((response, _)) => {
                    codes.contains(&status)
                        || response.headers().get("grpc-status").is_some_and(|code| code == GRPC_UNAVAILABLE)
                }
                Err(error) => {
                    error.stage == Stage::Unsent || (error.failure == Failure::Deadline && method.is_idempotent())
                }
            },
            // A predicate such as `Attempts() <= 2` must not repeat what has succeeded.
            RetryOn::Predicate(_) if status < 400 => false,
            RetryOn::Predicate(predicate) => predicate.holds(&|variable| match variable {
                RetryVariable::IsNetworkError => Value::Bool(error.is_some()),
                RetryVariable::Attempts => Value::Number(attempts.into()),
                RetryVariable::RequestMethod => Value::Text(method.as_str()),
                RetryVariable::ResponseCode => Value::Number(status.into()),
            }),
        }
}
