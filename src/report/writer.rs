//! Writes status: only as the leader, only where it differs, at a bounded rate, and again after a failure.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use futures_util::{StreamExt, future::BoxFuture, stream::FuturesUnordered};
use kube::{
    Api, Client,
    api::{DynamicObject, Patch, PatchParams},
};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep_until, timeout};

use super::{Events, Leadership, Note, Subject, WRITE_TIMEOUT, status_events};
use crate::{
    api::{MAX_LISTED_ENDPOINTS, Status},
    source::{Id, Object},
};

const MAX_IN_FLIGHT: usize = 8;
/// Between any two writes.
const PACE: Duration = Duration::from_millis(10);
/// Before the first write after a change, so that objects applied together are judged together.
const GATHER: Duration = Duration::from_millis(200);
/// Between two writes to one object. It doubles with each failure.
const REST: Duration = Duration::from_secs(1);
const LONGEST_REST: Duration = Duration::from_secs(16);

pub struct StatusWriter {
    client: Client,
    replica: String,
    events: Events,
    leadership: Leadership,
    /// Objects whose status may be out of date, by when to look at them.
    schedule: BTreeSet<(Instant, Id)>,
    scheduled: HashMap<Id, Instant>,
    /// What a new leader has yet to look at. It yields to `schedule`, so news does not queue behind it.
    backlog: Vec<Id>,
    /// Objects written lately: when, and how long each must rest.
    resting: HashMap<Id, (Instant, Duration)>,
    next_write: Instant,
    in_flight: FuturesUnordered<BoxFuture<'static, (Id, bool)>>,
}

impl StatusWriter {
    pub fn new(client: Client, replica: String, events: Events, leadership: Leadership) -> Self {
        let (schedule, scheduled, backlog, resting, in_flight) = Default::default();
        Self {
            client,
            replica,
            events,
            leadership,
            schedule,
            scheduled,
            backlog,
            resting,
            next_write: Instant::now(),
            in_flight,
        }
    }

    pub fn mark(&mut self, id: Id) {
        if *self.leadership.borrow() && !self.scheduled.contains_key(&id) {
            let due = self.rested(&id).max(Instant::now() + GATHER);
            self.scheduled.insert(id.clone(), due);
            self.schedule.insert((due, id));
        }
    }

    /// The next object to look at. `None` means that this replica has become the leader, and should [`Self::review`] all.
    /// Cancel-safe.
    pub async fn next(&mut self) -> Option<Id> {
        loop {
            let earliest = if self.backlog.is_empty() {
                self.schedule.first().map(|(due, _)| *due)
            } else {
                Some(self.next_write)
            };
            let due = earliest.filter(|_| self.in_flight.len() < MAX_IN_FLIGHT).map(|due| due.max(self.next_write));
            tokio::select! {
                biased;
                Ok(()) = self.leadership.changed() => {
                    (self.schedule, self.scheduled, self.resting, self.backlog) = Default::default();
                    if *self.leadership.borrow() {
                        return None;
                    }
                }
                Some((id, written)) = self.in_flight.next() => self.settle(id, written),
                () = wait_until(due) => if let Some(id) = self.pop() {
                    return Some(id);
                },
            }
        }
    }

    pub fn review(&mut self, all: impl Iterator<Item = Id>) {
        self.backlog = all.collect();
    }

    fn rested(&self, id: &Id) -> Instant {
        self.resting.get(id).map_or_else(Instant::now, |(since, rest)| *since + *rest)
    }

    fn pop(&mut self) -> Option<Id> {
        let now = Instant::now();
        if self.schedule.first().is_none_or(|(due, _)| *due > now) {
            return self.backlog.pop();
        }
        let (_, id) = self.schedule.pop_first()?;
        self.scheduled.remove(&id);
        if self.schedule.is_empty() {
            self.resting.retain(|_, (since, _)| now < *since + LONGEST_REST * 2);
        }
        Some(id)
    }

    fn settle(&mut self, id: Id, written: bool) {
        let rest = self.resting.get(&id).filter(|_| !written).map_or(REST, |(_, rest)| LONGEST_REST.min(*rest * 2));
        self.resting.insert(id.clone(), (Instant::now(), rest));
        if !written {
            self.mark(id);
        }
    }

    pub fn write(&mut self, subject: &Subject<'_>) {
        let Some(stored) = &subject.object.stored else { return };
        let old: Status = stored.status();
        let mut new = subject.status(&old, &self.replica, jiff::Timestamp::now());
        let notes = status_events::between(subject.object.id.kind, &old, &new);
        new.endpoints.truncate(MAX_LISTED_ENDPOINTS);
        if new != old {
            self.send(subject.object, json!(new), notes);
        }
    }

    /// For an Ingress, whose status is no more than an address.
    pub fn write_address(&mut self, object: &Object, status: Value) {
        if object.stored.as_ref().is_some_and(|stored| stored.status::<Value>() != status) {
            self.send(object, status, Vec::new());
        }
    }

    /// The notes follow if it is written.
    fn send(&mut self, object: &Object, new: Value, notes: Vec<Note>) {
        let Some(stored) = &object.stored else { return };
        let (object, id) = (object.clone(), object.id.clone());
        // With the version as a precondition, it is known what is replaced, so no Event is sent twice.
        let version = stored.resource_version.clone();
        let patch = json!({
            "apiVersion": id.kind.api_version(),
            "kind": id.kind.to_string(),
            "metadata": {"resourceVersion": version},
            "status": new,
        });
        let api: Api<DynamicObject> = match id.key.namespace() {
            "" => Api::all_with(self.client.clone(), &id.kind.resource()),
            namespace => Api::namespaced_with(self.client.clone(), namespace, &id.kind.resource()),
        };
        let events = self.events.clone();
        self.next_write = Instant::now() + PACE;
        self.resting.entry(id.clone()).or_insert((Instant::now(), REST)).0 = Instant::now();
        self.in_flight.push(Box::pin(async move {
            let (params, patch) = (PatchParams::apply(super::MANAGER).force(), Patch::Apply(patch));
            let error = match timeout(WRITE_TIMEOUT, api.patch_status(id.key.name(), &params, &patch)).await {
                Ok(Ok(_)) => {
                    notes
                        .into_iter()
                        .enumerate()
                        .for_each(|(at, note)| events.record(&object, format_args!("{version} {at}"), note));
                    return (id, true);
                }
                // The object has changed or gone since, and the watch is about to say so.
                Ok(Err(kube::Error::Api(status))) if [404, 409].contains(&status.code) => return (id, true),
                Ok(Err(error)) => error.to_string(),
                Err(elapsed) => elapsed.to_string(),
            };
            tracing::warn!(object = %id, error, "cannot write status");
            (id, false)
        }));
    }
}

/// Does not go through the timer for a time that has passed, which would cost a millisecond for each object.
async fn wait_until(due: Option<Instant>) {
    match due {
        Some(due) if due > Instant::now() => sleep_until(due).await,
        Some(_) => tokio::task::consume_budget().await,
        None => std::future::pending().await,
    }
}
