//! Go-style durations, such as `250ms` and `1h30m`.

use std::{borrow::Cow, time};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// One year. The limit ensures that adding a duration to the current time cannot overflow.
const LONGEST: time::Duration = time::Duration::from_secs(8760 * 3600);
const MAX_LENGTH: usize = 32;

/// Parses a duration of at most a year.
pub fn parse(text: &str) -> Result<time::Duration, String> {
    let malformed = || format!("{text:?} is not a duration; write a number and a unit, such as 250ms, 5s or 1h30m");
    if text == "0" {
        return Ok(time::Duration::ZERO);
    }
    if text.is_empty() || text.chars().count() > MAX_LENGTH {
        return Err(malformed());
    }
    let numeric = |c: char| c.is_ascii_digit() || c == '.';
    let (mut rest, mut nanos) = (text, 0.0);
    while !rest.is_empty() {
        let (number, tail) = rest.split_at(rest.find(|c| !numeric(c)).ok_or_else(malformed)?);
        let (unit, tail) = tail.split_at(tail.find(numeric).unwrap_or(tail.len()));
        let scale = match unit {
            "ns" => 1.0,
            "us" | "µs" => 1e3,
            "ms" => 1e6,
            "s" => 1e9,
            "m" => 60e9,
            "h" => 3600e9,
            _ => return Err(malformed()),
        };
        nanos += number.parse::<f64>().map_err(|_| malformed())? * scale;
        rest = tail;
    }
    let duration = time::Duration::from_nanos(nanos.round() as u64);
    if duration > LONGEST {
        return Err(format!("{text} is longer than the limit of 8760h"));
    }
    Ok(duration)
}

/// A duration field, which must be above zero unless `MAY_BE_ZERO`. The original text is kept for the audit trail.
#[derive(Clone, Debug, PartialEq)]
pub struct Duration<const MAY_BE_ZERO: bool = false> {
    text: Cow<'static, str>,
    value: time::Duration,
}

impl<const MAY_BE_ZERO: bool> Duration<MAY_BE_ZERO> {
    pub(super) fn known(text: &'static str) -> Self {
        Self { text: text.into(), value: parse(text).expect("defaults are valid durations") }
    }

    pub fn get(&self) -> time::Duration {
        self.value
    }
}

impl<const MAY_BE_ZERO: bool> Serialize for Duration<MAY_BE_ZERO> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text)
    }
}

impl<'de, const MAY_BE_ZERO: bool> Deserialize<'de> for Duration<MAY_BE_ZERO> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::String(text) => text,
            other => return Err(D::Error::custom(format!("{other} is not a duration; add a unit, as in 30s"))),
        };
        let value = parse(&text).map_err(D::Error::custom)?;
        if value.is_zero() && !MAY_BE_ZERO {
            return Err(D::Error::custom("must be longer than 0s"));
        }
        Ok(Self { text: text.into(), value })
    }
}

impl<const MAY_BE_ZERO: bool> JsonSchema for Duration<MAY_BE_ZERO> {
    fn schema_name() -> Cow<'static, str> {
        format!("Duration{MAY_BE_ZERO}").into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let (comparison, lowest) = if MAY_BE_ZERO { (">=", "from 0s") } else { (">", "above 0s and") };
        json_schema!({
            "type": "string",
            "maxLength": MAX_LENGTH,
            "pattern": r"^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$",
            "x-kubernetes-validations": [{
                "rule": format!("duration(self) {comparison} duration('0s') && duration(self) <= duration('8760h')"),
                "message": format!("must be a duration {lowest} up to 8760h, such as 250ms, 5s or 1h30m"),
            }],
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_add_up() {
        for (text, millis) in [("250ms", 250), ("1h30m", 5_400_000), ("1.5s", 1500), (".5s", 500), ("2000µs", 2)] {
            assert_eq!(parse(text), Ok(time::Duration::from_millis(millis)), "{text}");
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["", "5", "s", "-1s", "1d", "1 s", "1..2s", "1s5", "8761h", "99999999999999999999999h"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
