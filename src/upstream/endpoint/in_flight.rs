//! Counts a request as in flight to an endpoint, and reports its outcome to the circuit breaker or to outlier detection.

use std::{
    fmt,
    num::NonZero,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use http::StatusCode;
use tokio::time::Instant;

use super::{
    Endpoint, exclusion,
    outlier_detection::{Outcome, Sample, Siblings},
};
use crate::{
    upstream::{
        config::Breaker,
        health::circuit_breaker::{Event, Trial},
    },
    wire::Failure,
};

/// Dropping the guard decrements the count and releases any half-open trial, on every exit path.
pub struct InFlightGuard {
    endpoint: Arc<Endpoint>,
    trial: Option<Trial>,
    /// The start time of a request that got a good status, but whose body may still fail.
    pending: Option<Instant>,
    /// The hash of the URL of a request that outlier detection has counted as served, but whose body may still fail.
    served_url: Option<NonZero<u64>>,
}

impl Endpoint {
    /// `None` if another worker took the last free place or trial. With `fail_open`, no trial is needed.
    pub(in crate::upstream) fn try_begin_request(
        self: &Arc<Self>,
        max_concurrent: u32,
        fail_open: bool,
    ) -> Option<InFlightGuard> {
        self.in_flight.try_update(Relaxed, Relaxed, |count| (count < max_concurrent).then_some(count + 1)).ok()?;
        let mut in_flight = InFlightGuard { endpoint: self.clone(), trial: None, pending: None, served_url: None };
        let exclusions = self.exclusions();
        if exclusions & (exclusion::OPEN | exclusion::ON_TRIAL | exclusion::OUTLIER_ON_TRIAL) == 0 {
            return Some(in_flight);
        }
        in_flight.trial = self.begin_trial();
        (in_flight.trial.is_some() || fail_open || exclusions & exclusion::OUTLIER_ON_TRIAL != 0).then_some(in_flight)
    }
}

impl InFlightGuard {
    pub(in crate::upstream) fn address(&self) -> &str {
        &self.endpoint.label
    }

    pub(in crate::upstream) fn on_response(&mut self, status: StatusCode, began: Instant, breaker: &Breaker) {
        if status.is_server_error() && breaker.on_server_error {
            self.report(began, Some(&format_args!("status {}", status.as_u16())));
        } else if self.trial.is_some() || !breaker.on_network_error {
            // A trial does not wait for the body, which may be a stream that lasts for hours.
            self.report(began, None);
        } else {
            self.pending = Some(began);
        }
    }

    pub(in crate::upstream) fn on_error(&mut self, failure: Failure, began: Instant, breaker: &Breaker) {
        if breaker.on_network_error {
            self.report(began, Some(&failure.label()));
        }
    }

    pub(in crate::upstream) fn on_body_error(&mut self, failure: Failure) {
        self.pending.take().inspect(|began| self.report(*began, Some(&failure.label())));
        if let Some((url, siblings)) = self.served_url.take().and_then(|url| Some((url, self.endpoint.siblings()?))) {
            let outcome = Outcome::Truncated(&"a response body that broke off");
            self.compare_with(&siblings, &Sample { url: url.get(), outcome, now: Instant::now() });
        }
    }

    pub(in crate::upstream) fn compare_with(&mut self, siblings: &Siblings, sample: &Sample<'_>) {
        self.served_url = NonZero::new(sample.url).filter(|_| matches!(sample.outcome, Outcome::Served(_)));
        siblings.observe(&self.endpoint, self.trial.take(), sample);
    }

    fn report(&mut self, began: Instant, failure: Option<&dyn fmt::Display>) {
        let (good, trial) = (failure.is_none(), self.trial.take());
        if !good || !self.endpoint.is_clean() {
            self.endpoint.report_to_breaker(Event::Ended { good, began, trial }, failure);
        }
    }
}

impl Drop for InFlightGuard {
    fn drop(&mut self) {
        self.pending.take().inspect(|began| self.report(*began, None));
        self.trial.inspect(|trial| self.endpoint.report_to_breaker(Event::Abandoned(*trial), None));
        self.endpoint.in_flight.fetch_sub(1, Relaxed);
    }
}
