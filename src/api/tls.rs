//! The TLS settings of a Pool and of a Route, and the values that they share with a Listener's.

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
    /// The name to send in SNI and to find in the certificate. Left out, it is the host of the Backend's URL,
    /// or name.namespace.svc for a Service.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_name: Option<ServerName>,
    /// A Secret whose ca.crt is trusted in place of the system's roots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca_secret_name: Option<ObjectName>,
    /// A Secret whose tls.crt and tls.key are shown to endpoints that ask for a client certificate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret_name: Option<ObjectName>,
    /// Accepts any certificate, which leaves the connection open to whoever can intercept it.
    pub insecure_skip_verify: bool,
    /// The lowest version to agree to: "1.2" or "1.3".
    pub min_version: TlsVersion,
    /// The highest version to agree to: "1.2" or "1.3".
    pub max_version: TlsVersion,
    /// The ciphers to offer, by their IANA names. A list without any of TLS 1.3 leaves those as they are.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub cipher_suites: List<CipherSuite, 16>,
    /// Resumes earlier sessions, which makes new connections cheaper.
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
    /// A Secret whose tls.crt and tls.key are served for the Route's hosts or, if it has none, for the certificate's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_name: Option<ObjectName>,
    /// Answers plain HTTP with a 308 to HTTPS, except under /.well-known/acme-challenge/.
    #[serde(default)]
    pub redirect: bool,
    /// Every request must come with a client certificate that leads to this Secret's ca.crt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_ca_secret_name: Option<ObjectName>,
    /// Staples an OCSP response to the certificate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ocsp: Option<Ocsp>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Ocsp {
    /// How often to ask. It is sooner if half of the response's life has passed.
    pub period: Duration,
    /// The URLs to ask, in turn. Left out, they are those that the certificate names.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub responders: List<WebUrl, 8>,
    /// Staples a response without checking who signed it.
    pub skip_signature_check: bool,
}

impl Default for Ocsp {
    fn default() -> Self {
        Self { period: Duration::known("1h"), responders: List::default(), skip_signature_check: false }
    }
}

/// Declares a string that must be one of a few, where the reason that others are refused is worth telling.
macro_rules! offered {
    ($name:ident, $choices:expr, $refusal:literal) => {
        #[derive(Clone, Debug, PartialEq, Serialize)]
        pub struct $name(pub Cow<'static, str>);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let (text, choices): (_, Vec<String>) = (String::deserialize(deserializer)?, $choices.collect());
                match choices.contains(&text) {
                    true => Ok(Self(text.into())),
                    false => Err(D::Error::custom(format!("{}; use {}", $refusal, choices.join(", ")))),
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
                        "message": format!("{}; use {}", $refusal, choices.join(", ")),
                    }],
                })
            }
        }
    };
}

offered!(
    TlsVersion,
    ["1.2", "1.3"].into_iter().map(String::from),
    "rustls does not offer this version, nor TLS 1.0 or 1.1"
);
offered!(CipherSuite, tls::cipher_suite_names(), "rustls does not offer this cipher, nor any with RC4, 3DES or CBC");

impl TlsVersion {
    pub const V12: Self = Self(Cow::Borrowed("1.2"));
    pub const V13: Self = Self(Cow::Borrowed("1.3"));
}
