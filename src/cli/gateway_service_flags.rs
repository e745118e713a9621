//! The flags for the objects that Brolly creates for Gateway API.

use ipnet::IpNet;

use super::flags::{network, object_key};
use crate::{
    object_key::Key,
    report::gateway::{ChartObject, ServiceTemplate},
};

#[derive(clap::Args)]
#[command(next_help_heading = "Gateway API")]
pub struct GatewayServiceFlags {
    /// The Service that selects Brolly's pods. With it, each Gateway gets a Service that has the same endpoints
    #[arg(long, env = "BROLLY_GATEWAY_PODS_SERVICE", value_name = "NAMESPACE/NAME", value_parser = object_key)]
    #[arg(requires = "gateway_ports_configmap")]
    gateway_pods_service: Option<Key>,
    /// The type of each Gateway's Service
    #[arg(long, env = "BROLLY_GATEWAY_SERVICE_TYPE", value_name = "TYPE", default_value = "LoadBalancer")]
    #[arg(value_parser = ["LoadBalancer", "NodePort", "ClusterIP"])]
    gateway_service_type: String,
    /// The externalTrafficPolicy of each Gateway's Service
    #[arg(long, env = "BROLLY_GATEWAY_TRAFFIC_POLICY", value_name = "POLICY", default_value = "Local")]
    #[arg(value_parser = ["Local", "Cluster"])]
    gateway_traffic_policy: String,
    /// The loadBalancerClass of each Gateway's Service
    #[arg(long, env = "BROLLY_GATEWAY_LOAD_BALANCER_CLASS", value_name = "CLASS")]
    gateway_load_balancer_class: Option<String>,
    /// The loadBalancerSourceRanges of each Gateway's Service
    #[arg(long, env = "BROLLY_GATEWAY_SOURCE_RANGES", value_name = "CIDR", value_delimiter = ',', value_parser = network)]
    gateway_source_ranges: Vec<IpNet>,
    /// An annotation for each Gateway's Service. Repeat the flag for more
    #[arg(long, env = "BROLLY_GATEWAY_SERVICE_ANNOTATION", value_name = "NAME=VALUE", value_parser = annotation)]
    gateway_service_annotation: Vec<(String, String)>,
    /// A GatewayClass or a Gateway to create once its CRD is installed. The chart sets this if the CRDs are missing
    #[arg(long, env = "BROLLY_GATEWAY_CREATE", value_name = "JSON")]
    pub gateway_create: Vec<ChartObject>,
}

impl GatewayServiceFlags {
    /// The Service of Brolly's pods, and the template. `None` if Gateways get no Services.
    pub fn services(&self) -> Option<(Key, ServiceTemplate)> {
        let template = ServiceTemplate {
            kind: self.gateway_service_type.clone(),
            external_traffic_policy: self.gateway_traffic_policy.clone(),
            load_balancer_class: self.gateway_load_balancer_class.clone(),
            source_ranges: self.gateway_source_ranges.iter().map(|range| range.trunc().to_string()).collect(),
            annotations: self.gateway_service_annotation.iter().cloned().collect(),
        };
        Some((self.gateway_pods_service.clone()?, template))
    }
}

fn annotation(text: &str) -> Result<(String, String), &'static str> {
    let parts = text.split_once('=').filter(|(name, _)| !name.is_empty());
    parts
        .map(|(name, value)| (name.into(), value.into()))
        .ok_or("expected NAME=VALUE, such as example.com/scheme=internal")
}
