//! Compiles the matches of HTTPRoutes and GRPCRoutes. The caller adds the hosts and the listeners.

use http::{HeaderName, Method, header};

use crate::{
    api::{
        Problem, Reason,
        gateway::{GrpcMatch, HttpMatch, MatchType, MethodMatch, PathMatch, PathMatchType, ValueMatch},
    },
    routing::{Condition, Field, Glob, Matcher, PathMatcher, Pattern, path, regex::Regex},
};

const METHODS: [&str; 9] = ["GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH"];

pub fn unsupported(field: impl Into<String>, why: impl std::fmt::Display) -> Problem {
    Problem::new(Reason::UnsupportedValue, field, why)
}

pub fn http(spec: &HttpMatch, field: &str) -> Result<Matcher, Problem> {
    let method = spec.method.as_deref().map(|name| {
        let method = Method::from_bytes(name.as_bytes()).ok().filter(|_| METHODS.contains(&name));
        method.ok_or_else(|| unsupported(format!("{field}.method"), format_args!("{name:?} is not an HTTP method")))
    });
    let query = conditions(&spec.query_params, &format!("{field}.queryParams"), |name| Ok(Field::Query(name.into())))?;
    Ok(Matcher {
        path: http_path(&spec.path).map_err(|why| unsupported(format!("{field}.path"), why))?,
        methods: method.transpose()?.into_iter().collect(),
        conditions: [headers(&spec.headers, field)?, query].concat(),
        ..Matcher::default()
    })
}

/// Only gRPC requests match, so that a GRPCRoute takes no other traffic from an HTTPRoute with the same host.
pub fn grpc(spec: &GrpcMatch, field: &str) -> Result<Matcher, Problem> {
    let path = spec.method.as_ref().map(grpc_path).transpose();
    let mut conditions = headers(&spec.headers, field)?;
    let value = Pattern::Glob(Glob::prefix("application/grpc"));
    conditions.push(Condition { field: Field::Header(header::CONTENT_TYPE), value });
    Ok(Matcher {
        path: path.map_err(|why| unsupported(format!("{field}.method"), why))?.unwrap_or_default(),
        conditions,
        ..Matcher::default()
    })
}

fn http_path(PathMatch { kind, value }: &PathMatch) -> Result<PathMatcher, String> {
    Ok(match kind {
        PathMatchType::Exact => PathMatcher::Exact(path::normalise(value)?.strict.into()),
        PathMatchType::PathPrefix => PathMatcher::Prefix(path::normalise(value)?.strict.trim_end_matches('/').into()),
        PathMatchType::RegularExpression => PathMatcher::Pattern { pattern: whole(value)?, length: value.len() },
        PathMatchType::Other(other) => return Err(format!("the type {other:?} is not supported")),
    })
}

/// A gRPC call's path is `/service/method`. The lengths rank a match on the service above a match on the method alone.
fn grpc_path(MethodMatch { kind, service, method }: &MethodMatch) -> Result<PathMatcher, String> {
    let [service, method] = [service, method].map(|name| name.as_deref().filter(|name| !name.is_empty()));
    let is_name = |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._".contains(&byte));
    Ok(match (kind, service, method) {
        (MatchType::Other(other), ..) => return Err(format!("the type {other:?} is not supported")),
        (_, None, None) => PathMatcher::default(),
        (MatchType::RegularExpression, ..) => PathMatcher::Pattern {
            pattern: whole(&format!("/(?:{})/(?:{})", service.unwrap_or("[^/]+"), method.unwrap_or("[^/]+")))?,
            length: 1 + service.map_or(0, |service| service.len() + method.map_or(0, str::len)),
        },
        _ if !service.into_iter().chain(method).all(is_name) => {
            return Err("a service or a method may have only letters, digits, dots and underscores".into());
        }
        (_, Some(service), Some(method)) => PathMatcher::Exact(format!("/{service}/{method}").into()),
        (_, Some(service), None) => PathMatcher::Prefix(format!("/{service}").into()),
        (_, None, Some(method)) => {
            PathMatcher::Pattern { pattern: Pattern::Glob(Glob::simple(&format!("/*/{method}"))), length: 1 }
        }
    })
}

fn headers(specs: &[ValueMatch], field: &str) -> Result<Vec<Condition>, Problem> {
    conditions(specs, &format!("{field}.headers"), |name| {
        HeaderName::try_from(name).map(Field::Header).map_err(|_| format!("{name:?} is not a header name"))
    })
}

/// If a name is listed twice, only its first entry counts.
fn conditions(
    specs: &[ValueMatch],
    list: &str,
    field_named: fn(&str) -> Result<Field, String>,
) -> Result<Vec<Condition>, Problem> {
    let mut all = Vec::<Condition>::new();
    for (at, ValueMatch { kind, name, value }) in specs.iter().enumerate() {
        let invalid = |why: String| unsupported(format!("{list}[{at}]"), why);
        let field = field_named(name).map_err(invalid)?;
        if all.iter().all(|earlier| earlier.field != field) {
            let value = match kind {
                MatchType::Exact => Ok(Pattern::Literal(value.as_bytes().into())),
                MatchType::RegularExpression => whole(value),
                MatchType::Other(other) => Err(format!("the type {other:?} is not supported")),
            };
            all.push(Condition { field, value: value.map_err(invalid)? });
        }
    }
    Ok(all)
}

/// A regex that must match the whole text.
fn whole(regex: &str) -> Result<Pattern, String> {
    Regex::new(&format!("^(?:{regex})$")).map(Pattern::Regex)
}
