//! nginx's `limit_req` and `limit_conn`: limits that count by the value of any variables, in a zone that routes share.

use tokio::time::Instant;

use super::{FilterContext, FilterResult, Interpolation, concurrency_limit::ConcurrencyLimit, rate_limit::RateLimit};

#[derive(Clone, Debug, PartialEq)]
pub struct ZoneLimit {
    /// Keeps two zones with equal settings from taking over each other's counts in a reload.
    pub zone: String,
    /// A request whose key is empty is not counted.
    pub key: Interpolation,
    pub limit: Limit,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Limit {
    Rate(RateLimit),
    Concurrency(ConcurrencyLimit),
}

impl ZoneLimit {
    pub(super) fn admit(&self, context: &mut FilterContext) -> FilterResult {
        let key = self.key.text(context);
        match &self.limit {
            _ if key.is_empty() => Ok(()),
            Limit::Rate(limit) => limit.admit_in_zone(&key, Instant::now()),
            Limit::Concurrency(limit) => limit.admit_key(&key).map(|permit| context.permits.push(permit)),
        }
    }
}
