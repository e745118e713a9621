//! Compiles what one rule of an HTTPRoute or a GRPCRoute does: its filters, backends, timeouts and retries.

use std::{sync::Arc, time::Duration};

use super::{
    backends::{Backends, Usage},
    filters,
    matches::unsupported,
};
use crate::{
    api,
    api::{Problem, duration, gateway, gateway::BackendRef},
    compile::shared::lookup::Lookup,
    filter::{
        Branch, Branches, Chain, Entry, Filter,
        split::{Backend, Share, Split},
    },
    object_key::Key,
    routing::Matcher,
    snapshot::Action,
    source::Id,
    tls::KeyPair,
    upstream::config::{Backoff, Retry, RetryOn},
};

/// Stands for a timeout of `0s`. Without any timeout, the pool's read timeout would apply.
const UNLIMITED: Duration = Duration::from_secs(365 * 24 * 3600);
const DEFAULT_BACKOFF: Duration = Duration::from_millis(25);
/// The backoff doubles up to this multiple of its first value.
const MAX_BACKOFF_FACTOR: u32 = 10;

/// The parts of a rule that HTTPRoutes and GRPCRoutes have in common.
pub struct RuleSpec<'a> {
    pub filters: &'a [gateway::Filter],
    pub backends: &'a [BackendRef],
    pub timeouts: Option<&'a gateway::Timeouts>,
    pub retry: Option<&'a gateway::Retry>,
}

/// The properties of a listener that can affect what a rule does.
#[derive(Default, PartialEq)]
pub struct Entrance<'a> {
    /// The listener's port, unless it is the default of the listener's protocol. Redirects keep it.
    pub unusual_port: Option<u16>,
    pub client_certificate: Option<&'a (Key, KeyPair)>,
}

/// The rule that is being compiled.
pub struct RuleScope<'a, 'b> {
    pub route: &'a Id,
    /// The rule's name in metrics and logs.
    pub key: &'a Key,
    pub matchers: &'a [Matcher],
    pub entrance: &'a Entrance<'a>,
    pub backends: &'a mut Backends,
    pub lookup: &'a mut Lookup<'b>,
}

impl RuleScope<'_, '_> {
    /// `None` if the backend is invalid. The problem is then recorded.
    pub fn pool(&mut self, reference: &BackendRef, field: &str) -> Option<Key> {
        let Self { route, entrance, backends, lookup, .. } = self;
        lookup.tolerate(|lookup| {
            backends.resolve(route, reference, field, Usage::Http, entrance.client_certificate, lookup)
        })
    }
}

/// `field` is the rule's, such as `spec.rules[2]`.
pub fn compile(spec: &RuleSpec<'_>, field: &str, scope: &mut RuleScope<'_, '_>) -> Result<Action, Problem> {
    let mut entries = filters::compile(spec.filters, field, scope)?;
    let pool = add_backends(spec.backends, field, &mut entries, scope)?;
    let limit = |name: &str, written: Option<&str>| {
        let limit = parse_duration(written, &format!("{field}.timeouts.{name}"))?;
        Ok::<_, Problem>(limit.map(|limit| if limit.is_zero() { UNLIMITED } else { limit }))
    };
    let total = limit("request", spec.timeouts.and_then(|it| it.request.as_deref()))?;
    let each_attempt = limit("backendRequest", spec.timeouts.and_then(|it| it.backend_request.as_deref()))?;
    let retry = spec.retry.map(|spec| retry(spec, each_attempt, field)).transpose()?;
    Ok(Action {
        pool,
        filters: (!entries.is_empty()).then(|| Arc::new(Chain(entries))),
        // Without retries, the one attempt is the whole request.
        timeout: total.into_iter().chain(each_attempt.filter(|_| retry.is_none())).min(),
        retry,
        ..Action::default()
    })
}

/// Adds the backends and their filters to the chain. Returns the pool instead if that gets all requests.
fn add_backends(
    specs: &[BackendRef],
    rule: &str,
    entries: &mut Vec<Entry>,
    scope: &mut RuleScope<'_, '_>,
) -> Result<Option<Key>, Problem> {
    let mut weighted = Vec::new();
    for (at, spec) in specs.iter().enumerate() {
        let field = format!("{rule}.backendRefs[{at}]");
        let (pool, filters) = (scope.pool(spec, &field), filters::compile(&spec.filters, &field, scope)?);
        weighted.extend((spec.weight > 0).then_some((spec.weight, pool, filters)));
    }
    let responds = entries.iter().any(|entry| matches!(entry.filter, Filter::Redirect(_) | Filter::Respond(_)));
    match &mut *weighted {
        [] if responds => return Ok(None),
        [(_, pool @ Some(_), filters)] => {
            entries.append(filters);
            return Ok(pool.take());
        }
        _ => {}
    }
    let (mut shares, mut in_branches) = (Vec::new(), Vec::new());
    for (at, (weight, pool, filters)) in weighted.into_iter().enumerate() {
        // Branch 0 is for requests that a filter answers before a backend is chosen.
        let branch = Branch::nth(at + 1).ok_or_else(|| unsupported(format!("{rule}.backendRefs"), "is too long"))?;
        shares.push(Share { weight, branch: pool.is_some().then_some(branch) });
        if let Some(pool) = pool {
            let own = filters.into_iter().chain([Entry::permanent("backendRef", Filter::Backend(Backend(pool)))]);
            in_branches.extend(own.map(|entry| Entry { branches: Branches::only(branch), ..entry }));
        }
    }
    entries.push(Entry::permanent("backendRefs", Filter::Split(Split(shares))));
    entries.append(&mut in_branches);
    Ok(None)
}

fn retry(spec: &gateway::Retry, attempt_timeout: Option<Duration>, rule: &str) -> Result<Arc<Retry>, Problem> {
    if let Some(code) = spec.codes.iter().find(|code| !(400..600).contains(*code)) {
        return Err(unsupported(format!("{rule}.retry.codes"), format_args!("{code} is not from 400 to 599")));
    }
    let first = parse_duration(spec.backoff.as_deref(), &format!("{rule}.retry.backoff"))?.unwrap_or(DEFAULT_BACKOFF);
    Ok(Arc::new(Retry {
        on: RetryOn::Rejection { codes: spec.codes.to_vec() },
        max_retries: spec.attempts,
        within: None,
        attempt_timeout,
        backoff: Backoff::new(first, first.saturating_mul(MAX_BACKOFF_FACTOR)),
        budget_percent: api::Retry::default().budget_percent.0,
    }))
}

fn parse_duration(written: Option<&str>, field: &str) -> Result<Option<Duration>, Problem> {
    written.map(duration::parse).transpose().map_err(|why| unsupported(field, why))
}
