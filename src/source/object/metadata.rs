//! Decodes an object's metadata, ignoring malformed fields that Brolly can do without.
//!
//! Kubernetes accepts values that the typed `ObjectMeta` rejects, such as the time `9999-12-31T23:59:59Z`.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ManagedFieldsEntry, ObjectMeta};
use serde::Deserialize;
use serde_json::{Value, json};

use super::decode::typed;
use crate::api::Problem;

/// The fields that decide how an object is served. An error in one of them is never ignored.
const ESSENTIAL: [&str; 4] = ["name", "namespace", "labels", "annotations"];
/// The fields that Kubernetes maintains, and that Brolly needs for the audit trail at most.
const BOOKKEEPING: [&str; 2] = ["managedFields", "deletionTimestamp"];

/// For a manifest file, where a mistake in any field that people write should be reported.
pub fn decode_written(metadata: Value) -> Result<ObjectMeta, Problem> {
    decode(metadata, |field| BOOKKEEPING.contains(&field))
}

/// For an object that the API server has already accepted.
pub fn decode_stored(metadata: Value) -> Result<ObjectMeta, Problem> {
    let metadata = decode(metadata, |field| !ESSENTIAL.contains(&field))?;
    if metadata.name.is_none() {
        return Err(Problem::invalid("metadata.name", "is required"));
    }
    Ok(metadata)
}

fn decode(mut metadata: Value, may_ignore: fn(&str) -> bool) -> Result<ObjectMeta, Problem> {
    if let Ok(decoded) = ObjectMeta::deserialize(&metadata) {
        return Ok(decoded);
    }
    if let Some(Value::Array(entries)) = metadata.get_mut("managedFields") {
        entries.retain(|entry| ManagedFieldsEntry::deserialize(entry).is_ok());
    }
    if let Value::Object(fields) = &mut metadata {
        fields.retain(|field, value| !may_ignore(field) || ObjectMeta::deserialize(json!({field: value})).is_ok());
    }
    typed("metadata", &metadata)
}
