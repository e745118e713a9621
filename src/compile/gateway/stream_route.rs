//! Compiles the rules of a TLSRoute, a TCPRoute or a UDPRoute.

use std::{sync::Arc, time::Duration};

use super::{
    backends::{Backends, Usage},
    compiled_rules::{Attachment, CompiledRules},
};
use crate::{
    api::{DEFAULT_PRIORITY, gateway::StreamRoute},
    compile::shared::{conflicts::note_foreign_hosts, lookup::Lookup},
    filter::Chain,
    object_key::Key,
    routing::{HostPattern, Matcher, Placement, RuleOrder},
    snapshot::{Action, RouteConfig, RouteMode, StreamOptions},
    source::{Kind, Object},
    tls::KeyPair,
};

/// Long, because databases and message brokers keep idle connections.
const TCP_IDLE_TIMEOUT: Duration = Duration::from_secs(3600);
/// Short, because UDP clients do not say when they are done, and each session holds a socket.
const UDP_IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// How a listener reaches the backends, and with which client certificate.
type Access<'a> = (Usage, Option<&'a (Key, KeyPair)>);

/// Makes one route for each way of reaching the backends. Without attachments it only finds the problems.
pub fn compile(
    object: &Object,
    spec: &StreamRoute,
    attachments: &[Attachment],
    backends: &mut Backends,
    lookup: &mut Lookup<'_>,
) -> CompiledRules {
    let (kind, key, mut out) = (object.id.kind, &object.id.key, CompiledRules::default());
    let hosts = Vec::from_iter(object.parents_and_hostnames().1.iter().map(|host| HostPattern::spanning(host)));
    note_foreign_hosts(key, &hosts, "spec.hostnames", lookup);
    for (number, (access, listeners)) in group_by_access(kind, attachments).into_iter().enumerate() {
        let action = Some(action(object, spec, access, backends, lookup));
        if listeners.is_empty() {
            continue;
        }
        let suffix = if number == 0 { String::new() } else { format!(":{number}") };
        let rule = Some(RuleOrder::new(key, 0));
        let placement = Placement {
            key: key.sibling(&format!("{}:{}{suffix}", kind.to_string().to_ascii_lowercase(), key.name())),
            priority: DEFAULT_PRIORITY,
            created: object.created.unwrap_or(i64::MAX),
            matcher: Matcher { hosts: hosts.clone(), listeners, rule, ..Matcher::default() },
        };
        out.routes.push(RouteConfig { placement, action, certificate_binding: None });
    }
    for problem in lookup.problems.drain(..) {
        if !out.unresolved.contains(&problem) {
            out.unresolved.push(problem);
        }
    }
    out
}

/// There is always at least one group.
fn group_by_access(kind: Kind, attachments: &[Attachment]) -> Vec<(Access<'_>, Vec<Box<str>>)> {
    let plain = (if kind == Kind::UDPRoute { Usage::Udp } else { Usage::Tcp }, None);
    let mut groups = Vec::<(Access<'_>, Vec<Box<str>>)>::new();
    for Attachment { listener, terminates_tls, client_certificate, .. } in attachments {
        let access = if *terminates_tls { (Usage::TerminatedTls, client_certificate.as_ref()) } else { plain };
        match groups.iter_mut().find(|(known, _)| *known == access) {
            Some((_, listeners)) => listeners.push((**listener).into()),
            None => groups.push((access, vec![(**listener).into()])),
        }
    }
    if groups.is_empty() {
        groups.push((plain, Vec::new()));
    }
    groups
}

/// Older versions of Gateway API allow several rules. Rules match nothing, so their backends form one list.
fn action(
    object: &Object,
    spec: &StreamRoute,
    (usage, client_certificate): Access<'_>,
    backends: &mut Backends,
    lookup: &mut Lookup<'_>,
) -> Action {
    let mut weighted = Vec::new();
    for (rule_index, rule) in spec.rules.iter().enumerate() {
        for (index, reference) in rule.backend_refs.iter().enumerate() {
            let field = format!("spec.rules[{rule_index}].backendRefs[{index}]");
            let pool = lookup
                .tolerate(|lookup| backends.resolve(&object.id, reference, &field, usage, client_certificate, lookup));
            weighted.extend((reference.weight > 0).then_some((reference.weight, pool)));
        }
    }
    let idle_timeout = if usage == Usage::Udp { UDP_IDLE_TIMEOUT } else { TCP_IDLE_TIMEOUT };
    let mode = RouteMode::Stream(StreamOptions { idle_timeout, send_proxy_protocol: false });
    match &weighted[..] {
        [] => Action { mode, ..Action::default() },
        [(_, pool)] => Action { mode, pool: pool.clone(), ..Action::default() },
        _ => Action { mode, filters: Some(Arc::new(Chain::of_backends(weighted))), ..Action::default() },
    }
}
