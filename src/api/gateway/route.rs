//! HTTPRoute, GRPCRoute, TLSRoute, TCPRoute and UDPRoute.

use serde::{Deserialize, Serialize};

use super::{BackendRef, Filter, ParentRef, reference::one};

pub type HttpRoute = Route<HttpRule>;
pub type GrpcRoute = Route<GrpcRule>;
/// A TLSRoute, a TCPRoute or a UDPRoute.
pub type StreamRoute = Route<StreamRule>;

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Route<Rule: Default> {
    pub parent_refs: Box<[ParentRef]>,
    /// Empty for every host. `*.` at the start stands for one or more labels.
    pub hostnames: Box<[Box<str>]>,
    pub rules: Box<[Rule]>,
}

/// A route without `rules` has one rule, which matches everything and has no backend.
impl<Rule: Default> Default for Route<Rule> {
    fn default() -> Self {
        Self { parent_refs: Box::default(), hostnames: Box::default(), rules: Box::new([Rule::default()]) }
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct HttpRule {
    pub name: Option<Box<str>>,
    /// Any of these matches. An empty list matches every request.
    pub matches: Box<[HttpMatch]>,
    pub filters: Box<[Filter]>,
    pub backend_refs: Box<[BackendRef]>,
    pub timeouts: Option<Box<Timeouts>>,
    pub retry: Option<Box<Retry>>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct HttpMatch {
    pub path: PathMatch,
    pub headers: Box<[ValueMatch]>,
    pub query_params: Box<[ValueMatch]>,
    pub method: Option<Box<str>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default)]
pub struct PathMatch {
    #[serde(rename = "type")]
    pub kind: PathMatchType,
    pub value: Box<str>,
}

impl Default for PathMatch {
    fn default() -> Self {
        Self { kind: PathMatchType::PathPrefix, value: "/".into() }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub enum PathMatchType {
    Exact,
    PathPrefix,
    RegularExpression,
    #[serde(untagged)]
    Other(Box<str>),
}

/// Matches a header or a query parameter.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct ValueMatch {
    #[serde(default, rename = "type")]
    pub kind: MatchType,
    pub name: Box<str>,
    pub value: Box<str>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub enum MatchType {
    #[default]
    Exact,
    RegularExpression,
    #[serde(untagged)]
    Other(Box<str>),
}

/// Durations such as `1m30s`. `0s` turns a timeout off.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Timeouts {
    pub request: Option<Box<str>>,
    pub backend_request: Option<Box<str>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Retry {
    #[serde(default)]
    pub codes: Box<[u16]>,
    /// The number of retries, which does not include the first try.
    #[serde(default = "one")]
    pub attempts: u32,
    pub backoff: Option<Box<str>>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct GrpcRule {
    pub name: Option<Box<str>>,
    /// Any of these matches. An empty list matches every request.
    pub matches: Box<[GrpcMatch]>,
    pub filters: Box<[Filter]>,
    pub backend_refs: Box<[BackendRef]>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct GrpcMatch {
    pub method: Option<MethodMatch>,
    pub headers: Box<[ValueMatch]>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct MethodMatch {
    #[serde(rename = "type")]
    pub kind: MatchType,
    pub service: Option<Box<str>>,
    pub method: Option<Box<str>>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct StreamRule {
    pub name: Option<Box<str>>,
    pub backend_refs: Box<[BackendRef]>,
}
