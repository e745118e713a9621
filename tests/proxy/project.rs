//! Checks on the repository itself.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::harness::*;

pub fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

#[test]
fn both_copies_of_the_crds_are_what_the_types_generate() {
    let (_, printed) = command(&["crds"]);
    for folder in ["crds", "charts/brolly/files/crds"].map(Path::new) {
        for document in printed.split("---\n").skip(1) {
            let crd: serde_json::Value = serde_saphyr::from_str(document).unwrap();
            let file = folder.join(format!("{}.yaml", crd["spec"]["names"]["plural"].as_str().unwrap()));
            assert_generated(&file, &format!("# Generated from src/api by `BROLLY_REWRITE=1 cargo test`.\n{document}"));
            assert_described(&crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"], "");
        }
        assert_eq!(sources(folder).len(), printed.matches("---\n").count(), "{} has a stray file", folder.display());
    }
}

#[test]
fn the_chart_installs_this_version() {
    let chart: serde_json::Value = serde_saphyr::from_str(include_str!("../../charts/brolly/Chart.yaml")).unwrap();
    assert_eq!(chart["appVersion"], env!("CARGO_PKG_VERSION"));
}

#[test]
fn each_cause_of_a_refusal_is_declared_once_and_documented() {
    let declaration =
        regex::Regex::new(r#"(?m)^ *(?:pub\S* )?static \w+: Refusal =\s+Refusal::(\w+)\(\s*"(\w+)""#).unwrap();
    let (docs, mut declared) = (include_str!("../../docs/refusals.md"), std::collections::BTreeSet::new());
    for file in sources(Path::new("src")) {
        for found in declaration.captures_iter(&fs::read_to_string(file).unwrap()) {
            let (side, cause) = (found[1].to_owned(), found[2].to_owned());
            assert!(docs.contains(&format!("`{cause}`")), "docs/refusals.md does not list {cause}");
            assert!(declared.insert((side, cause)), "{} is declared twice, which would break the scrape", &found[2]);
        }
    }
    assert!(declared.len() > 20, "the declarations were not found");
}

fn assert_described(schema: &serde_json::Value, path: &str) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        assert!(field["description"].is_string(), "{path}.{name} has no description");
        assert_described(field.get("items").unwrap_or(field), &format!("{path}.{name}"));
    }
}
