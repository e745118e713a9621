//! An Ingress as a flat list of hosts and paths, and what each path matches.

use crate::{
    api::{
        Problem,
        ingress::{Backend, Destination, Ingress, Path, PathType},
    },
    proxy::ACME_CHALLENGE,
    routing::{Glob, PathMatcher, Pattern, path, regex::Regex},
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

impl<'a> Rule<'a> {
    pub fn destination(&self) -> Result<Destination<'a>, Problem> {
        self.backend.destination().map_err(|why| Problem::invalid(self.backend_field(), why))
    }

    /// What follows the host in its route's name.
    pub fn name(&self) -> String {
        match self.path.map(|path| path.path_type) {
            Some(PathType::Exact) => format!("={:.MAX_PATH$}", self.text()),
            Some(_) => format!("{:.MAX_PATH$}", self.text()),
            None => ":default".into(),
        }
    }

    /// On a host that uses regexes, every path is one, whatever its type, and ignores case.
    pub fn matcher(&self, is_regex: bool, is_compatibility_mode: bool) -> Result<PathMatcher, String> {
        let (Some(Path { path_type, .. }), text) = (self.path, self.text()) else { return Ok(Default::default()) };
        if text.len() > MAX_PATH {
            return Err(format!("is longer than {MAX_PATH} bytes"));
        }
        if is_regex && !self.is_challenge() && text != "/" {
            return Ok(PathMatcher::Pattern {
                pattern: Pattern::Regex(Regex::pcre(&format!("^{text}"), true)?),
                length: text.len(),
            });
        }
        let normal = path::normalise(text)?.strict;
        Ok(match path_type {
            PathType::Exact => PathMatcher::Exact(normal.into()),
            // ingress-nginx redirects /foo to /foo/, where Kubernetes says that the two are the same.
            PathType::Prefix if !(is_compatibility_mode && text.ends_with('/')) => {
                PathMatcher::Prefix(normal.trim_end_matches('/').into())
            }
            _ => starting_with(&normal, normal.len()),
        })
    }

    /// For a path that cannot be compiled: every path that it might have matched.
    pub fn widest_matcher(&self) -> PathMatcher {
        let text = self.text();
        let plain = text
            .bytes()
            .take(MAX_PATH)
            .take_while(|byte| byte.is_ascii_alphanumeric() || b"/-_".contains(byte))
            .count();
        // A quantifier may make the character before it optional.
        let certain = plain.saturating_sub(usize::from(text[plain..].starts_with(['?', '*', '{'])));
        let (length, any_case) = (text.len().min(MAX_PATH), Glob::caseless_prefix(&text[..certain]));
        PathMatcher::Pattern { pattern: Pattern::Glob(any_case), length }
    }

    pub fn takes_every_path(&self, is_regex: bool) -> bool {
        let is_catch_all = is_regex && ["/(.*)", "/.*", "/?(.*)"].contains(&self.text());
        self.path.is_none_or(|path| is_catch_all || (self.text() == "/" && path.path_type != PathType::Exact))
    }

    pub fn backend_field(&self) -> String {
        format!("{}{}", self.field, if self.path.is_some() { ".backend" } else { "" })
    }

    pub fn text(&self) -> &str {
        self.path.map(|path| &*path.path).filter(|text| !text.is_empty()).unwrap_or("/")
    }

    /// Whether a canary's rule stands beside this one.
    pub fn has_same_host_and_path(&self, other: &Self) -> bool {
        (self.host, self.path.is_some(), self.text()) == (other.host, other.path.is_some(), other.text())
    }

    /// A certificate authority must get through to these, whatever the annotations say.
    pub fn is_challenge(&self) -> bool {
        self.text().starts_with(ACME_CHALLENGE) && !self.text().contains('|')
    }
}

/// Like a prefix location of nginx, this ignores segments: `/foo` matches `/foobar`. Longer lengths rank first.
pub fn starting_with(start: &str, length: usize) -> PathMatcher {
    match (start, length) {
        ("/", 1) => PathMatcher::default(),
        _ => PathMatcher::Pattern { pattern: Pattern::Glob(Glob::prefix(start)), length },
    }
}

/// Matches this path alone, but ranks no higher than a prefix of the same length.
pub fn exactly_but_ranked_as_prefix(path: &str) -> Option<PathMatcher> {
    let normal = path::normalise(path).ok()?.strict;
    Some(PathMatcher::Pattern { pattern: Pattern::Literal(normal.as_bytes().into()), length: normal.len() })
}
