//! A Lease, read as a Backend's heartbeat.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Content, Object};

/// Only `alive` is serialised, and so hashed: a renewal that changes nothing else recompiles nothing.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Lease {
    #[serde(skip_serializing)]
    renew_time: Option<Timestamp>,
    #[serde(skip_serializing)]
    lease_duration_seconds: Option<u32>,
    #[serde(skip_deserializing)]
    pub alive: bool,
}

impl Lease {
    pub fn is_complete(&self) -> bool {
        self.renew_time.is_some() && self.lease_duration_seconds.is_some()
    }
}

impl Object {
    /// If this object is a Lease, sets whether it is alive at `now`, and returns when it will expire. No holder can
    /// renew a Lease while the API server is down, so its duration counts from `outage_end` at the earliest.
    pub fn update_liveness(&mut self, now: Timestamp, outage_end: Option<Timestamp>) -> Option<Timestamp> {
        let Content::Lease(lease) = &mut self.content else { return None };
        let expiry = lease.renew_time.zip(lease.lease_duration_seconds).and_then(|(renewed, seconds)| {
            outage_end
                .map_or(renewed, |end| end.max(renewed))
                .saturating_add(SignedDuration::from_secs(seconds.into()))
                .ok()
        });
        let expiry = expiry.filter(|expiry| *expiry > now);
        if std::mem::replace(&mut lease.alive, expiry.is_some()) != expiry.is_some() {
            self.hash ^= 1;
        }
        expiry
    }
}
