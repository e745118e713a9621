//! The Events for changes of health and validity.
//!
//! The Events are derived from the difference between the stored status and the new one. So they are rate-limited along
//! with status writes, and a restart or a new leader does not repeat them.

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
    let mut notes: Vec<Note> = validity_change(old, new).into_iter().collect();
    if kind == Kind::Pool {
        let was_down: HashSet<_> = old.endpoints.iter().filter(|old| is_down(old)).map(identity).collect();
        // An endpoint that does not fit in the stored status would be reported as newly down on every write.
        let went_down = new
            .endpoints
            .iter()
            .take(MAX_LISTED_ENDPOINTS)
            .filter(|now| is_down(now) && !was_down.contains(&identity(now)));
        let came_up = new.endpoints.iter().filter(|now| !is_down(now) && was_down.contains(&identity(now)));
        let healthy = new.healthy.as_deref().unwrap_or_default();
        notes.extend(
            describe(went_down, "down")
                .map(|text| Note::warning("EndpointDown", format!("{text} ({healthy} healthy)"))),
        );
        notes.extend(
            describe(came_up, "back").map(|text| Note::normal("EndpointUp", format!("{text} ({healthy} healthy)"))),
        );
    }
    notes
}

fn validity_change(old: &Status, new: &Status) -> Option<Note> {
    let failed_condition = |status: &Status| {
        let mut conditions = status.conditions.iter().filter(|condition| {
            [ACCEPTED, RESOLVED_REFS].contains(&&*condition.type_) || condition.reason == BIND_FAILED
        });
        conditions
            .find(|condition| condition.status == "False")
            .map(|condition| (condition.reason.clone(), condition.message.clone()))
    };
    match (failed_condition(old), failed_condition(new)) {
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
