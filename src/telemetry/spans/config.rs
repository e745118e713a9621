//! Where spans go, and which requests get them.

use std::sync::Arc;

use http::{HeaderMap, Uri};

#[derive(Debug, PartialEq)]
pub struct TracingConfig {
    pub collector: Arc<Collector>,
    pub sampler: Sampler,
    /// Whether requests are traced if their route does not say.
    pub is_on_by_default: bool,
}

#[derive(Debug, PartialEq)]
pub struct Collector {
    /// The whole URL for HTTP, and only the scheme and the authority for gRPC.
    pub url: Uri,
    pub transport: Transport,
    pub headers: HeaderMap,
    /// The attributes of the resource, such as `service.name`.
    pub resource: Vec<(String, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transport {
    Http,
    Grpc,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sampler {
    /// From 0 to 1.
    pub rate: f64,
    /// Whether a request that is part of a trace keeps that trace's decision.
    pub follows_parent: bool,
}

/// What one route changes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RouteTracing {
    pub is_on: Option<bool>,
    /// Whether each request starts a new trace, whatever the client sends.
    pub ignores_parent: bool,
}

impl Sampler {
    /// The decision depends only on the trace's id, so all replicas agree. The id's last 56 bits are the random ones.
    pub(super) fn samples(self, trace_id: u128, parent_is_sampled: Option<bool>) -> bool {
        const RANGE: u64 = 1 << 56;
        let by_rate = || trace_id as u64 % RANGE < (self.rate * RANGE as f64) as u64;
        parent_is_sampled.filter(|_| self.follows_parent).unwrap_or_else(by_rate)
    }
}

impl RouteTracing {
    /// Whether the route's requests are traced like those that match no route.
    pub fn changes_nothing(self, config: &TracingConfig) -> bool {
        !self.ignores_parent && self.is_on.is_none_or(|is_on| is_on == config.is_on_by_default)
    }
}
