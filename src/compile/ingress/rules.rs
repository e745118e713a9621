//! An Ingress as a flat list of hosts and paths, and what each path matches.

use regex::bytes::Regex;

use super::ParsedIngress;
use crate::{
    api::ingress::{Backend, Ingress, Path, PathType},
    proxy::ACME_CHALLENGE,
    routing::{Glob, PathMatcher, Pattern, compile_regex, path},
};

/// Kubernetes sets no limit, and a path is part of its route's name in every metric and log line.
const MAX_PATH: usize = 4096;

pub struct Rule<'a> {
    /// Empty for every host.
    pub host: &'a str,
    /// `None` for the default backend.
    pub path: Option<&'a Path>,
    pub backend: &'a Backend,
    pub field: String,
}

/// The default backend comes last: once for each of the hosts, and once for all others.
pub fn of(spec: &Ingress) -> Vec<Rule<'_>> {
    let paths = spec.rules.iter().enumerate().flat_map(|(at, rule)| {
        rule.http.paths.iter().enumerate().map(move |(within, path)| Rule {
            host: &rule.host,
            path: Some(path),
            backend: &path.backend,
            field: format!("spec.rules[{at}].http.paths[{within}]"),
        })
    });
    let defaults = spec.default_backend.iter().flat_map(|backend| {
        let hosts = hosts(spec).into_iter().filter(|host| !host.is_empty()).chain([""]);
        hosts.map(move |host| Rule { host, path: None, backend, field: "spec.defaultBackend".into() })
    });
    paths.chain(defaults).collect()
}

/// Each once. The empty one stands for every host.
pub fn hosts(spec: &Ingress) -> std::collections::BTreeSet<&str> {
    spec.rules.iter().map(|rule| &*rule.host).chain(spec.default_backend.as_ref().map(|_| "")).collect()
}

impl Rule<'_> {
    pub fn backend_field(&self) -> String {
        format!("{}{}", self.field, if self.path.is_some() { ".backend" } else { "" })
    }

    pub fn text(&self) -> &str {
        self.path.map(|path| &*path.path).filter(|text| !text.is_empty()).unwrap_or("/")
    }

    /// What tells its route from the Ingress's others.
    pub fn name(&self) -> String {
        let host = if self.host.is_empty() { "*" } else { self.host };
        match self.path.map(|path| path.path_type) {
            Some(PathType::Exact) => format!("{host}={:.MAX_PATH$}", self.text()),
            Some(_) => format!("{host}{:.MAX_PATH$}", self.text()),
            None => format!("{host}:default"),
        }
    }

    /// Whether a canary's rule stands beside this one.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.host, self.path.is_some(), self.text()) == (other.host, other.path.is_some(), other.text())
    }

    /// A certificate authority must get through to these, whatever the annotations say.
    pub fn is_challenge(&self) -> bool {
        self.text().starts_with(ACME_CHALLENGE) && !self.text().contains('|')
    }

    /// With the regex, if it is one, for its groups.
    pub fn matcher(&self, source: &ParsedIngress<'_>) -> Result<(PathMatcher, Option<Regex>), String> {
        let (Some(Path { path_type, .. }), text) = (self.path, self.text()) else { return Ok(Default::default()) };
        if text.len() > MAX_PATH {
            return Err(format!("is longer than {MAX_PATH} bytes"));
        }
        if source.options.regex && !self.is_challenge() && text != "/" {
            let regex = compile_regex(&format!("(?i)^{text}"))?;
            return Ok((
                PathMatcher::Pattern { pattern: Pattern::Regex(regex.clone()), length: text.len() },
                Some(regex),
            ));
        }
        let normal = path::normalise(text)?.strict;
        let matcher = match path_type {
            PathType::Exact => PathMatcher::Exact(normal.into()),
            PathType::Prefix => PathMatcher::Prefix(normal.trim_end_matches('/').into()),
            PathType::ImplementationSpecific => starting_with(&normal),
        };
        Ok((matcher, None))
    }

    /// For a path that cannot be read: all that it might have meant.
    pub fn widest_matcher(&self) -> PathMatcher {
        let plain = |c: &char| c.is_ascii_alphanumeric() || "/-_".contains(*c);
        starting_with(&self.text().chars().take_while(plain).take(MAX_PATH).collect::<String>())
    }
}

/// As nginx's own locations do, this pays no heed to segments.
fn starting_with(start: &str) -> PathMatcher {
    match start {
        "/" => PathMatcher::default(),
        _ => PathMatcher::Pattern { pattern: Pattern::Glob(Glob::prefix(start)), length: start.len() },
    }
}
