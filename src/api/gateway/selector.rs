//! Selects the namespaces whose routes or ListenerSets may attach to a Gateway.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub type Labels = BTreeMap<String, String>;

/// The only part of a Namespace that Brolly reads.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Namespace {
    pub labels: Labels,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct AllowedNamespaces {
    /// The default is `Same` for routes, and `None` for ListenerSets.
    pub from: Option<FromNamespaces>,
    pub selector: Option<LabelSelector>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub enum FromNamespaces {
    All,
    Selector,
    Same,
    None,
    #[serde(untagged)]
    Other(Box<str>),
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct LabelSelector {
    match_labels: Labels,
    match_expressions: Box<[Requirement]>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
struct Requirement {
    key: String,
    operator: Box<str>,
    #[serde(default)]
    values: Box<[String]>,
}

impl LabelSelector {
    /// An empty selector matches everything. A requirement with an unknown operator matches nothing.
    pub fn matches(&self, labels: &Labels) -> bool {
        self.match_labels.iter().all(|(key, value)| labels.get(key) == Some(value))
            && self.match_expressions.iter().all(|Requirement { key, operator, values }| match &**operator {
                "In" => labels.get(key).is_some_and(|value| values.contains(value)),
                "NotIn" => labels.get(key).is_none_or(|value| !values.contains(value)),
                "Exists" => labels.contains_key(key),
                "DoesNotExist" => !labels.contains_key(key),
                _ => false,
            })
    }
}
