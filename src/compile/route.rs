//! Compiles a Route.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use http::{HeaderName, HeaderValue, Method};

use super::resilience;
use crate::{
    api::{self, HostHeader, Match, PathMatch, Problem, RouteSpec},
    key::Key,
    routing::{Condition, Field, Glob, HostPattern, Matcher, PathMatcher, Pattern, Placement, compile_regex, path},
    snapshot::{Action, RouteConfig, Strip},
    source::{Content, Object},
};

pub struct Summary {
    pub problem: Option<Problem>,
    /// `None` if it is disabled, or its match cannot be read.
    pub place: Option<Place>,
}

#[derive(Clone, PartialEq)]
pub struct Place {
    pub hash: u64,
    /// Equal for identical matches.
    pub signature: u64,
    pub precedence: Precedence,
}

/// What ranks routes whose matches are identical.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Precedence {
    priority: i32,
    created: i64,
    pub key: Key,
}

pub fn compile(object: &Object) -> (Summary, Option<RouteConfig>) {
    let flaw = object.problem().cloned();
    let Content::Route(spec) = &object.content else { return (Summary { problem: flaw, place: None }, None) };
    let matcher = match matcher(&spec.matches) {
        Ok(matcher) => matcher,
        Err(problem) => return (Summary { problem: flaw.or(Some(problem)), place: None }, None),
    };
    let (action, problem) = match flaw.map_or_else(|| action(&object.id.key, spec, &matcher), Err) {
        Ok(action) => (Some(action), None),
        Err(problem) => (None, Some(problem)),
    };
    if !spec.enabled {
        return (Summary { problem, place: None }, None);
    }
    let (key, priority, created) = (object.id.key.clone(), spec.priority, object.created.unwrap_or(i64::MAX));
    let place = Place {
        hash: object.hash,
        signature: BuildHasherDefault::<DefaultHasher>::default().hash_one(&matcher),
        precedence: Precedence { priority, created, key: key.clone() },
    };
    let placement = Placement { key, priority, created, matcher };
    (Summary { problem, place: Some(place) }, Some(RouteConfig { placement, action }))
}

fn action(key: &Key, spec: &RouteSpec, matcher: &Matcher) -> Result<Action, Problem> {
    let strip = match &matcher.path {
        _ if !spec.strip_prefix => None,
        PathMatcher::Exact(prefix) | PathMatcher::Prefix(prefix) if spec.matches.path.is_some() => {
            let prefix = prefix.trim_end_matches('/');
            let value = HeaderValue::from_str(prefix).ok().filter(|_| !prefix.is_empty());
            value.map(|value| Strip { segments: prefix.matches('/').count(), prefix: value })
        }
        _ => return Err(Problem::invalid("spec.stripPrefix", "needs match.path.prefix or match.path.exact")),
    };
    Ok(Action {
        pool: key.sibling(&spec.pool),
        strip,
        preserve_host: spec.host_header.map(|choice| choice == HostHeader::Preserve),
        timeout: spec.timeout.as_ref().map(|timeout| timeout.get()),
        retry: spec.retry.as_ref().map(resilience::retry).transpose()?,
    })
}

/// Lists are sorted, so that matches which differ only in order come out equal.
fn matcher(spec: &Match) -> Result<Matcher, Problem> {
    for (field, length) in [("headers", spec.headers.len()), ("query", spec.query.len())] {
        if length > api::MAX_CONDITIONS {
            return Err(Problem::invalid(
                format!("spec.match.{field}"),
                format_args!("has more than {} entries", api::MAX_CONDITIONS),
            ));
        }
    }
    let hosts = sorted(spec.hosts.iter().map(|host| host.trim_end_matches('.').to_ascii_lowercase()));
    let methods = sorted(spec.methods.iter());

    let mut headers: Vec<_> = spec.headers.iter().collect();
    headers.sort_by_key(|(name, _)| name.to_ascii_lowercase());
    let headers = headers.into_iter().map(|(name, value)| {
        let field = HeaderName::try_from(&**name).map(Field::Header).map_err(|error| error.to_string());
        (format!("spec.match.headers.{}", &**name), field, value)
    });
    let query = spec
        .query
        .iter()
        .map(|(name, value)| (format!("spec.match.query.{name}"), Ok(Field::Query(name.as_str().into())), value));
    let conditions = headers.chain(query).map(|(path, field, value)| {
        field
            .and_then(|field| Ok(Condition { field, value: Pattern::parse(value)? }))
            .map_err(|why| Problem::invalid(path, why))
    });
    Ok(Matcher {
        hosts: hosts.iter().map(|host| HostPattern::new(host)).collect(),
        path: spec.path.as_ref().map(path_matcher).transpose()?.unwrap_or_default(),
        methods: methods.iter().filter_map(|method| Method::from_bytes(method.as_bytes()).ok()).collect(),
        conditions: conditions.collect::<Result<_, _>>()?,
    })
}

fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> std::collections::BTreeSet<T> {
    items.collect()
}

fn path_matcher(spec: &PathMatch) -> Result<PathMatcher, Problem> {
    let normal = |text: &str| path::normalise(text).map(|path| path.strict.into_owned()).map_err(str::to_owned);
    let pattern = |text: &str, pattern| PathMatcher::Pattern { pattern, length: text.len() };
    let (field, matcher) = match (&spec.exact, &spec.prefix, &spec.glob, &spec.regex) {
        (Some(exact), None, None, None) => ("exact", normal(exact).map(|path| PathMatcher::Exact(path.into()))),
        (None, Some(prefix), None, None) => {
            ("prefix", normal(prefix).map(|path| PathMatcher::Prefix(path.trim_end_matches('/').into())))
        }
        (None, None, Some(glob), None) if !glob.starts_with(['/', '*']) => {
            ("glob", Err("must start with / or *".into()))
        }
        (None, None, Some(glob), None) => {
            let encoded = percent_encoding::utf8_percent_encode(glob, const { &percent_encoding::CONTROLS.add(b' ') })
                .to_string();
            ("glob", Glob::fnmatch(&encoded).map(|parsed| pattern(glob, Pattern::Glob(parsed))).map_err(str::to_owned))
        }
        (None, None, None, Some(regex)) => {
            ("regex", compile_regex(regex).map(|parsed| pattern(regex, Pattern::Regex(parsed))))
        }
        _ => return Err(Problem::invalid("spec.match.path", "set exactly one of exact, prefix, glob and regex")),
    };
    matcher.map_err(|why| Problem::invalid(format!("spec.match.path.{field}"), why))
}
