//! The functions available in `match.expression` and in a listener's `scope`.

use http::{HeaderName, Method};

use super::{Condition, Field, HostPattern, Matcher, PathMatcher, Pattern, RequestView, path, regex::Regex};
use crate::expr::{Expr, Function, Literal, Signature, Type, Value};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Test {
    Host(HostPattern),
    HostRegexp(Pattern),
    Path(PathMatcher),
    Method(Method),
    MethodRegexp(Pattern),
    Header(Condition),
}

impl Function for Test {
    const SIGNATURES: &[Signature] = &[
        ("Host", &[Type::Text], Type::Bool),
        ("Path", &[Type::Text], Type::Bool),
        ("Method", &[Type::Text], Type::Bool),
        ("Header", &[Type::Text, Type::Text], Type::Bool),
        ("HostRegexp", &[Type::Text], Type::Bool),
        ("PathRegexp", &[Type::Text], Type::Bool),
        ("MethodRegexp", &[Type::Text], Type::Bool),
        ("HeaderRegexp", &[Type::Text, Type::Text], Type::Bool),
    ];

    fn call(name: &str, arguments: &[Literal]) -> Result<Self, String> {
        let (Some(Literal::Text(first)), Some(Literal::Text(text))) = (arguments.first(), arguments.last()) else {
            return Err(format!("{name} takes strings"));
        };
        let regex = || Regex::new(text).map(Pattern::Regex);
        let header = |value| match HeaderName::try_from(first) {
            Ok(name) => Ok(Self::Header(Condition { field: Field::Header(name), value })),
            Err(_) => Err(format!("{first:?} is not a valid header name")),
        };
        match name {
            "Host" => host(text).map(Self::Host),
            "Path" => path_template(text).map(Self::Path),
            "Method" => text
                .to_ascii_uppercase()
                .parse()
                .map(Self::Method)
                .or(Err(format!("{text:?} is not a valid HTTP method"))),
            "Header" => header(template(text)?),
            "HostRegexp" => regex().map(Self::HostRegexp),
            "PathRegexp" => Ok(Self::Path(PathMatcher::Pattern { pattern: regex()?, length: text.len() })),
            "MethodRegexp" => regex().map(Self::MethodRegexp),
            _ => header(regex()?),
        }
    }
}

/// Splits `text` at each `<name>` placeholder: `/users/<id>/posts` gives `/users/` and `/posts`.
fn literal_parts(text: &str) -> Result<Vec<&str>, String> {
    let mut parts = text.split('<');
    let first = parts.next().map(Ok);
    let rest = parts.map(|part| {
        part.split_once('>').map(|(_, rest)| rest).ok_or_else(|| format!("a < in {text:?} is never closed"))
    });
    first.into_iter().chain(rest).collect()
}

fn template(text: &str) -> Result<Pattern, String> {
    match &literal_parts(text)?[..] {
        [whole] => Ok(Pattern::Literal(whole.as_bytes().into())),
        parts => {
            let escaped: Vec<_> = parts.iter().map(|part| regex::escape(part)).collect();
            Regex::new(&format!("^{}$", escaped.join("[^/]+"))).map(Pattern::Regex)
        }
    }
}

fn host(text: &str) -> Result<HostPattern, String> {
    let pattern = literal_parts(text)?.join("*");
    let is_label = |label: &str| {
        !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_*".contains(&byte))
    };
    match pattern.strip_suffix('.').unwrap_or(&pattern).split('.').all(is_label) {
        true => Ok(HostPattern::new(&pattern)),
        false => Err(format!("{text:?} is not a host without scheme, port or path")),
    }
}

fn path_template(text: &str) -> Result<PathMatcher, String> {
    let normalised = path::normalise(text)?.strict;
    Ok(match template(&normalised)? {
        Pattern::Literal(_) => PathMatcher::Exact(normalised.into()),
        // For ranking, a placeholder counts as one character, however long its name is.
        pattern => PathMatcher::Pattern { pattern, length: literal_parts(&normalised)?.join("*").len() },
    })
}

impl Expr<Test> {
    pub fn accepts(&self, request: &RequestView<'_>) -> bool {
        self.holds(&|test| {
            Value::Bool(match test {
                Test::Host(host) => host.matches(request.host),
                Test::HostRegexp(pattern) => pattern.matches(request.host.as_bytes()),
                Test::Path(path) => path.matches(request.path),
                Test::Method(method) => method == request.method,
                Test::MethodRegexp(pattern) => pattern.matches(request.method.as_str().as_bytes()),
                Test::Header(condition) => condition.holds(request),
            })
        })
    }
}

impl Matcher {
    /// Adds an expression that requests must satisfy. Parts that a structured match can express (host, path, method,
    /// header) are moved to those fields, so they are indexed and ranked in the same way.
    pub fn require(&mut self, expr: Expr<Test>) {
        let all_hosts = |parts: &[Expr<Test>]| parts.iter().all(|part| matches!(part, Expr::Test(Test::Host(_))));
        match expr {
            Expr::All(parts) => parts.into_iter().for_each(|part| self.require(part)),
            Expr::Test(Test::Host(host)) if self.hosts.is_empty() => self.hosts.push(host),
            Expr::Any(parts) if self.hosts.is_empty() && all_hosts(&parts) => {
                self.hosts.extend(parts.into_iter().filter_map(|part| match part {
                    Expr::Test(Test::Host(host)) => Some(host),
                    _ => None,
                }));
            }
            Expr::Test(Test::Path(path)) if self.path == PathMatcher::default() => self.path = path,
            Expr::Test(Test::Method(method)) if self.methods.is_empty() => self.methods.push(method),
            Expr::Test(Test::Header(condition)) => self.conditions.push(condition),
            other => self.expressions.push(other),
        }
    }
}
