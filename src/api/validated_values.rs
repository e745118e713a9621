//! Validated numbers, lists and ports. One declaration gives both the schema and the decoder, so the API server and
//! `brolly check` accept the same values.

use std::{borrow::Cow, ops::Deref};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de::Error};
use serde_json::Value;

/// An integer from `MIN` to `MAX`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Count<const MIN: u32, const MAX: u32>(pub u32);

/// Defaults to `MIN`.
impl<const MIN: u32, const MAX: u32> Default for Count<MIN, MAX> {
    fn default() -> Self {
        Self(MIN)
    }
}

impl<'de, const MIN: u32, const MAX: u32> Deserialize<'de> for Count<MIN, MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        match value.as_f64() {
            Some(n) if n.fract() == 0.0 && (f64::from(MIN)..=f64::from(MAX)).contains(&n) => Ok(Self(n as u32)),
            _ => Err(D::Error::custom(format!("{value} is not a whole number from {MIN} to {MAX}"))),
        }
    }
}

impl<const MIN: u32, const MAX: u32> JsonSchema for Count<MIN, MAX> {
    fn schema_name() -> Cow<'static, str> {
        format!("Count{MIN}To{MAX}").into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "integer", "format": "int32", "minimum": MIN, "maximum": MAX})
    }
}

/// A number above 1. The original notation is kept.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Factor(pub serde_json::Number);

impl<'de> Deserialize<'de> for Factor {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Number(number) if number.as_f64() > Some(1.0) => Ok(Self(number)),
            other => Err(D::Error::custom(format!("{other} is not a number above 1"))),
        }
    }
}

impl JsonSchema for Factor {
    fn schema_name() -> Cow<'static, str> {
        "Factor".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "number", "x-kubernetes-validations": [{"rule": "self > 1.0", "message": "must be above 1"}]})
    }
}

/// A list of `MIN` to `MAX` entries.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct List<T, const MAX: usize, const MIN: usize = 0>(pub Vec<T>);

impl<T, const MAX: usize> Default for List<T, MAX> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T, const MAX: usize, const MIN: usize> Deref for List<T, MAX, MIN> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'de, T: Deserialize<'de>, const MAX: usize, const MIN: usize> Deserialize<'de> for List<T, MAX, MIN> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Vec::deserialize(deserializer)? {
            items if items.len() > MAX => Err(D::Error::custom(format!("has more than {MAX} entries"))),
            items if items.len() < MIN => Err(D::Error::custom(format!("needs at least {MIN} entry"))),
            items => Ok(Self(items)),
        }
    }
}

impl<T: JsonSchema, const MAX: usize, const MIN: usize> JsonSchema for List<T, MAX, MIN> {
    fn schema_name() -> Cow<'static, str> {
        format!("List{MIN}To{MAX}Of{}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let (items, least) = (generator.subschema_for::<T>(), (MIN > 0).then_some(MIN));
        json_schema!({"type": "array", "items": items, "minItems": least, "maxItems": MAX})
    }
}

/// A port of a Service, by number or by name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum Port {
    Number(u16),
    Name(String),
}

const PORT_RULE: &str = "must be a port number from 1 to 65535, or the name of a port";

impl<'de> Deserialize<'de> for Port {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let port = match Value::deserialize(deserializer)? {
            Value::String(name) if (1..=63).contains(&name.len()) => Some(Self::Name(name)),
            other => Count::<1, 65535>::deserialize(other).ok().map(|number| Self::Number(number.0 as u16)),
        };
        port.ok_or_else(|| D::Error::custom(PORT_RULE))
    }
}

impl JsonSchema for Port {
    fn schema_name() -> Cow<'static, str> {
        "Port".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "x-kubernetes-int-or-string": true,
            "x-kubernetes-validations": [{
                "rule": "type(self) == int ? self >= 1 && self <= 65535 : size(self) >= 1 && size(self) <= 63",
                "message": PORT_RULE,
            }],
        })
    }
}

impl std::fmt::Display for Port {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

/// Status codes: one integer, or codes and ranges separated by commas.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct StatusCodes {
    written: Value,
    #[serde(skip)]
    pub ranges: Vec<std::ops::RangeInclusive<u16>>,
}

const STATUS_RULE: &str = "must be a status code from 100 to 599, or a list of codes and ranges such as 200-299,304";

impl StatusCodes {
    pub(super) fn success() -> Self {
        Self { written: "200-299".into(), ranges: vec![200..=299] }
    }
}

impl<'de> Deserialize<'de> for StatusCodes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let written = Value::deserialize(deserializer)?;
        let text = written.as_str().map_or_else(|| written.to_string(), str::to_owned);
        let code = |text: &str| text.parse().ok().filter(|code| text.len() == 3 && (100..=599).contains(code));
        let range = |part: &str| {
            let (low, high) = part.trim().split_once('-').unwrap_or((part.trim(), part.trim()));
            Some(code(low)?..=code(high)?).filter(|range| !range.is_empty())
        };
        let ranges = text.split(',').map(range).collect::<Option<_>>().ok_or_else(|| D::Error::custom(STATUS_RULE))?;
        Ok(Self { written, ranges })
    }
}

impl JsonSchema for StatusCodes {
    fn schema_name() -> Cow<'static, str> {
        "StatusCodes".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let part = " *[1-5][0-9]{2}(-[1-5][0-9]{2})? *";
        json_schema!({
            "x-kubernetes-int-or-string": true,
            "pattern": format!("^{part}(,{part})*$"),
            "x-kubernetes-validations": [{
                "rule": "type(self) != int || (self >= 100 && self <= 599)",
                "message": STATUS_RULE,
            }],
        })
    }
}
