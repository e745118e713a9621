//! Generates the manual's field reference from the CRDs.

use std::{fmt::Write, path::Path};

use serde_json::Value;

use crate::harness::*;

const PREFACE: &str = "\
# Field reference

<!-- Generated from the CRDs by `BROLLY_REWRITE=1 cargo test`. -->

The group is `brolly.dev` and the version `v1alpha1`. `kubectl explain` shows the same. A block that is absent is off,
and `{}` turns it on with its defaults. A duration is written as `250ms` or `1h30m`, and a size as `64Ki` or in bytes.
";

#[test]
fn the_field_reference_is_what_the_crds_say() {
    let mut page = PREFACE.to_owned();
    for crd in serde_saphyr::from_str_multiple::<Value, Vec<_>>(&command(&["crds"]).1).unwrap() {
        let schema = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
        write!(page, "\n## {}\n\n{}\n", text(&crd["spec"]["names"]["kind"]), text(&schema["description"])).unwrap();
        page += "\n| field of `spec` | type | default | meaning |\n|---|---|---|---|\n";
        add_rows(&schema["properties"]["spec"], "", &mut page);
    }
    assert_generated(Path::new("docs/reference.md"), &page);
}

fn add_rows(object: &Value, path: &str, page: &mut String) {
    for (name, field) in object["properties"].as_object().into_iter().flatten() {
        let default = match &field["default"] {
            _ if object["required"].as_array().is_some_and(|all| all.contains(&name.as_str().into())) => {
                "required".into()
            }
            Value::Null => String::new(),
            Value::Object(_) => "`{}`".into(),
            value => format!("`{}`", text(value)),
        };
        writeln!(page, "| `{path}{name}` | {} | {default} | {} |", kind(field), prose(&field["description"])).unwrap();
        match field.get("items") {
            Some(items) => add_rows(items, &format!("{path}{name}[]."), page),
            None => add_rows(field, &format!("{path}{name}."), page),
        }
    }
}

fn kind(field: &Value) -> String {
    let choices = field["enum"].as_array().into_iter().flatten().filter(|choice| !choice.is_null());
    let choices: Vec<_> = choices.map(|choice| format!("`{}`", text(choice))).collect();
    match (field["type"].as_str(), field["minimum"].as_f64(), field["maximum"].as_f64()) {
        _ if !choices.is_empty() => choices.join(", "),
        (Some("array"), ..) => format!("list of {}", kind(&field["items"])),
        (Some("object"), ..) if field["additionalProperties"].is_object() => "map".into(),
        (Some("string"), ..) if field["x-kubernetes-validations"].to_string().contains("duration(") => {
            "duration".into()
        }
        (Some(kind), Some(least), Some(most)) => format!("{kind}, {least} to {most}"),
        (Some(kind), ..) => kind.into(),
        (None, ..) => "integer or string".into(),
    }
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| text.replace('\n', " "))
}

/// Keeps a description's signs from being read as Markdown, outside its own code spans.
fn prose(description: &Value) -> String {
    let escape = |(at, part): (usize, &str)| match at % 2 {
        0 => part.replace('<', "\\<").replace('*', "\\*"),
        _ => part.into(),
    };
    text(description).replace('|', "\\|").split('`').enumerate().map(escape).collect::<Vec<_>>().join("`")
}
