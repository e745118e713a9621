//! The endpoints of a pool, as status, Events and the dashboard show them.

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use crate::{
    api::EndpointStatus,
    object_key::Key,
    snapshot::Snapshot,
    upstream::{CircuitState, Member, Pool, State},
};

pub const NOT_READY: &str = "NotReady";
/// A message names at most this many endpoints.
const MAX_NAMED: usize = 5;

/// An endpoint's current state.
pub struct ObservedEndpoint {
    pub status: EndpointStatus,
    pub healthy: bool,
    /// Whether it would get requests if it were healthy.
    pub weighted: bool,
    pub in_flight: u32,
}

/// The endpoints and then the pods that are not ready. `only` selects those of one Backend.
///
/// This is one replica's view. [`super::FleetHealth::observe`] adds that of its peers.
pub fn observe(pool: &Pool, only: Option<&Key>) -> Vec<ObservedEndpoint> {
    let backends = pool.backends.iter().filter(|backend| only.is_none() || backend.key.as_ref() == only);
    let members = backends.clone().flat_map(|backend| &pool.members[backend.members.clone()]);
    let not_ready = backends.flat_map(|backend| {
        backend.not_ready.iter().map(|pod| {
            let status = EndpointStatus {
                address: pod.target.address.to_string(),
                backend: backend.key.as_ref().map(|key| key.name().into()),
                pod: pod.pod.as_deref().map(Into::into),
                state: NOT_READY.into(),
                circuit: None,
                cause: Some("the pod is not ready".into()),
                since: None,
            };
            ObservedEndpoint { status, healthy: false, weighted: false, in_flight: 0 }
        })
    });
    members.map(|member| observe_member(pool, member)).chain(not_ready).collect()
}

pub(super) fn observe_member(pool: &Pool, member: &Member) -> ObservedEndpoint {
    let report = pool.report(member);
    let status = EndpointStatus {
        address: member.address().into(),
        backend: pool.backend_key(member).map(|key| key.name().into()),
        pod: member.pod.as_deref().map(Into::into),
        state: report.state.into(),
        circuit: report.circuit.map(|position| position.name().into()),
        cause: report.cause.filter(|_| !report.usable).map(|cause| super::truncate(&cause, 256)),
        since: Some(in_seconds(report.since)),
    };
    let weighted = member.weight > 0.0 || !report.usable;
    ObservedEndpoint { status, healthy: report.usable, weighted, in_flight: member.in_flight() }
}

/// The pools to which the routes of an Ingress or of a Gateway API route send requests, with those of its canaries.
pub fn pools_of_ingress<'a>(ingress: &Key, routes: &[Key], snapshot: &'a Snapshot) -> BTreeMap<&'a Key, &'a Pool> {
    let actions = routes.iter().filter_map(|key| snapshot.routes.get(key)?.config.action.as_ref());
    let keys = actions.flat_map(|action| {
        let canaries = action
            .filters
            .iter()
            .flat_map(|chain| chain.pools())
            .filter(|(via, _)| matches!(*via, "canary" | "backendRef"));
        canaries.map(|(_, key)| key).chain(&action.pool)
    });
    // The controller's default backend is not part of the Ingress.
    let own = keys.filter(|key| key.ingress().is_none_or(|owner| owner == *ingress));
    own.filter_map(|key| Some((key, &**snapshot.pools.get(key)?))).collect()
}

/// A pool as its user knows it, such as `Pool web` or, for a pool of an Ingress, `Service web:80`.
pub fn pool_name(key: &Key) -> String {
    match key.name().split(':').collect::<Vec<_>>()[..] {
        [name] => format!("Pool {name}"),
        ["service", service, port, ..] => format!("Service {service}:{port}"),
        [_, _, service, port] | [_, _, service, port, "challenge"] | [_, _, _, service, port] => {
            format!("Service {service}:{port}")
        }
        _ => format!("pool {}", key.name()),
    }
}

pub fn identity(endpoint: &EndpointStatus) -> (String, Option<String>) {
    (endpoint.address.clone(), endpoint.backend.clone())
}

pub fn is_down(endpoint: &EndpointStatus) -> bool {
    ![State::Healthy, State::Unknown].iter().any(|state| state.name() == endpoint.state)
        || endpoint.circuit.as_ref().is_some_and(|circuit| circuit != CircuitState::Closed.name())
}

/// As in `10.0.0.7:80 (pod web-1) is down: the pod is not ready`.
pub fn describe(endpoint: &EndpointStatus, verb: &str) -> String {
    let pod = endpoint.pod.as_ref().map(|pod| format!(" (pod {pod})")).unwrap_or_default();
    let cause = endpoint.cause.as_ref().map(|cause| format!(": {cause}")).unwrap_or_default();
    format!("{}{pod} is {verb}{cause}", endpoint.address)
}

/// Names the endpoints that are down, with their causes. `None` if there are none.
pub fn describe_down<'a>(endpoints: impl IntoIterator<Item = &'a ObservedEndpoint>) -> Option<String> {
    let mut down = endpoints.into_iter().filter(|endpoint| !endpoint.healthy);
    let mut parts = Vec::from_iter(down.by_ref().take(MAX_NAMED).map(|endpoint| describe(&endpoint.status, "down")));
    parts.extend(Some(down.count()).filter(|more| *more > 0).map(|more| format!("{more} more are down")));
    (!parts.is_empty()).then(|| parts.join("; "))
}

/// `summary`, followed by the endpoints that are down.
pub fn with_causes(summary: &str, endpoints: &[ObservedEndpoint]) -> String {
    describe_down(endpoints).map_or_else(|| summary.into(), |causes| format!("{summary}: {causes}"))
}

/// Truncates to whole seconds as the API server does, so that a stored status compares equal.
pub fn in_seconds(time: Timestamp) -> Time {
    Time(Timestamp::from_second(time.as_second()).unwrap_or(time))
}
