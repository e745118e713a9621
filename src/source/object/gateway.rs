//! Decodes the kinds of Gateway API, and finds the objects that they refer to.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::{Content, Id, Kind, Object, decode::typed};
use crate::{
    api,
    api::{
        ObjectName, Problem, gateway,
        gateway::{BackendRef, Filter, Listener, ObjectRef, ParentRef},
    },
    object_key::Key,
};

/// The fields that say where an object belongs. If only other fields are malformed, the object still gets a status.
const PLACEMENT: [&str; 6] =
    ["controllerName", "gatewayClassName", "parentRef", "parentRefs", "hostnames", "targetRefs"];

pub(super) fn decode(kind: Kind, spec: &Value) -> Result<Content, Problem> {
    fn read<T: DeserializeOwned>(spec: &Value) -> Result<Box<T>, Problem> {
        typed("spec", spec)
    }
    match kind {
        Kind::GatewayClass => read(spec).map(Content::GatewayClass),
        Kind::Gateway => read(spec).map(Content::Gateway),
        Kind::ListenerSet => read(spec).map(Content::ListenerSet),
        Kind::ReferenceGrant => read(spec).map(Content::ReferenceGrant),
        Kind::BackendTLSPolicy => read(spec).map(Content::BackendTlsPolicy),
        Kind::HTTPRoute => read(spec).map(Content::HttpRoute),
        Kind::GRPCRoute => read(spec).map(Content::GrpcRoute),
        _ => read(spec).map(Content::StreamRoute),
    }
}

pub(super) fn decode_placement(kind: Kind, spec: &Value) -> Option<Content> {
    let fields = PLACEMENT.into_iter().filter_map(|field| Some((field.to_owned(), spec.get(field)?.clone())));
    decode(kind, &Map::from_iter(fields).into()).ok()
}

impl Id {
    /// The Namespace object. Its children are the namespace's ReferenceGrants.
    pub fn namespace(name: &str) -> Self {
        Self { kind: Kind::Namespace, key: Key::new("", name) }
    }

    /// `None` if the parent is neither a Gateway nor a ListenerSet, such as the Service of a mesh.
    pub fn of_parent(parent: &ParentRef, referrer: &Key) -> Option<Self> {
        let kind = match (&*parent.group, &*parent.kind) {
            (gateway::GROUP, "Gateway") => Kind::Gateway,
            (gateway::GROUP, "ListenerSet") => Kind::ListenerSet,
            _ => return None,
        };
        Some(Self { kind, key: parent.key(referrer) })
    }

    /// `None` if the reference is to another kind. A FilterSet is always in the referrer's namespace.
    pub fn of_filter_set(reference: &ObjectRef, referrer: &Key) -> Option<Self> {
        let is_filter_set = (&*reference.group, &*reference.kind) == (api::GROUP, "FilterSet");
        is_filter_set.then(|| Self { kind: Kind::FilterSet, key: referrer.sibling(&reference.name) })
    }

    /// `None` if the reference is to neither a Secret nor a ConfigMap.
    pub fn of_certificate(reference: &ObjectRef, referrer: &Key) -> Option<Self> {
        let kind = [Kind::Secret, Kind::ConfigMap].into_iter().find(|kind| reference.is_core(&kind.to_string()))?;
        Some(Self { kind, key: reference.key(referrer) })
    }
}

impl Object {
    /// The `parentRefs` and `hostnames` of a route of Gateway API.
    pub fn parents_and_hostnames(&self) -> (&[ParentRef], &[Box<str>]) {
        match &self.content {
            Content::HttpRoute(route) => (&route.parent_refs, &route.hostnames),
            Content::GrpcRoute(route) => (&route.parent_refs, &route.hostnames),
            Content::StreamRoute(route) if self.id.kind == Kind::TLSRoute => (&route.parent_refs, &route.hostnames),
            Content::StreamRoute(route) => (&route.parent_refs, &[]),
            _ => (&[], &[]),
        }
    }
}

/// An object also refers to each Namespace whose labels or ReferenceGrants can affect it.
pub(super) fn references(content: &Content, own: &Key) -> Box<[Id]> {
    let mut all = match content {
        Content::Gateway(spec) => {
            let authorities = spec.tls.frontend.validations().flat_map(|it| &it.ca_certificate_refs);
            let all = listener_certificates(&spec.listeners).chain(authorities);
            let class = Id { kind: Kind::GatewayClass, key: Key::new("", &spec.gateway_class_name) };
            certificates(all.chain(&spec.tls.backend.client_certificate_ref), own).chain([class]).collect()
        }
        Content::ListenerSet(spec) => certificates(listener_certificates(&spec.listeners), own)
            .chain(Id::of_parent(&spec.parent_ref, own))
            .chain([Id::namespace(own.namespace())])
            .collect(),
        Content::HttpRoute(spec) => {
            of_route(&spec.parent_refs, spec.rules.iter().map(|it| (&*it.backend_refs, &*it.filters)), own)
        }
        Content::GrpcRoute(spec) => {
            of_route(&spec.parent_refs, spec.rules.iter().map(|it| (&*it.backend_refs, &*it.filters)), own)
        }
        Content::StreamRoute(spec) => {
            of_route(&spec.parent_refs, spec.rules.iter().map(|it| (&*it.backend_refs, &[][..])), own)
        }
        Content::BackendTlsPolicy(spec) => {
            let services = spec.target_refs.iter().filter(|it| it.group.is_empty() && &*it.kind == "Service");
            let services = services.map(|it| Id { kind: Kind::Service, key: own.sibling(&it.name) });
            certificates(spec.validation.ca_certificate_refs.iter(), own).chain(services).collect()
        }
        _ => Vec::new(),
    };
    all.sort();
    all.dedup();
    all.into()
}

fn listener_certificates(listeners: &[Listener]) -> impl Iterator<Item = &ObjectRef> {
    let terminating = listeners.iter().flat_map(|it| &it.tls).filter(|tls| tls.mode == gateway::TlsMode::Terminate);
    terminating.flat_map(|tls| &tls.certificate_refs)
}

/// Gateway API allows any text as a name. Only a valid name may become part of a request to the API server.
fn certificates<'a>(references: impl Iterator<Item = &'a ObjectRef>, own: &Key) -> impl Iterator<Item = Id> {
    let ids = references.filter_map(move |reference| Id::of_certificate(reference, own));
    ids.filter(|id| [id.key.namespace(), id.key.name()].iter().all(|name| name.parse::<ObjectName>().is_ok())).flat_map(
        move |id| {
            let grants = (id.key.namespace() != own.namespace()).then(|| Id::namespace(id.key.namespace()));
            [id].into_iter().chain(grants)
        },
    )
}

/// Services are left out, as they are for every kind of route. The compiler follows them.
fn of_route<'a>(
    parents: &[ParentRef],
    rules: impl Iterator<Item = (&'a [BackendRef], &'a [Filter])>,
    own: &Key,
) -> Vec<Id> {
    let mut all = Vec::from_iter(parents.iter().filter_map(|parent| Id::of_parent(parent, own)));
    all.push(Id::namespace(own.namespace()));
    for (backends, filters) in rules {
        let filters = filters.iter().chain(backends.iter().flat_map(|backend| &backend.filters));
        let extensions = filters.clone().filter_map(|filter| filter.extension_ref.as_deref());
        all.extend(extensions.filter_map(|reference| Id::of_filter_set(reference, own)));
        let mirrors = filters.filter_map(|filter| Some(&filter.request_mirror.as_ref()?.backend_ref));
        for backend in backends.iter().chain(mirrors) {
            all.extend(backend.namespace.as_deref().map(Id::namespace));
            if (&*backend.group, &*backend.kind) == (api::GROUP, "Pool") {
                all.push(Id { kind: Kind::Pool, key: backend.key(own) });
            }
        }
    }
    all
}
