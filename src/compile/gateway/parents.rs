//! Compiles a Gateway together with its ListenerSets. Routes see each of them as a parent with listeners.

use std::sync::Arc;

use super::{
    certificates, class,
    conflicts::Claims,
    listener::Listener,
    namespaces,
    sockets::{Builder, Sockets},
};
use crate::{
    api::{
        Problem, Reason, gateway,
        gateway::{AddressType, FromNamespaces, GatewayPort, ValidationMode},
    },
    compile::shared::lookup::{Lookup, Reads},
    object_key::Key,
    source::{Content, Id, Kind, Object},
};

/// A Gateway or a ListenerSet.
#[derive(PartialEq)]
pub struct Parent {
    pub gateway: Key,
    pub listeners: Vec<Listener>,
    /// Why none of the listeners is served, other than their own problems.
    pub rejection: Option<Problem>,
}

impl Parent {
    pub fn is_same_for_routes(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|parent| parent.listeners.iter().map(|listener| &listener.section));
        self.gateway == other.gateway && own.eq(others)
    }
}

#[derive(Default)]
pub struct CompiledGateway {
    /// The Gateway, and then its ListenerSets.
    pub members: Vec<Id>,
    pub sockets: Sockets,
    pub ports: Vec<GatewayPort>,
    /// The problems of the certificate for backends.
    pub unresolved: Vec<Problem>,
    /// Whether clients without a trusted certificate are let in although a CA is set.
    pub has_insecure_fallback: bool,
    pub reads: Reads,
}

/// Returns a [`Parent`] for each of [`CompiledGateway::members`].
pub fn compile(object: &Object, spec: &gateway::Gateway, mut lookup: Lookup<'_>) -> (CompiledGateway, Vec<Parent>) {
    let id = &object.id;
    let client_certificate = spec.tls.backend.client_certificate_ref.as_ref().and_then(|reference| {
        let problem = (Reason::InvalidClientCertificateRef, "spec.tls.backend.clientCertificateRef");
        lookup.tolerate(|lookup| certificates::key_pair(id, reference, problem, lookup))
    });
    let unresolved = std::mem::take(&mut lookup.problems);

    let (mut builder, mut claims) = (Builder::new((object, spec), client_certificate, &lookup), Claims::default());
    let mut parent = |owner: &Id, specs: &[gateway::Listener], rejection: Option<Problem>, lookup: &mut Lookup<'_>| {
        let mut listeners = Vec::new();
        for (index, spec) in specs.iter().enumerate() {
            let mut listener = Listener::compile(owner, index, spec, lookup);
            if specs[..index].iter().any(|earlier| earlier.name == spec.name) {
                listener.exclude(Reason::Invalid, "name", "another listener has the same name");
            }
            check_ownership(owner, &mut listener, lookup);
            builder.check(&mut listener, lookup);
            listeners.push(listener);
        }
        claims.add(&mut listeners);
        Parent { gateway: id.key.clone(), listeners, rejection }
    };
    let own = parent(id, &spec.listeners, rejection(object, spec, &mut lookup), &mut lookup);
    let is_accepted = own.rejection.is_none() && own.listeners.iter().any(|listener| listener.rejection.is_none());

    let (mut members, mut parents) = (vec![id.clone()], vec![own]);
    for (set, set_spec) in listener_sets(id, &mut lookup) {
        let (owner, allowed) = (&id.key, &spec.allowed_listeners.namespaces);
        let refusal = |reason, why| Some(Problem::new(reason, "spec.parentRef", format_args!("{id} {why}")));
        let rejection = if !namespaces::allow(allowed, &FromNamespaces::None, owner, &set.id.key, lookup.objects) {
            refusal(Reason::NotAllowed, "does not allow ListenerSets from this namespace; see its allowedListeners")
        } else if !is_accepted {
            refusal(Reason::ParentNotAccepted, "is not accepted; see its status")
        } else {
            set.problem().cloned()
        };
        lookup.add_dependency_hash(rejection.is_some().into());
        let specs = if rejection.is_some() { &[][..] } else { &set_spec.listeners[..] };
        parents.push(parent(&set.id, specs, rejection, &mut lookup));
        members.push(set.id.clone());
    }

    claims.mark_overlaps(parents.iter_mut().flat_map(|parent| &mut parent.listeners));
    for (owner, parent) in members.iter().zip(&mut parents).filter(|_| is_accepted) {
        parent.listeners.iter_mut().for_each(|listener| builder.add(owner, listener, &mut lookup));
    }
    let (sockets, ports) = builder.finish();
    let has_insecure_fallback =
        spec.tls.frontend.validations().any(|it| it.mode == ValidationMode::AllowInsecureFallback);
    (CompiledGateway { members, sockets, ports, unresolved, has_insecure_fallback, reads: lookup.reads }, parents)
}

fn rejection(object: &Object, spec: &gateway::Gateway, lookup: &mut Lookup<'_>) -> Option<Problem> {
    let class = lookup.objects.get(&Id { kind: Kind::GatewayClass, key: Key::new("", &spec.gateway_class_name) });
    if let Some(class) = class.filter(|class| class::rejection(class).is_some()) {
        lookup.read(class);
        let why = format!("{} is not accepted; see its status", class.id);
        return Some(Problem::new(Reason::InvalidParameters, "spec.gatewayClassName", why));
    }
    if spec.infrastructure.parameters_ref.is_some() {
        return Some(class::no_parameters("spec.infrastructure.parametersRef"));
    }
    if let Some(index) = spec.addresses.iter().position(|address| address.kind != AddressType::IpAddress) {
        let field = format!("spec.addresses[{index}].type");
        return Some(Problem::new(Reason::UnsupportedAddress, field, "Brolly supports only IPAddress"));
    }
    object.problem().cloned()
}

/// The ListenerSets that name the Gateway, in their order of precedence: by age, and then by name.
fn listener_sets<'a>(gateway: &Id, lookup: &mut Lookup<'a>) -> Vec<(&'a Arc<Object>, &'a gateway::ListenerSet)> {
    let (objects, settings) = (lookup.objects, lookup.settings);
    // Referrers are ordered by kind, so this stops before the routes.
    let referrers = objects.referrers(gateway).take_while(|object| object.id.kind <= Kind::ListenerSet);
    let mut sets = Vec::from_iter(referrers.filter_map(|object| match &object.content {
        Content::ListenerSet(spec) if settings.serves(object, objects) => Some((object, &**spec)),
        _ => None,
    }));
    sets.sort_by_cached_key(|(set, _)| (set.created.unwrap_or(i64::MAX), set.id.key.to_string()));
    sets.iter().for_each(|(set, _)| lookup.read(set));
    sets
}

/// A listener takes its host away from less specific listeners, so a ListenerSet may not cover another tenant's host.
/// It may have a wildcard that its own namespace owns, even if some hosts below that belong to others.
fn check_ownership(owner: &Id, listener: &mut Listener, lookup: &Lookup<'_>) {
    let (owners, namespace) = (&lookup.settings.owners, owner.key.namespace());
    let is_reserved_for_others = |host: &str| match host.strip_prefix('*') {
        Some(suffix) if owners.of(host).is_empty() => owners.exclude_some(namespace, suffix),
        _ => owners.exclude(namespace, host),
    };
    let every_host = listener.mode.is_some_and(|mode| mode.has_hostnames()).then_some("*");
    if owner.kind == Kind::ListenerSet
        && listener.section.hostname.as_deref().or(every_host).is_some_and(is_reserved_for_others)
    {
        listener.exclude(Reason::HostNotOwned, "hostname", "covers a host of another namespace, by --host-owner");
    }
}
