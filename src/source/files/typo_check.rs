//! Finds the misspellings that make Brolly skip an object or an annotation without a word, for `brolly check`.

use serde_json::Value;

use crate::{
    api,
    api::{Problem, ingress::annotations},
    source::object::{
        Kind,
        decode::{CHANGED_BY, suggest},
    },
};

/// The annotations that Brolly and its chart write, on objects of various kinds.
const WRITTEN: [&str; 4] =
    [CHANGED_BY, annotations::SETTINGS, "brolly.dev/applied-hash", "brolly.dev/source-generation"];

/// Why an object that seems to be meant for Brolly is of no kind that Brolly reads.
pub fn kind(object: &Value) -> Option<Problem> {
    let (api_version, written) = (object["apiVersion"].as_str()?, object["kind"].as_str()?);
    let group = api_version.split_once('/').map_or("", |(group, _)| group);
    let all = || Kind::ALL.into_iter().chain(Kind::GATEWAY_API);
    if all().any(|kind| kind.to_string() == written && kind.group() == group) {
        return None;
    }
    let distance = |kind: &Kind| {
        let (written, resource) = (written.to_lowercase(), kind.resource());
        if written == resource.plural { 0 } else { strsim::osa_distance(&written, &resource.kind.to_lowercase()) }
    };
    // Other projects have kinds with the same names, such as Knative's Service, in groups of their own.
    let is_meant = |kind: &Kind| match kind.group() {
        "" => group.is_empty(),
        own => {
            (group.is_empty() && distance(kind) == 0)
                || (*kind == Kind::Ingress && group == "extensions")
                || (strsim::osa_distance(group, own) <= 3 && !group.ends_with(".x-k8s.io"))
        }
    };
    let tolerance = if written.len() < 6 { 1 } else { 2 };
    let meant = all().filter(is_meant).filter(|kind| distance(kind) <= tolerance).min_by_key(distance)?;
    Some(match meant.to_string() == written {
        true => {
            Problem::invalid("apiVersion", format_args!("{meant} is in {}, not {api_version}", meant.api_version()))
        }
        false => {
            Problem::invalid("kind", format_args!("{written:?} is not a kind of {api_version}; did you mean {meant}?"))
        }
    })
}

/// The object's annotations that have Brolly's prefix, or almost, and that Brolly does not read there.
pub fn annotations(object: &Value) -> Vec<Problem> {
    let names = object["metadata"]["annotations"].as_object().into_iter().flat_map(|all| all.keys());
    let problems = names.filter(|name| !WRITTEN.contains(&name.as_str())).filter_map(|name| {
        let prefix = name.split_once('/')?.0.to_lowercase();
        let message = match annotations::OWN.contains(&name.as_str()) {
            true if object["kind"] == "Ingress" => return None,
            true => "has no effect here, because it applies only to Ingresses".into(),
            false if prefix.starts_with("brolly.") || strsim::osa_distance(&prefix, api::GROUP) <= 2 => {
                format!("is not an annotation of Brolly, and has no effect; {}", nearest(name))
            }
            false => return None,
        };
        Some(Problem::invalid(format!("metadata.annotations.{name}"), message))
    });
    problems.collect()
}

/// Compares without the prefix, which would make every name look similar.
fn nearest(written: &str) -> String {
    let short = |name: &'_ str| name.split_once('/').map_or(name, |(_, short)| short).to_owned();
    let known = Vec::from_iter(annotations::OWN.iter().map(|name| short(name)));
    let hint = suggest(&short(written), &Vec::from_iter(known.iter().map(String::as_str)));
    hint.replace("did you mean ", &format!("did you mean {}/", api::GROUP))
}
