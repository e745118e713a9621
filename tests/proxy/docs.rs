//! Checks the manual: its links, its manifests, and the output that it shows for `brolly check` and `brolly explain`.

use std::{collections::BTreeSet, path::Path, process::Command};

use regex::Regex;

use crate::harness::*;

/// The anchors that GitHub gives to a page's headings.
fn anchors(page: &Page) -> BTreeSet<String> {
    let (mut anchors, link_target) = (BTreeSet::new(), Regex::new(r"\]\([^)]*\)").unwrap());
    for heading in page.prose().filter_map(|line| line.strip_prefix('#')?.trim_start_matches('#').strip_prefix(' ')) {
        let title = link_target.replace_all(heading, "").to_lowercase().replace(' ', "-");
        let anchor: String = title.chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c)).collect();
        let mut candidates = std::iter::once(anchor.clone()).chain((1..).map(|number| format!("{anchor}-{number}")));
        anchors.insert(candidates.find(|candidate| !anchors.contains(candidate)).unwrap());
    }
    anchors
}

fn broken_links(page: &Page) -> Vec<String> {
    let prose = page.prose().collect::<Vec<_>>().join("\n");
    let prose = Regex::new("`[^`]*`").unwrap().replace_all(&prose, "");
    let link = Regex::new(r"\]\(([^)\s]+)[^)]*\)").unwrap();
    let resolves = |target: &str| {
        let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
        let path = if file.is_empty() { page.path.clone() } else { page.path.parent().unwrap().join(file) };
        path.exists() && (anchor.is_empty() || anchors(&Page::read(path)).contains(anchor))
    };
    let targets = link.captures_iter(&prose).map(|found| found[1].to_owned());
    targets.filter(|target| !target.contains("://") && !resolves(target)).collect()
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    let text = "[a](routes.md#matching) [b](absent.md) [c](routes.md#absent) [d](https://example.com) `[e](code)`";
    let sample = Page { path: "docs/sample.md".into(), text: text.into() };
    assert_eq!(broken_links(&sample), ["absent.md", "routes.md#absent"]);

    let broken: Vec<_> = pages().iter().map(|page| (page.path.clone(), broken_links(page))).collect();
    assert_eq!(broken.into_iter().filter(|(_, links)| !links.is_empty()).collect::<Vec<_>>(), []);
}

#[test]
fn every_whole_manifest_passes_check() {
    let file = tempfile::NamedTempFile::with_suffix(".yaml").unwrap();
    let manifests: Vec<_> = pages().iter().flat_map(Page::valid_manifests).collect();
    assert!(manifests.len() > 10);
    for manifest in manifests {
        std::fs::write(&file, &manifest.text).unwrap();
        let (code, output) = command(&["check", file.path().to_str().unwrap()]);
        assert_eq!(code, 0, "{}: {output}", manifest.location);
    }
}

#[test]
fn every_guide_has_a_goal_a_whole_manifest_and_a_command_with_its_output() {
    for guide in pages().iter().filter(|page| page.path.starts_with("docs/guides")) {
        let mut commands = guide.blocks().into_iter().flat_map(|block| block.commands());
        let shows_output = commands.any(|(_, output)| !output.is_empty());
        let is_complete = guide.text.contains("**Goal:**") && !guide.valid_manifests().is_empty() && shows_output;
        assert!(is_complete, "{}", guide.path.display());
    }
}

/// A command's one file is the manifest above the first command that names the file. `BROLLY_REWRITE` updates the pages.
#[test]
fn check_and_explain_print_what_the_pages_show() {
    let on_one_file = Regex::new(r"^brolly (?:check(?: --\S+)*|explain --from) ([-\w]+\.yaml)(?: -| http|\n)").unwrap();
    let search_path = format!("{}:/usr/bin:/bin", Path::new(BINARY).parent().unwrap().display());
    let (mut compared, mut outdated) = (0, Vec::new());
    for page in pages() {
        let (folder, mut manifest, mut text) = (tempfile::tempdir().unwrap(), None, page.text.clone());
        for block in page.blocks() {
            for (line, shown) in block.commands() {
                let Some(file) = on_one_file.captures(&line).map(|found| folder.path().join(&found[1])) else {
                    continue;
                };
                if !file.exists() {
                    let Some(manifest) = manifest.take() else { continue };
                    std::fs::write(file, manifest).unwrap();
                }
                let mut shell = Command::new("sh");
                shell.args(["-c", &format!("exec 2>&1; {line}")]).env("PATH", &search_path).current_dir(&folder);
                let printed = String::from_utf8(shell.output().unwrap().stdout).unwrap();
                compared += 1;
                if printed != shown {
                    text = text.replace(&format!("$ {line}{shown}"), &format!("$ {line}{printed}"));
                    outdated.push(format!("{}\n$ {line}{printed}", block.location));
                }
            }
            if block.is_manifest() {
                manifest = Some(block.text);
            }
        }
        if text != page.text && std::env::var_os("BROLLY_REWRITE").is_some() {
            std::fs::write(&page.path, text).unwrap();
        }
    }
    assert!(compared > 5);
    assert!(
        outdated.is_empty(),
        "the pages showed other output; BROLLY_REWRITE=1 updates them\n{}",
        outdated.join("\n")
    );
}
