//! BackendTLSPolicy.

use serde::{Deserialize, Serialize};

use super::ObjectRef;

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct BackendTlsPolicy {
    pub target_refs: Box<[PolicyTarget]>,
    #[serde(default)]
    pub validation: BackendValidation,
}

/// An object in the policy's namespace.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PolicyTarget {
    #[serde(default)]
    pub group: Box<str>,
    pub kind: Box<str>,
    pub name: Box<str>,
    /// The name of one port of the Service.
    pub section_name: Option<Box<str>>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct BackendValidation {
    pub ca_certificate_refs: Box<[ObjectRef]>,
    #[serde(rename = "wellKnownCACertificates")]
    pub well_known_ca_certificates: Option<Box<str>>,
    /// The server name (SNI). The certificate must have it too, unless `subject_alt_names` is set.
    pub hostname: Box<str>,
    pub subject_alt_names: Box<[SubjectAltName]>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct SubjectAltName {
    #[serde(rename = "type")]
    pub kind: SubjectAltNameType,
    pub hostname: Option<Box<str>>,
    pub uri: Option<Box<str>>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub enum SubjectAltNameType {
    Hostname,
    #[serde(rename = "URI")]
    Uri,
    #[serde(untagged)]
    Other(Box<str>),
}
