//! The Events for changes of health and validity.
//!
//! The Events are derived from the difference between the stored status and the new one. So they are rate-limited along
//! with status writes, and a restart or a new leader does not repeat them.

use std::collections::HashSet;

use super::{
    Note,
    endpoint_status::{NOT_READY, describe, identity, is_down},
    fleet_health::without_replica_counts,
    status::{ACCEPTED, BIND_FAILED, RESOLVED_REFS},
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
        // Every new pod starts as not ready. Such a pod has no `since`, and causes no Event.
        let has_gone_down = |it: &EndpointStatus| is_down(it) && (it.state != NOT_READY || it.since.is_some());
        let was_down: HashSet<_> = old.endpoints.iter().filter(|old| has_gone_down(old)).map(identity).collect();
        // An endpoint that does not fit in the stored status would be reported as newly down on every write.
        let listed = new.endpoints.iter().take(MAX_LISTED_ENDPOINTS);
        let went_down = listed.filter(|now| has_gone_down(now) && !was_down.contains(&identity(now)));
        let came_up = new.endpoints.iter().filter(|now| !is_down(now) && was_down.contains(&identity(now)));
        let summary = format!("{} healthy", new.healthy.as_deref().unwrap_or_default());
        notes.extend(endpoint_notes(went_down.collect(), came_up.collect(), &summary));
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
        (None, None) => None,
        (Some(old), Some(new))
            if old.0 == new.0 && without_replica_counts(&old.1) == without_replica_counts(&new.1) =>
        {
            None
        }
        (_, Some((reason, message))) => Some(Note::warning(reason, message)),
        (_, None) => Some(Note::valid()),
    }
}

pub fn endpoint_notes(went_down: Vec<&EndpointStatus>, came_up: Vec<&EndpointStatus>, summary: &str) -> Vec<Note> {
    let down = lines(went_down, "down").map(|text| Note::warning("EndpointDown", format!("{text} ({summary})")));
    down.chain(lines(came_up, "back").map(|text| Note::normal("EndpointUp", format!("{text} ({summary})")))).collect()
}

fn lines(endpoints: Vec<&EndpointStatus>, verb: &str) -> impl Iterator<Item = String> {
    let mut lines: Vec<String> = endpoints.into_iter().map(|endpoint| describe(endpoint, verb)).collect();
    if lines.len() > MAX_ENDPOINT_EVENTS {
        let more = lines.drain(MAX_ENDPOINT_EVENTS - 1..).len();
        lines.push(format!("{more} more endpoints are {verb}"));
    }
    lines.into_iter()
}
