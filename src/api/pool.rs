//! Pool: a group of endpoints that share a load-balancing strategy and a health check.

use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Authority, CircuitBreaker, Count, HeaderText, Hedge, Known, LatencyEjection, Method, ObjectName, PathAndQuery,
    PoolTls, Port, Retry, Status, StatusCodes, Token, duration::Duration,
};

/// The Pool's endpoints, and how Brolly selects, checks and connects to them.
#[derive(CustomResource, JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[kube(group = "brolly.dev", version = "v1alpha1", kind = "Pool", namespaced, status = "Status")]
#[kube(
    category = "brolly",
    shortname = "bpool",
    doc = "A Pool is a group of endpoints that share a load-balancing strategy and a health check."
)]
#[kube(
    printcolumn(name = "Strategy", type_ = "string", json_path = ".spec.strategy"),
    printcolumn(name = "Healthy", type_ = "string", json_path = ".status.healthy")
)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct PoolSpec {
    /// The ingress class of the controller that serves this Pool and its Backends.
    pub ingress_class_name: ObjectName,
    /// A Service whose endpoints belong to the Pool. This is the same as one Backend with weight 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<ServiceRef>,
    /// Makes this Pool serve every Ingress path in its namespace that names the same Service port as service does. The
    /// Pool's settings then replace the annotations for timeouts, retries, protocol and balancing. Of two such Pools,
    /// the older one wins.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_for_service: Option<bool>,
    /// How Brolly selects an endpoint. RoundRobin: each endpoint in turn. Weighted: in proportion to the Backends'
    /// weights. LeastConn: the endpoint with the fewest requests in progress, relative to its weight. IpHash: by a
    /// consistent hash of the client's IP address, or of hashOn. Random: at random, with equal probability.
    pub strategy: Strategy,
    /// The header or cookie that IpHash uses instead of the client's IP address. Requests without it use round robin.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash_on: Option<HashOn>,
    /// Session affinity. Brolly sets an opaque cookie that keeps each client on one endpoint.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sticky_cookie: Option<Box<StickyCookie>>,
    /// The time in which a new or recovered endpoint goes from 10% of its share of the requests to its whole share.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slow_start: Option<Duration>,
    /// The HTTP version for connections to endpoints. If not set, Brolly uses HTTP2 for h2c URLs, for Service ports
    /// with an HTTP/2 appProtocol, for gRPC calls and when TLS negotiates it. Otherwise Brolly uses HTTP1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<Protocol>,
    /// The maximum number of requests in progress from one replica to each endpoint. If all endpoints are at the limit,
    /// the client gets 503. 0 means no limit.
    pub max_concurrent: Count<0, 1_000_000>,
    /// What happens when every endpoint is down. Shed: clients get 503. FailOpen: Brolly uses the endpoints anyway.
    pub when_all_down: WhenAllDown,
    /// The timeouts for connecting to endpoints, reading from them and writing to them.
    pub timeouts: Timeouts,
    /// The limits and keep-alive settings of connections to endpoints.
    pub connections: Connections,
    /// Active health checks. Brolly probes every endpoint, and takes the endpoints that fail out of rotation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub health_check: Option<Box<HealthCheck>>,
    /// Whether Brolly ejects an endpoint that fails or is slow while the others of its Service do well. If not set, the
    /// flag --outlier-detection decides, which is on by default. circuitBreaker and latencyEjection each replace it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outlier_detection: Option<bool>,
    /// Takes an endpoint out of rotation after several consecutive requests to it fail.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub circuit_breaker: Option<Box<CircuitBreaker>>,
    /// Takes an endpoint out of rotation when it is much slower than the other endpoints.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency_ejection: Option<Box<LatencyEjection>>,
    /// Retries failed requests, on another endpoint if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry: Option<Box<Retry>>,
    /// Sends a copy of a slow request to a second endpoint, and uses the first response with a status below 500. Only
    /// idempotent requests without a body are hedged.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hedge: Option<Box<Hedge>>,
    /// The TLS settings for connections to endpoints. Setting this field turns TLS on for Services. The settings also
    /// apply to https URLs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Box<PoolTls>>,
}

impl PoolSpec {
    /// The Service port for which this Pool asks to be the default.
    pub fn claimed_port(&self) -> Option<&ServiceRef> {
        self.service.as_ref().filter(|_| self.default_for_service == Some(true))
    }
}

impl Default for PoolSpec {
    fn default() -> Self {
        Self {
            ingress_class_name: super::default_class(),
            service: None,
            default_for_service: None,
            strategy: Strategy::RoundRobin,
            hash_on: None,
            sticky_cookie: None,
            slow_start: None,
            protocol: None,
            when_all_down: WhenAllDown::Shed,
            timeouts: Timeouts::default(),
            connections: Connections::default(),
            health_check: None,
            max_concurrent: Count(0),
            outlier_detection: None,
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
    /// The lifetime of the cookie. If not set, the cookie lasts until the browser closes.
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
    /// The time to open a connection. After this time, Brolly tries the next endpoint.
    pub connect: Duration,
    /// The time to complete the TLS handshake. After this time, Brolly tries the next endpoint.
    pub tls_handshake: Duration,
    /// The longest time that a request or a WebSocket can have no data in either direction.
    pub read: Duration,
    /// The longest time that an endpoint can go without reading the request body.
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
    /// The maximum number of idle connections per endpoint, divided among the worker threads. 0 disables connection
    /// reuse.
    pub max_idle: Count<0, 100_000>,
    /// The maximum number of open connections from one replica to each endpoint. At the limit, a request waits up to
    /// timeouts.connect for a connection. 0 means no limit.
    pub max_open: Count<0, 1_000_000>,
    /// How long Brolly keeps an idle connection. Set this below the backend's own idle timeout, which is 5s in Node.js.
    pub idle_timeout: Duration,
    /// The idle time before TCP keep-alive probes start. 0s disables them.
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

#[derive(JsonSchema, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum ProbeProtocol {
    Http,
    Grpc,
    Tcp,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!has(self.grpcService) || (has(self.protocol) && self.protocol == 'GRPC')",
    "message": "grpcService needs the protocol GRPC",
}]))]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct HealthCheck {
    /// The kind of probe. HTTP, the default: a request. GRPC: a call of the standard gRPC health service, which must
    /// answer SERVING. TCP: only a connection. The fields path, method and expectedStatus apply only to HTTP.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<ProbeProtocol>,
    /// The name of the service that a GRPC probe asks about. Defaults to the whole server.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grpc_service: Option<HeaderText>,
    /// The path that the probe requests, with an optional query. The path in a Backend's URL is not added to it.
    pub path: PathAndQuery,
    /// The HTTP method of the probe.
    pub method: Method,
    /// The Host header of the probe. Defaults to the host in the Backend's URL, or to the endpoint's address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<Authority>,
    /// The port to probe. Defaults to the port that receives requests.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub port: Option<Count<1, 65535>>,
    /// Whether probes use TLS. Defaults to the scheme that requests use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheme: Option<Scheme>,
    /// The status codes that count as healthy: one code, or codes and ranges separated by commas, such as 200-299,304.
    pub expected_status: StatusCodes,
    /// The time between probes. Brolly varies it randomly by up to 10%.
    pub interval: Duration,
    /// The time limit for a probe, from connecting until the response headers arrive.
    pub timeout: Duration,
    /// The number of consecutive successful probes that make an unhealthy endpoint healthy again.
    pub healthy_threshold: Count<1, 100>,
    /// The number of consecutive failed probes that take an endpoint out of rotation.
    pub unhealthy_threshold: Count<1, 100>,
    /// Sends no requests to a new endpoint until its first probe succeeds.
    pub start_unhealthy: bool,
}

impl Default for HealthCheck {
    fn default() -> Self {
        Self {
            protocol: None,
            grpc_service: None,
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
