//! Compiles a Route's filters.
//!
//! A filter that cannot be made breaks its Route, since it may be a guard. Only what merely observes, such as a mirror,
//! a trace's receiver or a webhook, may be missing while the Route serves.

mod access_control;
mod breaker;
mod trace;
mod transform;

use http::HeaderName;

use crate::{
    api,
    api::{Chosen, Problem, Reason, Token},
    compile::shared::{lookup::Lookup, policy::parse},
    filter::{Chain, Entry, Filter, mirror::Mirror, template::Template},
    key::Key,
    source::{Id, Kind},
};

/// One entry of `spec.filters`, or a part of one, being compiled.
struct Site<'a, 'b> {
    route: &'a Key,
    /// Such as `spec.filters[2].cors`.
    path: String,
    lookup: &'a mut Lookup<'b>,
}

pub fn chain(route: &Key, specs: &[api::Filter], lookup: &mut Lookup<'_>) -> Result<Chain, Problem> {
    let entries = specs.iter().enumerate().map(|(at, spec)| {
        let path = format!("spec.filters[{at}]");
        let (name, chosen) =
            spec.chosen().ok_or_else(|| Problem::invalid(&path, "set exactly one filter in each entry"))?;
        let expires = spec.expires_at.as_deref().map(|time| parse(time, &format!("{path}.expiresAt"))).transpose()?;
        let filter = filter(chosen, &mut Site { route, path: format!("{path}.{name}"), lookup })?;
        Ok(Entry { name, filter, expires })
    });
    entries.collect::<Result<_, _>>().map(Chain)
}

fn filter(chosen: Chosen<'_>, site: &mut Site<'_, '_>) -> Result<Filter, Problem> {
    Ok(match chosen {
        Chosen::RateLimit(spec) => Filter::RateLimit(access_control::rate_limit(spec, site)?),
        Chosen::ConcurrencyLimit(spec) => Filter::ConcurrencyLimit(access_control::concurrency_limit(spec, site)?),
        Chosen::Body(spec) => Filter::Body(access_control::body(spec, site)?),
        Chosen::IpFilter(spec) => Filter::IpFilter(access_control::ip_filter(spec, site)?),
        Chosen::BasicAuth(spec) => Filter::BasicAuth(access_control::basic_auth(spec, site)?),
        Chosen::ForwardAuth(spec) => Filter::ForwardAuth(access_control::forward_auth(spec, site)?.into()),
        Chosen::Rewrite(spec) => Filter::Rewrite(transform::rewrite(spec, site)?),
        Chosen::Redirect(spec) => Filter::Redirect(transform::redirect(spec, site)?),
        Chosen::Respond(spec) => Filter::Respond(transform::respond(spec, site)?),
        Chosen::RequestHeaders(spec) => Filter::RequestHeaders(transform::edits(spec, site)?),
        Chosen::ResponseHeaders(spec) => Filter::ResponseHeaders(transform::edits(spec, site)?),
        Chosen::Cors(spec) => Filter::Cors(transform::cors(spec, site)?.into()),
        Chosen::Template(spec) => Filter::Template(Template { max_size: spec.max_size.get() }),
        Chosen::Trace(spec) => Filter::Trace(trace::compile(spec, site)?),
        Chosen::Breaker(spec) => Filter::Breaker(breaker::compile(spec, site)?.into()),
        Chosen::Mirror(spec) => Filter::Mirror(Mirror {
            pool: site.pool(&spec.pool),
            percent: spec.percent.0,
            room: Default::default(),
            target: None,
            host: None,
            with_body: true,
        }),
    })
}

impl<'b> Site<'_, 'b> {
    fn field(&self, name: &str) -> String {
        format!("{}.{name}", self.path)
    }

    fn within(&mut self, name: &str) -> Site<'_, 'b> {
        Site { path: self.field(name), route: self.route, lookup: self.lookup }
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

    /// For a header that a filter would write. One that frames a message is not a user's to choose.
    fn writable(&self, header: &str, name: &str) -> Result<HeaderName, Problem> {
        let header: HeaderName = self.parse(header, name)?;
        match crate::wire::headers::is_hop_by_hop(header.as_str()) || header == http::header::CONTENT_LENGTH {
            true => Err(self.invalid(
                name,
                format_args!("{header} describes the connection or the framing, and cannot be changed"),
            )),
            false => Ok(header),
        }
    }

    /// The Pool in the field `pool`.
    fn pool(&mut self, name: &str) -> Key {
        let (id, field) = (Id { kind: Kind::Pool, key: self.route.sibling(name) }, self.field("pool"));
        self.lookup.tolerate(|lookup| lookup.get(&id, Reason::PoolNotFound, &field));
        id.key
    }
}
