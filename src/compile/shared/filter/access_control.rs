//! Compiles the filters that restrict access: authentication, IP ranges and limits.

use http::{Method, StatusCode};

use super::FilterScope;
use crate::{
    api,
    api::{Cidr, Problem},
    compile::shared::{lookup::bad_secret, pool},
    filter::{
        ClientKey, Interpolation, LazyState, LimitScope,
        basic_auth::{BasicAuth, Users},
        body::Body,
        concurrency_limit::ConcurrencyLimit,
        forward_auth::{AuthService, ForwardAuth},
        ip_filter,
        ip_filter::IpFilter,
        rate_limit::{GlobalName, Rate, RateLimit},
    },
};

/// The default limit for buffered bodies, which are written to disk.
const MAX_BUFFERED: u64 = 100 << 20;

pub fn rate_limit(spec: &api::RateLimit, scope: &FilterScope<'_, '_>) -> Result<RateLimit, Problem> {
    Ok(RateLimit {
        rate: Rate::new(spec.requests.0, spec.period.get(), spec.burst.unwrap_or(spec.requests).0),
        clients: clients(&spec.key, scope)?,
        rates_from: spec.rates_from.as_deref().map(|name| scope.writable_header(name, "ratesFrom")).transpose()?,
        global: spec.global.then(|| GlobalName::new("Route", scope.route).into()),
        buckets: LazyState::default(),
    })
}

pub fn concurrency_limit(
    spec: &api::ConcurrencyLimit,
    scope: &FilterScope<'_, '_>,
) -> Result<ConcurrencyLimit, Problem> {
    Ok(ConcurrencyLimit { max: spec.max.0, clients: clients(&spec.key, scope)?, counts: LazyState::default() })
}

fn clients(key: &str, scope: &FilterScope<'_, '_>) -> Result<LimitScope, Problem> {
    let header = key.strip_prefix("request.header.").map(|name| scope.parse(name, "key")).transpose()?;
    Ok(LimitScope {
        key: header.map_or(ClientKey::Address, ClientKey::Header),
        exempt: Vec::new(),
        status: StatusCode::TOO_MANY_REQUESTS,
    })
}

pub fn body(spec: &api::Body, scope: &FilterScope<'_, '_>) -> Result<Body, Problem> {
    if spec.max_size.is_none() && spec.buffer.is_none() {
        return Err(Problem::invalid(&scope.path, "set maxSize, buffer or both"));
    }
    let max_size = spec.max_size.as_ref().map_or(MAX_BUFFERED, |size| size.get());
    Ok(Body::new(max_size, spec.buffer.as_ref().map(|buffer| buffer.memory.get())))
}

pub fn ip_filter(spec: &api::IpFilter, scope: &FilterScope<'_, '_>) -> Result<IpFilter, Problem> {
    let networks = |written: &[Cidr], name: &str| {
        let network = |(at, text): (usize, &Cidr)| {
            ip_filter::network(text).map_err(|why| scope.invalid(&format!("{name}[{at}]"), why))
        };
        written.iter().enumerate().map(network).collect::<Result<Vec<_>, Problem>>()
    };
    if spec.allow.is_none() && spec.deny.is_none() {
        return Err(Problem::invalid(&scope.path, "set allow, deny or both"));
    }
    let allow = spec.allow.as_deref().map(|allow| networks(allow, "allow")).transpose()?;
    Ok(IpFilter { allow, deny: networks(spec.deny.as_deref().unwrap_or_default(), "deny")? })
}

pub fn basic_auth(spec: &api::BasicAuth, scope: &mut FilterScope<'_, '_>) -> Result<BasicAuth, Problem> {
    let (key, field) = (scope.route.sibling(&spec.secret_name), scope.field("secretName"));
    let secret = scope.lookup.secret(&key, &field)?;
    let file = secret
        .get("auth")
        .or_else(|| secret.only_value())
        .ok_or("it needs a key named auth, or exactly one key".to_owned());
    let users = file.and_then(Users::parse).map_err(|why| bad_secret(&key, &field, why))?;
    Ok(BasicAuth::new(users, &spec.realm))
}

/// If the service has no usable address, the filter denies every request.
pub fn forward_auth(spec: &api::ForwardAuth, scope: &mut FilterScope<'_, '_>) -> Result<ForwardAuth, Problem> {
    let copied = spec.response_headers.iter().map(|name| scope.writable_header(name, "responseHeaders"));
    Ok(ForwardAuth {
        copied: copied.collect::<Result<_, _>>()?,
        service: AuthService::Url(pool::callout(scope.route, &spec.url, &scope.field("url"), scope.lookup)?.into()),
        subrequest: None,
        method: Method::GET,
        target: None,
        sign_in: spec
            .sign_in
            .as_deref()
            .map(|url| format!("{url}{}rd=", if url.contains('?') { '&' } else { '?' }))
            .map(|start| Interpolation::ending_in_url(Interpolation::literal(&start))),
        pool: LazyState::default(),
    })
}
