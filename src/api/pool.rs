//! Pool: backends that share a strategy and a health policy.

use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Authority, CircuitBreaker, Count, Hedge, Known, LatencyEjection, Method, ObjectName, PathAndQuery, PoolTls, Port,
    Retry, Status, StatusCodes, Token, duration::Duration,
};

/// The endpoints to use and how to treat them.
#[derive(CustomResource, JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[kube(group = "brolly.dev", version = "v1alpha1", kind = "Pool", namespaced, status = "Status")]
#[kube(
    category = "brolly",
    shortname = "bpool",
    doc = "A Pool is a set of backends that share a strategy and a health policy."
)]
#[kube(
    printcolumn(name = "Strategy", type_ = "string", json_path = ".spec.strategy"),
    printcolumn(name = "Healthy", type_ = "string", json_path = ".status.healthy")
)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct PoolSpec {
    /// The class of the controller that serves this Pool and its Backends.
    pub ingress_class_name: ObjectName,
    /// A Service whose endpoints join the Pool, as one Backend of weight 1 would.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<ServiceRef>,
    /// How an endpoint is picked. RoundRobin: in turn. Weighted: by each Backend's share of the weights.
    /// LeastConn: fewest requests in flight per unit of weight. IpHash: by a consistent hash of the client's address,
    /// or of hashOn. Random: uniformly.
    pub strategy: Strategy,
    /// What IpHash hashes in place of the client's address. Requests that lack it go round-robin.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash_on: Option<HashOn>,
    /// Keeps each client on one endpoint, with an opaque cookie that Brolly sets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sticky_cookie: Option<StickyCookie>,
    /// The protocol spoken to endpoints. Left out, it is HTTP2 for h2c URLs, for ports whose appProtocol says so,
    /// for gRPC calls and where TLS negotiates it, and HTTP1 otherwise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<Protocol>,
    /// The most requests in flight to each endpoint from one replica. With every endpoint full, the answer is 503.
    /// 0 means no limit.
    pub max_concurrent: Count<0, 1_000_000>,
    /// What happens when every endpoint is down. Shed: answer 503. FailOpen: use them regardless.
    pub when_all_down: WhenAllDown,
    /// How long an endpoint may keep a request waiting.
    pub timeouts: Timeouts,
    /// How connections to each endpoint are kept for reuse.
    pub connections: Connections,
    /// Probes every endpoint, and takes those that fail out of rotation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub health_check: Option<HealthCheck>,
    /// Takes an endpoint out of rotation when its requests keep failing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub circuit_breaker: Option<CircuitBreaker>,
    /// Takes an endpoint out of rotation when it is much slower than the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency_ejection: Option<LatencyEjection>,
    /// Sends a failed request again, to another endpoint where there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry: Option<Retry>,
    /// Sends a slow request to a second endpoint as well, and takes the first good answer.
    /// Only idempotent requests without a body are hedged.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hedge: Option<Hedge>,
    /// Turns TLS on towards Services, and configures it for them and for https URLs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<PoolTls>,
}

impl Default for PoolSpec {
    fn default() -> Self {
        Self {
            ingress_class_name: super::default_class(),
            service: None,
            strategy: Strategy::RoundRobin,
            hash_on: None,
            sticky_cookie: None,
            protocol: None,
            when_all_down: WhenAllDown::Shed,
            timeouts: Timeouts::default(),
            connections: Connections::default(),
            health_check: None,
            max_concurrent: Count(0),
            circuit_breaker: None,
            latency_ejection: None,
            retry: None,
            hedge: None,
            tls: None,
        }
    }
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ServiceRef {
    /// The name of a Service in the same namespace.
    pub name: ObjectName,
    /// One of the Service's ports, by number or by name.
    pub port: Port,
}

#[derive(JsonSchema, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Strategy {
    RoundRobin,
    Weighted,
    LeastConn,
    IpHash,
    Random,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("has(self.header) != has(self.cookie)").message("set exactly one of header and cookie"))]
#[serde(deny_unknown_fields)]
pub struct HashOn {
    /// The request header whose value is hashed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub header: Option<Token>,
    /// The cookie whose value is hashed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cookie: Option<Token>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct StickyCookie {
    /// The cookie's name.
    pub name: Token,
    /// How long the client keeps the cookie. Left out, it lasts until the browser closes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_age: Option<Duration>,
}

impl Default for StickyCookie {
    fn default() -> Self {
        Self { name: Token::known("brolly"), max_age: None }
    }
}

#[derive(JsonSchema, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Protocol {
    Http1,
    Http2,
}

#[derive(JsonSchema, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Scheme {
    Http,
    Https,
}

#[derive(JsonSchema, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum WhenAllDown {
    Shed,
    FailOpen,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Timeouts {
    /// How long a connection may take to open before the next endpoint is tried.
    pub connect: Duration,
    /// How long the TLS handshake may then take.
    pub tls_handshake: Duration,
    /// How long an exchange or a WebSocket may go without a byte in either direction.
    pub read: Duration,
    /// How long an endpoint may leave a request's body unread.
    pub write: Duration,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self {
            connect: Duration::known("5s"),
            tls_handshake: Duration::known("5s"),
            read: Duration::known("60s"),
            write: Duration::known("60s"),
        }
    }
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Connections {
    /// The most idle connections kept for each endpoint, shared out among the workers. 0 turns reuse off.
    pub max_idle: Count<0, 100_000>,
    /// The most connections open to each endpoint from one replica. A request waits for one until timeouts.connect.
    /// 0 means no limit.
    pub max_open: Count<0, 1_000_000>,
    /// How long an idle connection is kept. Keep it below the endpoints' own limit, which is 5s in Node.js.
    pub idle_timeout: Duration,
    /// How long a connection is silent before TCP keep-alive probes start. 0s turns them off.
    pub tcp_keep_alive: Duration<true>,
}

impl Default for Connections {
    fn default() -> Self {
        Self {
            max_idle: Count(100),
            max_open: Count(0),
            idle_timeout: Duration::known("4s"),
            tcp_keep_alive: Duration::known("30s"),
        }
    }
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct HealthCheck {
    /// The path to request, with a query if needed. A Backend's path prefix does not apply.
    pub path: PathAndQuery,
    /// The probe's method.
    pub method: Method,
    /// The probe's Host header. Left out, it is the host of the Backend's URL, or the endpoint's address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<Authority>,
    /// The port to probe. Left out, it is the port that takes the traffic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub port: Option<Count<1, 65535>>,
    /// Whether probes use TLS. Left out, they do if the traffic does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheme: Option<Scheme>,
    /// The statuses that pass: one code, or codes and ranges separated by commas.
    pub expected_status: StatusCodes,
    /// The time between probes, give or take a tenth.
    pub interval: Duration,
    /// How long a probe may take, from connecting to the head of the response.
    pub timeout: Duration,
    /// How many probes in a row must pass to bring an unhealthy endpoint back.
    pub healthy_threshold: Count<1, 100>,
    /// How many probes in a row must fail to take an endpoint out.
    pub unhealthy_threshold: Count<1, 100>,
    /// Keeps traffic from a new endpoint until its first probe passes.
    pub start_unhealthy: bool,
}

impl Default for HealthCheck {
    fn default() -> Self {
        Self {
            path: PathAndQuery::known("/"),
            method: Method::known("GET"),
            host: None,
            port: None,
            scheme: None,
            expected_status: StatusCodes::success(),
            interval: Duration::known("10s"),
            timeout: Duration::known("2s"),
            healthy_threshold: Count(2),
            unhealthy_threshold: Count(3),
            start_unhealthy: false,
        }
    }
}
