//! Evidence from what Brolly has written to the cluster, for a user who cannot ask a running replica.

use std::collections::HashMap;

use serde_json::Value;

use super::{
    health_evidence::{Endpoint, Evidence, Source},
    pool::Destination,
    unreadable_objects::Reported,
};
use crate::{
    api::Status,
    report::endpoint_status::{self, NOT_READY, ObservedEndpoint, is_down},
    source::{Id, Kind, Object, Objects},
};

/// One of Brolly's Events.
pub struct Event {
    pub uid: String,
    /// When it last occurred.
    pub time: jiff::Timestamp,
    pub is_warning: bool,
    pub reason: String,
    pub note: String,
}

/// The Events of each object by its UID, oldest first.
#[derive(Default)]
pub struct Events(HashMap<String, Vec<Event>>);

impl Events {
    pub fn new(mut events: Vec<Event>) -> Self {
        events.sort_by_key(|event| event.time);
        let mut by_uid = HashMap::<_, Vec<_>>::new();
        events.into_iter().for_each(|event| by_uid.entry(event.uid.clone()).or_default().push(event));
        Self(by_uid)
    }

    fn of(&self, object: &Object) -> &[Event] {
        object.uid().and_then(|uid| self.0.get(uid)).map_or(&[], Vec::as_slice)
    }

    /// Whether Brolly has reported on the object's current spec, which shows that Brolly serves its class.
    pub fn show_that_brolly_serves(&self, object: &Object) -> bool {
        let Some(stored) = &object.stored else { return false };
        let written = stored.writers.iter().map(|(_, time)| *time).max().unwrap_or(0);
        // Events expire. Without any, an address in the status at least shows that some controller serves the Ingress.
        let has_address = || stored.status::<Value>().pointer("/loadBalancer/ingress/0").is_some();
        current_status(object).is_some()
            || self.of(object).last().map_or_else(has_address, |it| it.time.as_second() >= written)
    }

    /// The warnings that still stand: an object's false conditions or, for an Ingress, its Events.
    pub fn warnings(&self, objects: &Objects) -> HashMap<Id, Vec<Reported>> {
        let all = objects.ids().filter_map(|id| objects.get(id)).map(|object| {
            if object.id.kind.is_gateway_route() {
                return (object.id.clone(), failed_conditions(&parent_statuses(object)));
            }
            let Some(status) = current_status(object) else { return (object.id.clone(), self.standing(object)) };
            let failed = status.conditions.into_iter().filter(|it| it.status == "False" && it.type_ != "Ready");
            (object.id.clone(), failed.map(|it| Reported { reason: it.reason, message: it.message }).collect())
        });
        all.filter(|(_, warnings)| !warnings.is_empty()).collect()
    }

    fn standing(&self, object: &Object) -> Vec<Reported> {
        let mut standing = Vec::<Reported>::new();
        for Event { is_warning, reason, note, .. } in self.of(object) {
            match &**reason {
                "Valid" => standing.retain(|it| it.reason.starts_with("Certificate")),
                "CertificateValid" => standing.retain(|it| !it.reason.starts_with("Certificate")),
                _ if *is_warning => standing.push(Reported { reason: reason.clone(), message: note.clone() }),
                _ => {}
            }
        }
        standing
    }

    /// Why the latest Event about an endpoint says that it is down.
    fn why_down(&self, object: &Object, endpoint: &ObservedEndpoint) -> Option<String> {
        let start = format!("{} is ", super::pool::label(&endpoint.status));
        let latest =
            self.of(object).iter().rfind(|it| it.reason.starts_with("Endpoint") && it.note.starts_with(&start))?;
        let cause = latest.note[start.len()..].strip_prefix("down")?.trim_start_matches(": ");
        // The note ends with a summary such as "(1/2 healthy in Service web:80)".
        let cause = cause.rsplit_once(" (").map_or(cause, |(cause, _)| cause);
        // Readiness is known from the EndpointSlices, which are more current.
        (!cause.starts_with("the pod is not ready")).then(|| cause.into())
    }
}

/// The entries of `status.parents`, for a route of Gateway API.
pub fn parent_statuses(route: &Object) -> Vec<Value> {
    let status = route.stored.as_ref().map(|stored| stored.status::<Value>()).unwrap_or_default();
    status["parents"].as_array().cloned().unwrap_or_default()
}

fn failed_conditions(statuses: &[Value]) -> Vec<Reported> {
    let conditions = statuses.iter().flat_map(|status| status["conditions"].as_array().into_iter().flatten());
    let failed = conditions.filter(|condition| condition["status"] == "False");
    failed
        .filter_map(|it| {
            Some(Reported { reason: it["reason"].as_str()?.into(), message: it["message"].as_str()?.into() })
        })
        .collect()
}

fn current_status(object: &Object) -> Option<Status> {
    let stored = object.stored.as_ref().filter(|_| object.id.kind.is_custom())?;
    Some(stored.status::<Status>()).filter(|status| status.observed_generation == Some(stored.generation))
}

/// `events` is `None` if the objects come from files.
pub fn evidence<'a>(
    pools: impl Iterator<Item = &'a Destination>,
    objects: &Objects,
    events: Option<&Events>,
) -> Evidence {
    let endpoints = pools.map(|destination| {
        let mut all = endpoint_status::observe(&destination.pool, None);
        // No health check runs in this process, so only a cause means that an endpoint is down.
        all.iter_mut().for_each(|it| it.healthy = it.status.cause.is_none());
        if let Some((owner, events)) = objects.get(&destination.owner).zip(events) {
            match current_status(owner).filter(|_| owner.id.kind == Kind::Pool) {
                Some(status) => apply_status(status, destination.is_incomplete, &mut all),
                None => apply_events(owner, events, &mut all),
            }
        }
        (destination.key.clone(), all.into_iter().map(Endpoint::from).collect())
    });
    let source = if events.is_some() { Source::Reports } else { Source::Manifests };
    Evidence { source, endpoints: endpoints.collect(), ..Evidence::default() }
}

/// `is_incomplete` means that the user could not find all endpoints, so that those in the status are added.
fn apply_status(status: Status, is_incomplete: bool, all: &mut Vec<ObservedEndpoint>) {
    for status in status.endpoints {
        let known =
            all.iter().position(|it| endpoint_status::identity(&it.status) == endpoint_status::identity(&status));
        let reported = ObservedEndpoint { healthy: !is_down(&status), weighted: true, in_flight: 0, status };
        match known {
            Some(at) if all[at].status.state != NOT_READY && reported.status.state != NOT_READY => all[at] = reported,
            None if is_incomplete => all.push(reported),
            _ => {}
        }
    }
}

fn apply_events(owner: &Object, events: &Events, all: &mut [ObservedEndpoint]) {
    for endpoint in all.iter_mut().filter(|endpoint| endpoint.healthy) {
        if let Some(cause) = events.why_down(owner, endpoint) {
            (endpoint.healthy, endpoint.status.cause) = (false, Some(cause));
        }
    }
}
