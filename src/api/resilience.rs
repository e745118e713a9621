//! How a Pool defends itself: breakers, latency ejection, retries and hedges.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Count, Expression, Factor, Known, List, Method, duration::Duration};

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct CircuitBreaker {
    /// What counts as a failure. NetworkError: no response, or half of one. ServerError: a 5xx.
    pub fail_on: List<FailOn, 2, 1>,
    /// How many failures in a row open the circuit.
    pub failure_threshold: Count<1, 100_000>,
    /// How many trial requests must succeed to close it. With a healthCheck, one probe decides instead.
    pub success_threshold: Count<1, 1000>,
    /// How long the circuit stays open. It doubles with each repeat, and starts afresh after maxOpenFor of health.
    pub open_for: Duration,
    /// Where the doubling stops.
    pub max_open_for: Duration,
    /// How many trial requests may be in flight while the circuit is half-open.
    pub half_open_requests: Count<1, 1000>,
    /// How long a trial may go unanswered before the circuit opens again.
    pub trial_timeout: Duration,
}

impl Default for CircuitBreaker {
    fn default() -> Self {
        Self {
            fail_on: List(vec![FailOn::NetworkError, FailOn::ServerError]),
            failure_threshold: Count(5),
            success_threshold: Count(2),
            open_for: Duration::known("5s"),
            max_open_for: Duration::known("1m"),
            half_open_requests: Count(1),
            trial_timeout: Duration::known("2m"),
        }
    }
}

#[derive(JsonSchema, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum FailOn {
    NetworkError,
    ServerError,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct LatencyEjection {
    /// How many times the Pool's median an endpoint's mean time to first byte must be for it to go.
    pub factor: Factor,
    /// It must also be this much above the median.
    pub min_delta: Duration<true>,
    /// It must also be at least this.
    pub min_latency: Duration<true>,
    /// How many responses an endpoint must have given to be judged, or to count towards the median.
    pub min_samples: Count<1, 1_000_000>,
    /// How many such endpoints there must be for anyone to be judged.
    pub min_endpoints: Count<2, 10_000>,
    /// How long it takes a response to lose half its weight in the mean.
    pub half_life: Duration,
    /// The most endpoints that may be ejected at once, though one always may.
    pub max_ejected_percent: Count<0, 100>,
    /// With more endpoints than this out of rotation for any reason, none is out for its latency.
    pub panic_percent: Count<0, 100>,
    /// How long an ejection lasts. It doubles with each repeat, and starts afresh after maxEjectFor in rotation.
    pub eject_for: Duration,
    /// Where the doubling stops.
    pub max_eject_for: Duration,
}

impl Default for LatencyEjection {
    fn default() -> Self {
        Self {
            factor: Factor(3.into()),
            min_delta: Duration::known("50ms"),
            min_latency: Duration::known("0s"),
            min_samples: Count(100),
            min_endpoints: Count(3),
            half_life: Duration::known("10s"),
            max_ejected_percent: Count(30),
            panic_percent: Count(50),
            eject_for: Duration::known("30s"),
            max_eject_for: Duration::known("5m"),
        }
    }
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Retry {
    /// The most times that one request is sent again.
    pub max_retries: Count<0, 10>,
    /// The statuses that are retried. A broken connection always is, and a timeout counts as 504.
    pub codes: List<Count<400, 599>, 32>,
    /// The methods that are retried. Naming one that is not idempotent, such as POST, says that repeating it is safe.
    pub methods: List<Method, 32>,
    /// A condition on IsNetworkError(), Attempts(), RequestMethod() and ResponseCode(). It replaces codes, methods and
    /// maxRetries, so it retries a POST unless it rules that out. There are never more than 10 retries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub when: Option<Expression>,
    /// The longest wait before the first retry; the shortest is half of it. It doubles with each retry.
    pub backoff: Duration<true>,
    /// Where the doubling stops.
    pub max_backoff: Duration<true>,
    /// The most retries and hedges, as a share of the Pool's requests over 10s. 100 in that time are always allowed.
    pub budget_percent: Count<0, 1000>,
}

impl Default for Retry {
    fn default() -> Self {
        Self {
            max_retries: Count(3),
            codes: List([502, 503, 504].map(Count).into()),
            methods: List(["GET", "HEAD", "OPTIONS", "TRACE"].map(Method::known).into()),
            when: None,
            backoff: Duration::known("100ms"),
            max_backoff: Duration::known("10s"),
            budget_percent: Count(20),
        }
    }
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Hedge {
    /// How long to wait for an answer before asking another endpoint too. The Pool's p95 or p99 is a good start.
    pub delay: Duration<true>,
    /// The most hedges for one request, its retries included.
    #[serde(default)]
    pub max_hedges: Count<1, 10>,
    /// Hedges at once when an attempt fails or gets a 5xx, without waiting for the delay.
    #[serde(default = "super::yes")]
    pub on_error: bool,
}
