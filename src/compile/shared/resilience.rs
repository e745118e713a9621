//! Compiles outlier detection, breakers, latency ejection, retries and hedges.

use std::sync::{Arc, LazyLock};

use super::{Settings, pool_policy::parse};
use crate::{
    api,
    api::{FailOn, Problem},
    expr,
    upstream::config::{Backoff, Breaker, Ejection, Hedge, Retry, RetryOn},
};

const MAX_RETRIES: u32 = 10;

/// The circuit that an ejection opens, unless outlier detection is off or replaced.
pub fn outlier_detection(spec: &api::PoolSpec, settings: &Settings) -> Option<Arc<Breaker>> {
    // Outlier detection does its own counting, and reports one failure to open the circuit.
    static CIRCUIT: LazyLock<Arc<Breaker>> =
        LazyLock::new(|| breaker(&api::CircuitBreaker { failure_threshold: api::Count(1), ..Default::default() }));
    let is_replaced = spec.circuit_breaker.is_some() || spec.latency_ejection.is_some();
    (!is_replaced && spec.outlier_detection.unwrap_or(!settings.no_outlier_detection)).then(|| CIRCUIT.clone())
}

pub fn breaker(spec: &api::CircuitBreaker) -> Arc<Breaker> {
    Arc::new(Breaker {
        on_network_error: spec.fail_on.contains(&FailOn::NetworkError),
        on_server_error: spec.fail_on.contains(&FailOn::ServerError),
        failure_threshold: spec.failure_threshold.0,
        success_threshold: spec.success_threshold.0,
        cool_off: Backoff::new(spec.open_for.get(), spec.max_open_for.get()),
        trials: spec.half_open_requests.0 as usize,
        trial_timeout: spec.trial_timeout.get(),
    })
}

pub fn ejection(spec: &api::LatencyEjection) -> Arc<Ejection> {
    Arc::new(Ejection {
        factor: spec.factor.0.as_f64().unwrap_or(f64::MAX),
        min_delta: spec.min_delta.get(),
        min_latency: spec.min_latency.get(),
        min_samples: spec.min_samples.0.into(),
        min_endpoints: spec.min_endpoints.0 as usize,
        half_life: spec.half_life.get(),
        max_percent: spec.max_ejected_percent.0 as usize,
        panic_percent: spec.panic_percent.0 as usize,
        length: Backoff::new(spec.eject_for.get(), spec.max_eject_for.get()),
    })
}

pub fn retry(spec: &api::Retry) -> Result<Arc<Retry>, Problem> {
    let (on, max_retries) = match &spec.when {
        Some(text) => (
            RetryOn::Predicate(expr::parse(text).map_err(|error| Problem::invalid("spec.retry.when", error))?),
            MAX_RETRIES,
        ),
        None => {
            let codes = spec.codes.iter().map(|code| code.0 as u16).collect();
            let methods = spec.methods.iter().map(|method| parse(method, "spec.retry.methods"));
            (RetryOn::Listed { codes, methods: methods.collect::<Result<_, _>>()? }, spec.max_retries.0)
        }
    };
    let backoff = Backoff::new(spec.backoff.get(), spec.max_backoff.get());
    Ok(Arc::new(Retry {
        on,
        max_retries,
        within: None,
        attempt_timeout: None,
        backoff,
        budget_percent: spec.budget_percent.0,
    }))
}

pub fn hedge(spec: &api::Hedge) -> Hedge {
    let budget_percent = api::Retry::default().budget_percent.0;
    Hedge { delay: spec.delay.get(), max_hedges: spec.max_hedges.0, on_error: spec.on_error, budget_percent }
}
