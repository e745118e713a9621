//! The text entries of a ConfigMap.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;

#[derive(Clone, Debug, Default, Serialize)]
pub struct ConfigMap {
    pub data: BTreeMap<String, String>,
}

impl ConfigMap {
    /// Never fails. In a file, an unquoted number or boolean is read as text, and a list or a map is skipped.
    pub(super) fn decode(body: &Value) -> Self {
        let entries = body["data"].as_object().into_iter().flatten().filter_map(|(key, value)| match value {
            Value::String(text) => Some((key.clone(), text.clone())),
            Value::Number(_) | Value::Bool(_) => Some((key.clone(), value.to_string())),
            _ => None,
        });
        Self { data: entries.collect() }
    }
}
