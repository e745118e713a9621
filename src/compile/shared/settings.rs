//! The flags that affect compiling, and which objects they select.

use std::{net::IpAddr, sync::Arc};

use super::{GatewaySettings, allowed_upstreams::AllowedUpstreams};
use crate::{
    object_key::Key,
    routing::HostOwners,
    snapshot::ListenerProtocol,
    source::{Id, Kind, Object, Objects},
};

#[derive(Clone, Default)]
pub struct Settings {
    /// The classes to serve; `None` for all.
    pub classes: Option<Vec<String>>,
    /// The class to assume for an Ingress that has none.
    pub classless: Option<String>,
    /// The namespaces to serve; empty for all.
    pub namespaces: Vec<String>,
    pub allow_local_upstreams: bool,
    pub allowed_upstreams: AllowedUpstreams,
    /// The admin port, if it listens on more than loopback.
    pub own_port: Option<u16>,
    /// Whether the HTTPS ports of Gateways also serve HTTP/3.
    pub http3: bool,
    pub owners: HostOwners,
    /// The ConfigMaps, Secrets and Services that flags name. Brolly follows them even outside `namespaces`.
    pub named_objects: Vec<Id>,
    pub streams: StreamSettings,
    pub gateway: GatewaySettings,
    /// ingress-nginx's ConfigMap, which turns compatibility mode on.
    pub nginx_config_map: Option<Key>,
    /// The Secret for hosts that have no certificate.
    pub default_certificate: Option<Key>,
    /// The Service for requests that match no path.
    pub default_backend: Option<Key>,
    pub refuses_snippets: bool,
    /// Whether outlier detection is off for the pools that do not ask for it.
    pub no_outlier_detection: bool,
    pub locality: super::locality::Locality,
    /// In bytes. Compiled regexes get a share of it.
    pub memory_limit: Option<usize>,
}

/// The settings for TCP and UDP services.
#[derive(Clone, Default)]
pub struct StreamSettings {
    /// The ConfigMaps that list the services, each with its protocol.
    pub config_maps: Vec<(Key, ListenerProtocol)>,
    /// The IP address to listen on; `None` for all.
    pub address: Option<IpAddr>,
    /// The ports that flags such as `--http` use.
    pub reserved_tcp_ports: Vec<u16>,
}

impl Settings {
    pub fn with_streams(mut self, streams: StreamSettings) -> Self {
        self.named_objects.extend(streams.config_maps.iter().map(|(key, _)| Id::new(Kind::ConfigMap, key)));
        Self { streams, ..self }
    }

    pub fn has_class(&self, class: &str) -> bool {
        self.classes.as_ref().is_none_or(|classes| classes.iter().any(|ours| ours == class))
    }

    /// Whether this controller serves the object. A Backend has its Pool's class. A Backend without a Pool has no
    /// class, so every controller reports on it.
    pub fn serves(&self, object: &Object, objects: &Objects) -> bool {
        let classed = match object.id.kind {
            Kind::Backend => object.parent.as_ref().and_then(|pool| objects.get(pool)).map_or(object, |pool| pool),
            _ => object,
        };
        let namespaces = &self.namespaces;
        self.class_of(classed, objects)
            .map_or(object.id.kind != Kind::Ingress || self.classes.is_none(), |class| self.has_class(class))
            && (namespaces.is_empty()
                || !object.id.kind.is_namespaced()
                || namespaces.iter().any(|ours| ours == object.id.key.namespace()))
            && (!object.id.kind.is_gateway_api() || self.serves_gateway_object(object, objects))
    }

    /// The object's class. An Ingress without one gets `classless`, or else the default IngressClass if Brolly serves
    /// it.
    pub fn class_of<'a>(&'a self, object: &'a Object, objects: &Objects) -> Option<&'a str> {
        let is_default = |name: &&String| objects.class(name).is_some_and(|class| class.is_default);
        let default = || self.classless.as_ref().or_else(|| self.classes.iter().flatten().find(is_default));
        object.class.as_deref().or_else(|| (object.id.kind == Kind::Ingress).then(default)?.map(String::as_str))
    }

    pub fn served<'a>(&self, id: &Id, objects: &'a Objects) -> Option<&'a Arc<Object>> {
        objects.get(id).filter(|object| self.serves(object, objects))
    }
}
