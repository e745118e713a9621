//! The conditions that a request must meet to match a route.

use std::{
    borrow::Cow,
    hash::{Hash, Hasher},
};

use http::{HeaderName, Method};
use regex::bytes::{Regex, RegexBuilder};
use regex_syntax::hir::{Look, literal::Extractor};

use super::{Glob, HostPattern, RequestView, Test};
use crate::expr::Expr;

const REGEX_SIZE_LIMIT: usize = 1 << 20;
const REGEX_DEPTH_LIMIT: u32 = 32;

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
    /// Any of these listeners matches. An empty list matches every listener.
    pub listeners: Vec<Box<str>>,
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
        } else if !self.listeners.is_empty() && !self.listeners.iter().any(|name| **name == *request.listener) {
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
            Self::Pattern { pattern, .. } => pattern.matches(path.as_bytes()),
        }
    }

    /// The whole segments that every matching path starts with.
    pub(super) fn literal_segments(&self) -> Cow<'_, str> {
        match self {
            Self::Exact(path) | Self::Prefix(path) => Cow::Borrowed(path),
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

#[derive(Clone, Debug)]
pub enum Pattern {
    Literal(Box<[u8]>),
    Glob(Glob),
    Regex(Regex),
}

impl Pattern {
    /// Parses the value of a header or query condition.
    pub fn parse(text: &str) -> Result<Self, String> {
        Ok(match text.strip_prefix("regex:") {
            Some(regex) => Self::Regex(compile_regex(regex)?),
            None if text.contains(['*', '?']) => Self::Glob(Glob::simple(text)),
            None => Self::Literal(text.as_bytes().into()),
        })
    }

    pub fn matches(&self, text: &[u8]) -> bool {
        match self {
            Self::Literal(literal) => text == &**literal,
            Self::Glob(glob) => glob.matches(text),
            Self::Regex(regex) => regex.is_match(text),
        }
    }

    fn literal_prefix(&self) -> Vec<u8> {
        match self {
            Self::Literal(literal) => literal.to_vec(),
            Self::Glob(glob) => glob.literal_prefix(),
            Self::Regex(regex) => {
                let parsed =
                    regex_syntax::ParserBuilder::new().unicode(false).utf8(false).build().parse(regex.as_str());
                let anchored = parsed.ok().filter(|hir| hir.properties().look_set_prefix().contains(Look::Start));
                let prefixes = anchored.map(|hir| Extractor::new().extract(&hir));
                prefixes.as_ref().and_then(|all| all.longest_common_prefix()).unwrap_or_default().to_vec()
            }
        }
    }

    fn identity(&self) -> (&[u8], Option<&Glob>, Option<&str>) {
        match self {
            Self::Literal(literal) => (literal, None, None),
            Self::Glob(glob) => (&[], Some(glob), None),
            Self::Regex(regex) => (&[], None, Some(regex.as_str())),
        }
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Pattern {}

impl Hash for Pattern {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

/// Compiles a user's regex within the size limits. The error is one line. Classes such as `\w` match only ASCII, as in
/// Go.
pub fn compile_regex(pattern: &str) -> Result<Regex, String> {
    let mut builder = RegexBuilder::new(pattern);
    builder.unicode(false).size_limit(REGEX_SIZE_LIMIT).dfa_size_limit(REGEX_SIZE_LIMIT).nest_limit(REGEX_DEPTH_LIMIT);
    builder.build().map_err(|error| {
        let text = error.to_string();
        let cause = text.lines().last().unwrap_or_default();
        format!("{pattern:?} is not a valid regular expression: {}", cause.strip_prefix("error: ").unwrap_or(cause))
    })
}
