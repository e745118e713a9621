//! Compiles an HTTPRoute or a GRPCRoute. Each match of each rule becomes one route.

use std::sync::Arc;

use super::{
    action,
    action::{Entrance, RuleScope, RuleSpec},
    backends::Backends,
    compiled_rules::{Attachment, CompiledRules},
    matches,
};
use crate::{
    api::{DEFAULT_PRIORITY, Problem, Reason},
    compile::shared::{conflicts::note_foreign_hosts, lookup::Lookup},
    routing::{HostPattern, Matcher, Placement, RuleOrder},
    snapshot::{Action, RouteConfig},
    source::{Content, Object},
};

struct Rule<'a> {
    name: Option<&'a str>,
    /// The matches that are valid.
    matchers: Vec<Matcher>,
    invalid_match: Option<Problem>,
    spec: RuleSpec<'a>,
}

/// What a rule does on some of the route's listeners. An invalid rule has no action, and responds with 500.
type Variant = (Option<Action>, Vec<Box<str>>);

/// Without attachments there are no routes, but the problems are still found. Call [`Backends::commit`] afterwards.
pub fn compile(
    object: &Object,
    attachments: &[Attachment],
    backends: &mut Backends,
    lookup: &mut Lookup<'_>,
) -> CompiledRules {
    if let Some(problem) = object.problem() {
        return CompiledRules { dropped: vec![problem.clone()], is_rejected: true, ..CompiledRules::default() };
    }
    let (key, known) = (&object.id.key, lookup.problems.len());
    let hosts = Vec::from_iter(object.parents_and_hostnames().1.iter().map(|host| HostPattern::spanning(host)));
    note_foreign_hosts(key, &hosts, "spec.hostnames", lookup);
    let (rules, entrances, mut out) = (rules(object), entrances(attachments), CompiledRules::default());
    for (at, rule) in rules.iter().enumerate() {
        let (mut variants, mut invalid) = (Vec::<Variant>::new(), None);
        let name = key.sibling(&route_name(object, &rules, at));
        for (entrance, listeners) in &entrances {
            let mut scope =
                RuleScope { route: &object.id, key: &name, matchers: &rule.matchers, entrance, backends, lookup };
            let compiled = action::compile(&rule.spec, &field(at), &mut scope);
            let compiled = rule.invalid_match.clone().map_or(compiled, Err);
            let action = compiled.map_err(|problem| invalid = Some(problem)).ok();
            match variants.iter_mut().find(|(known, _)| *known == action) {
                Some((_, all)) => all.extend_from_slice(listeners),
                None => variants.push((action, listeners.clone())),
            }
        }
        match invalid {
            Some(problem) if matches!(problem.reason, Reason::UnsupportedValue | Reason::IncompatibleFilters) => {
                out.dropped.push(problem)
            }
            unresolved => lookup.problems.extend(unresolved),
        }
        variants.retain(|(_, listeners)| !listeners.is_empty());
        out.routes.extend(routes(object, name.name(), &hosts, &RuleOrder::new(key, at), &rule.matchers, &variants));
    }
    for problem in lookup.problems.drain(known..) {
        if !out.unresolved.contains(&problem) {
            out.unresolved.push(problem);
        }
    }
    out.is_rejected = !rules.is_empty() && out.dropped.len() == rules.len();
    out
}

fn field(rule: usize) -> String {
    format!("spec.rules[{rule}]")
}

fn rules(object: &Object) -> Vec<Rule<'_>> {
    match &object.content {
        Content::HttpRoute(route) => Vec::from_iter(route.rules.iter().enumerate().map(|(at, rule)| {
            let (timeouts, retry) = (rule.timeouts.as_deref(), rule.retry.as_deref());
            let spec = RuleSpec { filters: &rule.filters, backends: &rule.backend_refs, timeouts, retry };
            Rule::new(at, rule.name.as_deref(), &rule.matches, matches::http, spec)
        })),
        Content::GrpcRoute(route) => Vec::from_iter(route.rules.iter().enumerate().map(|(at, rule)| {
            let spec = RuleSpec { filters: &rule.filters, backends: &rule.backend_refs, timeouts: None, retry: None };
            Rule::new(at, rule.name.as_deref(), &rule.matches, matches::grpc, spec)
        })),
        _ => Vec::new(),
    }
}

impl<'a> Rule<'a> {
    fn new<M: Default>(
        position: usize,
        name: Option<&'a str>,
        matches: &[M],
        compile: fn(&M, &str) -> Result<Matcher, Problem>,
        spec: RuleSpec<'a>,
    ) -> Self {
        let (mut rule, everything) = (Self { name, matchers: Vec::new(), invalid_match: None, spec }, M::default());
        for (at, spec) in matches.iter().chain(matches.is_empty().then_some(&everything)).enumerate() {
            match compile(spec, &format!("{}.matches[{at}]", field(position))) {
                Ok(matcher) => rule.matchers.push(matcher),
                Err(problem) => _ = rule.invalid_match.get_or_insert(problem),
            }
        }
        rule
    }
}

/// Groups the listeners by what can affect a rule. There is always at least one group.
fn entrances(attachments: &[Attachment]) -> Vec<(Entrance<'_>, Vec<Box<str>>)> {
    let mut groups = Vec::<(Entrance<'_>, Vec<Box<str>>)>::new();
    for Attachment { listener, port, terminates_tls, client_certificate, .. } in attachments {
        let unusual_port = Some(*port).filter(|port| *port != if *terminates_tls { 443 } else { 80 });
        let entrance = Entrance { unusual_port, client_certificate: client_certificate.as_ref() };
        match groups.iter_mut().find(|(known, _)| *known == entrance) {
            Some((_, listeners)) => listeners.push((**listener).into()),
            None => groups.push((entrance, vec![(**listener).into()])),
        }
    }
    if groups.is_empty() {
        groups.push(Default::default());
    }
    groups
}

/// Such as `httproute:shop:checkout`. A rule without a name of its own has its position instead, counted from 0.
fn route_name(object: &Object, rules: &[Rule<'_>], at: usize) -> String {
    let is_usable = |name: &&str| {
        name.parse::<usize>().is_err()
            && !name.contains([':', '@'])
            && rules.iter().filter(|rule| rule.name == Some(*name)).count() == 1
    };
    let rule = rules[at].name.filter(is_usable).map_or_else(|| at.to_string(), Into::into);
    format!("{}:{}:{rule}", object.id.kind.to_string().to_ascii_lowercase(), object.id.key.name())
}

/// After the first, a match adds `:1`, `:2` and so on to the name, and a variant adds `@1`, `@2`.
fn routes(
    object: &Object,
    name: &str,
    hosts: &[HostPattern],
    order: &Arc<RuleOrder>,
    matchers: &[Matcher],
    variants: &[Variant],
) -> Vec<RouteConfig> {
    let suffix = |mark: char, number: usize| if number == 0 { String::new() } else { format!("{mark}{number}") };
    let mut all = Vec::new();
    for (match_number, matcher) in matchers.iter().enumerate() {
        for (variant_number, (action, listeners)) in variants.iter().enumerate() {
            let name = format!("{name}{}{}", suffix(':', match_number), suffix('@', variant_number));
            let (hosts, listeners, rule) = (hosts.to_vec(), listeners.clone(), Some(order.clone()));
            let placement = Placement {
                key: object.id.key.sibling(&name),
                priority: DEFAULT_PRIORITY,
                created: object.created.unwrap_or(i64::MAX),
                matcher: Matcher { hosts, listeners, rule, ..matcher.clone() },
            };
            all.push(RouteConfig { placement, action: action.clone(), certificate_binding: None });
        }
    }
    all
}
