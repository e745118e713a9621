//! The compiled configuration of a pool, with all defaults applied and all strings parsed.

mod address;
mod retry_condition_variables;
mod tls;

use std::{net::Ipv6Addr, num::NonZero, ops::RangeInclusive, sync::Arc, time::Duration};

pub use address::Address;
use http::{HeaderName, HeaderValue, Method, uri::PathAndQuery};
pub use retry_condition_variables::RetryVariable;
use rustls::pki_types::ServerName;
pub use tls::Connector;

use crate::{
    expr::Expr,
    object_key::Key,
    tls::{AlternativeName, CaBundle, CipherSuites, KeyPair},
};

#[derive(Clone, Debug, PartialEq)]
pub struct PoolConfig {
    pub policy: Policy,
    pub backends: Vec<BackendConfig>,
    /// A DNS name has no answer yet, so the list of endpoints is incomplete.
    pub resolving: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub strategy: Strategy,
    pub sticky: Option<Sticky>,
    pub slow_start: Option<Duration>,
    pub fail_open: bool,
    pub timeouts: Timeouts,
    pub reuse: Reuse,
    pub health_check: Option<Arc<HealthCheck>>,
    /// The circuit that outlier detection opens for an endpoint. Never set together with `breaker` or `ejection`.
    pub outlier_detection: Option<Arc<Breaker>>,
    pub breaker: Option<Arc<Breaker>>,
    pub ejection: Option<Arc<Ejection>>,
    pub retry: Option<Arc<Retry>>,
    pub hedge: Option<Hedge>,
    /// Set whenever a target has a server name.
    pub tls: Option<Arc<Connector>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Strategy {
    RoundRobin,
    Weighted,
    LeastConn,
    Hash(HashOn),
    Random,
}

#[derive(Clone, Debug, PartialEq)]
pub enum HashOn {
    Client,
    Header(HeaderName),
    Cookie(Box<str>),
    /// A key that one of the route's filters computes.
    Given,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sticky {
    pub name: Box<str>,
    pub max_age: Option<Duration>,
    /// The `Set-Cookie` attributes other than `Max-Age` and `Secure`.
    pub attributes: Box<str>,
    /// Whether it is `Secure` even over plain HTTP.
    pub secure: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timeouts {
    pub connect: Duration,
    pub tls_handshake: Duration,
    pub read: Duration,
    pub write: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reuse {
    pub max_idle: usize,
    pub max_open: Option<NonZero<u32>>,
    pub idle_timeout: Duration,
    pub tcp_keep_alive: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ProbeKind {
    Http,
    /// With the name of the service to ask about.
    Grpc(Box<str>),
    Tcp,
}

#[derive(Clone, Debug, PartialEq)]
pub struct HealthCheck {
    pub kind: ProbeKind,
    pub path: PathAndQuery,
    pub method: Method,
    pub host: Option<HeaderValue>,
    pub port: Option<u16>,
    /// Whether probes use TLS. `None` means the same as for requests.
    pub secure: Option<bool>,
    pub expected: Vec<RangeInclusive<u16>>,
    pub interval: Duration,
    pub timeout: Duration,
    pub healthy_threshold: u32,
    pub unhealthy_threshold: u32,
    pub start_unhealthy: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Breaker {
    pub on_network_error: bool,
    pub on_server_error: bool,
    pub failure_threshold: u32,
    pub success_threshold: u32,
    pub cool_off: Backoff,
    pub trials: usize,
    pub trial_timeout: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Ejection {
    pub factor: f64,
    pub min_delta: Duration,
    pub min_latency: Duration,
    pub min_samples: u64,
    pub min_endpoints: usize,
    pub half_life: Duration,
    pub max_percent: usize,
    pub panic_percent: usize,
    pub length: Backoff,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Retry {
    pub on: RetryOn,
    pub max_retries: u32,
    /// No retry starts later than this after the first attempt.
    pub within: Option<Duration>,
    /// The limit for each attempt, up to the end of its response.
    pub attempt_timeout: Option<Duration>,
    pub backoff: Backoff,
    pub budget_percent: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub enum RetryOn {
    Listed {
        codes: Vec<u16>,
        methods: Vec<Method>,
    },
    Predicate(Expr<RetryVariable>),
    /// Requests that the endpoint did not accept, or rejected with one of these codes. An idempotent request is also
    /// retried after `attempt_timeout`.
    Rejection {
        codes: Vec<u16>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Hedge {
    pub delay: Duration,
    pub max_hedges: u32,
    pub on_error: bool,
    /// The retry budget to use when no retry policy sets one.
    pub budget_percent: u32,
}

/// Exponential backoff: a delay that doubles with each repeat.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Backoff {
    first: Duration,
    pub longest: Duration,
}

impl Backoff {
    /// If `first` exceeds `longest`, `first` wins, because `longest` is then probably an unchanged default.
    pub fn new(first: Duration, longest: Duration) -> Self {
        Self { first, longest: longest.max(first) }
    }

    /// The delay before repeat `n`, counted from 1.
    pub fn nth(&self, n: u32) -> Duration {
        self.first.saturating_mul(2_u32.saturating_pow(n.saturating_sub(1))).min(self.longest)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct TlsConfig {
    /// `None` accepts any certificate.
    pub authorities: Option<CaBundle>,
    /// Unless this is empty, the certificate must have one of these names, and need not have the server name.
    pub alternative_names: Vec<AlternativeName>,
    pub identity: Option<KeyPair>,
    pub suites: CipherSuites,
    pub resumption: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BackendConfig {
    /// The Backend object that this came from; `None` for the Pool's own `service`.
    pub key: Option<Key>,
    pub weight: u32,
    pub max_concurrent: Option<NonZero<u32>>,
    /// Set if the backend is out of rotation because its heartbeat stopped. The text is the reason.
    pub silence: Option<Arc<str>>,
    /// Prepended to each request's path. Either empty, or starts with a slash and does not end with one.
    pub path_prefix: Box<str>,
    /// The Host header to send when the client's is not preserved.
    pub authority: HeaderValue,
    /// Whether endpoints get the client's Host header. A route can override this.
    pub preserve_host: bool,
    pub endpoints: Vec<EndpointConfig>,
    /// The pods that exist but are not ready. They are only reported.
    pub not_ready: Vec<EndpointConfig>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct EndpointConfig {
    pub target: Target,
    pub pod: Option<Arc<str>>,
    pub proximity: Proximity,
}

/// How near an endpoint is to this replica, if its Service asks for nearby endpoints. The nearest sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Proximity {
    Node,
    Zone,
    Anywhere,
}

/// An endpoint's identity within its pool.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Target {
    pub address: Address,
    /// An IPv6 address of the same DNS name. It is dialled, on the same port, if `address` is unreachable.
    pub fallback: Option<Ipv6Addr>,
    /// The DNS name and port that resolved to the address. Two names at one address may be different virtual hosts.
    pub name: Option<HeaderValue>,
    pub transport: Transport,
    /// The name that the certificate must match, if requests or probes use TLS.
    pub server_name: Option<Arc<ServerName<'static>>>,
}

impl Target {
    pub fn new(address: Address, transport: Transport) -> Self {
        Self { address, fallback: None, name: None, transport, server_name: None }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Transport {
    pub protocol: Protocol,
    pub secure: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Protocol {
    Http1,
    Http2,
    /// Not configured. HTTP/2 is used for gRPC and where ALPN selects it, and HTTP/1.1 otherwise.
    #[default]
    Unspecified,
}
