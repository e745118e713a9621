//! `map` and `geo`, which only the ConfigMap's `http-snippet` can hold.

use std::cmp::Reverse;

use super::{
    Translator, expected,
    rewrite::variable_name,
    syntax::{self, Directive},
};
use crate::{
    filter::{Interpolation, Map, MapKey, ip_filter},
    routing::regex::Regex,
};

impl Translator<'_> {
    pub(super) fn map(&mut self, kind: &str, arguments: &[&str], inner: &[Directive]) -> Result<(), String> {
        let (source, variable) = match arguments {
            [variable] if kind == "geo" => ("$remote_addr", variable),
            [source, variable] => (*source, variable),
            _ => return Err(expected("a value to look up, and a variable to define")),
        };
        let (mut map, mut has_hostnames) = (Map { source: self.text(source)?, ..Map::default() }, false);
        for Directive { name: key, arguments, line, .. } in inner {
            let value = match (&**key, &arguments[..]) {
                ("hostnames" | "volatile", []) => {
                    has_hostnames |= key == "hostnames";
                    continue;
                }
                ("include" | "proxy" | "delete", _) => return Err(format!("{key}, on line {line}, is not supported")),
                (_, [value]) if kind == "geo" => Interpolation::literal(value),
                (_, [value]) => self.text(value)?,
                _ => return Err(format!("line {line} is not a key and a value")),
            };
            let keys = match (&**key, key.trim_start_matches('*').strip_prefix('.').filter(|_| has_hostnames)) {
                ("default", _) => {
                    map.default = value;
                    continue;
                }
                _ if kind == "geo" => vec![MapKey::Network(ip_filter::network(key)?)],
                (_, Some(domain)) => {
                    let itself = key.starts_with('.').then(|| MapKey::Text(domain.to_ascii_lowercase()));
                    itself.into_iter().chain([MapKey::Suffix(format!(".{}", domain.to_ascii_lowercase()))]).collect()
                }
                _ => vec![map_key(key)?],
            };
            map.entries.extend(keys.into_iter().map(|key| (key, value.clone())));
        }
        map.entries.sort_by_key(|(key, _)| precedence(key));
        self.out.maps.insert(variable_name(variable)?, map);
        Ok(())
    }
}

/// A map that gives 1 if `source` matches one of the keys, as ingress-nginx makes of `block-user-agents`.
pub fn map_of_matches<'a>(source: &str, keys: impl Iterator<Item = &'a str>) -> Result<Map, String> {
    let entry = |key: &str| {
        // nginx would refuse a key with spaces and no quotes. Taking it whole is what its author meant.
        let parsed =
            syntax::parse(&format!("{key};")).ok().and_then(|mut all| all.pop()).filter(|it| it.arguments.is_empty());
        Ok::<_, String>((
            map_key(parsed.as_ref().map_or(key, |directive| &directive.name))?,
            Interpolation::literal("1"),
        ))
    };
    Ok(Map {
        source: Interpolation::known(source),
        entries: keys.map(entry).collect::<Result<_, _>>()?,
        ..Map::default()
    })
}

fn map_key(key: &str) -> Result<MapKey, String> {
    Ok(match key.strip_prefix('~') {
        Some(regex) => MapKey::Regex(Regex::pcre(regex.strip_prefix('*').unwrap_or(regex), regex.starts_with('*'))?),
        None => MapKey::Text(key.strip_prefix('\\').unwrap_or(key).to_ascii_lowercase()),
    })
}

/// Exact keys come first, then the most specific suffix or network, then the regexes in their order.
fn precedence(key: &MapKey) -> (u8, Reverse<usize>) {
    match key {
        MapKey::Text(_) => (0, Reverse(0)),
        MapKey::Suffix(suffix) => (1, Reverse(suffix.len())),
        MapKey::Network(network) => (1, Reverse(network.prefix_len().into())),
        MapKey::Regex(_) => (2, Reverse(0)),
    }
}
