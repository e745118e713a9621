//! A Pool's settings for failing or slow endpoints: circuit breakers, latency ejection, retries and hedging.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Count, Expression, Factor, Known, List, Method, duration::Duration};

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct CircuitBreaker {
    /// What counts as a failure. NetworkError: no response, or an incomplete response. ServerError: a 5xx status.
    pub fail_on: List<FailOn, 2, 1>,
    /// The number of consecutive failures that open the circuit.
    pub failure_threshold: Count<1, 100_000>,
    /// The number of successful trial requests that close the circuit. If the Pool has a healthCheck, one probe decides
    /// instead.
    pub success_threshold: Count<1, 1000>,
    /// How long the circuit stays open. The time doubles each time the circuit opens again, and resets after the
    /// circuit has stayed closed for maxOpenFor.
    pub open_for: Duration,
    /// The longest time that the circuit stays open.
    pub max_open_for: Duration,
    /// The maximum number of trial requests in progress while the circuit is half-open.
    pub half_open_requests: Count<1, 1000>,
    /// How long Brolly waits for the response to a trial request. After this time, the circuit opens again.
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
    /// An endpoint is ejected when its average time to first byte is more than this factor times the Pool's median.
    pub factor: Factor,
    /// An endpoint is ejected only if its average is at least this much above the Pool's median.
    pub min_delta: Duration<true>,
    /// An endpoint is ejected only if its average is at least this long.
    pub min_latency: Duration<true>,
    /// The number of responses that an endpoint must return before it can be ejected or counts towards the median.
    pub min_samples: Count<1, 1_000_000>,
    /// The number of endpoints that must each have minSamples responses before any endpoint is ejected.
    pub min_endpoints: Count<2, 10_000>,
    /// The half-life of the moving average. After this time, a response counts half as much.
    pub half_life: Duration,
    /// The maximum percentage of endpoints that are ejected at the same time. One endpoint can always be ejected.
    pub max_ejected_percent: Count<0, 100>,
    /// If more than this percentage of the endpoints are out of rotation for any reason, all ejected endpoints return.
    pub panic_percent: Count<0, 100>,
    /// How long an endpoint stays ejected. The time doubles with each repeated ejection, and resets after the endpoint
    /// has been in rotation for maxEjectFor.
    pub eject_for: Duration,
    /// The longest time that an endpoint stays ejected.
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
    /// The maximum number of retries for one request.
    pub max_retries: Count<0, 10>,
    /// The status codes to retry. A broken connection is always retried, and a timeout counts as 504.
    pub codes: List<Count<400, 599>, 32>,
    /// The methods to retry. Add a method that is not idempotent, such as POST, only if your backend can safely receive
    /// such a request twice.
    pub methods: List<Method, 32>,
    /// An expression that decides whether to retry. It can use IsNetworkError(), Attempts(), RequestMethod() and
    /// ResponseCode(). It replaces codes, methods and maxRetries, so POST requests are also retried unless the
    /// expression checks the method. A request is retried at most 10 times.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub when: Option<Expression>,
    /// The wait before the first retry. The actual wait is random, between half of this time and all of it. The time
    /// doubles with each retry.
    pub backoff: Duration<true>,
    /// The longest wait before a retry.
    pub max_backoff: Duration<true>,
    /// The maximum number of retries and hedged requests in 10s, as a percentage of the Pool's requests. 100 are always
    /// allowed in that time.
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
    /// How long to wait for a response before sending a copy to another endpoint. Start with the Pool's p95 or p99
    /// latency.
    pub delay: Duration<true>,
    /// The maximum number of copies of one request, across all of its retries.
    #[serde(default)]
    pub max_hedges: Count<1, 10>,
    /// Sends the next copy immediately after a network error or a 5xx response, without waiting for delay.
    #[serde(default = "super::yes")]
    pub on_error: bool,
}
