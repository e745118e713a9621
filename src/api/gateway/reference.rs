//! References between objects, and the ReferenceGrant that allows one to cross a namespace.

use serde::{Deserialize, Serialize};

use super::{GROUP, default_group};
use crate::object_key::Key;

/// A reference to a Secret, a ConfigMap, a filter or parameters. An empty group is the core group.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct ObjectRef {
    #[serde(default)]
    pub group: Box<str>,
    /// Only a reference to a certificate may leave the kind out.
    #[serde(default = "secret")]
    pub kind: Box<str>,
    pub namespace: Option<Box<str>>,
    pub name: Box<str>,
}

/// What a route or a ListenerSet asks to attach to. Status repeats it as it was written.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ParentRef {
    #[serde(default = "default_group")]
    pub group: Box<str>,
    #[serde(default = "gateway")]
    pub kind: Box<str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace: Option<Box<str>>,
    pub name: Box<str>,
    /// The name of one listener.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub section_name: Option<Box<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub port: Option<u16>,
}

/// Where a rule or a mirror sends traffic.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct BackendRef {
    #[serde(default)]
    pub group: Box<str>,
    #[serde(default = "service")]
    pub kind: Box<str>,
    pub namespace: Option<Box<str>>,
    pub name: Box<str>,
    pub port: Option<u16>,
    #[serde(default = "one")]
    pub weight: u32,
    /// Only in HTTPRoutes and GRPCRoutes.
    #[serde(default)]
    pub filters: Box<[super::Filter]>,
}

/// A ReferenceGrant's spec. It is in the namespace of the objects that it lets others refer to.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct ReferenceGrant {
    pub from: Box<[GrantFrom]>,
    pub to: Box<[GrantTo]>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct GrantFrom {
    #[serde(default)]
    pub group: Box<str>,
    pub kind: Box<str>,
    pub namespace: Box<str>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct GrantTo {
    #[serde(default)]
    pub group: Box<str>,
    pub kind: Box<str>,
    /// `None` for every object of the kind.
    pub name: Option<Box<str>>,
}

impl ObjectRef {
    /// `referrer` is the object that has this reference.
    pub fn key(&self, referrer: &Key) -> Key {
        resolve(self.namespace.as_deref(), &self.name, referrer)
    }

    pub fn is_core(&self, kind: &str) -> bool {
        self.group.is_empty() && *self.kind == *kind
    }
}

impl ParentRef {
    /// A reference to a whole Gateway.
    pub fn to_gateway(key: &Key) -> Self {
        let (namespace, name) = (Some(key.namespace().into()), key.name().into());
        Self { group: GROUP.into(), kind: gateway(), namespace, name, section_name: None, port: None }
    }

    pub fn key(&self, referrer: &Key) -> Key {
        resolve(self.namespace.as_deref(), &self.name, referrer)
    }
}

impl BackendRef {
    pub fn key(&self, referrer: &Key) -> Key {
        resolve(self.namespace.as_deref(), &self.name, referrer)
    }
}

fn resolve(namespace: Option<&str>, name: &str, referrer: &Key) -> Key {
    Key::new(namespace.unwrap_or(referrer.namespace()), name)
}

fn secret() -> Box<str> {
    "Secret".into()
}

fn gateway() -> Box<str> {
    "Gateway".into()
}

fn service() -> Box<str> {
    "Service".into()
}

pub(super) fn one() -> u32 {
    1
}
