//! The conditions that a request must meet to match a route.

use std::{borrow::Cow, sync::Arc};

use http::{HeaderName, Method};

use super::{Glob, HostPattern, RequestView, RuleOrder, Test, listener_name, regex::Regex};
use crate::expr::Expr;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Matcher {
    /// Any of these hosts matches. An empty list matches every host.
    pub hosts: Vec<HostPattern>,
    pub path: PathMatcher,
    /// Any of these methods matches. An empty list matches every method.
    pub methods: Vec<Method>,
    pub conditions: Vec<Condition>,
    /// The parts of `match.expression` that the fields above cannot express.
    pub expressions: Vec<Expr<Test>>,
    /// Any of these listeners matches. An empty list matches every listener but those of a Gateway's own address.
    pub listeners: Vec<Box<str>>,
    pub overlay: Overlay,
    /// Set for a rule of a Gateway API route, which is ranked by Gateway API's precedence.
    pub rule: Option<Arc<RuleOrder>>,
}

/// Marks a route that is laid over all paths of a host, as a `location` in a `server-snippet` is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Overlay {
    #[default]
    None,
    /// It only refuses requests, so it applies to the paths of every namespace.
    Refuses,
    /// It does not take requests that belong to a path of another namespace.
    Serves,
}

impl Matcher {
    /// Returns the first condition that the request fails. The caller checks the host, because the host affects the
    /// rank.
    pub(super) fn match_failure(&self, request: &RequestView<'_>) -> Option<MatchFailure<'_>> {
        if !self.path.matches(request.path) {
            Some(MatchFailure::Path)
        } else if !self.methods.is_empty() && !self.methods.contains(request.method) {
            Some(MatchFailure::Method)
        } else if let Some(failed) = self.conditions.iter().find(|condition| !condition.holds(request)) {
            Some(MatchFailure::Field(&failed.field))
        } else if !self.expressions.iter().all(|expression| expression.accepts(request)) {
            Some(MatchFailure::Expression)
        } else if !listener_name::is_among(request.listener, &self.listeners) {
            Some(MatchFailure::Listener)
        } else {
            None
        }
    }
}

/// Why a route does not match a request.
#[derive(Debug, PartialEq)]
pub enum MatchFailure<'a> {
    Host,
    Path,
    Method,
    Field(&'a Field),
    Expression,
    Listener,
    Owner,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum PathMatcher {
    Exact(Box<str>),
    /// Without a trailing slash, so the empty prefix matches every path.
    Prefix(Box<str>),
    Pattern {
        pattern: Pattern,
        length: usize,
    },
    /// Matches every path, and ranks below any other path of the same host. One with a backend (`true`) goes first.
    Fallback(bool),
}

impl Default for PathMatcher {
    fn default() -> Self {
        Self::Prefix("".into())
    }
}

impl PathMatcher {
    pub(super) fn matches(&self, path: &str) -> bool {
        match self {
            Self::Exact(exact) => path == &**exact,
            Self::Prefix(prefix) => {
                path.strip_prefix(&**prefix).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
            }
            // nginx's regexes are written for the decoded path.
            Self::Pattern { pattern: pattern @ Pattern::Regex(regex), .. } if regex.is_pcre() => {
                pattern.matches(&Cow::from(percent_encoding::percent_decode_str(path)))
            }
            Self::Pattern { pattern, .. } => pattern.matches(path.as_bytes()),
            Self::Fallback(_) => true,
        }
    }

    pub fn regex(&self) -> Option<&Regex> {
        if let Self::Pattern { pattern: Pattern::Regex(regex), .. } = self { Some(regex) } else { None }
    }

    /// The whole segments that every matching path starts with.
    pub(super) fn literal_segments(&self) -> Cow<'_, str> {
        match self {
            Self::Exact(path) | Self::Prefix(path) => Cow::Borrowed(path),
            Self::Fallback(_) => Cow::Borrowed(""),
            Self::Pattern { pattern, .. } => {
                let prefix = pattern.literal_prefix();
                let whole = prefix.iter().rposition(|byte| *byte == b'/').unwrap_or(0);
                String::from_utf8_lossy(&prefix[..whole]).into_owned().into()
            }
        }
    }
}

/// A header or query parameter that must be present with a matching value.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Condition {
    pub field: Field,
    pub value: Pattern,
}

impl Condition {
    pub(super) fn holds(&self, request: &RequestView<'_>) -> bool {
        self.field.any(request, |text| self.value.matches(text))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    Header(HeaderName),
    Query(Box<str>),
}

impl Field {
    /// Whether any of the request's values for this field passes `test`.
    pub(super) fn any(&self, request: &RequestView<'_>, mut test: impl FnMut(&[u8]) -> bool) -> bool {
        match self {
            Self::Header(name) => request.headers.get_all(name).iter().any(|value| test(value.as_bytes())),
            Self::Query(name) => form_urlencoded::parse(request.query.as_bytes())
                .any(|(key, value)| key == **name && test(value.as_bytes())),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Pattern {
    Literal(Box<[u8]>),
    Glob(Glob),
    Regex(Regex),
}

impl Pattern {
    /// Parses the value of a header or query condition.
    pub fn parse(text: &str) -> Result<Self, String> {
        Ok(match text.strip_prefix("regex:") {
            Some(regex) => Self::Regex(Regex::new(regex)?),
            None if text.contains(['*', '?']) => Self::Glob(Glob::simple(text)),
            None => Self::Literal(text.as_bytes().into()),
        })
    }

    pub fn matches(&self, text: &[u8]) -> bool {
        match self {
            Self::Literal(literal) => text == &**literal,
            Self::Glob(glob) => glob.matches(text),
            // Counting this as a match keeps the request on the route, whose filters then refuse it. Otherwise a long
            // path could skip a route that has access control.
            Self::Regex(regex) => regex.is_match(text).unwrap_or(true),
        }
    }

    fn literal_prefix(&self) -> Vec<u8> {
        match self {
            Self::Literal(literal) => literal.to_vec(),
            Self::Glob(glob) => glob.literal_prefix(),
            Self::Regex(regex) => regex.literal_prefix(),
        }
    }
}
