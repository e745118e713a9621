//! The Events for changes of health and validity.
//!
//! They come from the difference between the stored status and the one that replaces it. So they share its bounded
//! rate, and a restart or a new leader, which finds the status already written, has nothing to replay.

use std::collections::HashSet;

use super::{
    Note,
    status::{ACCEPTED, BIND_FAILED, RESOLVED_REFS, identity, is_down},
};
use crate::{
    api::{EndpointStatus, MAX_LISTED_ENDPOINTS, Status},
    source::Kind,
};

const MAX_ENDPOINT_EVENTS: usize = 10;

/// `new` lists all endpoints, also those that will not fit in the stored status.
pub fn between(kind: Kind, old: &Status, new: &Status) -> Vec<Note> {
    let mut notes: Vec<Note> = validity(old, new).into_iter().collect();
    if kind == Kind::Pool {
        let was_down: HashSet<_> = old.endpoints.iter().filter(|old| is_down(old)).map(identity).collect();
        // One that is down but not listed would look newly down each time.
        let fell = new
            .endpoints
            .iter()
            .take(MAX_LISTED_ENDPOINTS)
            .filter(|now| is_down(now) && !was_down.contains(&identity(now)));
        let rose = new.endpoints.iter().filter(|now| !is_down(now) && was_down.contains(&identity(now)));
        let healthy = new.healthy.as_deref().unwrap_or_default();
        notes.extend(
            describe(fell, "down").map(|text| Note::warning("EndpointDown", format!("{text} ({healthy} healthy)"))),
        );
        notes.extend(
            describe(rose, "back").map(|text| Note::normal("EndpointUp", format!("{text} ({healthy} healthy)"))),
        );
    }
    notes
}

fn validity(old: &Status, new: &Status) -> Option<Note> {
    let fault = |status: &Status| {
        let mut conditions = status.conditions.iter().filter(|condition| {
            [ACCEPTED, RESOLVED_REFS].contains(&&*condition.type_) || condition.reason == BIND_FAILED
        });
        conditions
            .find(|condition| condition.status == "False")
            .map(|condition| (condition.reason.clone(), condition.message.clone()))
    };
    match (fault(old), fault(new)) {
        (old, new) if old == new => None,
        (_, Some((reason, message))) => Some(Note::warning(reason, message)),
        (_, None) => Some(Note::valid()),
    }
}

fn describe<'a>(endpoints: impl Iterator<Item = &'a EndpointStatus>, verb: &str) -> impl Iterator<Item = String> {
    let line = |endpoint: &EndpointStatus| {
        let pod = endpoint.pod.as_ref().map(|pod| format!(" (pod {pod})")).unwrap_or_default();
        let cause = endpoint.cause.as_ref().map(|cause| format!(": {cause}")).unwrap_or_default();
        format!("{}{pod} is {verb}{cause}", endpoint.address)
    };
    let mut lines: Vec<String> = endpoints.map(line).collect();
    if lines.len() > MAX_ENDPOINT_EVENTS {
        let more = lines.drain(MAX_ENDPOINT_EVENTS - 1..).len();
        lines.push(format!("{more} more endpoints are {verb}"));
    }
    lines.into_iter()
}
