//! Parses one item of a list or a watch, so that an odd item cannot affect the others.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde_json::{Value, value::RawValue};

use crate::{api::Problem, source::object::metadata};

pub struct Item {
    pub metadata: ObjectMeta,
    /// The other top-level fields.
    pub body: Value,
}

impl Item {
    /// Fails only if the object has no name, or a field of its metadata that affects routing is malformed.
    pub fn parse(json: &RawValue) -> Result<Self, Problem> {
        let mut body = to_value(json, 2);
        let metadata = metadata::decode_stored(body.get_mut("metadata").map(Value::take).unwrap_or_default())?;
        Ok(Self { metadata, body })
    }
}

/// Kubernetes allows deeper nesting than serde_json does, in `managedFields` for example. A field that is nested too
/// deeply is replaced with text, which a strict decoder then rejects. `levels` is how far down to look for that field.
fn to_value(json: &RawValue, levels: u8) -> Value {
    serde_json::from_str(json.get()).unwrap_or_else(|_| match serde_json::from_str::<BTreeMap<String, _>>(json.get()) {
        Ok(fields) if levels > 0 => {
            fields.into_iter().map(|(name, field)| (name, to_value(field, levels - 1))).collect()
        }
        _ => "nested too deeply".into(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::{Kind, object::decode::decode};

    fn parse(metadata: &str, rest: &str) -> Result<Item, Problem> {
        let json = format!(r#"{{"metadata": {{"name": "a", "annotations": {{"k": "v"}}, {metadata}}}, {rest}}}"#);
        Item::parse(&RawValue::from_string(json).unwrap())
    }

    #[test]
    fn odd_metadata_and_status_are_ignored_but_an_odd_spec_is_invalid() {
        let deep = format!("{}1{}", r#"{"f:a":"#.repeat(300), "}".repeat(300));
        let status = format!(r#""spec": {{}}, "status": {deep}"#);
        for metadata in [
            r#""managedFields": [{"time": "9999-12-31T23:59:59Z"}]"#,
            &format!(r#""managedFields": [{{"fieldsV1": {deep}}}]"#),
            r#""deletionTimestamp": "292277026596-12-04T15:30:07Z""#,
            r#""creationTimestamp": "9999-12-31T23:59:59Z""#,
            r#""ownerReferences": 7"#,
        ] {
            let Item { metadata: decoded, body } = parse(metadata, &status).unwrap();
            assert_eq!(decoded.annotations.as_ref().unwrap()["k"], "v", "{metadata}");
            assert_eq!(decode(Kind::Route, &decoded, body).problem(), None, "{metadata}");
        }
        let Item { metadata, body } = parse(r#""uid": "1""#, &format!(r#""spec": {{"filters": [{deep}]}}"#)).unwrap();
        assert_eq!(decode(Kind::Route, &metadata, body).problem().unwrap().field, "spec.filters");
        assert!(parse(r#""labels": 7"#, r#""spec": {}"#).is_err());
    }
}
