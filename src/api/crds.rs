//! The CustomResourceDefinitions, generated from the types.

use kube::CustomResourceExt;
use serde_json::{Value, json};

use super::{Backend, FilterSet, Listener, Pool, Route, schema_defaults};

/// Each CRD as its plural name and its YAML document.
pub fn crds() -> Vec<(&'static str, String)> {
    let health = ["healthy", "healthyEndpoints", "totalEndpoints", "observedBy", "endpoints"];
    [
        crd::<Backend>("backends", &[&health[..], &["target"]].concat()),
        crd::<FilterSet>("filtersets", &[]),
        crd::<Listener>("listeners", &["protocol", "address", "observedBy"]),
        crd::<Pool>("pools", &[&health[..], &["missingReplicas"]].concat()),
        crd::<Route>("routes", &["hosts", "path"]),
    ]
    .into()
}

fn crd<K: CustomResourceExt>(plural: &'static str, status_fields: &[&str]) -> (&'static str, String) {
    let mut crd = json!(K::crd());
    let version = &mut crd["spec"]["versions"][0];
    if let Some(columns) = version["additionalPrinterColumns"].as_array_mut() {
        let ready = r#".status.conditions[?(@.type=="Ready")]"#;
        columns.extend([
            json!({"name": "Ready", "type": "string", "jsonPath": format!("{ready}.status")}),
            json!({"name": "Reason", "type": "string", "jsonPath": format!("{ready}.reason"), "priority": 1}),
            json!({"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}),
        ]);
    }
    let schema = &mut version["schema"]["openAPIV3Schema"];
    if let Some(status) = schema["properties"]["status"]["properties"].as_object_mut() {
        status.retain(|field, _| {
            ["observedGeneration", "conditions"].iter().chain(status_fields).any(|kept| kept == field)
        });
    }
    // A Pool needs none of its spec's fields, so the spec itself may be left out.
    if plural == "pools" {
        schema["properties"]["spec"]["default"] = json!({});
        schema["required"] = Value::Null;
    }
    normalise(schema);
    schema_defaults::keep_only_released(schema, plural);
    let yaml = serde_saphyr::to_string(&crd).expect("JSON values can be written as YAML");
    (plural, format!("---\n{yaml}"))
}

/// Joins the lines of doc comments, and removes `nullable` so that the API server prunes a null instead of storing it.
fn normalise(schema: &mut Value) {
    let Value::Object(fields) = schema else { return };
    fields.retain(|name, value| name != "nullable" && !value.is_null());
    for (name, value) in fields {
        match (name.as_str(), value) {
            ("description", Value::String(text)) => *text = text.split_whitespace().collect::<Vec<_>>().join(" "),
            ("enum", Value::Array(choices)) => choices.retain(|choice| !choice.is_null()),
            ("minimum" | "maximum", bound) => *bound = json!(bound.as_f64().map(|bound| bound as i64)),
            (_, value) => normalise(value),
        }
    }
}
