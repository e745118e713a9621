//! Listener: a socket, opened and closed without a restart.

use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{CipherSuite, Count, Expression, List, ObjectName, Scheme, SocketAddress, Status, TlsVersion};
use crate::key::Key;

/// The listeners that flags create. An object of the same name refines one.
pub const BUILT_IN_LISTENERS: [&str; 2] = ["http", "https"];

/// Where to listen, and how.
#[derive(CustomResource, KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[kube(group = "brolly.dev", version = "v1alpha1", kind = "Listener", status = "Status")]
#[kube(category = "brolly", shortname = "blistener")]
#[kube(
    doc = "A Listener is a socket that every replica serves. One named http or https refines the one that a flag made."
)]
#[kube(
    printcolumn(name = "Protocol", type_ = "string", json_path = ".status.protocol"),
    printcolumn(name = "Address", type_ = "string", json_path = ".status.address")
)]
#[kube(validation = Rule::new("has(self.spec.address) || self.metadata.name in ['http', 'https']")
    .message("spec.address is required, except of the Listeners named http and https"))]
#[kube(validation = Rule::new("!has(self.spec.tls) || (has(self.spec.protocol) ? self.spec.protocol == 'HTTPS' : self.metadata.name != 'http')")
    .message("spec.tls needs the protocol HTTPS"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ListenerSpec {
    /// The class of the controller that opens this Listener.
    #[serde(default = "super::default_class")]
    pub ingress_class_name: ObjectName,
    /// HTTP or HTTPS. Left out, it is HTTPS, except for the Listener named http.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<Scheme>,
    /// :port for all addresses, ip:port, or unix:/path. Left out of http or https, it is the flag's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<SocketAddress>,
    /// Only the requests for which this holds are served here. It is written as a Route's match.expression is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<Expression>,
    /// Every connection must begin with a PROXY header, of version 1 or 2. It is believed only from --trusted-proxies.
    #[serde(default)]
    pub proxy_protocol: bool,
    /// How TLS is terminated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<ListenerTls>,
}

impl ListenerSpec {
    /// The fields that say which socket a Listener is.
    pub const PLACEMENT: [&str; 4] = ["ingressClassName", "protocol", "address", "proxyProtocol"];

    pub fn usual_protocol(name: &str) -> Scheme {
        if name == "http" { Scheme::Http } else { Scheme::Https }
    }

    pub fn protocol(&self, name: &str) -> Scheme {
        self.protocol.unwrap_or(Self::usual_protocol(name))
    }
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "self.minVersion <= self.maxVersion", "message": "minVersion is above maxVersion"},
]))]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct ListenerTls {
    /// The certificate for clients that name no host, or one that no Route has a certificate for.
    /// Without it, their handshakes fail.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_secret: Option<SecretRef>,
    /// Every client must show a certificate that leads to this Secret's ca.crt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_ca_secret: Option<SecretRef>,
    /// The lowest version to agree to: "1.2" or "1.3".
    pub min_version: TlsVersion,
    /// The highest version to agree to: "1.2" or "1.3".
    pub max_version: TlsVersion,
    /// The ciphers to agree to, by their IANA names. A list without any of TLS 1.3 leaves those as they are.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub cipher_suites: List<CipherSuite, 16>,
    /// Picks the cipher by the order of cipherSuites, and not by the client's.
    pub prefer_server_cipher_suites: bool,
    /// Lets clients resume a session by a ticket that they keep.
    pub session_tickets: bool,
    /// How many sessions each replica keeps for clients that resume without a ticket. 0 keeps none.
    pub session_cache_size: Count<0, 1_000_000>,
}

impl Default for ListenerTls {
    fn default() -> Self {
        Self {
            default_secret: None,
            client_ca_secret: None,
            min_version: TlsVersion::V12,
            max_version: TlsVersion::V13,
            cipher_suites: List::default(),
            prefer_server_cipher_suites: false,
            session_tickets: true,
            session_cache_size: Count(1024),
        }
    }
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SecretRef {
    /// The Secret's namespace.
    pub namespace: ObjectName,
    /// The Secret's name.
    pub name: ObjectName,
}

impl SecretRef {
    pub fn key(&self) -> Key {
        Key::new(&self.namespace, &self.name)
    }
}
