//! Compiles the filters of a Route or a FilterSet.
//!
//! If a filter cannot be compiled, its Route fails closed, because the filter may control access. The Route keeps
//! serving only when the missing part is an observer: a mirror's pool, error pages, a trace's receiver or a webhook.

mod access_control;
mod breaker;
mod trace;
mod transform;

use http::HeaderName;

use crate::{
    api,
    api::{Chosen, Problem, Reason, Token},
    compile::shared::{compress, jwt, lookup::Lookup, pool_policy::parse},
    filter::{Chain, Entry, Filter, mirror::Mirror, template::Template},
    object_key::Key,
    source::{Id, Kind},
};

/// The entry of `spec.filters`, or the part of an entry, that is being compiled.
struct FilterScope<'a, 'b> {
    route: &'a Key,
    /// The field path for errors, such as `spec.filters[2].cors`.
    path: String,
    lookup: &'a mut Lookup<'b>,
}

pub fn chain(route: &Key, specs: &[api::Filter], lookup: &mut Lookup<'_>) -> Result<Chain, Problem> {
    let entries = specs.iter().enumerate().map(|(at, spec)| {
        let path = format!("spec.filters[{at}]");
        let (name, chosen) =
            spec.chosen().ok_or_else(|| Problem::invalid(&path, "set exactly one filter in each entry"))?;
        let expires = spec.expires_at.as_deref().map(|time| parse(time, &format!("{path}.expiresAt"))).transpose()?;
        let filter = filter(chosen, &mut FilterScope { route, path: format!("{path}.{name}"), lookup })?;
        Ok(Entry { expires, ..Entry::permanent(name, filter) })
    });
    entries.collect::<Result<_, _>>().map(|entries| Chain(entries).separate_global_limits())
}

fn filter(chosen: Chosen<'_>, scope: &mut FilterScope<'_, '_>) -> Result<Filter, Problem> {
    Ok(match chosen {
        Chosen::RateLimit(spec) => Filter::RateLimit(access_control::rate_limit(spec, scope)?),
        Chosen::ConcurrencyLimit(spec) => Filter::ConcurrencyLimit(access_control::concurrency_limit(spec, scope)?),
        Chosen::Body(spec) => Filter::Body(access_control::body(spec, scope)?),
        Chosen::IpFilter(spec) => Filter::IpFilter(access_control::ip_filter(spec, scope)?),
        Chosen::BasicAuth(spec) => Filter::BasicAuth(access_control::basic_auth(spec, scope)?),
        Chosen::ForwardAuth(spec) => Filter::ForwardAuth(access_control::forward_auth(spec, scope)?.into()),
        Chosen::Jwt(spec) => Filter::Jwt(jwt::compile(scope.route, spec, &scope.path, scope.lookup)?.into()),
        Chosen::Compress(spec) => Filter::Compress(compress::compile(spec)),
        Chosen::Rewrite(spec) => Filter::Rewrite(transform::rewrite(spec, scope)?),
        Chosen::Redirect(spec) => Filter::Redirect(transform::redirect(spec, scope)?),
        Chosen::Respond(spec) => Filter::Respond(transform::respond(spec, scope)?),
        Chosen::RequestHeaders(spec) => Filter::RequestHeaders(transform::edits(spec, scope)?),
        Chosen::ResponseHeaders(spec) => Filter::ResponseHeaders(transform::edits(spec, scope)?),
        Chosen::Cors(spec) => Filter::Cors(transform::cors(spec, scope)?.into()),
        Chosen::ErrorPages(spec) => Filter::ErrorPages(transform::error_pages(spec, scope)?),
        Chosen::RewriteResponse(spec) => Filter::ResponseRewrite(transform::rewrite_response(spec).into()),
        Chosen::Template(spec) => Filter::Template(Template { max_size: spec.max_size.get() }),
        Chosen::Trace(spec) => Filter::Trace(trace::compile(spec, scope)?),
        Chosen::Breaker(spec) => Filter::Breaker(breaker::compile(spec, scope)?.into()),
        Chosen::Mirror(spec) => Filter::Mirror(Mirror {
            pool: scope.pool(&spec.pool),
            copies: spec.percent.0,
            out_of: 100,
            room: Default::default(),
            target: None,
            host: None,
            with_body: true,
        }),
    })
}

impl<'b> FilterScope<'_, 'b> {
    fn field(&self, name: &str) -> String {
        format!("{}.{name}", self.path)
    }

    fn nested(&mut self, name: &str) -> FilterScope<'_, 'b> {
        FilterScope { path: self.field(name), route: self.route, lookup: self.lookup }
    }

    fn invalid(&self, name: &str, why: impl std::fmt::Display) -> Problem {
        Problem::invalid(self.field(name), why)
    }

    fn parse<T: std::str::FromStr<Err: std::fmt::Display>>(&self, text: &str, name: &str) -> Result<T, Problem> {
        parse(text, &self.field(name))
    }

    fn header_names(&self, written: &[Token], name: &str) -> Result<Vec<HeaderName>, Problem> {
        written.iter().map(|token| self.parse(token, name)).collect()
    }

    /// Parses the name of a header that a filter writes. Hop-by-hop and framing headers are rejected.
    fn writable_header(&self, header: &str, name: &str) -> Result<HeaderName, Problem> {
        let header: HeaderName = self.parse(header, name)?;
        match crate::wire::headers::is_hop_by_hop(header.as_str()) || header == http::header::CONTENT_LENGTH {
            true => {
                Err(self
                    .invalid(name, format_args!("{header} is a hop-by-hop or framing header, and cannot be changed")))
            }
            false => Ok(header),
        }
    }

    /// The key of the Pool that the field `pool` names. A missing Pool is recorded as a problem.
    fn pool(&mut self, name: &str) -> Key {
        let (id, field) = (Id { kind: Kind::Pool, key: self.route.sibling(name) }, self.field("pool"));
        self.lookup.tolerate(|lookup| lookup.get(&id, Reason::PoolNotFound, &field));
        id.key
    }
}
