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

fn assert_described(schema: &serde_json::Value, path: &str) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        assert!(field["description"].is_string(), "{path}.{name} has no description");
        assert_described(field.get("items").unwrap_or(field), &format!("{path}.{name}"));
    }
}
