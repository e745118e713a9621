//! The Kubernetes objects that Brolly is given for some cases.

use serde_json::{Value, json};

use super::{
    backends::Backends,
    cases::{Case, Ingress},
    secrets::Secrets,
};
use crate::harness::to_manifest;

pub const NAMESPACES: [&str; 2] = ["default", "tenant"];
pub const CONFIG_MAP: &str = "controller";

pub fn of(cases: &[Case], backends: &Backends, secrets: &Secrets) -> String {
    let config_map =
        |name: &str, data| json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": name}, "data": data});
    let mut objects = vec![config_map(CONFIG_MAP, &cases[0].configmap)];
    objects.extend(cases.iter().flat_map(|case| &case.configmaps).map(|(name, data)| config_map(name, data)));
    for (name, entries) in secrets.all() {
        let data = Value::from_iter(entries);
        objects.push(json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": data}));
    }
    for namespace in NAMESPACES {
        for (name, endpoints) in &backends.services {
            objects.push(json!({
                "apiVersion": "v1", "kind": "Service", "metadata": {"name": name, "namespace": namespace},
                "spec": {"ports": [{"name": "http", "port": 80}]},
            }));
            objects.extend(endpoints.iter().map(|address| {
                json!({
                    "apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice", "addressType": "IPv4",
                    "metadata": {
                        "name": format!("{name}-{}", address.port()), "namespace": namespace,
                        "labels": {"kubernetes.io/service-name": name},
                    },
                    "ports": [{"name": "http", "port": address.port()}], "endpoints": [{"addresses": [address.ip()]}],
                })
            }));
        }
    }
    objects.extend(cases.iter().flat_map(|case| case.ingresses.iter().enumerate()).map(ingress));
    to_manifest(objects)
}

fn ingress((position, ingress): (usize, &Ingress)) -> Value {
    let backend = |service: &str| json!({"service": {"name": service, "port": {"number": 80}}});
    let paths = ingress.paths().into_iter();
    let paths =
        Vec::from_iter(paths.map(|it| json!({"path": it.path, "pathType": it.kind, "backend": backend(it.service)})));
    let annotations = ingress.annotations.iter();
    let annotations = annotations.map(|(name, value)| (format!("nginx.ingress.kubernetes.io/{name}"), value.clone()));
    json!({
        "apiVersion": "networking.k8s.io/v1", "kind": "Ingress",
        "metadata": {
            "name": ingress.name, "namespace": ingress.namespace(), "annotations": Value::from_iter(annotations),
            "creationTimestamp": format!("2024-01-01T00:00:{position:02}Z"),
        },
        "spec": {
            "ingressClassName": "brolly",
            "defaultBackend": ingress.default_backend.as_deref().map(backend),
            "tls": Vec::from_iter(ingress.tls.then(|| json!({"hosts": [ingress.host()], "secretName": "site"}))),
            "rules": [{"host": ingress.host(), "http": (!paths.is_empty()).then(|| json!({"paths": paths}))}],
        },
    })
}
