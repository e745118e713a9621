//! Compiles the filters of HTTPRoutes and GRPCRoutes to Brolly's own.

use http::{HeaderName, HeaderValue, StatusCode, header, uri::PathAndQuery};

use super::{action::RuleScope, matches::unsupported};
use crate::{
    api::{
        Problem, Reason, gateway,
        gateway::{FilterType, Header, HeaderModifier, PathModifier, PathModifierType},
    },
    compile::shared::filter_set,
    filter::{
        Entry, Filter,
        cors::{Cors, Dialect, Origin},
        headers::Edits,
        mirror::Mirror,
        redirect::{Location, Redirect, UrlParts},
        rewrite::PathEdit,
    },
    routing::{PathMatcher, normalise_host, path},
    source::Id,
    wire::headers,
};

/// `owner` is the field of the rule or of the backend that has the filters.
pub fn compile(specs: &[gateway::Filter], owner: &str, scope: &mut RuleScope<'_, '_>) -> Result<Vec<Entry>, Problem> {
    check_combination(specs, owner)?;
    let mut entries = Vec::new();
    for (at, spec) in specs.iter().enumerate() {
        entries.extend(filter(spec, &format!("{owner}.filters[{at}]"), scope)?);
    }
    Ok(entries)
}

fn check_combination(specs: &[gateway::Filter], owner: &str) -> Result<(), Problem> {
    let count = |kind: &FilterType| specs.iter().filter(|spec| spec.kind == *kind).count();
    let may_repeat = |kind: &FilterType| matches!(kind, FilterType::RequestMirror | FilterType::ExtensionRef);
    let why = if count(&FilterType::RequestRedirect) > 0 && count(&FilterType::UrlRewrite) > 0 {
        "RequestRedirect and URLRewrite cannot be combined"
    } else if specs.iter().any(|spec| !may_repeat(&spec.kind) && count(&spec.kind) > 1) {
        "only RequestMirror and ExtensionRef may be listed more than once"
    } else {
        return Ok(());
    };
    Err(Problem::new(Reason::IncompatibleFilters, format!("{owner}.filters"), why))
}

fn filter(spec: &gateway::Filter, field: &str, scope: &mut RuleScope<'_, '_>) -> Result<Vec<Entry>, Problem> {
    /// Compiles the field `name`, which the filter's type requires.
    fn entries<T>(
        (field, name): (&str, &'static str),
        spec: &Option<Box<T>>,
        compile: impl FnOnce(&T, &str) -> Result<Vec<Filter>, Problem>,
    ) -> Result<Vec<Entry>, Problem> {
        let field = format!("{field}.{name}");
        let spec = spec.as_deref().ok_or_else(|| unsupported(&field, "is required for this type of filter"))?;
        Ok(compile(spec, &field)?.into_iter().map(|filter| Entry::permanent(name, filter)).collect())
    }
    match &spec.kind {
        FilterType::RequestHeaderModifier => {
            entries((field, "requestHeaderModifier"), &spec.request_header_modifier, |spec, field| {
                Ok(vec![Filter::RequestHeaders(edits(spec, field)?)])
            })
        }
        FilterType::ResponseHeaderModifier => {
            entries((field, "responseHeaderModifier"), &spec.response_header_modifier, |spec, field| {
                Ok(vec![Filter::ResponseHeaders(edits(spec, field)?)])
            })
        }
        FilterType::RequestMirror => {
            entries((field, "requestMirror"), &spec.request_mirror, |spec, field| mirror(spec, field, scope))
        }
        FilterType::RequestRedirect => entries((field, "requestRedirect"), &spec.request_redirect, |spec, field| {
            Ok(vec![Filter::Redirect(redirect(spec, field, scope)?)])
        }),
        FilterType::UrlRewrite => {
            entries((field, "urlRewrite"), &spec.url_rewrite, |spec, field| url_rewrite(spec, field, scope))
        }
        FilterType::Cors => {
            entries((field, "cors"), &spec.cors, |spec, field| Ok(vec![Filter::Cors(cors(spec, field)?.into())]))
        }
        FilterType::ExtensionRef => extension(spec.extension_ref.as_deref(), &format!("{field}.extensionRef"), scope),
        FilterType::Other(other) => {
            Err(unsupported(format!("{field}.type"), format_args!("the filter {other:?} is not supported")))
        }
    }
}

/// If a name is listed twice, only its first entry counts.
fn edits(spec: &HeaderModifier, field: &str) -> Result<Edits, Problem> {
    let pairs = |written: &[Header], list: &str| {
        let mut all = Vec::<(HeaderName, HeaderValue)>::new();
        for (at, Header { name, value }) in written.iter().enumerate() {
            let field = format!("{field}.{list}[{at}]");
            let (name, value) = (writable_header(name, &field)?, header_value(value, &field)?);
            if name == header::HOST
                && (list == "add" || normalise_host(value.as_bytes()).is_none_or(|it| it.is_empty()))
            {
                return Err(unsupported(field, "Host can only be set, to a host with an optional port"));
            }
            if all.iter().all(|(earlier, _)| *earlier != name) {
                all.push((name, value));
            }
        }
        Ok(all)
    };
    let remove = spec.remove.iter().map(|name| writable_header(name, &format!("{field}.remove")));
    Ok(Edits {
        remove: remove.collect::<Result<_, _>>()?,
        set: pairs(&spec.set, "set")?,
        add: pairs(&spec.add, "add")?,
    })
}

fn writable_header(name: &str, field: &str) -> Result<HeaderName, Problem> {
    match HeaderName::try_from(name) {
        Ok(name) if headers::is_hop_by_hop(name.as_str()) || name == header::CONTENT_LENGTH => {
            Err(unsupported(field, format_args!("{name} is a hop-by-hop or framing header, and cannot be changed")))
        }
        parsed => parsed.map_err(|_| unsupported(field, format_args!("{name:?} is not a header name"))),
    }
}

fn header_value(text: &str, field: &str) -> Result<HeaderValue, Problem> {
    text.try_into().map_err(|_| unsupported(field, "a header's value cannot have line breaks or control characters"))
}

/// A mirror whose backend is invalid is left out, and the rule keeps serving.
fn mirror(spec: &gateway::Mirror, field: &str, scope: &mut RuleScope<'_, '_>) -> Result<Vec<Filter>, Problem> {
    let (copies, out_of) = match (spec.percent, &spec.fraction) {
        (percent, None) => (percent.unwrap_or(100), 100),
        (None, Some(fraction)) => (fraction.numerator, fraction.denominator.unwrap_or(100)),
        (Some(_), Some(_)) => return Err(unsupported(field, "set at most one of percent and fraction")),
    };
    if out_of == 0 || copies > out_of {
        return Err(unsupported(field, "the share of requests must be from 0 to 100 percent"));
    }
    let pool = scope.pool(&spec.backend_ref, &format!("{field}.backendRef"));
    let mirror =
        |pool| Mirror { pool, copies, out_of, room: Default::default(), target: None, host: None, with_body: true };
    Ok(pool.map(mirror).map(Filter::Mirror).into_iter().collect())
}

fn redirect(spec: &gateway::Redirect, field: &str, scope: &RuleScope<'_, '_>) -> Result<Redirect, Problem> {
    let status = StatusCode::from_u16(spec.status_code.unwrap_or(302)).ok();
    let status = status.filter(|status| [301, 302, 303, 307, 308].contains(&status.as_u16()));
    let status =
        status.ok_or_else(|| unsupported(format!("{field}.statusCode"), "must be 301, 302, 303, 307 or 308"))?;
    let scheme = spec.scheme.as_deref().map(|written| {
        let known = ["http", "https"].into_iter().find(|scheme| *scheme == written);
        known.ok_or_else(|| unsupported(format!("{field}.scheme"), "must be http or https"))
    });
    let parts = UrlParts {
        scheme: scheme.transpose()?,
        host: spec.hostname.as_deref().map(|host| hostname(host, field).map(Into::into)).transpose()?,
        port: spec.port.or(scope.entrance.unusual_port.filter(|_| spec.scheme.is_none())),
        path: spec.path.as_ref().map(|path| path_edit(path, field, scope)).transpose()?,
    };
    Ok(Redirect { status, to: Location::Parts(parts.into()) })
}

fn url_rewrite(spec: &gateway::UrlRewrite, field: &str, scope: &RuleScope<'_, '_>) -> Result<Vec<Filter>, Problem> {
    let mut filters = Vec::new();
    if let Some(host) = &spec.hostname {
        let set = vec![(header::HOST, header_value(hostname(host, field)?, field)?)];
        filters.push(Filter::RequestHeaders(Edits { set, ..Edits::default() }));
    }
    if let Some(path) = &spec.path {
        filters.push(Filter::ReplacePath(path_edit(path, field, scope)?));
    }
    Ok(filters)
}

fn hostname<'a>(host: &'a str, filter: &str) -> Result<&'a str, Problem> {
    match normalise_host(host.as_bytes()) {
        Some(normal) if !normal.is_empty() && normal.eq_ignore_ascii_case(host) => Ok(host),
        _ => Err(unsupported(format!("{filter}.hostname"), format_args!("{host:?} is not a host name without a port"))),
    }
}

fn path_edit(spec: &PathModifier, filter: &str, scope: &RuleScope<'_, '_>) -> Result<PathEdit, Problem> {
    let field = format!("{filter}.path");
    let checked = |written: Option<&str>, name: &str| {
        let field = format!("{field}.{name}");
        let written = written.ok_or_else(|| unsupported(&field, "is required for this type"))?;
        let path = format!("/{}", written.strip_prefix('/').unwrap_or(written));
        path::normalise(&path).map_err(|why| unsupported(&field, why))?;
        match PathAndQuery::try_from(&*path).is_ok_and(|parsed| parsed.path() == path) {
            true => Ok(path),
            false => Err(unsupported(field, "spaces, ? and # must be percent-encoded")),
        }
    };
    match (&spec.kind, scope.matchers) {
        (PathModifierType::ReplaceFullPath, _) => {
            Ok(PathEdit::Whole(checked(spec.replace_full_path.as_deref(), "replaceFullPath")?.into()))
        }
        (PathModifierType::ReplacePrefixMatch, [only]) if let PathMatcher::Prefix(prefix) = &only.path => {
            let replacement = checked(spec.replace_prefix_match.as_deref(), "replacePrefixMatch")?;
            let segments = prefix.matches('/').count();
            Ok(PathEdit::Prefix { segments, replacement: replacement.trim_end_matches('/').into() })
        }
        (PathModifierType::ReplacePrefixMatch, _) => {
            Err(unsupported(&field, "ReplacePrefixMatch needs a rule with exactly one match, of the type PathPrefix"))
        }
        (PathModifierType::Other(other), _) => {
            Err(unsupported(&field, format_args!("the type {other:?} is not supported")))
        }
    }
}

fn cors(spec: &gateway::Cors, field: &str) -> Result<Cors, Problem> {
    let has_wildcard = |list: &[Box<str>]| list.iter().any(|entry| &**entry == "*");
    let joined = |list: &[Box<str>], name: &str| match has_wildcard(list) {
        true => Ok(None),
        false => header_value(&list.join(", "), &format!("{field}.{name}")).map(Some),
    };
    let origins = spec.allow_origins.iter().map(|origin| {
        Origin::spanning(origin).ok_or_else(|| {
            unsupported(
                format!("{field}.allowOrigins"),
                format_args!("{origin:?} is not an origin such as https://a.test"),
            )
        })
    });
    Ok(Cors {
        origins: (!has_wildcard(&spec.allow_origins)).then(|| origins.collect::<Result<_, _>>()).transpose()?,
        methods: joined(&spec.allow_methods, "allowMethods")?,
        headers: joined(&spec.allow_headers, "allowHeaders")?,
        expose: joined(&spec.expose_headers, "exposeHeaders")?.unwrap_or(HeaderValue::from_static("*")),
        credentials: spec.allow_credentials,
        max_age: Some(spec.max_age.unwrap_or(5).into()),
        dialect: Dialect::GatewayApi,
    })
}

/// Brolly's own filters, from a FilterSet in the route's namespace.
fn extension(
    reference: Option<&gateway::ObjectRef>,
    field: &str,
    scope: &mut RuleScope<'_, '_>,
) -> Result<Vec<Entry>, Problem> {
    let reference = reference.ok_or_else(|| unsupported(field, "is required for this type of filter"))?;
    let id = Id::of_filter_set(reference, &scope.route.key).ok_or_else(|| {
        let (kind, group) = (&reference.kind, &reference.group);
        let why = format_args!(
            "the kind {kind} of the group {group:?} is not supported; use a FilterSet of the group brolly.dev"
        );
        Problem::new(Reason::InvalidKind, field, why)
    })?;
    filter_set::for_route(&id, scope.key, field, scope.lookup).map(|chain| chain.0)
}
