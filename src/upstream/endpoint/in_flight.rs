//! One request's hold on an endpoint, and its say in that endpoint's health.

use std::{
    fmt,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use http::StatusCode;
use tokio::time::Instant;

use super::{Endpoint, bar};
use crate::{
    upstream::{
        config::Breaker,
        health::circuit_breaker::{Event, Trial},
    },
    wire::Failure,
};

/// Dropping it gives the slot back, and any trial with it, so no exit can forget to.
pub struct InFlightGuard {
    endpoint: Arc<Endpoint>,
    trial: Option<Trial>,
    /// When a request began whose head was good, and whose body may yet break off.
    pending: Option<Instant>,
}

impl Endpoint {
    /// `None` if another worker has taken the last slot, or the last trial. `regardless` does without a trial.
    pub(in crate::upstream) fn take_slot(
        self: &Arc<Self>,
        max_concurrent: u32,
        regardless: bool,
    ) -> Option<InFlightGuard> {
        self.in_flight.try_update(Relaxed, Relaxed, |count| (count < max_concurrent).then_some(count + 1)).ok()?;
        let mut slot = InFlightGuard { endpoint: self.clone(), trial: None, pending: None };
        if self.bars() & (bar::OPEN | bar::ON_TRIAL) == 0 {
            return Some(slot);
        }
        slot.trial = self.begin_trial();
        (slot.trial.is_some() || regardless).then_some(slot)
    }
}

impl InFlightGuard {
    pub(in crate::upstream) fn answered(&mut self, status: StatusCode, began: Instant, breaker: &Breaker) {
        if status.is_server_error() && breaker.on_server_error {
            self.judge(began, Some(&format_args!("status {}", status.as_u16())));
        } else if self.trial.is_some() || !breaker.on_network_error {
            // A trial does not wait for its body, which may be a stream that lasts for hours.
            self.judge(began, None);
        } else {
            self.pending = Some(began);
        }
    }

    pub(in crate::upstream) fn missed(&mut self, failure: Failure, began: Instant, breaker: &Breaker) {
        if breaker.on_network_error {
            self.judge(began, Some(&failure.label()));
        }
    }

    pub(in crate::upstream) fn broke_off(&mut self, failure: Failure) {
        self.pending.take().inspect(|began| self.judge(*began, Some(&failure.label())));
    }

    fn judge(&mut self, began: Instant, failure: Option<&dyn fmt::Display>) {
        let (good, trial) = (failure.is_none(), self.trial.take());
        if !good || !self.endpoint.is_calm() {
            self.endpoint.tell_breaker(Event::Ended { good, began, trial }, failure);
        }
    }
}

impl Drop for InFlightGuard {
    fn drop(&mut self) {
        self.pending.take().inspect(|began| self.judge(*began, None));
        self.trial.inspect(|trial| self.endpoint.tell_breaker(Event::Abandoned(*trial), None));
        self.endpoint.in_flight.fetch_sub(1, Relaxed);
    }
}
