//! The status of all four kinds. Each CRD's schema keeps only the fields that its kind uses.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub const MAX_LISTED_ENDPOINTS: usize = 100;

/// What the leading replica last observed.
#[derive(JsonSchema, Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Status {
    /// The generation of the spec that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// Accepted: the spec is valid. ResolvedRefs: everything it names exists. Ready: it can take traffic.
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
    /// healthyEndpoints over totalEndpoints, for display.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub healthy: Option<String>,
    /// How many endpoints are fit to take traffic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub healthy_endpoints: Option<i32>,
    /// How many endpoints there are, leaving out those of disabled Backends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total_endpoints: Option<i32>,
    /// The replica whose view this is. Each replica judges health for itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_by: Option<String>,
    /// The endpoints, unhealthy ones first, at most 100.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_LISTED_ENDPOINTS))]
    pub endpoints: Vec<EndpointStatus>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EndpointStatus {
    /// The address that is dialled.
    pub address: String,
    /// The Backend that it belongs to; absent for the Pool's own service.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backend: Option<String>,
    /// The pod behind the address, where known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pod: Option<String>,
    /// Unknown (not probed yet), Healthy, Unhealthy, HalfOpen (down, but it has begun to pass) or Ejected (too slow).
    pub state: String,
    /// Closed, Open or HalfOpen, where the Pool has a circuitBreaker.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub circuit: Option<String>,
    /// Why it is down.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// When it entered this state.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
}
