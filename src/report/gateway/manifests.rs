//! The Service and the EndpointSlices that Brolly creates for a Gateway.

use std::{collections::BTreeMap, net::IpAddr};

use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

use super::status_merge::items;
use crate::{
    api::gateway::{GatewayPort, Transport},
    object_key::Key,
    source::cluster::Item,
};

/// The label that marks an object as this controller's. Brolly changes no Service or EndpointSlice without it.
pub const CONTROLLER_LABEL: &str = "brolly.dev/gateway-controller";
/// The annotation with the Gateway's whole name, which may be too long for a label.
pub const GATEWAY: &str = "brolly.dev/gateway";
/// The annotation with the generation of the EndpointSlice that this one is a copy of.
pub const SOURCE_GENERATION: &str = "brolly.dev/source-generation";
/// The annotation with a hash of what Brolly applied. It reveals that a field must be removed.
const APPLIED_HASH: &str = "brolly.dev/applied-hash";
pub const SERVICE_NAME_LABEL: &str = "kubernetes.io/service-name";
const MAX_LABEL_LENGTH: usize = 63;

/// What the operator has chosen for all Gateways' Services.
#[derive(Clone, Default)]
pub struct ServiceTemplate {
    pub kind: String,
    pub external_traffic_policy: String,
    pub load_balancer_class: Option<String>,
    pub source_ranges: Vec<String>,
    pub annotations: BTreeMap<String, String>,
}

/// What one Gateway asks of its Service.
#[derive(Clone, PartialEq)]
pub struct GatewayService {
    pub gateway: Key,
    pub uid: String,
    pub class: String,
    /// Empty while the Gateway is not accepted.
    pub ports: Vec<GatewayPort>,
    pub static_addresses: Vec<IpAddr>,
    pub labels: BTreeMap<String, String>,
    pub annotations: BTreeMap<String, String>,
}

pub struct Manifests<'a> {
    pub wanted: &'a GatewayService,
    pub template: &'a ServiceTemplate,
    /// The value of [`CONTROLLER_LABEL`].
    pub controller: &'a str,
    /// Each port of the Gateway that has a port of the pods.
    pub pod_ports: Vec<(GatewayPort, u16)>,
}

impl GatewayService {
    pub fn key(&self) -> Key {
        self.gateway.sibling(&dns_label(&format!("{}-{}", self.gateway.name(), self.class)))
    }
}

impl Manifests<'_> {
    /// `own` is the Service of Brolly's pods. With `selects_pods`, Kubernetes writes the EndpointSlices.
    pub fn service(&self, gateway_api_version: &str, own: &Item, selects_pods: bool) -> Value {
        let (wanted, template) = (self.wanted, self.template);
        let ports = self.pod_ports.iter().map(|(port, pod_port)| {
            json!({"name": port.to_string(), "protocol": protocol(port), "port": port.number, "targetPort": pod_port})
        });
        let mut spec = json!({"type": template.kind, "ports": Vec::from_iter(ports)});
        spec["ipFamilyPolicy"] = own.body["spec"]["ipFamilyPolicy"].clone();
        if selects_pods {
            spec["selector"] = own.body["spec"]["selector"].clone();
        }
        if template.kind != "ClusterIP" {
            spec["externalTrafficPolicy"] = json!(template.external_traffic_policy);
        }
        if template.kind == "LoadBalancer" {
            spec["loadBalancerIP"] = json!(wanted.static_addresses.first().map(IpAddr::to_string));
            spec["loadBalancerClass"] = json!(template.load_balancer_class);
            spec["loadBalancerSourceRanges"] = json!(Some(&template.source_ranges).filter(|all| !all.is_empty()));
        }
        if let Some(fields) = spec.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        let (name, uid) = (wanted.gateway.name(), &wanted.uid);
        let owner = json!({"apiVersion": gateway_api_version, "kind": "Gateway", "name": name, "uid": uid});
        let metadata = self.metadata(wanted.key().name(), owner, template.annotations.clone());
        with_hash(json!({"apiVersion": "v1", "kind": "Service", "metadata": metadata, "spec": spec}))
    }

    /// A copy of one of Brolly's own EndpointSlices, with the Gateway's ports.
    pub fn slice(&self, service: &Item, source: &Item) -> Value {
        let ports = self.pod_ports.iter();
        let ports = ports.map(|(port, to)| json!({"name": port.to_string(), "protocol": protocol(port), "port": to}));
        let (name, uid) = (&service.metadata.name, &service.metadata.uid);
        let owner = json!({"apiVersion": "v1", "kind": "Service", "name": name, "uid": uid});
        let mut metadata = self.metadata(self.slice_key(source).name(), owner, BTreeMap::new());
        metadata["labels"][SERVICE_NAME_LABEL] = json!(name);
        metadata["labels"]["endpointslice.kubernetes.io/managed-by"] = "gateway-controller.brolly.dev".into();
        let mut slice = with_hash(json!({
            "apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice", "metadata": metadata,
            "addressType": source.body["addressType"], "ports": Vec::from_iter(ports),
        }));
        // The hash leaves these out, because a replica that is not the leader may change them.
        slice["metadata"]["annotations"][SOURCE_GENERATION] = generation(source).to_string().into();
        slice["endpoints"] = items(&source.body["endpoints"]).into();
        slice
    }

    pub fn slice_key(&self, source: &Item) -> Key {
        let service = self.wanted.key();
        service.sibling(&format!("{}-{}", service.name(), short_hash(source.metadata.name.as_deref().unwrap_or(""))))
    }

    fn metadata(&self, name: &str, mut owner: Value, mut annotations: BTreeMap<String, String>) -> Value {
        let GatewayService { gateway, class, .. } = self.wanted;
        let fitted = |name: &str| if name.len() > MAX_LABEL_LENGTH { dns_label(name) } else { name.into() };
        let mut labels = self.wanted.labels.clone();
        // On an EndpointSlice, this label would add Brolly's pods to another Service.
        labels.remove(SERVICE_NAME_LABEL);
        labels.insert("gateway.networking.k8s.io/gateway-name".into(), fitted(gateway.name()));
        labels.insert("gateway.networking.k8s.io/gateway-class-name".into(), fitted(class));
        labels.insert(CONTROLLER_LABEL.into(), self.controller.into());
        annotations.extend(self.wanted.annotations.clone());
        annotations.insert(GATEWAY.into(), gateway.name().into());
        owner["controller"] = true.into();
        json!({
            "name": name, "namespace": gateway.namespace(), "labels": labels, "annotations": annotations,
            "ownerReferences": [owner],
        })
    }
}

fn protocol(port: &GatewayPort) -> &'static str {
    if port.transport == Transport::Tcp { "TCP" } else { "UDP" }
}

pub fn generation(item: &Item) -> i64 {
    item.metadata.generation.unwrap_or(0)
}

pub fn annotation<'a>(item: &'a Item, name: &str) -> Option<&'a str> {
    item.metadata.annotations.as_ref()?.get(name).map(String::as_str)
}

fn with_hash(mut object: Value) -> Value {
    object["metadata"]["annotations"][APPLIED_HASH] = short_hash(&object.to_string()).into();
    object
}

fn short_hash(text: &str) -> String {
    format!("{:010x}", xxh3_64(text.as_bytes()) >> 24)
}

/// `text` if that is a valid name for a Service. Otherwise a valid name that starts like it, and ends with its hash.
pub fn dns_label(text: &str) -> String {
    let is_kept = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let mut label = text.replace(|c| !is_kept(c), "-");
    if !label.starts_with(|c: char| c.is_ascii_lowercase()) {
        label.insert_str(0, "gw-");
    }
    if label == text && label.len() <= MAX_LABEL_LENGTH && label.ends_with(is_kept) {
        return label;
    }
    let hash = short_hash(text);
    label.truncate(MAX_LABEL_LENGTH - hash.len() - 1);
    format!("{label}-{hash}")
}

/// Whether applying `manifest` would leave the stored object as it is.
pub fn is_applied(manifest: &Value, stored: &Item) -> bool {
    manifest.as_object().into_iter().flatten().all(|(field, wanted)| match field.as_str() {
        // The items of a list do not have these two.
        "apiVersion" | "kind" => true,
        "metadata" => contains(&json!(stored.metadata), wanted),
        "endpoints" | "ports" => items(&stored.body[field]) == items(wanted),
        _ => contains(&stored.body[field], wanted),
    })
}

fn contains(whole: &Value, part: &Value) -> bool {
    match part {
        Value::Object(fields) => fields.iter().all(|(field, value)| contains(&whole[field], value)),
        Value::Array(wanted) => wanted.iter().all(|value| items(whole).iter().any(|item| contains(item, value))),
        _ => whole == part,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_gateway_name_gives_a_valid_service_name_of_its_own() {
        assert_eq!(dns_label("shop-brolly"), "shop-brolly");
        let names = ["a.b-c", "a-b.c", "1-c", "gw-1-c", &"a".repeat(300), &"a".repeat(301)].map(dns_label);
        let valid = regex::Regex::new("^[a-z][-a-z0-9]{0,61}[a-z0-9]$").unwrap();
        assert!(names.iter().all(|name| valid.is_match(name)), "{names:?}");
        assert_eq!(std::collections::BTreeSet::from_iter(&names).len(), names.len());
    }
}
