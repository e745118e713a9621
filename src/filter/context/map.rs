//! nginx's `map` and `geo`: a variable whose value is looked up by another value.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use ipnet::IpNet;

use super::{FilterContext, Interpolation, Value};
use crate::routing::regex::Regex;

/// By the name of the variable that each defines.
pub type Maps = Arc<BTreeMap<String, Map>>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Map {
    pub source: Interpolation,
    /// The first that matches wins.
    pub entries: Vec<(MapKey, Interpolation)>,
    pub default: Interpolation,
}

#[derive(Clone, Debug, PartialEq)]
pub enum MapKey {
    /// Compared without regard to case.
    Text(String),
    Suffix(String),
    Regex(Regex),
    Network(IpNet),
}

impl Map {
    /// `depth` counts the maps that led to this one.
    pub(super) fn look_up(&self, context: &FilterContext, depth: usize) -> Value {
        let source = self.source.evaluate(context, &context.variables, depth).text;
        let lower = source.to_ascii_lowercase();
        for (key, value) in &self.entries {
            let matches = match key {
                MapKey::Text(text) => lower == text.as_bytes(),
                MapKey::Suffix(suffix) => lower.ends_with(suffix.as_bytes()),
                MapKey::Network(network) => {
                    String::from_utf8_lossy(&source).parse::<IpAddr>().is_ok_and(|address| network.contains(&address))
                }
                // Maps mostly list what to block, so a regex that gives up counts as matching.
                MapKey::Regex(regex) if !source.is_empty() && regex.is_match(&source).unwrap_or(true) => {
                    let mut with_groups = context.variables.clone();
                    let _ = with_groups.match_text(regex, &source);
                    return value.evaluate(context, &with_groups, depth);
                }
                MapKey::Regex(_) => false,
            };
            if matches {
                return value.evaluate(context, &context.variables, depth);
            }
        }
        self.default.evaluate(context, &context.variables, depth)
    }
}
