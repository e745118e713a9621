//! Decodes an annotation whose value is YAML or JSON.

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::decode::{drop_nulls, typed};
use crate::api::Problem;

/// A problem's field is a path inside the value.
pub fn typed_annotation<T: DeserializeOwned>(text: &str) -> Result<T, Problem> {
    let mut value: Value = serde_saphyr::from_str(text).map_err(|error| {
        let first_line = error.to_string().lines().next().unwrap_or_default().to_owned();
        Problem::invalid("", format_args!("it is not valid YAML: {first_line}"))
    })?;
    if !value.is_object() {
        return Err(Problem::invalid("", "expected the filter's settings as a YAML map"));
    }
    drop_nulls(&mut value);
    typed("", &value)
}
