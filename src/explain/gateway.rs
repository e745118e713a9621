//! What only Gateway API has: the sockets of Gateways, and routes that depend on their parents.

use std::collections::BTreeMap;

use super::{
    cause::Cause, configuration::Configuration, problems::Finding, test_request::TestRequest,
    unreadable_objects::Reported,
};
use crate::{
    routing::listener_name,
    source::{Content, Id, Kind, Object},
};

impl Configuration<'_> {
    /// The name of the socket that receives the request. Unless the user names one, it is that of `--http` or `--https`,
    /// or else that of a Gateway which has a route for the host.
    pub(super) fn socket_for(&self, test_request: &TestRequest, host: &str) -> String {
        let (usual, framing, default_port) =
            if test_request.is_https() { ("https", "tls", 443) } else { ("http", "http", 80) };
        let ending = format!(":{framing}-{}", test_request.url.port_u16().unwrap_or(default_port));
        let shared = self.compiler.settings.gateway.shared_gateway.as_ref().map(ToString::to_string);
        match &test_request.listener {
            Some(gateway) if Some(gateway) == shared.as_ref() => return usual.into(),
            Some(gateway) if gateway.contains('/') && !listener_name::is_exclusive(gateway) => {
                return listener_name::of_gateway_socket(format_args!("{gateway}{ending}")).to_string();
            }
            Some(name) => return name.clone(),
            None => {}
        }
        // For each socket with a route for the host, whether such a route names the host.
        let mut sockets = BTreeMap::<&str, bool>::new();
        for matcher in self.snapshot.routes.values().map(|route| &route.config.placement.matcher) {
            let names_host = matcher.hosts.iter().any(|pattern| pattern.matches(host));
            let listed = matcher.listeners.iter().filter_map(|name| name.split('#').next());
            for socket in listed.chain(matcher.listeners.is_empty().then_some(usual)) {
                let has_framing = socket.rsplit(':').next().is_some_and(|last| last.starts_with(framing));
                let is_gateways = listener_name::is_exclusive(socket) && has_framing;
                if (socket == usual || is_gateways) && (names_host || matcher.hosts.is_empty()) {
                    *sockets.entry(socket).or_default() |= names_host;
                }
            }
        }
        let best = sockets.into_iter().rev().max_by_key(|(name, names_host)| {
            let has_port = name.ends_with(&ending);
            (*names_host, has_port && test_request.url.port().is_some(), *name == usual, has_port)
        });
        best.map_or(usual, |(name, _)| name).into()
    }

    /// The Gateways and ListenerSets that a route names.
    pub(super) fn parents_of(&self, id: &Id) -> impl Iterator<Item = &Id> {
        let references = self.objects.get(id).into_iter().flat_map(|object| &object.references);
        references.filter(|other| matches!(other.kind, Kind::Gateway | Kind::ListenerSet))
    }

    /// Why Brolly does not serve a route of Gateway API.
    pub(super) fn why_no_gateway(&self, route: &Object) -> Cause {
        let id = &route.id;
        let Some(parent) = self.parents_of(id).next() else {
            return Cause::fails("NoMatchingParent", format_args!("{id} names no Gateway"), "Set its spec.parentRefs.");
        };
        if let Some(Reported { reason, message }) = self.gaps.reported(id).first().cloned() {
            return self.cause_of(id, &Finding { reason, text: message });
        }
        match self.objects.get(parent).filter(|_| (self.visible)(parent)).map(|object| &object.content) {
            Some(Content::Gateway(gateway)) => Cause::fails(
                "WrongClass",
                format_args!("{id} belongs to {parent}, whose class {} is not Brolly's", gateway.gateway_class_name),
                "Give the Gateway one of Brolly's classes. To list them: kubectl get gatewayclasses",
            ),
            _ => Cause::fails(
                "NoMatchingParent",
                format_args!("{id} belongs to {parent}, which does not exist or is not Brolly's"),
                "Correct the name and the namespace in its spec.parentRefs. To list them: kubectl get gateways -A",
            ),
        }
    }
}
