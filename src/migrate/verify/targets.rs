//! Chooses the URLs to request for a set of Ingresses.

use std::collections::BTreeSet;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use regex_syntax::hir::{Class, Hir, HirKind};
use serde_json::Value;

use crate::{
    api::{HostPattern, ingress::annotations},
    migrate::inventory::{elements, text_entries},
};

/// Takes the place of a wildcard, and names a path below a prefix. It is easy to find in logs.
const SAMPLE: &str = "brolly-verify";
const NOT_IN_PATH: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'?').add(b'`').add(b'{').add(b'}').add(b'\\');
const MAX_SAMPLE_LENGTH: usize = 512;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Target {
    pub host: String,
    pub path: String,
}

/// For each host: the root, each path, and a path below each prefix.
pub fn targets<'a>(ingresses: impl Iterator<Item = &'a Value>) -> BTreeSet<Target> {
    let mut all = BTreeSet::new();
    for ingress in ingresses {
        let (spec, own) = (&ingress["spec"], text_entries(&ingress["metadata"]["annotations"]));
        let aliases = annotations::value(&own, "server-alias").into_iter().flat_map(|names| names.split([',', ' ']));
        let mut add = |host: &str, path: &str| {
            let host = if host.is_empty() { format!("{SAMPLE}.invalid") } else { host.replace('*', SAMPLE) };
            if host.parse::<HostPattern>().is_ok() {
                all.insert(Target {
                    host: host.to_ascii_lowercase(),
                    path: utf8_percent_encode(path, NOT_IN_PATH).to_string(),
                });
            }
        };
        for rule in elements(&spec["rules"]) {
            let host = rule["host"].as_str().unwrap_or_default();
            let paths: Vec<_> = elements(&rule["http"]["paths"]).flat_map(sample_paths).chain(["/".into()]).collect();
            for host in aliases.clone().filter(|alias| !alias.is_empty()).chain([host]) {
                paths.iter().for_each(|path| add(host, path));
            }
            if annotations::value(&own, "from-to-www-redirect") == Some("true") && !host.is_empty() {
                add(&host.strip_prefix("www.").map_or_else(|| format!("www.{host}"), Into::into), "/");
            }
        }
        let tls_hosts = elements(&spec["tls"]).flat_map(|tls| elements(&tls["hosts"])).filter_map(Value::as_str);
        tls_hosts.chain(spec.get("defaultBackend").map(|_| "")).for_each(|host| add(host, "/"));
    }
    all
}

fn sample_paths(entry: &Value) -> Vec<String> {
    let written = entry["path"].as_str().unwrap_or("/");
    let is_exact = entry["pathType"] == "Exact";
    let is_regex = !is_exact && written.contains(['(', '[', '*', '+', '?', '$', '^', '|', '\\']);
    let paths = match (is_exact, is_regex) {
        (true, _) => vec![written.to_owned()],
        (_, true) => samples_of_regex(written),
        _ => vec![written.to_owned(), format!("{}/{SAMPLE}", written.trim_end_matches('/'))],
    };
    paths.into_iter().map(|path| if path.starts_with('/') { path } else { format!("/{path}") }).collect()
}

/// A short and a longer text that match. If the regex cannot be parsed, as with look-around, its literal beginning.
fn samples_of_regex(regex: &str) -> Vec<String> {
    let Ok(hir) = regex_syntax::parse(regex) else {
        return vec![
            regex.split(['(', '[', '*', '+', '?', '$', '|', '\\', '{']).next().unwrap_or_default().replace('^', ""),
        ];
    };
    let sample = |repeats| {
        let mut text = String::new();
        append_sample(&hir, repeats, &mut text);
        text
    };
    vec![sample(0), sample(1)]
}

/// Optional parts appear `repeats` times.
fn append_sample(hir: &Hir, repeats: u32, text: &mut String) {
    match hir.kind() {
        HirKind::Literal(literal) => text.push_str(&String::from_utf8_lossy(&literal.0)),
        HirKind::Class(class) => {
            let contains = |c: &char| match class {
                Class::Unicode(class) => class.iter().any(|range| (range.start()..=range.end()).contains(c)),
                Class::Bytes(class) => class.iter().any(|range| (range.start()..=range.end()).contains(&(*c as u8))),
            };
            text.extend("x1".chars().chain('a'..='z').chain('!'..='~').find(contains));
        }
        HirKind::Repetition(repetition) => {
            for _ in 0..repetition.min.max(repeats) {
                let before = text.len();
                append_sample(&repetition.sub, repeats, text);
                if text.len() == before || text.len() > MAX_SAMPLE_LENGTH {
                    break;
                }
            }
        }
        HirKind::Capture(capture) => append_sample(&capture.sub, repeats, text),
        HirKind::Concat(parts) => parts.iter().for_each(|part| append_sample(part, repeats, text)),
        // The two samples take different branches, unless the last one ends the path, as in `(/|$)`.
        HirKind::Alternation(branches) => {
            let last = branches.last().filter(|last| repeats > 0 && last.properties().look_set().is_empty());
            append_sample(last.unwrap_or(&branches[0]), repeats, text)
        }
        HirKind::Empty | HirKind::Look(_) => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_regex_gets_paths_that_match_it() {
        for (regex, expected) in [
            ("/api(/|$)(.*)", &["/api/", "/api/x"][..]),
            (r"/v[0-9]+/users/\d{3}\.json$", &["/v1/users/111.json"; 2]),
            ("/(metrics|debug)", &["/metrics", "/debug"]),
            ("/app/(?!admin)(.*)", &["/app/"]),
        ] {
            assert_eq!(samples_of_regex(regex), expected);
        }
        assert!(samples_of_regex("/((a{1000}){1000}){1000}")[1].len() < 2 * MAX_SAMPLE_LENGTH);
    }
}
