//! A Kubernetes object, reduced to the fields that compiling and reporting need.

pub mod annotation;
mod compressed_json;
pub mod config_map;
pub mod decode;
mod gateway;
pub mod lease;
pub mod metadata;
mod references;
pub mod secret;
pub mod service;

use std::{fmt, path::Path, sync::Arc};

use compressed_json::CompressedJson;
use config_map::ConfigMap;
use kube::core::{ApiResource, GroupVersionKind};
use lease::Lease;
use secret::Secret;
use serde::Serialize;
use serde_json::Value;
use service::{Service, Slice};

use crate::{
    api,
    api::{
        BackendSpec, ListenerSpec, PoolSpec, Problem, RouteSpec,
        ingress::{Ingress, IngressClass},
    },
    object_key::Key,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Pool,
    Backend,
    Route,
    Listener,
    Ingress,
    IngressClass,
    Service,
    EndpointSlice,
    Secret,
    ConfigMap,
    Lease,
    Namespace,
    FilterSet,
    ReferenceGrant,
    GatewayClass,
    Gateway,
    ListenerSet,
    BackendTLSPolicy,
    HTTPRoute,
    GRPCRoute,
    TLSRoute,
    TCPRoute,
    UDPRoute,
}

impl Kind {
    /// All kinds that Brolly reads without `--gateway-api`.
    pub const ALL: [Self; 11] = [
        Self::Pool,
        Self::Backend,
        Self::Route,
        Self::Listener,
        Self::Ingress,
        Self::IngressClass,
        Self::Service,
        Self::EndpointSlice,
        Self::Secret,
        Self::ConfigMap,
        Self::Lease,
    ];

    /// The kinds that `--gateway-api` adds.
    pub const GATEWAY_API: [Self; 12] = [
        Self::Namespace,
        Self::FilterSet,
        Self::ReferenceGrant,
        Self::GatewayClass,
        Self::Gateway,
        Self::ListenerSet,
        Self::BackendTLSPolicy,
        Self::HTTPRoute,
        Self::GRPCRoute,
        Self::TLSRoute,
        Self::TCPRoute,
        Self::UDPRoute,
    ];

    pub fn api_version(self) -> &'static str {
        match self {
            Self::Pool | Self::Backend | Self::Route | Self::Listener | Self::FilterSet => api::API_VERSION,
            Self::Ingress | Self::IngressClass => "networking.k8s.io/v1",
            Self::Service | Self::Secret | Self::ConfigMap | Self::Namespace => "v1",
            Self::Lease => "coordination.k8s.io/v1",
            Self::EndpointSlice => "discovery.k8s.io/v1",
            Self::ReferenceGrant
            | Self::GatewayClass
            | Self::Gateway
            | Self::ListenerSet
            | Self::BackendTLSPolicy
            | Self::HTTPRoute
            | Self::GRPCRoute
            | Self::TLSRoute
            | Self::TCPRoute
            | Self::UDPRoute => api::gateway::API_VERSION,
        }
    }

    /// Empty for the core group.
    pub fn group(self) -> &'static str {
        self.api_version().split_once('/').map_or("", |(group, _)| group)
    }

    /// Whether this kind is one of Gateway API's CRDs.
    pub fn is_gateway_api(self) -> bool {
        self.api_version() == api::gateway::API_VERSION
    }

    pub fn is_gateway_route(self) -> bool {
        matches!(self, Self::HTTPRoute | Self::GRPCRoute | Self::TLSRoute | Self::TCPRoute | Self::UDPRoute)
    }

    /// Whether this kind is one of Brolly's CRDs.
    pub fn is_custom(self) -> bool {
        self.api_version() == api::API_VERSION
    }

    /// Whether Brolly validates objects of this kind, writes their status and audits their changes.
    pub fn has_status(self) -> bool {
        self.is_custom() || self == Self::Ingress || (self.is_gateway_api() && self != Self::ReferenceGrant)
    }

    pub fn is_namespaced(self) -> bool {
        !matches!(self, Self::Listener | Self::IngressClass | Self::Namespace | Self::GatewayClass)
    }

    /// Whether an object of this kind is fetched only if another refers to it.
    pub fn is_on_demand(self) -> bool {
        matches!(self, Self::Secret | Self::ConfigMap | Self::Lease)
    }

    pub fn resource(self) -> ApiResource {
        let (group, version) = self.api_version().rsplit_once('/').unwrap_or(("", self.api_version()));
        ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, &self.to_string()))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id {
    pub kind: Kind,
    pub key: Key,
}

impl Id {
    pub fn new(kind: Kind, key: &Key) -> Self {
        Self { kind, key: key.clone() }
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind, self.key)
    }
}

#[derive(Clone, Debug)]
pub struct Object {
    pub id: Id,
    /// The Pool of a Backend or a Route, the Service of an EndpointSlice, or the Namespace of a ReferenceGrant.
    pub parent: Option<Id>,
    /// The objects that this one refers to, other than its parent and Services.
    pub references: Box<[Id]>,
    pub class: Option<Box<str>>,
    /// Seconds since the epoch.
    pub created: Option<i64>,
    pub content: Content,
    /// Set if decoding failed: the error, and the spec as it was written.
    pub decode_error: Option<Box<(Problem, Value)>>,
    /// A hash of the fields above, which are all that the compiler reads.
    pub hash: u64,
    pub stored: Option<Box<Stored>>,
    pub origin: Option<Origin>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Content {
    Pool(Box<PoolSpec>),
    Backend(Box<BackendSpec>),
    /// If a Route or a Listener failed to decode, only its placement fields (such as `match` or `address`) are set.
    Route(Box<RouteSpec>),
    Listener(Box<ListenerSpec>),
    FilterSet(Box<api::FilterSetSpec>),
    Ingress(Box<Ingress>),
    IngressClass(IngressClass),
    Service(Box<Service>),
    Slice(Slice),
    Secret(Box<Secret>),
    ConfigMap(Box<ConfigMap>),
    Lease(Lease),
    Namespace(api::gateway::Namespace),
    ReferenceGrant(Box<api::gateway::ReferenceGrant>),
    /// If one of these failed to decode, only the fields that name its class, parents or targets are set.
    GatewayClass(Box<api::gateway::GatewayClass>),
    Gateway(Box<api::gateway::Gateway>),
    ListenerSet(Box<api::gateway::ListenerSet>),
    BackendTlsPolicy(Box<api::gateway::BackendTlsPolicy>),
    HttpRoute(Box<api::gateway::HttpRoute>),
    GrpcRoute(Box<api::gateway::GrpcRoute>),
    /// A TLSRoute, a TCPRoute or a UDPRoute.
    StreamRoute(Box<api::gateway::StreamRoute>),
    Unreadable,
}

/// The metadata and status that the API server stores for an object whose status Brolly writes.
#[derive(Clone, Debug)]
pub struct Stored {
    pub uid: Box<str>,
    pub generation: i64,
    pub resource_version: Box<str>,
    /// The field managers of the spec, each with the time of its last write in seconds since the epoch.
    pub writers: Box<[(Box<str>, i64)]>,
    /// The user that the chart's admission policy has named for this generation.
    pub changed_by: Option<Box<str>>,
    pub(super) status: CompressedJson,
}

impl Stored {
    /// A status that cannot be decoded is treated as empty, so the status writer replaces it.
    pub fn status<T: serde::de::DeserializeOwned + Default>(&self) -> T {
        self.status.decode().unwrap_or_default()
    }
}

impl Object {
    pub fn uid(&self) -> Option<&str> {
        self.stored.as_ref().map(|stored| &*stored.uid)
    }

    /// The object itself if it is a Pool, or else the Pool that it names.
    pub fn pool(&self) -> Option<&Id> {
        [&self.id].into_iter().chain(&self.parent).find(|id| id.kind == Kind::Pool)
    }

    /// The Service for which this Pool asks to be the default.
    pub fn claimed_service(&self) -> Option<Id> {
        let Content::Pool(spec) = &self.content else { return None };
        Some(Id { kind: Kind::Service, key: self.id.key.sibling(&spec.claimed_port()?.name) })
    }

    pub fn problem(&self) -> Option<&Problem> {
        self.decode_error.as_ref().map(|decode_error| &decode_error.0)
    }

    /// The decoding error to report when `content` is not the variant of the object's kind.
    pub fn decode_error(&self) -> Problem {
        self.problem().cloned().unwrap_or_else(|| Problem::invalid("spec", "is unreadable"))
    }

    /// The spec with its defaults filled in or, if decoding failed, as it was written.
    pub fn spec(&self) -> Value {
        self.decode_error
            .as_ref()
            .map_or_else(|| serde_json::json!(self.content), |decode_error| decode_error.1.clone())
    }
}

/// The position of an object in a manifest file.
#[derive(Clone, Debug)]
pub struct Origin {
    pub file: Arc<Path>,
    pub document: usize,
    /// The index within a `kind: List`.
    pub item: Option<usize>,
}
