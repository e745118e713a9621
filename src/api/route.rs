//! Route: a rule that selects requests and sends them to a Pool.

use std::collections::BTreeMap;

use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Expression, Filter, Headers, HostPattern, List, MAX_ENTRIES, Method, ObjectName, Path, Pattern, Retry, RouteTls,
    Status, duration::Duration,
};

/// Which requests the Route matches, and where it sends them.
#[derive(CustomResource, KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[kube(group = "brolly.dev", version = "v1alpha1", kind = "Route", namespaced, status = "Status")]
#[kube(category = "brolly", shortname = "broute", doc = "A Route selects requests and sends them to a Pool.")]
#[kube(
    printcolumn(name = "Priority", type_ = "integer", json_path = ".spec.priority"),
    printcolumn(name = "Hosts", type_ = "string", json_path = ".status.hosts"),
    printcolumn(name = "Path", type_ = "string", json_path = ".status.path"),
    printcolumn(name = "Pool", type_ = "string", json_path = ".spec.pool")
)]
#[x_kube(validation = Rule::new(
    "!self.stripPrefix || (has(self.match) && has(self.match.path) && (has(self.match.path.prefix) || has(self.match.path.exact)))"
).message("stripPrefix needs match.path.prefix or match.path.exact"))]
#[x_kube(validation = Rule::new("has(self.pool) || (has(self.filters) && self.filters.exists(f, has(f.redirect) || has(f.respond)))")
    .message("pool is required, unless the Route has a redirect or respond filter"))]
#[x_kube(validation = Rule::new(
    "!has(self.tls) || !has(self.tls.passthrough) || !self.tls.passthrough || \
     !((has(self.filters) && size(self.filters) > 0) || has(self.tls.clientCaSecretName) || has(self.tls.secretName) || \
     has(self.timeout) || has(self.retry) || has(self.hostHeader))"
).message("tls.passthrough would skip filters, timeout, retry, hostHeader, tls.secretName and tls.clientCaSecretName; remove them"))]
#[x_kube(validation = Rule::new(
    "!has(self.tls) || !has(self.tls.passthrough) || !self.tls.passthrough || \
     (has(self.match) && has(self.match.hosts) && size(self.match.hosts) > 0 && \
     !has(self.match.path) && !has(self.match.expression) && (!has(self.match.methods) || size(self.match.methods) == 0) && \
     (!has(self.match.headers) || size(self.match.headers) == 0) && (!has(self.match.query) || size(self.match.query) == 0))"
).message("tls.passthrough needs match.hosts, and can match on nothing else"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RouteSpec {
    /// The ingress class of the controller that serves this Route.
    #[serde(default = "super::default_class")]
    pub ingress_class_name: ObjectName,
    /// The name of the Pool that receives the requests, in the same namespace. Optional if the Route has a respond or
    /// redirect filter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pool: Option<ObjectName>,
    /// When several Routes match a request, the lowest number wins. With equal priority, the more specific match wins,
    /// and then the older Route.
    #[serde(default = "default_priority")]
    pub priority: i32,
    /// Set this to false to disable the Route. Brolly then routes requests as if the Route did not exist.
    #[serde(default = "super::yes")]
    pub enabled: bool,
    /// The conditions for a request. A request must satisfy every field that is set. An empty match matches every
    /// request.
    #[serde(default, rename = "match")]
    pub matches: Match,
    /// Removes path.prefix or path.exact from the path. The backend receives the removed part in X-Forwarded-Prefix.
    #[serde(default)]
    pub strip_prefix: bool,
    /// The Host header that the backend receives. Preserve: the client's Host. Upstream: the backend's own name.
    /// Defaults to Preserve for Services, and to Upstream for URLs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host_header: Option<HostHeader>,
    /// The total time limit for the request and the response, including their bodies. It replaces the Pool's
    /// timeouts.read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<Duration>,
    /// The retry policy for this Route. It replaces the whole retry of the Pool.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry: Option<Box<Retry>>,
    /// The names of the listeners that serve this Route. If not set, every listener serves the Route.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub listeners: List<ObjectName, 32>,
    /// The certificate for this Route's hosts, the redirect to HTTPS, and client certificates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Box<RouteTls>>,
    /// The filters to apply to each request, in list order. Each entry has exactly one filter.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub filters: List<Filter, 32>,
}

impl RouteSpec {
    /// The fields that decide which requests a Route matches. They are still read when the rest of the spec is invalid.
    pub const PLACEMENT: [&str; 6] = ["ingressClassName", "priority", "enabled", "match", "listeners", "tls"];
}

pub const DEFAULT_PRIORITY: i32 = 100;

fn default_priority() -> i32 {
    DEFAULT_PRIORITY
}

#[derive(JsonSchema, Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Match {
    /// The request's host must be one of these. Case, the port and a trailing dot are ignored. * matches within one DNS
    /// label, as in *.example.com.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub hosts: List<HostPattern, 256>,
    /// The condition for the request's path. Before matching, Brolly decodes unreserved characters and merges repeated
    /// slashes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<PathMatch>,
    /// The request's method must be one of these.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub methods: List<Method, 32>,
    /// The request must have all of these headers, with matching values. A value is a literal, a glob with * and ?, or
    /// a regular expression with the prefix "regex:".
    #[serde(skip_serializing_if = "Headers::is_empty")]
    pub headers: Headers<Pattern>,
    /// The request must have all of these query parameters, with matching values. Brolly URL-decodes the query first,
    /// and reads + as a space. Values have the same syntax as in headers.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = MAX_ENTRIES))]
    pub query: BTreeMap<String, Pattern>,
    /// An expression that must be true for the request. It can use Host, Path, Method, Header, HostRegexp, PathRegexp,
    /// MethodRegexp and HeaderRegexp, combined with &&, || and !. In the first four, <name> matches one DNS label or
    /// path segment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expression: Option<Expression>,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("[has(self.exact), has(self.prefix), has(self.glob), has(self.regex)].exists_one(set, set)")
    .message("set exactly one of exact, prefix, glob and regex"))]
#[serde(deny_unknown_fields)]
pub struct PathMatch {
    /// Matches exactly this path. /api and /api/ are different paths.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exact: Option<Path>,
    /// Matches paths that start with these whole segments. /api matches /api and /api/users, but not /apis.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prefix: Option<Path>,
    /// A shell-style pattern for the whole path. * matches any characters, including slashes. ? matches one character,
    /// and [a-z] matches one character from a set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub glob: Option<Pattern>,
    /// A regular expression to search for anywhere in the path. Use ^ and $ to match the whole path.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub regex: Option<Pattern>,
}

#[derive(JsonSchema, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum HostHeader {
    Preserve,
    Upstream,
}
