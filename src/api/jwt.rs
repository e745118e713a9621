//! The `jwt` filter, which is also the value of an Ingress's annotation `brolly.dev/jwt`.

use std::collections::BTreeMap;

use kube::KubeSchema;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{HeaderText, List, ObjectName, Token, WebUrl, duration::Duration};

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("has(self.jwksUrl) != has(self.secretName)")
    .message("set exactly one of jwksUrl and secretName"))]
#[x_kube(validation = Rule::new("!has(self.caSecretName) || has(self.jwksUrl)")
    .message("caSecretName needs jwksUrl"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Jwt {
    /// The exact value that the token's iss claim must have.
    pub issuer: HeaderText,
    /// The token's aud claim must contain one of these. If not set, Brolly accepts a token for any audience.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub audiences: List<HeaderText, 32>,
    /// The URL of the issuer's public keys, as a JSON Web Key Set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jwks_url: Option<WebUrl>,
    /// The name of a Secret whose key ca.crt has the CAs to trust for jwksUrl. Defaults to the system's CAs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca_secret_name: Option<ObjectName>,
    /// How often Brolly downloads jwksUrl again. A token with an unknown key id causes an earlier download.
    #[serde(default = "refresh_interval")]
    pub refresh_interval: Duration,
    /// The name of a Secret that contains the keys: a JSON Web Key Set in jwks.json, PEM public keys or certificates in
    /// key.pem, or a shared secret in hmac.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_name: Option<ObjectName>,
    /// The only signature algorithms to accept. Defaults to those that fit each key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub algorithms: Option<List<JwtAlgorithm, 16, 1>>,
    /// The claims that the token must have, in addition to iss and exp.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub required_claims: List<RequiredClaim, 32>,
    /// The claims to send to the backend, each with the name of its header, such as sub: X-User. Brolly always removes
    /// the client's own values of these headers.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub claims_to_headers: BTreeMap<String, Token>,
    /// How far the issuer's clock may differ from Brolly's, for the claims exp and nbf.
    #[serde(default = "clock_skew")]
    pub clock_skew: Duration<true>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RequiredClaim {
    /// The name of the claim. Use dots for a nested claim, such as realm_access.roles.
    pub name: HeaderText,
    /// The claim must be one of these values, or a list that contains one. If not set, any value is accepted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub values: Option<List<HeaderText, 64, 1>>,
}

#[derive(JsonSchema, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum JwtAlgorithm {
    Rs256,
    Rs384,
    Rs512,
    Ps256,
    Ps384,
    Ps512,
    Es256,
    Es384,
    #[serde(rename = "EdDSA")]
    EdDsa,
    Hs256,
    Hs384,
    Hs512,
}

fn refresh_interval() -> Duration {
    Duration::known("5m")
}

fn clock_skew() -> Duration<true> {
    Duration::known("5s")
}
