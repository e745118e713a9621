//! Finds the objects that ask for requests but have no route: for their class, their namespace or an error.

use std::{collections::HashSet, sync::Arc};

use serde_json::Value;

use super::{cause::Cause, configuration::Configuration, problems::undecodable};
use crate::{
    compile::{Compiler, Idle, Settings, origin},
    routing::{HostPattern, PathMatcher, Placement, RequestView},
    source::{Change, ChangeSet, Id, Kind, Object, Objects},
};

/// At most this many objects are compiled to see whether they would match.
const MAX_COMPILED: usize = 50;
const MAX_REPORTED: usize = 3;

impl Configuration<'_> {
    /// The visible objects of the kinds that make routes, if they have made none. Sorted.
    pub(super) fn objects_without_routes(&self) -> Vec<&Arc<Object>> {
        let routed: HashSet<Id> = self.snapshot.routes.keys().map(|key| origin(Kind::Route, key)).collect();
        let mut ids = Vec::from_iter(
            self.objects.ids().filter(|id| makes_routes(id.kind) && !routed.contains(id) && (self.visible)(id)),
        );
        ids.sort();
        ids.into_iter().filter_map(|id| self.objects.get(id)).collect()
    }

    /// Why the objects that would otherwise win this request do not.
    pub(super) fn unserved_for(&self, view: &RequestView<'_>, winner: Option<&Placement>) -> Vec<Cause> {
        let best = winner.filter(|it| !is_fallback(it)).and_then(|winner| winner.match_and_rank(view).ok());
        let has_default_class = self.has_default_class();
        let candidates = self.objects_without_routes().into_iter().filter(|object| {
            let hosts = hosts(object);
            if matches!(object.id.kind, Kind::TCPRoute | Kind::UDPRoute) {
                return false;
            }
            // Another controller's object for every host says nothing about this host.
            let takes_all = || best.is_none() && !self.is_served_elsewhere(object, has_default_class);
            if hosts.is_empty() { takes_all() } else { hosts.iter().any(|host| host.matches(view.host)) }
        });
        let would_win = candidates.take(MAX_COMPILED).filter(|object| {
            let placements = self.compile_alone(object);
            // It loses a tie, because two objects of different classes for one host are normal during a migration.
            let ranks = placements.iter().filter(|it| !is_fallback(it)).cloned();
            let mut ranks = ranks.filter_map(|it| Placement { created: i64::MAX, ..it }.match_and_rank(view).ok());
            let is_tie = |rule: &str| ["it is newer", "its name sorts later"].contains(&rule);
            // Without its routes, it is known only that the object has the host.
            (placements.iter().all(is_fallback) && (best.is_none() || object.problem().is_some()))
                || ranks.any(|rank| {
                    best.as_ref().is_none_or(|best| rank < *best && !is_tie(best.reason_for_losing_to(&rank)))
                })
        });
        would_win.filter_map(|object| self.why_unserved(object)).take(MAX_REPORTED).collect()
    }

    /// `None` if nothing is wrong, as for a canary Ingress, which is part of another Ingress's routes.
    pub(super) fn why_unserved(&self, object: &Object) -> Option<Cause> {
        let (id, settings) = (&object.id, &self.compiler.settings);
        if !settings.namespaces.is_empty() && settings.namespaces.iter().all(|name| name != id.key.namespace()) {
            let message = format!("{id} is not served, because Brolly does not watch its namespace");
            let advice = "Add the namespace to the chart's value namespaces (--namespaces), or move the object.";
            return Some(Cause::fails("NamespaceNotServed", message, advice));
        }
        if !settings.serves(object, self.objects) {
            return Some(if id.kind.is_gateway_route() {
                self.why_no_gateway(object)
            } else {
                self.wrong_class(object)
            });
        }
        if let Some(problem) = object.problem() {
            return Some(undecodable(id, problem));
        }
        if self.compiler.verdict(id, self.objects).is_some_and(|verdict| verdict.idle == Some(Idle::Disabled)) {
            return Some(Cause::fails("Disabled", format_args!("{id} is disabled"), "Set its spec.enabled to true."));
        }
        [id].into_iter().chain(self.parents_of(id)).find_map(|id| {
            self.findings(id).iter().find(|finding| !finding.is_tolerated()).map(|finding| self.cause_of(id, finding))
        })
    }

    fn wrong_class(&self, object: &Object) -> Cause {
        let (id, settings) = (&object.id, &self.compiler.settings);
        let ours = settings.classes.as_deref().unwrap_or_default();
        let doubt = if self.gaps.settings_unknown { " (judged by the objects that it has reported on)" } else { "" };
        let serves = format!("Brolly serves the class {}{doubt}", ours.join(" and the class "));
        let set = format!("Set spec.ingressClassName of {id} to {}", ours.first().map_or("brolly", String::as_str));
        match settings.class_of(object, self.objects) {
            Some(class) => Cause::fails(
                "WrongClass",
                format_args!("{id} has the class {class}, and {serves}"),
                format_args!("{set}, or add {class} to the chart's value ingressClass.extra (--ingress-class)."),
            ),
            None => Cause::fails(
                "MissingClass",
                format_args!("{id} has no class, and {serves}, which is not the default IngressClass"),
                format_args!("{set}, or set the chart's value ingressClass.classless (--classless-ingresses)."),
            ),
        }
    }

    pub(super) fn has_default_class(&self) -> bool {
        let mut classes = self.objects.ids().filter(|id| id.kind == Kind::IngressClass);
        classes.any(|id| self.objects.class(id.key.name()).is_some_and(|class| class.is_default))
    }

    /// Whether the object's class belongs to another controller or installation, so that it is probably served there.
    pub(super) fn is_served_elsewhere(&self, object: &Object, has_default_class: bool) -> bool {
        let settings = &self.compiler.settings;
        !settings.serves(object, self.objects)
            && match settings.class_of(object, self.objects) {
                Some(class) => !settings.has_class(class) && self.objects.class(class).is_some(),
                None if object.id.kind.is_gateway_route() => {
                    self.parents_of(&object.id).all(|parent| self.objects.get(parent).is_some())
                }
                None => has_default_class,
            }
    }

    /// The routes that the object would have if Brolly served it. Empty if the object makes none on its own.
    fn compile_alone(&self, object: &Object) -> Vec<Placement> {
        let (mut objects, mut change_set) = (Objects::default(), ChangeSet::default());
        objects.apply(Change::Put(object.clone()), &mut change_set);
        let memory_limit = self.compiler.settings.memory_limit;
        let edits = Compiler::new(Settings { memory_limit, ..Settings::default() }).update(&objects, &change_set).edits;
        edits.routes.into_iter().filter_map(|(_, config)| Some(config?.placement)).collect()
    }
}

/// Whether the route takes only the requests that no path matches, as a default backend does.
pub fn is_fallback(placement: &Placement) -> bool {
    matches!(placement.matcher.path, PathMatcher::Fallback(_))
}

pub fn makes_routes(kind: Kind) -> bool {
    matches!(kind, Kind::Route | Kind::Ingress) || kind.is_gateway_route()
}

/// Whether the object makes routes, and one of its hosts matches `host`.
pub fn names_host(object: &Object, host: &str) -> bool {
    makes_routes(object.id.kind) && hosts(object).iter().any(|pattern| pattern.matches(host))
}

/// Reads the spec as JSON, which also works for an object that could not be decoded.
fn hosts(object: &Object) -> Vec<HostPattern> {
    let mut found = Vec::new();
    collect_hosts(&object.spec(), false, &mut found);
    found
}

fn collect_hosts(value: &Value, is_host: bool, found: &mut Vec<HostPattern>) {
    match value {
        Value::String(text) if is_host && !text.is_empty() => found.push(HostPattern::new(text)),
        Value::Array(items) => items.iter().for_each(|item| collect_hosts(item, is_host, found)),
        Value::Object(fields) => {
            for (name, field) in fields.iter().filter(|(name, _)| !["filters", "tls"].contains(&name.as_str())) {
                collect_hosts(field, ["host", "hosts", "hostnames"].contains(&name.as_str()), found);
            }
        }
        _ => {}
    }
}
