//! The rows and queries that both stores share. A row's fields have the names of its columns.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::{
    object_key::owner_of,
    telemetry::{self, Quantiles, sample::Sample},
};

pub const MINUTE: i64 = 60;
pub const HOUR: i64 = 3600;
/// The longest window that is aggregated by minute. Longer windows are aggregated by hour.
pub const LONGEST_IN_MINUTES: i64 = 3 * HOUR;

/// One sampled request. Fields that do not apply are empty.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Request {
    /// When the request ended, in milliseconds since the epoch.
    pub time: i64,
    pub replica: String,
    /// The kind and namespace of the route's object, such as `Ingress/shop`. They decide who may see the request.
    pub realm: String,
    pub route: String,
    pub pool: String,
    pub backend: String,
    pub endpoint: String,
    pub method: String,
    pub host: String,
    /// Without the query.
    pub path: String,
    pub status: u16,
    pub micros: i64,
    pub client: String,
    pub error: String,
    /// How many requests with the same route and status this sample represents.
    pub weight: i64,
    /// The `X-Request-ID`. This field and the next two are empty in a row that Brolly 0.1.0 wrote.
    #[serde(default)]
    pub request_id: String,
    /// The pod of `endpoint`.
    #[serde(default)]
    pub pod: String,
    /// In the order in which they began. Of more than 16, the first 15 and the last are kept.
    #[serde(default)]
    pub attempts: Vec<Attempt>,
}

/// One attempt to send a request to an endpoint. An attempt with neither a status nor an error was cancelled.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Attempt {
    /// Counts from 1.
    pub number: u32,
    pub endpoint: String,
    pub pod: String,
    /// From the start of the request to the start of the attempt.
    pub start_micros: i64,
    /// Until the response headers or the error. It is 0 for a cancelled attempt, and for a lone one that succeeded.
    pub micros: i64,
    /// 0 if there was no response.
    pub status: u16,
    pub error: String,
}

impl Attempt {
    fn of(attempt: &telemetry::Attempt, request_started: Instant) -> Self {
        Self {
            number: attempt.number,
            endpoint: attempt.endpoint.to_string(),
            pod: attempt.pod.as_deref().unwrap_or_default().into(),
            start_micros: (attempt.started - request_started).as_micros() as i64,
            micros: attempt.ended.map_or(0, |ended| (ended - attempt.started).as_micros() as i64),
            status: attempt.outcome.and_then(Result::ok).unwrap_or_default(),
            error: attempt.outcome.and_then(Result::err).unwrap_or_default().into(),
        }
    }
}

impl Request {
    pub(super) fn of(sample: Sample, replica: &str) -> Self {
        let (route, pool) = sample.route.as_ref().map_or(("", ""), |series| (&series.route, &series.pool));
        let (namespace, name) = route.split_once('/').unwrap_or_default();
        let deciding = sample.deciding.as_ref();
        Self {
            time: sample.time.as_millisecond(),
            replica: replica.into(),
            realm: realm(owner_of(name).map_or("Route", |(kind, _)| kind), namespace),
            route: route.into(),
            pool: pool.into(),
            backend: deciding.map_or("", |attempt| &attempt.backend).into(),
            endpoint: deciding.map_or("", |attempt| &attempt.endpoint).into(),
            method: sample.method.into(),
            host: sample.host.into(),
            path: sample.path.into(),
            status: sample.status,
            micros: sample.micros as i64,
            client: sample.client.to_string(),
            error: sample.error.unwrap_or_default().into(),
            weight: sample.weight as i64,
            request_id: sample.request_id.into(),
            pod: deciding.and_then(|attempt| attempt.pod.as_deref()).unwrap_or_default().into(),
            attempts: sample.attempts.iter().map(|attempt| Attempt::of(attempt, sample.started)).collect(),
        }
    }
}

/// One change to one object. Unknown fields are empty.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AuditEntry {
    /// The same on every replica.
    pub id: String,
    /// In milliseconds since the epoch.
    pub time: i64,
    /// Created, Updated or Deleted.
    pub action: String,
    pub kind: String,
    pub namespace: String,
    pub name: String,
    pub user: String,
    /// The user's IP address.
    pub address: String,
    /// The field manager, or the file.
    pub via: String,
    /// The hash of the first snapshot that contains the change.
    pub snapshot: String,
    pub changes: Vec<Change>,
}

/// A field's value before and after; `null` where it had none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Change {
    pub field: String,
    pub old: Option<String>,
    pub new: Option<String>,
}

#[derive(Default)]
pub struct Batch {
    /// A deduplication token, which lets the store recognise a retry of this batch.
    pub token: u64,
    pub requests: Vec<Request>,
    pub audit: Vec<AuditEntry>,
}

pub fn realm(kind: &str, namespace: &str) -> String {
    format!("{kind}/{namespace}")
}

/// What the caller may see: `kinds` in every namespace, and the `Kind/namespace` pairs in `realms`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Scope {
    pub kinds: Vec<String>,
    pub realms: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Query {
    /// In seconds since the epoch, and a multiple of `step`.
    pub from: i64,
    /// A minute or an hour.
    pub step: i64,
    pub scope: Scope,
    /// A route, or for the audit trail an object as `Kind/namespace/name`.
    pub subject: Option<String>,
    /// For paging: return only rows older than this time, in milliseconds since the epoch.
    pub before: i64,
    pub errors_only: bool,
    /// Only the requests with this `X-Request-ID`.
    pub request_id: Option<String>,
    /// Only the requests that this replica served. It matters only in a shared store.
    pub replica: Option<String>,
    pub limit: u32,
}

impl Query {
    /// Whether the query covers every request.
    pub fn is_total(&self) -> bool {
        self.subject.is_none() && ["Route", "Ingress"].iter().all(|kind| self.scope.kinds.iter().any(|own| own == kind))
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Grouping {
    All,
    /// The key is the start of a step.
    Time,
    Route,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Figures {
    pub requests: i64,
    /// With a status from 400 to 499.
    pub client_errors: i64,
    /// With a status from 500.
    pub errors: i64,
    #[serde(flatten)]
    pub latency: Quantiles,
}

/// Requests that failed with the same route, method, path, status and error.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ErrorGroup {
    pub route: String,
    pub method: String,
    pub path: String,
    pub status: u16,
    /// The error that Brolly reported, if any.
    pub error: String,
    pub requests: i64,
}
