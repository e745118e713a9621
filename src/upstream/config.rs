//! A pool as compiled: every default applied and every string parsed.

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use http::{HeaderName, HeaderValue, Method, uri::PathAndQuery};

use super::Address;
use crate::key::Key;

#[derive(Clone, Debug, PartialEq)]
pub struct PoolConfig {
    pub policy: Policy,
    pub backends: Vec<BackendConfig>,
    /// A name has yet to get its first answer, so the endpoints are incomplete.
    pub resolving: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub strategy: Strategy,
    pub sticky: Option<Sticky>,
    pub fail_open: bool,
    pub timeouts: Timeouts,
    pub reuse: Reuse,
    pub health_check: Option<Arc<HealthCheck>>,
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
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sticky {
    pub name: Box<str>,
    pub max_age: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timeouts {
    pub connect: Duration,
    pub read: Duration,
    pub write: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reuse {
    pub max_idle: usize,
    pub idle_timeout: Duration,
    pub tcp_keep_alive: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct HealthCheck {
    pub path: PathAndQuery,
    pub method: Method,
    pub host: Option<HeaderValue>,
    pub port: Option<u16>,
    pub expected: Vec<RangeInclusive<u16>>,
    pub interval: Duration,
    pub timeout: Duration,
    pub healthy_threshold: u32,
    pub unhealthy_threshold: u32,
    pub start_unhealthy: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BackendConfig {
    /// The Backend object that this came from; `None` for the Pool's own `service`.
    pub key: Option<Key>,
    pub weight: u32,
    /// Put before each request's path. Empty, or starts but does not end with a slash.
    pub path_prefix: Box<str>,
    /// The upstream's own Host.
    pub authority: HeaderValue,
    /// Whether endpoints get the client's Host when the route does not say.
    pub preserve_host: bool,
    pub endpoints: Vec<EndpointConfig>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct EndpointConfig {
    pub target: Target,
    pub pod: Option<Arc<str>>,
}

/// An endpoint's identity within its pool.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Target {
    pub address: Address,
    /// The name and port that resolved to the address. Two names on one address may be two different servers.
    pub name: Option<HeaderValue>,
    pub protocol: Protocol,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Protocol {
    Http1,
    Http2,
    /// Nobody said: HTTP/2 for gRPC, which works over nothing else, and HTTP/1.1 for the rest.
    Unspecified,
}
