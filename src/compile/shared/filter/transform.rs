//! The filters that change a request or a response, or give one.

use http::{HeaderValue, StatusCode, header};

use super::FilterScope;
use crate::{
    api,
    api::{Headers, Problem, Token},
    filter::{
        Interpolation,
        cors::{Cors, Dialect, Origin},
        error_pages::{ErrorPage, ErrorPages, PageSource, PageStatus},
        headers::Edits,
        redirect::{Location, Redirect},
        regex_replace::Substitution,
        respond::Respond,
        response_rewrite::{Find, Replace, ResponseRewrite},
        rewrite::Rewrite,
    },
    routing::{normalise_host, regex::Regex},
};

pub fn rewrite(spec: &api::Rewrite, scope: &FilterScope<'_, '_>) -> Result<Rewrite, Problem> {
    if let Some(odd) = spec.replacement.chars().find(|c| !c.is_ascii_graphic() || "#<>`".contains(*c)) {
        return Err(scope.invalid("replacement", format_args!("{odd:?} must be percent-encoded")));
    }
    substitution(&spec.regex, &spec.replacement, "replacement", scope).map(Rewrite)
}

pub fn redirect(spec: &api::Redirect, scope: &FilterScope<'_, '_>) -> Result<Redirect, Problem> {
    if ![301, 302, 303, 307, 308].contains(&spec.status.0) {
        return Err(scope.invalid("status", "must be 301, 302, 303, 307 or 308"));
    }
    let to = match &spec.regex {
        Some(regex) => Location::Derived(substitution(regex, &spec.to, "to", scope)?),
        None => Location::Fixed(scope.parse(&spec.to, "to")?),
    };
    Ok(Redirect { status: scope.parse(&spec.status.0.to_string(), "status")?, to })
}

fn substitution(regex: &str, template: &str, name: &str, scope: &FilterScope<'_, '_>) -> Result<Substitution, Problem> {
    let regex = Regex::new(regex).map_err(|why| scope.invalid("regex", why))?;
    Substitution::new(regex, template).map_err(|why| scope.invalid(name, why))
}

pub fn respond(spec: &api::Respond, scope: &FilterScope<'_, '_>) -> Result<Respond, Problem> {
    let (status, body) = (scope.parse(&spec.status.0.to_string(), "status")?, spec.body.as_deref().unwrap_or_default());
    if [StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&status) && !body.is_empty() {
        return Err(scope.invalid("body", "is not allowed with the status 204 or 304"));
    }
    Ok(Respond { status, content_type: scope.parse(&spec.content_type, "contentType")?, body: body.to_owned().into() })
}

pub fn edits(spec: &api::HeaderEdits, scope: &FilterScope<'_, '_>) -> Result<Edits, Problem> {
    let pairs = |written: &Headers, name: &str| {
        let pair = |(header, value): (&Token, &api::HeaderText)| {
            let name = format!("{name}.{}", &**header);
            match (scope.writable_header(header, &name)?, scope.parse::<HeaderValue>(value, &name)?) {
                (header::HOST, _) if name.starts_with("add") => {
                    Err(scope.invalid(&name, "a request has only one Host header; use set"))
                }
                (header::HOST, host) if host.is_empty() || normalise_host(host.as_bytes()).is_none() => {
                    Err(scope.invalid(&name, "is not a host with an optional port"))
                }
                pair => Ok(pair),
            }
        };
        written.0.iter().map(pair).collect::<Result<Vec<_>, _>>()
    };
    let remove = spec.remove.iter().map(|header| scope.writable_header(header, "remove")).collect::<Result<_, _>>()?;
    Ok(Edits { remove, set: pairs(&spec.set, "set")?, add: pairs(&spec.add, "add")? })
}

pub fn cors(spec: &api::Cors, scope: &FilterScope<'_, '_>) -> Result<Cors, Problem> {
    let any_origin = spec.origins.iter().any(|origin| &**origin == "*");
    if any_origin && spec.credentials {
        return Err(
            scope.invalid("credentials", "cannot go with the origin *, which would let any page act as the user")
        );
    }
    let joined =
        |list: &[Token], name| scope.parse(&list.iter().map(|token| &**token).collect::<Vec<_>>().join(", "), name);
    let unless_any =
        |list: &[Token], name| list.iter().all(|token| &**token != "*").then(|| joined(list, name)).transpose();
    Ok(Cors {
        origins: (!any_origin).then(|| spec.origins.iter().filter_map(|origin| Origin::parse(origin)).collect()),
        methods: unless_any(&spec.methods, "methods")?,
        headers: unless_any(&spec.headers, "headers")?,
        expose: joined(&spec.expose_headers, "exposeHeaders")?,
        credentials: spec.credentials,
        dialect: Dialect::Brolly,
        max_age: spec.max_age.as_ref().map(|age| age.get().as_secs().into()),
    })
}

pub fn error_pages(spec: &api::ErrorPages, scope: &mut FilterScope<'_, '_>) -> Result<ErrorPages, Problem> {
    let source = PageSource::Pool(scope.pool(&spec.pool), scope.parse(spec.path.as_deref().unwrap_or("/"), "path")?);
    let codes = spec.codes.iter().map(|code| code.0 as u16).collect();
    Ok(ErrorPages { pages: vec![ErrorPage { codes, status: PageStatus::OfError, source }], intercepts: true })
}

pub fn rewrite_response(spec: &api::RewriteResponse) -> ResponseRewrite {
    let rules = |written: Option<&[api::Replacement]>, find: fn(Interpolation) -> Find| {
        let rule = |it: &api::Replacement| Replace {
            find: find(Interpolation::literal(&it.from)),
            to: Interpolation::literal(&it.to),
        };
        written.unwrap_or_default().iter().map(rule).collect()
    };
    ResponseRewrite {
        locations: rules(spec.locations.as_deref(), Find::Prefix),
        cookie_domains: rules(spec.cookie_domains.as_deref(), Find::Whole),
        cookie_paths: rules(spec.cookie_paths.as_deref(), Find::Prefix),
        ..ResponseRewrite::default()
    }
}
