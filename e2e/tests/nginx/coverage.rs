//! Fails if Brolly supports a directive, variable, annotation or ConfigMap key that no case uses.
//!
//! The names come from Brolly's source, so a new one needs a case, or an entry in `not-compared.yaml`.

use std::collections::{BTreeMap, BTreeSet};

use regex::Regex;

use super::{
    cases::{self, files_in, read},
    process,
};

/// For each kind of name, the reasons, each with the names that it is for.
type Exceptions = BTreeMap<String, BTreeMap<String, String>>;

#[test]
fn every_directive_has_a_case() {
    const FOLDER: &str = "src/compile/ingress/snippet";
    let translators = files_in(FOLDER).into_iter().filter(|file| file != "ignored.rs");
    let mut words = BTreeSet::new();
    for file in translators {
        let found = captures(r#""([a-z_]+)""#, &source(&format!("{FOLDER}/{file}")));
        // That file matches what follows the prefix.
        words.extend(found.iter().filter(|_| file == "proxy.rs").map(|word| format!("proxy_{word}")));
        words.extend(found);
    }
    words.retain(|word| process::has_directive(word));
    assert_covered("directives", &words, &captures(r"(?m)(?:^|[;{}])\s*([a-z_]+)", &settings()));
}

#[test]
fn every_variable_has_a_case() {
    let source = source("src/filter/context/built_in.rs");
    let names = captures(r#""([a-z_0-9]+)"(?:\s*\||\s*=> Self::|\)\.map\(Self::)"#, &source);
    let mut used = captures(r"\$\{?([a-z_0-9]+)", &settings());
    let prefixes = names.iter().filter(|name| name.ends_with('_') && used.iter().any(|it| it.starts_with(*name)));
    used.extend(Vec::from_iter(prefixes.cloned()));
    assert_covered("variables", &names, &used);
}

#[test]
fn every_annotation_has_a_case() {
    let ingresses = cases::all().into_iter().flat_map(|case| case.ingresses);
    let used = ingresses.flat_map(|ingress| ingress.annotations.into_keys()).collect();
    assert_covered("annotations", &catalog("annotations", "Supported|Differs"), &used);
}

#[test]
fn every_config_map_key_has_a_case() {
    let used = cases::all().into_iter().flat_map(|case| case.configmap.into_keys()).collect();
    assert_covered("configmap", &catalog("config_map", "Supported"), &used);
}

fn assert_covered(kind: &str, supported: &BTreeSet<String>, used: &BTreeSet<String>) {
    assert!(supported.len() > 40, "the search of the source found only these {kind}: {supported:?}");
    let exceptions: Exceptions = cases::read_yaml("not-compared.yaml");
    let excepted = BTreeSet::from_iter(exceptions[kind].values().flat_map(|names| names.split_whitespace()));
    let uncovered = BTreeSet::from_iter(supported.difference(used).map(String::as_str));
    let (missing, stale) = (&uncovered - &excepted, &excepted - &uncovered);
    assert!(missing.is_empty(), "these {kind} need a case in e2e/nginx/cases: {missing:?}");
    assert!(stale.is_empty(), "remove these {kind} from e2e/nginx/not-compared.yaml: {stale:?}");
}

/// The names in a catalog's rows with this support, and in its lists of defaults.
fn catalog(folder: &str, support: &str) -> BTreeSet<String> {
    let source = source(&format!("src/compile/ingress/{folder}/catalog.rs"));
    let lists = captures(&format!(r#"(?:\(\s*(?:{support}),|_DEFAULTS: &str =)\s*"([^"]+)""#), &source);
    lists.iter().flat_map(|list| list.split_whitespace()).filter(|name| *name != "\\").map(Into::into).collect()
}

/// The values of all annotations and ConfigMap keys in the cases.
fn settings() -> String {
    let of_case = |case: cases::Case| {
        let annotations = case.ingresses.into_iter().flat_map(|ingress| ingress.annotations.into_values());
        annotations.chain(case.configmap.into_values())
    };
    Vec::from_iter(cases::all().into_iter().flat_map(of_case)).join("\n")
}

/// Without its tests.
fn source(path: &str) -> String {
    read(path).split("#[cfg(test)]").next().unwrap().into()
}

fn captures(regex: &str, text: &str) -> BTreeSet<String> {
    Regex::new(regex).unwrap().captures_iter(text).map(|found| found[1].to_owned()).collect()
}
