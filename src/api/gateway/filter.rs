//! The filters of HTTPRoutes and GRPCRoutes.

use serde::{Deserialize, Serialize};

use super::{BackendRef, ObjectRef};

/// `kind` says which one of the other fields is set.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Filter {
    #[serde(rename = "type")]
    pub kind: FilterType,
    pub request_header_modifier: Option<Box<HeaderModifier>>,
    pub response_header_modifier: Option<Box<HeaderModifier>>,
    pub request_mirror: Option<Box<Mirror>>,
    pub request_redirect: Option<Box<Redirect>>,
    pub url_rewrite: Option<Box<UrlRewrite>>,
    pub cors: Option<Box<Cors>>,
    pub extension_ref: Option<Box<ObjectRef>>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub enum FilterType {
    RequestHeaderModifier,
    ResponseHeaderModifier,
    RequestMirror,
    RequestRedirect,
    #[serde(rename = "URLRewrite")]
    UrlRewrite,
    #[serde(rename = "CORS")]
    Cors,
    ExtensionRef,
    #[serde(untagged)]
    Other(Box<str>),
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct HeaderModifier {
    pub set: Box<[Header]>,
    pub add: Box<[Header]>,
    pub remove: Box<[Box<str>]>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Header {
    pub name: Box<str>,
    pub value: Box<str>,
}

/// Without `percent` or `fraction`, every request is mirrored.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Mirror {
    pub backend_ref: BackendRef,
    pub percent: Option<u32>,
    pub fraction: Option<Fraction>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Fraction {
    pub numerator: u32,
    /// The default is 100.
    pub denominator: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Redirect {
    pub scheme: Option<Box<str>>,
    pub hostname: Option<Box<str>>,
    pub path: Option<PathModifier>,
    pub port: Option<u16>,
    /// The default is 302.
    pub status_code: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct UrlRewrite {
    pub hostname: Option<Box<str>>,
    pub path: Option<PathModifier>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PathModifier {
    #[serde(rename = "type")]
    pub kind: PathModifierType,
    pub replace_full_path: Option<Box<str>>,
    pub replace_prefix_match: Option<Box<str>>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub enum PathModifierType {
    ReplaceFullPath,
    ReplacePrefixMatch,
    #[serde(untagged)]
    Other(Box<str>),
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Cors {
    pub allow_origins: Box<[Box<str>]>,
    pub allow_credentials: bool,
    pub allow_methods: Box<[Box<str>]>,
    pub allow_headers: Box<[Box<str>]>,
    pub expose_headers: Box<[Box<str>]>,
    /// In seconds. The default is 5.
    pub max_age: Option<u32>,
}
