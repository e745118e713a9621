//! Sizes, as Kubernetes quantities or plain bytes.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de::Error};
use serde_json::Value;

pub fn parse(text: &str) -> Result<u64, String> {
    let (number, suffix) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let scale: Option<u64> = match suffix {
        "" => Some(1),
        "k" => Some(1_000),
        "M" => Some(1_000_000),
        "G" => Some(1_000_000_000),
        "T" => Some(1_000_000_000_000),
        "Ki" => Some(1 << 10),
        "Mi" => Some(1 << 20),
        "Gi" => Some(1 << 30),
        "Ti" => Some(1 << 40),
        _ => None,
    };
    let bytes = number.parse::<f64>().ok().zip(scale).map(|(number, scale)| (number * scale as f64).ceil() as u64);
    bytes.ok_or_else(|| format!("{text:?} is not a size; write bytes, or a quantity such as 64Ki, 10M or 1Gi"))
}

/// A size field. The original text is kept for the audit trail.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(transparent)]
pub struct Quantity {
    written: Value,
    #[serde(skip)]
    bytes: u64,
}

impl Quantity {
    pub(super) fn known(text: &str) -> Self {
        Self { written: text.into(), bytes: parse(text).expect("defaults are valid sizes") }
    }

    pub fn get(&self) -> u64 {
        self.bytes
    }
}

impl<'de> Deserialize<'de> for Quantity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let written = Value::deserialize(deserializer)?;
        let bytes = match &written {
            Value::String(text) => parse(text),
            other => other
                .as_u64()
                .ok_or_else(|| format!("{other} is not a whole number of bytes or a quantity such as 10Mi")),
        };
        Ok(Self { bytes: bytes.map_err(D::Error::custom)?, written })
    }
}

impl JsonSchema for Quantity {
    fn schema_name() -> Cow<'static, str> {
        "Quantity".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "x-kubernetes-int-or-string": true,
            "pattern": r"^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$",
            "minimum": 0,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn decimal_and_binary_suffixes_differ() {
        assert_eq!(["100", "2k", "64Ki", "1.5Mi"].map(parse), [100, 2000, 65536, 1_572_864].map(Ok));
        assert!(["", "Ki", "1m", "1KB", "-1"].into_iter().all(|text| parse(text).is_err()));
    }
}
