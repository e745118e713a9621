//! Decides which defaults appear in the CRDs' schemas. The binary applies all defaults in either case.
//!
//! The API server adds a schema default to every object that lacks the field. That causes two problems:
//!
//! - Helm upgrades the CRDs before the pods. A default for a new field would reach the old pods, which reject fields
//!   that they do not know, and every object of that kind would break.
//! - `kubectl apply` compares a list as a whole. With a default inside a list, the stored list never equals the applied
//!   one, so an unchanged object is reported as "configured" and Argo CD shows drift.
//!
//! So only the fields in `schema_defaults.txt` keep a schema default. They are from the first release, and none is
//! inside a list. For every other field, the default moves into the description. A validation rule must therefore test
//! `has(self.field)` before it reads such a field.

use serde_json::Value;

/// Removes the defaults below `schema` that are not in `schema_defaults.txt`. `path` starts with the CRD's plural name.
pub(super) fn keep_only_released(schema: &mut Value, path: &str) {
    for keyword in ["items", "additionalProperties"] {
        if let Some(element) = schema.get_mut(keyword) {
            keep_only_released(element, &format!("{path}[]"));
        }
    }
    for (name, field) in schema.get_mut("properties").and_then(Value::as_object_mut).into_iter().flatten() {
        let path = format!("{path}.{name}");
        if !is_released(&path) {
            move_default_to_description(field);
        } else if let Some(Value::Object(nested)) = field.get_mut("default") {
            // The default of a block, such as `timeouts`, repeats the defaults of its fields.
            nested.retain(|name, _| is_released(&format!("{path}.{name}")));
        }
        keep_only_released(field, &path);
    }
}

fn is_released(path: &str) -> bool {
    include_str!("schema_defaults.txt").lines().any(|line| line == path)
}

fn move_default_to_description(field: &mut Value) {
    let default = match field.as_object_mut().and_then(|keywords| keywords.remove("default")) {
        // The fields of a block describe their own defaults.
        None | Some(Value::Object(_)) => return,
        Some(Value::String(text)) => text,
        Some(other) => other.to_string(),
    };
    if let Some(Value::String(description)) = field.get_mut("description") {
        *description += &format!(" Default: `{default}`.");
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_new_field_gets_no_default_even_through_the_default_of_its_block() {
        let timeouts = |default: Value, idle: Value| {
            let block = json!({"default": default, "properties": {"read": {"default": "60s"}, "idle": idle}});
            json!({"properties": {"timeouts": block}})
        };
        let mut spec = timeouts(json!({"read": "60s", "idle": "1s"}), json!({"description": "New.", "default": "1s"}));
        keep_only_released(&mut spec, "pools.spec");
        assert_eq!(spec, timeouts(json!({"read": "60s"}), json!({"description": "New. Default: `1s`."})));
    }
}
