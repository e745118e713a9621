//! Compiles a Route's `match`.

use http::{HeaderName, Method};

use crate::{
    api,
    api::{PathMatch, Problem, RouteSpec},
    expr,
    routing::{Condition, Field, Glob, HostPattern, Matcher, PathMatcher, Pattern, path, regex::Regex},
};

/// Lists are sorted, so that matches that differ only in order compare equal.
pub fn compile(RouteSpec { matches: spec, listeners, .. }: &RouteSpec) -> Result<Matcher, Problem> {
    if spec.query.len() > api::MAX_ENTRIES {
        return Err(Problem::invalid("spec.match.query", format_args!("has more than {} entries", api::MAX_ENTRIES)));
    }
    let hosts = sorted(spec.hosts.iter().map(|host| host.trim_end_matches('.').to_ascii_lowercase()));
    let methods = sorted(spec.methods.iter());

    let mut headers: Vec<_> = spec.headers.0.iter().collect();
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
    let mut matcher = Matcher {
        hosts: hosts.iter().map(|host| HostPattern::new(host)).collect(),
        path: spec.path.as_ref().map(path_matcher).transpose()?.unwrap_or_default(),
        methods: methods.iter().filter_map(|method| Method::from_bytes(method.as_bytes()).ok()).collect(),
        conditions: conditions.collect::<Result<_, _>>()?,

        listeners: sorted(listeners.iter()).into_iter().map(|name| (**name).into()).collect(),
        ..Matcher::default()
    };
    if let Some(text) = &spec.expression {
        matcher.require(expr::parse(text).map_err(|error| Problem::invalid("spec.match.expression", error))?);
    }
    Ok(matcher)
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
            ("regex", Regex::new(regex).map(|parsed| pattern(regex, Pattern::Regex(parsed))))
        }
        _ => return Err(Problem::invalid("spec.match.path", "set exactly one of exact, prefix, glob and regex")),
    };
    matcher.map_err(|why| Problem::invalid(format!("spec.match.path.{field}"), why))
}
