//! Backend: one Service or URL that belongs to a Pool.

use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Count, ObjectName, ServiceRef, Status, Url};

/// The address of the backend, and its share of the Pool's traffic.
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
    /// The name of the Pool that this Backend belongs to, in the same namespace.
    pub pool: ObjectName,
    /// The URL of the backend, with the scheme http, https, h2c or unix. host:port without a scheme means http. Each IP
    /// address of the host is one endpoint. A path in the URL is added in front of each request's path.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<Url>,
    /// The Service that provides the endpoints. Set either service or url.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<ServiceRef>,
    /// This Backend's share of the Pool's traffic with the strategies Weighted and LeastConn. The share is divided
    /// among the Backend's endpoints. With weight 0, the Backend gets no requests with any strategy, but health checks
    /// continue.
    #[serde(default = "default_weight")]
    pub weight: Count<0, 1_000_000>,
    /// Set this to false to drain the Backend. Requests in progress finish, and no new requests or health checks are
    /// sent.
    #[serde(default = "super::yes")]
    pub enabled: bool,
    /// The maximum number of requests in progress to each endpoint of this Backend. 0 means that the Pool's
    /// maxConcurrent applies.
    #[serde(default)]
    pub max_concurrent: Count<0, 1_000_000>,
    /// Sends traffic to the Backend only while its server keeps renewing a Lease.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heartbeat: Option<Heartbeat>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Heartbeat {
    /// The name of a Lease in the same namespace. The Backend gets traffic for leaseDurationSeconds after the Lease's
    /// renewTime.
    pub lease_name: ObjectName,
}

fn default_weight() -> Count<0, 1_000_000> {
    Count(1)
}
