//! The TLS settings of Pools and Routes, and the TLS value types that Listeners also use.

use std::borrow::Cow;

use kube::KubeSchema;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de::Error};

use super::{List, ObjectName, ServerName, WebUrl, duration::Duration};
use crate::tls;

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "self.minVersion <= self.maxVersion", "message": "minVersion is above maxVersion"},
    {"rule": "!(self.insecureSkipVerify && has(self.caSecretName))", "message": "insecureSkipVerify would ignore caSecretName"},
]))]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct PoolTls {
    /// The server name to send in SNI and to verify in the endpoint's certificate. Defaults to the host in the
    /// Backend's URL, or to name.namespace.svc for a Service.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_name: Option<ServerName>,
    /// The name of a Secret whose ca.crt is trusted instead of the system's root certificates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca_secret_name: Option<ObjectName>,
    /// The name of a Secret with the client certificate (tls.crt and tls.key) to present to endpoints that request one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret_name: Option<ObjectName>,
    /// Accepts any certificate from the endpoint. Anyone who can intercept the connection can then read and change the
    /// traffic.
    pub insecure_skip_verify: bool,
    /// The minimum TLS version: "1.2" or "1.3".
    pub min_version: TlsVersion,
    /// The maximum TLS version: "1.2" or "1.3".
    pub max_version: TlsVersion,
    /// The cipher suites to offer, by their IANA names. If the list has no TLS 1.3 suite, all TLS 1.3 suites are still
    /// offered.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub cipher_suites: List<CipherSuite, 16>,
    /// Resumes earlier TLS sessions, which makes new connections faster.
    pub session_resumption: bool,
}

impl Default for PoolTls {
    fn default() -> Self {
        Self {
            server_name: None,
            ca_secret_name: None,
            client_secret_name: None,
            insecure_skip_verify: false,
            min_version: TlsVersion::V12,
            max_version: TlsVersion::V13,
            cipher_suites: List::default(),
            session_resumption: true,
        }
    }
}

#[derive(KubeSchema, Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("has(self.secretName) || !has(self.ocsp)").message("ocsp needs secretName"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RouteTls {
    /// The name of a Secret with the certificate (tls.crt and tls.key) for the Route's hosts. If the Route has no
    /// hosts, the certificate is served for the names that it contains.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_name: Option<ObjectName>,
    /// Redirects HTTP requests to HTTPS with status 308. Paths under /.well-known/acme-challenge/ are not redirected.
    #[serde(default)]
    pub redirect: bool,
    /// Requires a client certificate that chains to ca.crt in this Secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_ca_secret_name: Option<ObjectName>,
    /// Staples an OCSP response to the certificate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ocsp: Option<Ocsp>,
    /// Relays TLS connections for the Route's hosts to the Pool without decrypting them. The Route then matches only on
    /// hosts, and cannot have filters or any other setting that needs the decrypted request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub passthrough: Option<bool>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Ocsp {
    /// How often Brolly fetches a new OCSP response. Brolly fetches one earlier if half of the current response's
    /// validity period has passed.
    pub period: Duration,
    /// The URLs of the OCSP responders, which are tried in order. Defaults to the URLs in the certificate.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub responders: List<WebUrl, 8>,
    /// Staples OCSP responses without verifying their signature.
    pub skip_signature_check: bool,
}

impl Default for Ocsp {
    fn default() -> Self {
        Self { period: Duration::known("1h"), responders: List::default(), skip_signature_check: false }
    }
}

/// Declares a string type with a fixed set of values. Unlike a schema `enum`, its error says why other values are
/// rejected.
macro_rules! one_of {
    ($name:ident, $choices:expr, $error:literal) => {
        #[derive(Clone, Debug, PartialEq, Serialize)]
        pub struct $name(pub Cow<'static, str>);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let (text, choices): (_, Vec<String>) = (String::deserialize(deserializer)?, $choices.collect());
                match choices.contains(&text) {
                    true => Ok(Self(text.into())),
                    false => Err(D::Error::custom(format!("{}; use {}", $error, choices.join(", ")))),
                }
            }
        }

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                let choices: Vec<String> = $choices.collect();
                json_schema!({
                    "type": "string",
                    "maxLength": 64,
                    "x-kubernetes-validations": [{
                        "rule": format!("self in {choices:?}"),
                        "message": format!("{}; use {}", $error, choices.join(", ")),
                    }],
                })
            }
        }
    };
}

one_of!(TlsVersion, ["1.2", "1.3"].into_iter().map(String::from), "unsupported TLS version");
one_of!(CipherSuite, tls::cipher_suite_names(), "unsupported cipher suite (RC4, 3DES and CBC are not available)");

impl TlsVersion {
    pub const V12: Self = Self(Cow::Borrowed("1.2"));
    pub const V13: Self = Self(Cow::Borrowed("1.3"));
}
