//! The parts of Ingress and IngressClass that Brolly reads.

pub mod annotations;

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{ObjectName, Port, Problem, ServiceRef};
use crate::api;

const LEGACY_CLASS_ANNOTATION: &str = "kubernetes.io/ingress.class";
const DEFAULT_CLASS_ANNOTATION: &str = "ingressclass.kubernetes.io/is-default-class";

/// An Ingress's spec.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Ingress {
    ingress_class_name: Option<Box<str>>,
    pub default_backend: Option<Backend>,
    pub tls: Box<[Tls]>,
    pub rules: Box<[Rule]>,
    #[serde(skip_deserializing)]
    pub annotations: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Tls {
    pub hosts: Box<[api::HostPattern]>,
    pub secret_name: Box<str>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rule {
    /// An empty host matches every host.
    pub host: Box<str>,
    pub http: Paths,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Paths {
    pub paths: Box<[Path]>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Path {
    #[serde(default)]
    pub path: Box<str>,
    pub path_type: PathType,
    pub backend: Backend,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub enum PathType {
    Exact,
    Prefix,
    ImplementationSpecific,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Backend {
    service: Option<ServiceBackend>,
    resource: Option<Resource>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct ServiceBackend {
    name: ObjectName,
    port: ServicePort,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct ServicePort {
    name: Box<str>,
    number: u16,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Resource {
    #[serde(default)]
    api_group: Box<str>,
    kind: Box<str>,
    name: Box<str>,
}

pub enum Destination<'a> {
    Service(ServiceRef),
    Pool(&'a str),
}

impl Ingress {
    pub fn with_annotations(self, metadata: &ObjectMeta) -> Result<Self, Problem> {
        let annotations =
            metadata.annotations.iter().flatten().filter(|(name, _)| annotations::is_controller_annotation(name));
        let annotations = annotations.map(|(name, value)| (name.clone(), value.clone())).collect();
        let ingress = Self { annotations, ..self };
        for (at, rule) in ingress.rules.iter().enumerate().filter(|(_, rule)| !rule.host.is_empty()) {
            rule.host
                .parse::<api::HostPattern>()
                .map_err(|why| Problem::invalid(format!("spec.rules[{at}].host"), why))?;
        }
        if ingress.rules.is_empty() && ingress.default_backend.is_none() {
            return Err(Problem::invalid("spec", "set rules, defaultBackend or both"));
        }
        Ok(ingress)
    }

    /// The Ingress's class. As in ingress-nginx, `ingressClassName` takes precedence over the legacy annotation.
    pub fn class<'a>(metadata: &'a ObjectMeta, spec: &'a Value) -> Option<&'a str> {
        spec["ingressClassName"].as_str().or_else(|| Some(metadata.annotations.as_ref()?.get(LEGACY_CLASS_ANNOTATION)?))
    }

    pub fn backends(&self) -> impl Iterator<Item = &Backend> {
        self.rules.iter().flat_map(|rule| &rule.http.paths).map(|path| &path.backend).chain(&self.default_backend)
    }
}

impl Backend {
    pub fn destination(&self) -> Result<Destination<'_>, String> {
        match (&self.service, &self.resource) {
            (Some(ServiceBackend { name, port }), None) => {
                let port = match (&*port.name, port.number) {
                    ("", number @ 1..) => Port::Number(number),
                    (name, 0) if !name.is_empty() => Port::Name(name.into()),
                    _ => return Err("set exactly one of service.port.name and service.port.number".into()),
                };
                Ok(Destination::Service(ServiceRef { name: name.clone(), port }))
            }
            (None, Some(it)) if (&*it.api_group, &*it.kind) == (api::GROUP, "Pool") => Ok(Destination::Pool(&it.name)),
            (None, Some(_)) => {
                Err(format!("a resource backend must have the kind Pool and the apiGroup {}", api::GROUP))
            }
            _ => Err("set exactly one of service and resource".into()),
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct IngressClass {
    pub is_default: bool,
    /// Whether `spec.controller` is Brolly.
    pub is_ours: bool,
}

impl IngressClass {
    pub fn decode(metadata: &ObjectMeta, spec: &Value) -> Self {
        let default = metadata.annotations.as_ref().and_then(|all| all.get(DEFAULT_CLASS_ANNOTATION));
        Self {
            is_default: default.is_some_and(|value| value == "true"),
            is_ours: spec["controller"] == api::CONTROLLER,
        }
    }
}
