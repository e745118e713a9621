//! GatewayClass, Gateway and ListenerSet.

use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Serialize};

use super::{AllowedNamespaces, ObjectRef, ParentRef, default_group};

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct GatewayClass {
    pub controller_name: Box<str>,
    pub parameters_ref: Option<ObjectRef>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Gateway {
    pub gateway_class_name: Box<str>,
    #[serde(default)]
    pub listeners: Box<[Listener]>,
    #[serde(default)]
    pub addresses: Box<[Address]>,
    #[serde(default)]
    pub infrastructure: Infrastructure,
    #[serde(default)]
    pub allowed_listeners: AllowedListeners,
    #[serde(default)]
    pub tls: GatewayTls,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ListenerSet {
    pub parent_ref: ParentRef,
    #[serde(default)]
    pub listeners: Box<[Listener]>,
}

/// An address in a Gateway's spec or status.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Address {
    #[serde(default, rename = "type")]
    pub kind: AddressType,
    /// Empty in a spec that asks for any address of this type.
    #[serde(default)]
    pub value: Box<str>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub enum AddressType {
    #[default]
    #[serde(rename = "IPAddress")]
    IpAddress,
    Hostname,
    #[serde(untagged)]
    Other(Box<str>),
}

/// The metadata of the objects that are created for a Gateway.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Infrastructure {
    pub labels: BTreeMap<String, String>,
    pub annotations: BTreeMap<String, String>,
    pub parameters_ref: Option<ObjectRef>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct AllowedListeners {
    pub namespaces: AllowedNamespaces,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Listener {
    pub name: Box<str>,
    /// `None` for every host. `*.` at the start stands for one or more labels.
    pub hostname: Option<Box<str>>,
    pub port: u16,
    pub protocol: Protocol,
    pub tls: Option<ListenerTls>,
    #[serde(default)]
    pub allowed_routes: AllowedRoutes,
    /// From the experimental channel. They may control access, so a listener that has them is not accepted.
    pub filters: Option<serde_json::Value>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Protocol {
    Http,
    Https,
    Tls,
    Tcp,
    Udp,
    #[serde(untagged)]
    Other(Box<str>),
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ListenerTls {
    pub mode: TlsMode,
    pub certificate_refs: Box<[ObjectRef]>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub enum TlsMode {
    #[default]
    Terminate,
    Passthrough,
    #[serde(untagged)]
    Other(Box<str>),
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct AllowedRoutes {
    pub namespaces: AllowedNamespaces,
    /// Empty for every kind that fits the listener's protocol.
    pub kinds: Box<[RouteKind]>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct RouteKind {
    #[serde(default = "default_group")]
    pub group: Box<str>,
    pub kind: Box<str>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct GatewayTls {
    pub backend: BackendTls,
    pub frontend: FrontendTls,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct BackendTls {
    /// The certificate that the Gateway presents to backends.
    pub client_certificate_ref: Option<ObjectRef>,
}

/// How the HTTPS listeners verify clients.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct FrontendTls {
    pub default: ClientTls,
    pub per_port: Box<[PortTls]>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct PortTls {
    pub port: u16,
    pub tls: ClientTls,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct ClientTls {
    pub validation: Option<ClientValidation>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ClientValidation {
    pub ca_certificate_refs: Box<[ObjectRef]>,
    #[serde(default)]
    pub mode: ValidationMode,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub enum ValidationMode {
    #[default]
    AllowValidOnly,
    AllowInsecureFallback,
    #[serde(untagged)]
    Other(Box<str>),
}

impl FrontendTls {
    /// The default validation, and then that of each port.
    pub fn validations(&self) -> impl Iterator<Item = &ClientValidation> {
        [&self.default].into_iter().chain(self.per_port.iter().map(|it| &it.tls)).flat_map(|it| &it.validation)
    }
}

/// A port of a Gateway's address. Listeners that differ only by hostname share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GatewayPort {
    pub transport: Transport,
    pub number: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Transport {
    Tcp,
    Udp,
    /// HTTP/3, on the UDP port that has the number of an HTTPS port.
    Quic,
}

impl GatewayPort {
    /// The key in the ports ConfigMap, such as `UID.tcp-443`. Its value is the port that the pods listen on.
    pub fn config_map_key(self, gateway_uid: &str) -> String {
        // The pods serve HTTP/3 on the same port as HTTPS.
        let transport = if self.transport == Transport::Quic { Transport::Tcp } else { self.transport };
        format!("{gateway_uid}.{}", Self { transport, ..self })
    }
}

/// Such as `tcp-443`, which is also a valid name for a Service's port.
impl fmt::Display for GatewayPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let transport = match self.transport {
            Transport::Tcp => "tcp",
            Transport::Udp => "udp",
            Transport::Quic => "quic",
        };
        write!(f, "{transport}-{}", self.number)
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
