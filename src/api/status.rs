//! The status of all four kinds. Each CRD's schema keeps only the fields that its kind uses.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub const MAX_LISTED_ENDPOINTS: usize = 100;

/// The state of the object, as the replicas last observed it.
#[derive(JsonSchema, Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Status {
    /// The generation of the spec that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// Accepted: the spec is valid. ResolvedRefs: every object that the spec refers to exists. Ready: the object can
    /// serve traffic. Only on a Route, EndpointsHealthy: no endpoint of its Pool is down, and CertificateValid: its
    /// certificate is current and names its hosts.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The Route's hosts, for display.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hosts: Option<String>,
    /// The Route's path, for display.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// The Backend's URL or Service, for display.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    /// The Listener's protocol, for display.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<String>,
    /// The address that the Listener is bound to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    /// healthyEndpoints/totalEndpoints, such as 2/3, for display.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub healthy: Option<String>,
    /// The number of endpoints that can receive requests.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub healthy_endpoints: Option<i32>,
    /// The number of endpoints, including pods that are not ready, but not those of disabled Backends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total_endpoints: Option<i32>,
    /// The replica that wrote this status. It includes what the other replicas have found.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_by: Option<String>,
    /// The ready replicas that do not answer the leader. This status does not include what they have found.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub missing_replicas: Vec<String>,
    /// Up to 100 endpoints. Unhealthy endpoints are listed first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_LISTED_ENDPOINTS))]
    pub endpoints: Vec<EndpointStatus>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EndpointStatus {
    /// The address that Brolly connects to.
    pub address: String,
    /// The Backend that the endpoint belongs to. Not set for endpoints from the Pool's own service field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backend: Option<String>,
    /// The name of the pod that has this address, if known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pod: Option<String>,
    /// Unknown (not probed yet), Healthy, Unhealthy, HalfOpen (still down, but recovering), Ejected (failing or
    /// slow, unlike the other endpoints) or NotReady (Kubernetes reports that the pod is not ready).
    pub state: String,
    /// The state of the endpoint's circuit: Closed, Open or HalfOpen. Set only if the Pool has a circuitBreaker.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub circuit: Option<String>,
    /// Why the endpoint is down and, if there are several replicas, on how many of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// When the endpoint entered this state. Not set for a pod that Brolly has never seen ready.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
}
