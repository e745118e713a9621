//! Listener: a socket that Brolly opens and closes without a restart.

use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{CipherSuite, Count, Expression, List, ObjectName, Scheme, SocketAddress, Status, TlsVersion};
use crate::object_key::Key;

/// The listeners that `--http` and `--https` open. A Listener object with the same name changes their settings.
pub const BUILT_IN_LISTENERS: [&str; 2] = ["http", "https"];

/// The address to listen on, and the settings of its connections.
#[derive(CustomResource, KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[kube(group = "brolly.dev", version = "v1alpha1", kind = "Listener", status = "Status")]
#[kube(category = "brolly", shortname = "blistener")]
#[kube(
    doc = "A Listener is a socket on which every replica accepts clients. The Listeners named http and https configure \
           the built-in listeners."
)]
#[kube(
    printcolumn(name = "Protocol", type_ = "string", json_path = ".status.protocol"),
    printcolumn(name = "Address", type_ = "string", json_path = ".status.address")
)]
#[kube(validation = Rule::new("has(self.spec.address) || self.metadata.name in ['http', 'https']")
    .message("spec.address is required, except for the Listeners named http and https"))]
#[kube(validation = Rule::new("!has(self.spec.tls) || (has(self.spec.protocol) ? self.spec.protocol == 'HTTPS' : self.metadata.name != 'http')")
    .message("spec.tls needs the protocol HTTPS"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ListenerSpec {
    /// The ingress class of the controller that opens this Listener.
    #[serde(default = "super::default_class")]
    pub ingress_class_name: ObjectName,
    /// The protocol that clients use. Defaults to HTTP for the Listener named http, and to HTTPS for all others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<Scheme>,
    /// The address to listen on: :port (all interfaces), ip:port or unix:/path. The Listeners named http and https
    /// default to the flags --http and --https. For all others, this field is required.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<SocketAddress>,
    /// An expression that a request must match to be served on this Listener. Other requests get 404. The syntax is the
    /// same as in a Route's match.expression.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<Expression>,
    /// Requires a PROXY protocol header, version 1 or 2, at the start of every connection. The client address in the
    /// header is used only for connections from --trusted-proxies.
    #[serde(default)]
    pub proxy_protocol: bool,
    /// Also serves HTTP/3, on the UDP port with the same number. It needs the protocol HTTPS with TLS 1.3. Defaults to
    /// the flag --http3.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub http3: Option<bool>,
    /// The TLS settings for client connections.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<ListenerTls>,
}

impl ListenerSpec {
    /// The fields that identify a Listener's socket. They are still read when the rest of the spec is invalid.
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
    /// The Secret with the default certificate. It is used when a client sends no server name (SNI), or a name for
    /// which no Route has a certificate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_secret: Option<SecretRef>,
    /// Requires every client to present a certificate that chains to ca.crt in this Secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_ca_secret: Option<SecretRef>,
    /// The minimum TLS version: "1.2" or "1.3".
    pub min_version: TlsVersion,
    /// The maximum TLS version: "1.2" or "1.3".
    pub max_version: TlsVersion,
    /// The allowed cipher suites, by their IANA names. If the list has no TLS 1.3 suite, all TLS 1.3 suites stay
    /// allowed.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub cipher_suites: List<CipherSuite, 16>,
    /// Selects the cipher suite by the order of cipherSuites instead of the client's order.
    pub prefer_server_cipher_suites: bool,
    /// Allows clients to resume TLS sessions with session tickets.
    pub session_tickets: bool,
    /// The number of TLS sessions that each replica caches, for clients that resume without a ticket. 0 disables the
    /// cache.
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
