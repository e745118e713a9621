//! Route: a prioritised rule from requests to a Pool.

use std::collections::BTreeMap;

use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Expression, Filter, Headers, HostPattern, List, MAX_ENTRIES, Method, ObjectName, Path, Pattern, Retry, RouteTls,
    Status, duration::Duration,
};

/// Which requests to take, and where to send them.
#[derive(CustomResource, KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[kube(group = "brolly.dev", version = "v1alpha1", kind = "Route", namespaced, status = "Status")]
#[kube(category = "brolly", shortname = "broute", doc = "A Route sends the requests that it matches to a Pool.")]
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
    .message("pool is required, unless a redirect or respond filter answers"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RouteSpec {
    /// The class of the controller that serves this Route.
    #[serde(default = "super::default_class")]
    pub ingress_class_name: ObjectName,
    /// The name of the Pool that takes the requests, in the same namespace. It may be left out where a filter answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pool: Option<ObjectName>,
    /// Lower wins. Among equals the more specific match wins, then the older Route.
    #[serde(default = "default_priority")]
    pub priority: i32,
    /// False takes the Route out, as if it did not exist.
    #[serde(default = "super::yes")]
    pub enabled: bool,
    /// What a request must look like. Every part that is given must hold; with none, every request matches.
    #[serde(default, rename = "match")]
    pub matches: Match,
    /// Removes the matched prefix from the path, and names it in X-Forwarded-Prefix.
    #[serde(default)]
    pub strip_prefix: bool,
    /// The Host that endpoints see. Preserve: the client's. Upstream: the Backend's own.
    /// Left out, it is Preserve for Services and Upstream for URLs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host_header: Option<HostHeader>,
    /// A deadline for the whole exchange, bodies included. It replaces the Pool's read timeout.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<Duration>,
    /// Replaces the Pool's retry, as a whole, for this Route's requests.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry: Option<Retry>,
    /// The names of the listeners to serve on. Left out, it is all.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub listeners: List<ObjectName, 32>,
    /// The certificate for this Route's hosts, and what clients must do by way of TLS.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<RouteTls>,
    /// What happens to a request on its way, in this order. Each entry has exactly one filter.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub filters: List<Filter, 32>,
}

impl RouteSpec {
    /// The fields that give a Route its place among the others.
    pub const PLACEMENT: [&str; 6] = ["ingressClassName", "priority", "enabled", "match", "listeners", "tls"];
}

pub const DEFAULT_PRIORITY: i32 = 100;

fn default_priority() -> i32 {
    DEFAULT_PRIORITY
}

#[derive(JsonSchema, Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Match {
    /// Any one of these hosts, ignoring case, port and a trailing dot. A * stands for part or all of one label.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub hosts: List<HostPattern, 256>,
    /// The path, compared with unreserved characters decoded and repeated slashes merged.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<PathMatch>,
    /// Any one of these methods.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub methods: List<Method, 32>,
    /// Headers that must be present. A value is literal, a glob with * and ?, or a regular expression after "regex:".
    #[serde(skip_serializing_if = "Headers::is_empty")]
    pub headers: Headers<Pattern>,
    /// Query parameters that must be present, compared decoded and with + as a space. Values are written as in headers.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = MAX_ENTRIES))]
    pub query: BTreeMap<String, Pattern>,
    /// A condition on Host, Path, Method and Header, in whose strings <name> stands for one label or segment, and on
    /// HostRegexp, PathRegexp, MethodRegexp and HeaderRegexp, joined by &&, || and !.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expression: Option<Expression>,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("[has(self.exact), has(self.prefix), has(self.glob), has(self.regex)].exists_one(set, set)")
    .message("set exactly one of exact, prefix, glob and regex"))]
#[serde(deny_unknown_fields)]
pub struct PathMatch {
    /// This path and no other. A trailing slash counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exact: Option<Path>,
    /// This path and all below it, by whole segments: /api matches /api/users but not /apis.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prefix: Option<Path>,
    /// A pattern for the whole path: * is any run of characters, slashes included, ? is one, and [a-z] is one of a set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub glob: Option<Pattern>,
    /// A regular expression, found anywhere in the path unless it is anchored with ^ and $.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub regex: Option<Pattern>,
}

#[derive(JsonSchema, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum HostHeader {
    Preserve,
    Upstream,
}
