//! Compares the CRDs with the released ones in `tests/released`. During an upgrade, old pods run on the new CRDs.

use std::collections::BTreeMap;

use regex::Regex;
use serde_json::{Value, json};

use crate::{harness::*, project::sources};

/// The parts of the CRDs that can be compared one by one. The keys are paths such as `routes.spec.filters[].cors`.
type Schemas = BTreeMap<String, Value>;

fn flatten(crds: &str) -> Schemas {
    fn add(path: String, schema: &Value, all: &mut Schemas) {
        for (name, field) in schema["properties"].as_object().into_iter().flatten() {
            add(format!("{path}.{name}"), field, all);
        }
        if let Some(element) = schema.get("items").or(schema.get("additionalProperties")) {
            add(format!("{path}[]"), element, all);
        }
        all.insert(path, schema.clone());
    }
    let mut all = Schemas::new();
    for crd in serde_saphyr::from_str_multiple::<Value, Vec<_>>(crds).unwrap() {
        let (spec, version) = (&crd["spec"], &crd["spec"]["versions"][0]);
        let plural = spec["names"]["plural"].as_str().unwrap();
        add(plural.into(), &version["schema"]["openAPIV3Schema"], &mut all);
        let identity = json!({
            "group": spec["group"], "names": spec["names"], "scope": spec["scope"],
            "version": version["name"], "served": version["served"], "subresources": version["subresources"],
        });
        all.insert(format!("the CRD {plural}"), identity);
    }
    all
}

fn released() -> Schemas {
    let files = sources("tests/released/crds".as_ref());
    flatten(&files.iter().map(|file| std::fs::read_to_string(file).unwrap()).collect::<Vec<_>>().join("---\n"))
}

fn current() -> Schemas {
    flatten(&command(&["crds"]).1)
}

fn entries(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

fn rules(schema: &Value) -> impl Iterator<Item = &str> {
    entries(&schema["x-kubernetes-validations"]).iter().map(|validation| validation["rule"].as_str().unwrap())
}

/// Every change that would break a released pod, or an object that the release accepted.
fn breaking_changes(released: &Schemas, current: &Schemas) -> Vec<String> {
    let mut found = Vec::new();
    for (path, new) in current {
        if !released.contains_key(path) && new.get("default").is_some() {
            found.push(format!("{path}: a new field has a schema default"));
        }
    }
    for (path, old) in released {
        let Some(new) = current.get(path) else {
            found.push(format!("{path}: removed"));
            continue;
        };
        let keywords = |schema: &Value| schema.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
        for keyword in keywords(new).into_iter().chain(keywords(old).into_iter().filter(|it| new.get(it).is_none())) {
            let (before, after) = (&old[&keyword], &new[&keyword]);
            if !is_compatible(path, &keyword, before, after) {
                found.push(format!("{path}: {keyword} changed from {before} to {after}"));
            }
        }
        for rule in rules(new).filter(|rule| !is_known_to_accept_released_objects(rule, old)) {
            let line = format!("{path}: {rule}");
            if !include_str!("../released/rules.txt").lines().any(|reviewed| reviewed == line) {
                found.push(format!("this rule is not in tests/released/rules.txt:\n{line}"));
            }
        }
    }
    found
}

fn is_compatible(path: &str, keyword: &str, before: &Value, after: &Value) -> bool {
    let bounds = before.as_f64().zip(after.as_f64());
    let is_subset = |part: &Value, whole: &Value| entries(part).iter().all(|entry| entries(whole).contains(entry));
    match keyword {
        "description" | "title" => true,
        // These are compared separately.
        "properties" | "items" | "additionalProperties" | "x-kubernetes-validations" => true,
        "default" if path.contains("[]") && after.is_null() => true,
        "required" => is_subset(after, before),
        "enum" => after.is_null() || (before.is_array() && is_subset(before, after)),
        "maximum" | "maxLength" | "maxItems" | "maxProperties" => {
            after.is_null() || bounds.is_some_and(|(a, b)| a <= b)
        }
        "minimum" | "minLength" | "minItems" | "minProperties" => {
            after.is_null() || bounds.is_some_and(|(a, b)| a >= b)
        }
        // To accept more, add an alternative: `RELEASED|^more$`.
        "pattern" => {
            let texts = before.as_str().zip(after.as_str());
            after.is_null() || before == after || texts.is_some_and(|(a, b)| b.starts_with(&format!("{a}|")))
        }
        _ => before == after,
    }
}

/// True for a released rule, for one that only lists further new fields, and for `!has(self.NEW) || ...`.
fn is_known_to_accept_released_objects(rule: &str, released: &Value) -> bool {
    let is_new = |field: &str| released["properties"].get(field).is_none();
    let guard = Regex::new(r"^!has\(self\.(\w+)\) \|\| [^?]*$").unwrap();
    let listed = Regex::new(r", has\(self\.(\w+)\)").unwrap();
    let without_new = listed
        .replace_all(rule, |found: &regex::Captures| if is_new(&found[1]) { String::new() } else { found[0].into() });
    guard.captures(rule).is_some_and(|found| is_new(&found[1])) || rules(released).any(|old| old == without_new)
}

#[test]
fn nothing_released_is_removed_or_narrowed_and_no_new_field_has_a_schema_default() {
    let found = breaking_changes(&released(), &current());
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn the_comparison_finds_each_kind_of_breaking_change() {
    let released = released();
    for (path, keyword, value) in [
        ("routes.spec.added", "default", json!(false)),
        ("routes.spec.timeout", "default", json!("30s")),
        ("routes.spec.priority", "default", json!(1)),
        ("routes.spec.priority", "default", json!(null)),
        ("routes.spec.match", "default", json!({"added": true})),
        ("routes.spec", "required", json!(["pool"])),
        ("routes.spec.filters", "maxItems", json!(31)),
        ("routes.spec.priority", "minimum", json!(0)),
        ("routes.spec.pool", "pattern", json!("^[a-z]+$")),
        ("routes.spec.pool", "type", json!("integer")),
        ("routes.spec.hostHeader", "enum", json!(["Preserve"])),
        ("routes.spec", "x-kubernetes-validations", json!([{"rule": "!has(self.tls) || has(self.pool)"}])),
        ("the CRD routes", "scope", json!("Cluster")),
    ] {
        let mut changed = released.clone();
        changed.entry(path.into()).or_default()[keyword] = value;
        let found = breaking_changes(&released, &changed);
        assert!(found.len() == 1 && found[0].contains(path), "{path} {keyword}: {found:?}");
    }
    let mut changed = released.clone();
    changed.remove("pools.spec.hedge.delay");
    assert_eq!(breaking_changes(&released, &changed), ["pools.spec.hedge.delay: removed"]);
}

#[test]
fn no_list_has_a_schema_default_inside() {
    for (path, schema) in current() {
        assert!(!path.contains("[]") || schema.get("default").is_none(), "{path}");
    }
}

/// The API server rejects an object if a rule reads a field that the object does not have.
#[test]
fn rules_test_for_a_field_that_can_be_absent_before_they_read_it() {
    let read = Regex::new(r"self\.(\w+)").unwrap();
    for (path, schema) in current() {
        for rule in rules(&schema) {
            for name in read.captures_iter(rule).map(|found| found[1].to_owned()) {
                let Some(field) = schema["properties"].get(&name) else { continue };
                let is_present = field.get("default").is_some() || entries(&schema["required"]).contains(&json!(name));
                assert!(is_present || rule.contains(&format!("has(self.{name})")), "{path}: {name} in {rule}");
            }
        }
    }
}
