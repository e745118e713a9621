//! Sends a failed request again, as far as the policy, the budget and the deadline allow.

use tokio::time::{Instant, sleep, timeout};

use super::{
    attempt::{Miss, Stage},
    config::{Retry, RetryOn},
    delivery::{Delivery, Outcome, Pick},
    hedge,
};
use crate::{
    expr::{Function, Literal, Signature, Type, Value},
    wire::Failure,
};

/// The functions of `retry.when`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fact {
    IsNetworkError,
    Attempts,
    RequestMethod,
    ResponseCode,
}

impl Function for Fact {
    const SIGNATURES: &[Signature] = &[
        ("IsNetworkError", &[], Type::Truth),
        ("Attempts", &[], Type::Number),
        ("RequestMethod", &[], Type::Text),
        ("ResponseCode", &[], Type::Number),
    ];

    fn call(name: &str, _: &[Literal]) -> Result<Self, String> {
        Ok(match name {
            "IsNetworkError" => Self::IsNetworkError,
            "Attempts" => Self::Attempts,
            "RequestMethod" => Self::RequestMethod,
            _ => Self::ResponseCode,
        })
    }
}

/// Delivers a request in a pool that retries, hedges or both.
pub async fn persist<'a>(delivery: &Delivery<'a>, mut pick: Pick<'a>, retry: Option<&Retry>) -> Outcome<'a> {
    let (pool, request) = (delivery.pool, delivery.request);
    let (budget, hedge) = (pool.identity.budget(), pool.policy.hedge.as_ref());
    budget.earn(request.started);
    let percent = retry.map(|retry| retry.budget_percent).or(hedge.map(|hedge| hedge.budget_percent)).unwrap_or(0);
    let afford = || budget.try_spend(percent, Instant::now());

    let mut hedges = hedge.filter(|_| hedge::suits(request)).map(hedge::Allowance::new);
    let mut started = request.started;
    for attempts in 1.. {
        let outcome = match &mut hedges {
            Some(allowance) => hedge::race(delivery, pick, started, allowance, afford).await,
            None => delivery.send(pick, started).await,
        };
        let Some(retry) = retry.filter(|retry| wants(retry, delivery, &outcome, attempts)) else { return outcome };
        let wait = retry.backoff.nth(attempts).mul_f64(0.5 + fastrand::f64() / 2.0);
        let in_time = request.deadline.is_none_or(|deadline| Instant::now() + wait < deadline);
        // All that can stop a retry is asked first, since the endpoint's own answer is better than one of ours.
        if !(in_time && request.body.is_replayable() && pool.can_serve() && afford()) {
            return outcome;
        }
        request.body.rewind();
        let discard = async { outcome.ok()?.0.into_body().discard().await };
        tokio::join!(sleep(wait), timeout(wait, discard)).0;
        (pick, started) = (delivery.pick_again()?, Instant::now());
        pool.identity.series.count_retry(delivery.local.worker);
    }
    unreachable!("the retries are limited")
}

fn wants(retry: &Retry, delivery: &Delivery<'_>, outcome: &Outcome<'_>, attempts: u32) -> bool {
    let (method, miss) = (&delivery.request.method, outcome.as_ref().err());
    let status = match outcome {
        Ok((response, _)) => response.status().as_u16(),
        Err(Miss { failure, .. }) if failure.blames_endpoint() && *failure != Failure::Deadline => {
            failure.status().as_u16()
        }
        Err(_) => return false,
    };
    attempts <= retry.max_retries
        && match &retry.on {
            RetryOn::Listed { codes, methods } => {
                let unsent = miss.is_some_and(|miss| miss.stage == Stage::Unsent);
                let broken = miss.is_some() && status == 502;
                unsent || (methods.contains(method) && (broken || codes.contains(&status)))
            }
            // A predicate such as `Attempts() <= 2` must not repeat what has succeeded.
            RetryOn::Predicate(_) if status < 400 => false,
            RetryOn::Predicate(predicate) => predicate.holds(&|fact| match fact {
                Fact::IsNetworkError => Value::Truth(miss.is_some()),
                Fact::Attempts => Value::Number(attempts.into()),
                Fact::RequestMethod => Value::Text(method.as_str()),
                Fact::ResponseCode => Value::Number(status.into()),
            }),
        }
}
