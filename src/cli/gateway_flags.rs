//! The flags for Gateway API.

use clap::builder::BoolishValueParser;

use super::flags::object_key;
use crate::{
    api::gateway,
    compile::{GatewaySettings, Settings},
    object_key::Key,
    source::{Id, Kind},
};

#[derive(clap::Args)]
pub struct GatewayFlags {
    /// Serve Gateways and their routes [default: false in a cluster, true with --from]
    #[arg(long, env = "BROLLY_GATEWAY_API", value_name = "BOOL", help_heading = "Gateway API")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    gateway_api: Option<bool>,
    /// Serve the GatewayClasses that have this controllerName
    #[arg(long, env = "BROLLY_GATEWAY_CONTROLLER_NAME", value_name = "NAME", default_value = gateway::CONTROLLER, help_heading = "Gateway API")]
    gateway_controller_name: String,
    /// The ConfigMap in which Brolly gives each port of each Gateway a port of the pods [default: a listener binds its
    /// own port]
    #[arg(long, env = "BROLLY_GATEWAY_PORTS_CONFIGMAP", value_name = "NAMESPACE/NAME", value_parser = object_key, help_heading = "Gateway API")]
    gateway_ports_configmap: Option<Key>,
    /// The Gateway that shares --http and --https with Ingresses, and gets no address of its own
    #[arg(long, env = "BROLLY_SHARED_GATEWAY", value_name = "NAMESPACE/NAME", value_parser = object_key, help_heading = "Gateway API")]
    shared_gateway: Option<Key>,
    /// Expect a PROXY protocol header on each TCP connection to a Gateway's own address
    #[arg(long, env = "BROLLY_GATEWAY_PROXY_PROTOCOL", help_heading = "Gateway API")]
    gateway_proxy_protocol: bool,
}

impl GatewayFlags {
    pub fn apply(&self, mut settings: Settings, in_cluster: bool) -> Settings {
        let enabled = self.gateway_api.unwrap_or(!in_cluster);
        let ports_config_map = self.gateway_ports_configmap.clone().filter(|_| enabled);
        settings.named_objects.extend(ports_config_map.iter().map(|key| Id::new(Kind::ConfigMap, key)));
        let (controller_name, shared_gateway) = (self.gateway_controller_name.clone(), self.shared_gateway.clone());
        let gateway = GatewaySettings {
            enabled,
            controller_name,
            in_cluster,
            ports_config_map,
            shared_gateway,
            proxy_protocol: self.gateway_proxy_protocol,
        };
        Settings { gateway, ..settings }
    }
}
