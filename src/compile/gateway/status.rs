//! The status of a Gateway, a ListenerSet and their listeners.

use super::{
    listener::Listener,
    parents::{CompiledGateway, Parent},
};
use crate::api::{
    Problem, Reason, gateway,
    gateway::{
        Condition,
        ConditionType::{
            Accepted, Conflicted, InsecureFrontendValidationMode, OverlappingTlsConfig, Programmed, ResolvedRefs,
        },
        ListenerStatus, RouteKind, Status,
    },
};

const NO_PORT_YET: &str = "waiting for the leader to assign a port of Brolly's pods";

/// The number of routes that are attached to a listener.
pub type AttachedRoutes<'a> = &'a dyn Fn(&Listener) -> u32;

/// A Gateway is accepted and programmed while a listener's Secret is missing. A certificate issuer may need the
/// Gateway's address before it can create that Secret.
pub fn of_gateway<'a>(
    parent: &Parent,
    compiled: &CompiledGateway,
    listener_sets: impl Iterator<Item = &'a Parent>,
    attached: AttachedRoutes<'_>,
) -> Status {
    let accepted = accepted(parent, |listener| listener.rejection.is_none());
    let programmed = match accepted.status {
        true => programmed(parent.listeners.iter().any(|listener| listener.is_pending)),
        false => Condition::new(Programmed, false, Reason::Invalid, &accepted.message),
    };
    let unresolved = parent.listeners.iter().filter(|listener| !listener.unresolved.is_empty());
    let unresolved = Some(names(unresolved)).filter(|names| !names.is_empty()).map(|names| {
        Problem::new(Reason::ListenersNotResolved, "spec.listeners", format_args!("see the status of {names}"))
    });
    let resolved = Condition::unless(ResolvedRefs, compiled.unresolved.iter().chain(&unresolved));
    let insecure = compiled.has_insecure_fallback.then(|| {
        let why = "clients without a trusted certificate are served; backends must check ssl-client-verify";
        Condition::new(InsecureFrontendValidationMode, true, "ConfigurationChanged", why)
    });
    Status::Gateway {
        conditions: [accepted, programmed, resolved].into_iter().chain(insecure).collect(),
        listeners: listeners(parent, attached),
        attached_listener_sets: listener_sets.filter(|set| set.listeners.iter().any(Listener::can_serve)).count()
            as u32,
        ports: compiled.ports.clone(),
    }
}

pub fn of_listener_set(parent: &Parent, attached: AttachedRoutes<'_>) -> Status {
    let accepted = accepted(parent, Listener::can_serve);
    let programmed = match accepted.status {
        true => programmed(parent.listeners.iter().any(|listener| listener.is_pending)),
        false => Condition { kind: Programmed, ..accepted.clone() },
    };
    Status::ListenerSet { conditions: vec![accepted, programmed], listeners: listeners(parent, attached) }
}

/// True if at least one listener is valid.
fn accepted(parent: &Parent, is_valid: fn(&Listener) -> bool) -> Condition {
    let (valid, invalid): (Vec<_>, Vec<_>) = parent.listeners.iter().partition(|listener| is_valid(listener));
    if parent.rejection.is_some() || (invalid.is_empty() && !valid.is_empty()) {
        return Condition::unless(Accepted, &parent.rejection);
    }
    let message = match valid.is_empty() {
        true => "no listener is valid; see the status of each".into(),
        false => format!("not valid: {}; accepted: {}", names(invalid.into_iter()), names(valid.iter().copied())),
    };
    Condition::new(Accepted, !valid.is_empty(), Reason::ListenersNotValid, message)
}

fn programmed(is_pending: bool) -> Condition {
    if is_pending {
        Condition::new(Programmed, false, "Pending", NO_PORT_YET)
    } else {
        Condition::unless(Programmed, None)
    }
}

fn names<'a>(listeners: impl Iterator<Item = &'a Listener>) -> String {
    listeners.map(|listener| &*listener.section.name).collect::<Vec<_>>().join(", ")
}

fn listeners(parent: &Parent, attached: AttachedRoutes<'_>) -> Vec<ListenerStatus> {
    let status = |listener: &Listener| ListenerStatus {
        name: (*listener.section.name).into(),
        supported_kinds: (listener.section.kinds.iter())
            .map(|kind| RouteKind { group: gateway::GROUP.into(), kind: kind.to_string().into() })
            .collect(),
        attached_routes: attached(listener),
        conditions: conditions(listener),
    };
    parent.listeners.iter().map(status).collect()
}

fn conditions(listener: &Listener) -> Vec<Condition> {
    let is_conflict =
        |problem: &&Problem| matches!(problem.reason, Reason::HostnameConflict | Reason::ProtocolConflict);
    let conflict = listener.rejection.as_ref().filter(is_conflict);
    let programmed = match (conflict, listener.problems().next()) {
        (Some(_), _) => Condition::unless(Programmed, conflict),
        _ if listener.can_serve() => programmed(listener.is_pending),
        (_, Some(problem)) => Condition::new(Programmed, false, Reason::Invalid, problem),
        (_, None) => Condition::new(Programmed, false, Reason::Invalid, "the Gateway is not accepted"),
    };
    let conflicted = match conflict {
        Some(problem) => Condition::new(Conflicted, true, problem.reason, problem),
        None => Condition::new(Conflicted, false, "NoConflicts", ""),
    };
    let overlap = listener.overlaps.then(|| {
        let why =
            "another listener on this port has an overlapping hostname; a request on the wrong connection gets 421";
        Condition::new(OverlappingTlsConfig, true, "OverlappingHostnames", why)
    });
    let (accepted, resolved) =
        (Condition::unless(Accepted, &listener.rejection), Condition::unless(ResolvedRefs, &listener.unresolved));
    [accepted, programmed, resolved, conflicted].into_iter().chain(overlap).collect()
}
