//! Backend: one upstream, in exactly one Pool.

use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Count, ObjectName, ServiceRef, Status, Url};

/// Where the upstream is, and its share of the Pool.
#[derive(CustomResource, KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[kube(group = "brolly.dev", version = "v1alpha1", kind = "Backend", namespaced, status = "Status")]
#[kube(category = "brolly", shortname = "bbackend", doc = "A Backend adds a URL or a Service to a Pool.")]
#[kube(
    printcolumn(name = "Pool", type_ = "string", json_path = ".spec.pool"),
    printcolumn(name = "Target", type_ = "string", json_path = ".status.target"),
    printcolumn(name = "Weight", type_ = "integer", json_path = ".spec.weight"),
    printcolumn(name = "Healthy", type_ = "string", json_path = ".status.healthy")
)]
#[x_kube(validation = Rule::new("has(self.url) != has(self.service)").message("set exactly one of url and service"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct BackendSpec {
    /// The name of the Pool to join, in the same namespace.
    pub pool: ObjectName,
    /// An http, https, h2c or unix URL; a bare host:port means http. Each address of a DNS name is an endpoint,
    /// and a path is put before every request's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<Url>,
    /// A Service whose endpoints to use, in place of url.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<ServiceRef>,
    /// This Backend's share of the Pool under Weighted and LeastConn, spread over its endpoints.
    /// With 0 it takes no traffic under any strategy, but is still probed.
    #[serde(default = "default_weight")]
    pub weight: Count<0, 1_000_000>,
    /// False drains the Backend: requests in flight finish, and no new request or probe is sent.
    #[serde(default = "super::yes")]
    pub enabled: bool,
    /// Overrides the Pool's maxConcurrent for this Backend's endpoints, unless it is 0.
    #[serde(default)]
    pub max_concurrent: Count<0, 1_000_000>,
    /// Keeps the Backend in rotation only while it shows that it is alive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heartbeat: Option<Heartbeat>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Heartbeat {
    /// A Lease in the same namespace, whose renewTime must be less than its leaseDurationSeconds ago.
    pub lease_name: ObjectName,
}

fn default_weight() -> Count<0, 1_000_000> {
    Count(1)
}
