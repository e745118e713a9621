//! Generates the manual's field reference from the CRDs.

use std::{fmt::Write, path::Path};

use serde_json::Value;

use crate::harness::*;

const PREFACE: &str = r#"# Field reference

<!-- Generated from the CRDs by `BROLLY_REWRITE=1 cargo test`. -->

This page lists every field of Brolly's four main kinds: [Route](#route), [Pool](#pool), [Backend](#backend) and
[Listener](#listener). [Concepts](concepts.md) explains how they fit together. A fifth kind, [FilterSet](#filterset), is
only for Gateway API. This example has one of each of the four:

```yaml
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: web}
spec:
  listeners: [internal]
  match:
    hosts: [shop.example.com]
    path: {prefix: /api}
  filters:
    - rateLimit: {requests: 100, period: 1m}
    - body: {maxSize: 2Mi}
  pool: web
---
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: web}
spec:
  strategy: LeastConn
  healthCheck: {path: /healthz, interval: 5s}
  retry: {}   # turns retries on, with the default settings
---
apiVersion: brolly.dev/v1alpha1
kind: Backend
metadata: {name: web-vm}
spec:
  pool: web
  url: http://192.0.2.7:8080
---
apiVersion: brolly.dev/v1alpha1
kind: Listener
metadata: {name: internal}
spec:
  protocol: HTTP
  address: ":8081"
```

Save the example as `example.yaml` and check it:

```console
$ brolly check example.yaml
4 objects checked: 0 errors, 0 warnings
```

How to read the tables:

- `filters[].body.maxSize` means the field `body.maxSize` in an entry of the list `filters`.
- A block with no default, such as `retry`, is off until you set it. `{}` turns it on with its default settings.
- A duration is a number with a unit, such as `250ms` or `1h30m`. A size is a number of bytes, or a quantity such as
  `64Ki`.
- Brolly applies every default in the tables, but `kubectl get` shows only some of them. For example, it does not show
  the defaults of filters.

`kubectl explain` prints the same descriptions, for example `kubectl explain broute.spec.match`.
"#;

#[test]
fn the_field_reference_is_what_the_crds_say() {
    let mut page = PREFACE.to_owned();
    for crd in serde_saphyr::from_str_multiple::<Value, Vec<_>>(&command(&["crds"]).1).unwrap() {
        let schema = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
        write!(page, "\n## {}\n\n{}\n", text(&crd["spec"]["names"]["kind"]), text(&schema["description"])).unwrap();
        page += "\n| Field of `spec` | Type | Default | Meaning |\n|---|---|---|---|\n";
        let mut spec = schema["properties"]["spec"].clone();
        // The fields of the filters are listed once, for the Route.
        if crd["spec"]["names"]["kind"] == "FilterSet" {
            spec["properties"]["filters"]["items"]["properties"].take();
        }
        add_rows(&spec, "", &mut page);
    }
    assert_generated(Path::new("docs/reference.md"), &page);
}

fn add_rows(object: &Value, path: &str, page: &mut String) {
    for (name, field) in object["properties"].as_object().into_iter().flatten() {
        // A default that is not in the schema ends the description; see src/api/schema_defaults.rs.
        let description = text(&field["description"]);
        let (description, described_default) = description.split_once(" Default: ").unwrap_or((&description, ""));
        let default = match &field["default"] {
            _ if object["required"].as_array().is_some_and(|all| all.contains(&name.as_str().into())) => {
                "required".into()
            }
            Value::Null => described_default.trim_end_matches('.').into(),
            Value::Object(_) => "`{}`".into(),
            value => format!("`{}`", text(value)),
        };
        writeln!(page, "| `{path}{name}` | {} | {default} | {} |", kind(field), prose(description)).unwrap();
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

/// Escapes the characters that Markdown would interpret, except in code spans.
fn prose(description: &str) -> String {
    let escape = |(at, part): (usize, &str)| match at % 2 {
        0 => part.replace('<', "\\<").replace('*', "\\*"),
        _ => part.into(),
    };
    description.replace('|', "\\|").split('`').enumerate().map(escape).collect::<Vec<_>>().join("`")
}
