//! Text with nginx's variables in it, such as `https://$host/login?rd=$escaped_request_uri` or `/$2`.

use std::borrow::Cow;

use http::{HeaderName, header};
use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_encode};
use regex::bytes::Regex;

use super::FilterContext;
use crate::{
    routing::{Pattern, path},
    wire::headers,
};

/// Every character except RFC 3986's unreserved ones.
const COMPONENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// Characters that are ordinary in a path but have a meaning in a query.
const PATH_IN_QUERY: &AsciiSet = &CONTROLS.add(b'&').add(b'+').add(b';');

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Interpolation {
    parts: Vec<Part>,
    /// Matched against the path, for `$1` to `$9`.
    groups: Option<Pattern>,
}

#[derive(Clone, Debug, PartialEq)]
enum Part {
    Literal(String),
    Group(usize),
    Scheme,
    Host,
    Authority,
    Method,
    Client,
    Target,
    EscapedTarget,
    EscapedUrl,
    Path,
    Query,
    QueryMark,
    Header(HeaderName),
    Cookie(String),
    Parameter(String),
}

impl Part {
    fn variable(name: &str) -> Option<Self> {
        Some(match (name, name.split_once('_')) {
            ("scheme" | "pass_access_scheme", _) => Self::Scheme,
            ("host", _) => Self::Host,
            ("http_host" | "best_http_host", _) => Self::Authority,
            ("request_method", _) => Self::Method,
            ("remote_addr" | "binary_remote_addr" | "the_real_ip", _) => Self::Client,
            ("request_uri", _) => Self::Target,
            ("escaped_request_uri", _) => Self::EscapedTarget,
            ("uri" | "document_uri", _) => Self::Path,
            ("args" | "query_string", _) => Self::Query,
            ("is_args", _) => Self::QueryMark,
            (_, Some(("http", header))) => Self::Header(header.replace('_', "-").parse().ok()?),
            (_, Some(("cookie", cookie))) => Self::Cookie(cookie.into()),
            (_, Some(("arg", parameter))) => Self::Parameter(parameter.into()),
            _ => Self::Group(name.parse().ok().filter(|group| *group > 0)?),
        })
    }
}

impl std::str::FromStr for Interpolation {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.contains(char::is_control) {
            return Err("the value contains a line break or a control character".into());
        }
        let mut pieces = text.split('$');
        let mut parts = vec![Part::Literal(pieces.next().unwrap_or_default().into())];
        for piece in pieces {
            let (name, rest) = match piece.strip_prefix('{') {
                Some(braced) => braced.split_once('}').ok_or("${ has no closing }")?,
                None if piece.starts_with(|c: char| c.is_ascii_digit()) => piece.split_at(1),
                None => {
                    piece.split_at(piece.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(piece.len()))
                }
            };
            let variable = Part::variable(name).ok_or_else(|| format!("Brolly has no variable ${name}"))?;
            parts.extend([variable, Part::Literal(rest.into())]);
        }
        parts.retain(|part| *part != Part::Literal(String::new()));
        Ok(Self { parts, groups: None })
    }
}

impl Interpolation {
    /// Appends the request's URL, percent-encoded, to `start`. Used for `...?rd=<URL>`.
    pub fn ending_in_url(start: Self) -> Self {
        Self { parts: start.parts.into_iter().chain([Part::EscapedUrl]).collect(), ..start }
    }

    pub fn literal(text: &str) -> Self {
        Self { parts: vec![Part::Literal(text.into())], groups: None }
    }

    /// Takes `$1` to `$9` from this regex. A group that the regex does not have is empty.
    pub fn with_groups(&self, regex: Option<&Regex>) -> Self {
        let needed = self.parts.iter().any(|part| matches!(part, Part::Group(_)));
        Self { parts: self.parts.clone(), groups: regex.filter(|_| needed).cloned().map(Pattern::Regex) }
    }

    /// False if the text itself starts with `//`. Otherwise a leading `//` in the result came from the client.
    pub(super) fn starts_within_site(&self) -> bool {
        !matches!(self.parts.first(), Some(Part::Literal(start)) if start.starts_with("//"))
    }

    /// Renders the text for a header value or a hash key.
    pub(super) fn text(&self, context: &FilterContext) -> Vec<u8> {
        self.render(context, false)
    }

    /// Renders the text as a URL. Values from the client are escaped, so they cannot add path segments or parameters.
    pub(super) fn url(&self, context: &FilterContext) -> Vec<u8> {
        self.render(context, true)
    }

    fn render(&self, FilterContext { request, original, .. }: &FilterContext, in_url: bool) -> Vec<u8> {
        let (target, mut out) = (&original.target, Vec::new());
        let path = path::normalise(target.path()).map_or(target.path().into(), |path| path.strict);
        let groups = match &self.groups {
            Some(Pattern::Regex(regex)) => regex.captures(path.as_bytes()),
            _ => None,
        };
        let header = |name: &str| original.headers.get(name).map_or(&[][..], |value| value.as_bytes());
        let (authority, query) = (header(header::HOST.as_str()), target.query().unwrap_or_default());
        for part in &self.parts {
            let of_path = (in_url && out.contains(&b'?')).then_some(PATH_IN_QUERY);
            let (value, escaped): (Cow<'_, [u8]>, _) = match part {
                Part::Literal(text) => (text.as_bytes().into(), None),
                Part::Group(at) => {
                    (groups.as_ref().and_then(|all| all.get(*at)).map_or(&[][..], |it| it.as_bytes()).into(), of_path)
                }
                Part::Scheme => (header("x-forwarded-proto").into(), Some(COMPONENT)),
                Part::Host => {
                    (crate::routing::normalise_host(authority).unwrap_or_default().as_bytes().to_vec().into(), None)
                }
                Part::Authority => (authority.into(), None),
                Part::Method => (request.method.as_str().as_bytes().into(), Some(COMPONENT)),
                Part::Client => (request.client.to_string().into_bytes().into(), None),
                Part::Target => (target.as_str().as_bytes().into(), None),
                Part::EscapedTarget => (target.as_str().as_bytes().into(), Some(COMPONENT)),
                Part::EscapedUrl => (original.url().into_bytes().into(), Some(COMPONENT)),
                Part::Path => (path.as_bytes().into(), of_path),
                Part::Query => (query.as_bytes().into(), None),
                Part::QueryMark => (b"?"[..usize::from(!query.is_empty())].into(), None),
                Part::Header(name) => (header(name.as_str()).into(), in_url.then_some(COMPONENT)),
                Part::Cookie(name) => {
                    (headers::cookie(&original.headers, name).unwrap_or_default().into(), in_url.then_some(COMPONENT))
                }
                Part::Parameter(name) => {
                    let value = query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
                    (value.unwrap_or_default().as_bytes().into(), None)
                }
            };
            match escaped {
                Some(set) => out.extend(percent_encode(&value, set).flat_map(str::bytes)),
                None => out.extend_from_slice(&value),
            }
        }
        out
    }
}
