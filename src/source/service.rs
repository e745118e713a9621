//! The few fields of Services and EndpointSlices that say where endpoints are.

use serde::{Deserialize, Serialize};

/// A Service's spec.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Service {
    #[serde(rename = "type")]
    pub kind: Box<str>,
    pub external_name: Box<str>,
    pub ip_families: Box<[Box<str>]>,
    pub ports: Box<[Port]>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Port {
    pub name: Box<str>,
    pub port: Option<u16>,
    protocol: Option<Box<str>>,
    pub app_protocol: Option<Box<str>>,
}

impl Port {
    pub fn is_tcp(&self) -> bool {
        self.protocol.as_deref().is_none_or(|protocol| protocol == "TCP")
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Slice {
    pub ports: Box<[Port]>,
    pub endpoints: Box<[SliceEndpoint]>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SliceEndpoint {
    pub addresses: Box<[Box<str>]>,
    conditions: Conditions,
    target_ref: TargetRef,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
struct Conditions {
    ready: Option<bool>,
    serving: Option<bool>,
    terminating: Option<bool>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
struct TargetRef {
    name: Option<std::sync::Arc<str>>,
}

impl SliceEndpoint {
    pub fn is_ready(&self) -> bool {
        self.conditions.ready != Some(false)
    }

    /// Shutting down, but still answering.
    pub fn is_last_resort(&self) -> bool {
        self.conditions.terminating == Some(true) && self.conditions.serving != Some(false)
    }

    pub fn pod(&self) -> Option<&std::sync::Arc<str>> {
        self.target_ref.name.as_ref()
    }
}
