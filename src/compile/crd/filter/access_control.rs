//! The filters that keep requests out.

use http::{Method, StatusCode};

use super::Site;
use crate::{
    api,
    api::{Cidr, Problem},
    compile::shared::{lookup::bad_secret, pool},
    filter::{
        ClientKey, Interpolation, LazyState, LimitScope,
        basic_auth::{BasicAuth, Users},
        body::Body,
        concurrency_limit::ConcurrencyLimit,
        forward_auth::ForwardAuth,
        ip_filter,
        ip_filter::IpFilter,
        rate_limit::{Rate, RateLimit},
    },
};

/// A buffered body goes to disk, so it has a limit even if nobody has set one.
const MAX_BUFFERED: u64 = 100 << 20;

pub fn rate_limit(spec: &api::RateLimit, site: &Site<'_, '_>) -> Result<RateLimit, Problem> {
    Ok(RateLimit {
        rate: Rate::new(spec.requests.0, spec.period.get(), spec.burst.unwrap_or(spec.requests).0),
        clients: clients(&spec.key, site)?,
        rates_from: spec.rates_from.as_deref().map(|name| site.writable(name, "ratesFrom")).transpose()?,
        buckets: LazyState::default(),
    })
}

pub fn concurrency_limit(spec: &api::ConcurrencyLimit, site: &Site<'_, '_>) -> Result<ConcurrencyLimit, Problem> {
    Ok(ConcurrencyLimit { max: spec.max.0, clients: clients(&spec.key, site)?, counts: LazyState::default() })
}

fn clients(key: &str, site: &Site<'_, '_>) -> Result<LimitScope, Problem> {
    let header = key.strip_prefix("request.header.").map(|name| site.parse(name, "key")).transpose()?;
    Ok(LimitScope {
        key: header.map_or(ClientKey::Address, ClientKey::Header),
        exempt: Vec::new(),
        status: StatusCode::TOO_MANY_REQUESTS,
    })
}

pub fn body(spec: &api::Body, site: &Site<'_, '_>) -> Result<Body, Problem> {
    if spec.max_size.is_none() && spec.buffer.is_none() {
        return Err(Problem::invalid(&site.path, "set maxSize, buffer or both"));
    }
    let max_size = spec.max_size.as_ref().map_or(MAX_BUFFERED, |size| size.get());
    Ok(Body { max_size, buffer: spec.buffer.as_ref().map(|buffer| buffer.memory.get()) })
}

pub fn ip_filter(spec: &api::IpFilter, site: &Site<'_, '_>) -> Result<IpFilter, Problem> {
    let networks = |written: &[Cidr], name: &str| {
        let network = |(at, text): (usize, &Cidr)| {
            ip_filter::network(text).map_err(|why| site.invalid(&format!("{name}[{at}]"), why))
        };
        written.iter().enumerate().map(network).collect::<Result<Vec<_>, Problem>>()
    };
    if spec.allow.is_none() && spec.deny.is_none() {
        return Err(Problem::invalid(&site.path, "set allow, deny or both"));
    }
    let allow = spec.allow.as_deref().map(|allow| networks(allow, "allow")).transpose()?;
    Ok(IpFilter { allow, deny: networks(spec.deny.as_deref().unwrap_or_default(), "deny")? })
}

pub fn basic_auth(spec: &api::BasicAuth, site: &mut Site<'_, '_>) -> Result<BasicAuth, Problem> {
    let (key, field) = (site.route.sibling(&spec.secret_name), site.field("secretName"));
    let secret = site.lookup.secret(&key, &field)?;
    let file =
        secret.get("auth").or_else(|| secret.only_value()).ok_or("it has no key auth, and not just one key".to_owned());
    let users = file.and_then(Users::parse).map_err(|why| bad_secret(&key, &field, why))?;
    Ok(BasicAuth::new(users, &spec.realm))
}

/// Without an address that it may use, it refuses every request.
pub fn forward_auth(spec: &api::ForwardAuth, site: &mut Site<'_, '_>) -> Result<ForwardAuth, Problem> {
    let copied = spec.response_headers.iter().map(|name| site.writable(name, "responseHeaders"));
    Ok(ForwardAuth {
        copied: copied.collect::<Result<_, _>>()?,
        service: pool::callout(site.route, &spec.url, &site.field("url"), site.lookup)?,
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
