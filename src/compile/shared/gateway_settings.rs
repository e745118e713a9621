//! The flags for Gateway API, and which of its objects they select.

use super::Settings;
use crate::{
    api::gateway,
    object_key::Key,
    source::{Content, Id, Kind, Object, Objects},
};

#[derive(Clone)]
pub struct GatewaySettings {
    pub enabled: bool,
    /// Brolly serves the GatewayClasses that have this `spec.controllerName`.
    pub controller_name: String,
    /// Without a cluster, the files may leave the GatewayClass out.
    pub in_cluster: bool,
    /// The ConfigMap that gives each port of each Gateway a port of the pods. Without it, a listener binds its own port.
    pub ports_config_map: Option<Key>,
    /// The Gateway whose listeners are those of `--http` and `--https`.
    pub shared_gateway: Option<Key>,
    /// Whether each TCP connection to a Gateway's own ports starts with a PROXY protocol header.
    pub proxy_protocol: bool,
}

impl Default for GatewaySettings {
    fn default() -> Self {
        let controller_name = gateway::CONTROLLER.into();
        Self {
            enabled: true,
            controller_name,
            in_cluster: false,
            ports_config_map: None,
            shared_gateway: None,
            proxy_protocol: false,
        }
    }
}

impl Settings {
    /// An object belongs to this controller if its chain of parents ends in one of this controller's GatewayClasses.
    pub(super) fn serves_gateway_object(&self, object: &Object, objects: &Objects) -> bool {
        // `brolly check` has no classes, and also checks an object whose parent is in other files.
        let serves = |id: &Id| objects.get(id).map_or(self.classes.is_none(), |it| self.serves(it, objects));
        let mut parents = object.references.iter().filter(|id| matches!(id.kind, Kind::Gateway | Kind::ListenerSet));
        self.gateway.enabled
            && match &object.content {
                Content::GatewayClass(class) => *class.controller_name == *self.gateway.controller_name,
                Content::Gateway(gateway) => {
                    let name = &gateway.gateway_class_name;
                    match objects.get(&Id { kind: Kind::GatewayClass, key: Key::new("", name) }) {
                        Some(class) => self.serves(class, objects),
                        None => !self.gateway.in_cluster && self.has_class(name),
                    }
                }
                Content::ListenerSet(_) => parents.any(|id| id.kind == Kind::Gateway && serves(id)),
                Content::HttpRoute(_) | Content::GrpcRoute(_) | Content::StreamRoute(_) => parents.any(serves),
                Content::Unreadable => !self.gateway.in_cluster,
                _ => true,
            }
    }
}
