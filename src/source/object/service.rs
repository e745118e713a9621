//! The few fields of Services and EndpointSlices that say where endpoints are.

use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::decode::typed;
use crate::{api, api::Problem};

/// A Service's spec.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Service {
    #[serde(rename = "type")]
    pub kind: Box<str>,
    pub external_name: Box<str>,
    /// `None` or empty for a headless Service.
    #[serde(rename = "clusterIP")]
    pub cluster_ip: Box<str>,
    pub ip_families: Box<[Box<str>]>,
    pub traffic_distribution: Box<str>,
    pub ports: Box<[Port]>,
    /// The IP addresses or host names at which clients reach the Service.
    #[serde(skip_deserializing)]
    pub addresses: Box<[Box<str>]>,
}

impl Service {
    pub fn decode(spec: &Value, status: &Value) -> Result<Self, Problem> {
        let (service, external): (Self, _) =
            (typed("spec", spec)?, spec["externalIPs"].as_array().into_iter().flatten());
        let load_balancers = status["loadBalancer"]["ingress"].as_array().into_iter().flatten();
        let mut all: Vec<_> =
            load_balancers.filter_map(|it| it.get("ip").or(it.get("hostname"))).chain(external).collect();
        // A LoadBalancer that is still pending has no address. Do not fall back to its cluster IP.
        if all.is_empty() && &*service.kind != "LoadBalancer" {
            all.extend(spec.get("externalName").or(spec.get("clusterIP")));
        }
        let addresses = all.into_iter().filter_map(Value::as_str).filter(|it| !["", "None"].contains(it));
        Ok(Self { addresses: addresses.map(Into::into).collect(), ..service })
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Port {
    pub name: Box<str>,
    pub port: Option<u16>,
    /// Set on a Service's port, but not on an EndpointSlice's.
    target_port: Option<IntOrString>,
    protocol: Option<Box<str>>,
    pub app_protocol: Option<Box<str>>,
}

impl Port {
    pub fn target(&self) -> Option<api::Port> {
        match self.target_port.as_ref()? {
            IntOrString::Int(number) => u16::try_from(*number).ok().filter(|number| *number > 0).map(api::Port::Number),
            IntOrString::String(name) => Some(api::Port::Name(name.clone())),
        }
    }

    pub fn is_tcp(&self) -> bool {
        self.protocol() == "TCP"
    }

    pub fn protocol(&self) -> &str {
        self.protocol.as_deref().unwrap_or("TCP")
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
    pub zone: Option<Box<str>>,
    pub node_name: Option<Box<str>>,
    hints: Option<Box<Hints>>,
}

/// The zones and nodes whose traffic the endpoint should get.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
struct Hints {
    #[serde(deserialize_with = "names")]
    for_zones: Box<[Box<str>]>,
    #[serde(deserialize_with = "names")]
    for_nodes: Box<[Box<str>]>,
}

fn names<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Box<[Box<str>]>, D::Error> {
    #[derive(Deserialize)]
    struct Named {
        name: Box<str>,
    }
    Ok(Vec::<Named>::deserialize(deserializer)?.into_iter().map(|named| named.name).collect())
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

    pub fn is_terminating(&self) -> bool {
        self.conditions.terminating == Some(true)
    }

    /// Whether the endpoint is terminating but still serving.
    pub fn is_last_resort(&self) -> bool {
        self.is_terminating() && self.conditions.serving != Some(false)
    }

    pub fn for_zones(&self) -> &[Box<str>] {
        self.hints.as_ref().map_or(&[], |hints| &hints.for_zones)
    }

    pub fn for_nodes(&self) -> &[Box<str>] {
        self.hints.as_ref().map_or(&[], |hints| &hints.for_nodes)
    }

    pub fn pod(&self) -> Option<&std::sync::Arc<str>> {
        self.target_ref.name.as_ref()
    }
}
