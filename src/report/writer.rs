//! Writes status. Only the leader writes, and only a status that has changed. Writes are rate-limited and retried.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::Duration,
};

use futures_util::{StreamExt, future::BoxFuture, stream::FuturesUnordered};
use jiff::Timestamp;
use kube::{
    Client, Resource,
    api::{DynamicObject, Patch, PatchParams},
    core::Request,
};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep_until, timeout};

use super::{
    Events, FleetHealth, Leadership, Note, Subject, WRITE_TIMEOUT, ingress_health::IngressHealth, status_events,
};
use crate::{
    api::{MAX_LISTED_ENDPOINTS, Status},
    compile::Verdict,
    object_key::Key,
    source::{Id, Kind, Object},
    upstream::Pool,
};

const MAX_IN_FLIGHT: usize = 8;
/// The minimum interval between any two writes.
const MIN_WRITE_INTERVAL: Duration = Duration::from_millis(10);
/// The delay before the first write after a change, so that objects applied together are evaluated together.
const DEBOUNCE: Duration = Duration::from_millis(200);
/// The minimum interval between two writes to the same object. It doubles after each failure.
const COOLDOWN: Duration = Duration::from_secs(1);
const MAX_COOLDOWN: Duration = Duration::from_secs(16);
/// How often to look for certificates that have expired or are about to.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(5);

pub struct StatusWriter {
    client: Client,
    replica: String,
    events: Events,
    leadership: Leadership,
    /// The objects whose status may be out of date, ordered by when to check them.
    schedule: BTreeSet<(Instant, Id)>,
    scheduled: HashMap<Id, Instant>,
    /// The objects that a new leader has not checked yet. `schedule` has priority, so new changes do not wait for them.
    backlog: Vec<Id>,
    /// Recently written objects: the time of the write, and the cooldown before the next.
    cooldowns: HashMap<Id, (Instant, Duration)>,
    /// When each object must be checked again, because of the dates of its certificates.
    expiries: HashMap<Id, Timestamp>,
    next_expiry_check: Instant,
    ingress_health: IngressHealth,
    next_write: Instant,
    in_flight: FuturesUnordered<BoxFuture<'static, (Id, bool)>>,
}

impl StatusWriter {
    pub fn new(client: Client, replica: String, events: Events, leadership: Leadership) -> Self {
        let (schedule, scheduled, backlog, cooldowns, in_flight) = Default::default();
        Self {
            client,
            replica,
            events,
            leadership,
            schedule,
            scheduled,
            backlog,
            cooldowns,
            expiries: HashMap::new(),
            next_expiry_check: Instant::now(),
            ingress_health: IngressHealth::default(),
            next_write: Instant::now(),
            in_flight,
        }
    }

    pub fn mark(&mut self, id: Id) {
        if *self.leadership.borrow() && !self.scheduled.contains_key(&id) {
            let due = self.cooldown_end(&id).max(Instant::now() + DEBOUNCE);
            self.scheduled.insert(id.clone(), due);
            self.schedule.insert((due, id));
        }
    }

    /// Marks the Ingresses that send requests to this pool.
    pub fn mark_ingresses_of(&mut self, pool: &Key) {
        self.ingress_health.users_of(pool).iter().for_each(|key| self.mark(Id::new(Kind::Ingress, key)));
    }

    /// For an object that is deleted, or no longer served.
    pub fn forget(&mut self, id: &Id) {
        self.expiries.remove(id);
        if id.kind == Kind::Ingress {
            self.ingress_health.forget(&id.key);
        }
    }

    fn watch_expiry(&mut self, id: &Id, verdict: &Verdict, now: Timestamp) {
        self.expiries.remove(id);
        let next = verdict.certificates.iter().filter_map(|certificate| certificate.next_change(now)).min();
        self.expiries.extend(next.map(|time| (id.clone(), time)));
    }

    fn mark_expired(&mut self) {
        let now = Timestamp::now();
        let due: Vec<_> = self.expiries.extract_if(|_, time| *time <= now).collect();
        due.into_iter().for_each(|(id, _)| self.mark(id));
        self.next_expiry_check = Instant::now() + EXPIRY_INTERVAL;
    }

    /// The next object to check. `None` means that this replica has become the leader, and should pass every object to
    /// [`Self::review`]. Cancel-safe.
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
                                (self.schedule, self.scheduled, self.cooldowns, self.backlog) = Default::default();
            (self.expiries, self.ingress_health) = Default::default();
                                if *self.leadership.borrow() {
                                    return None;
                                }
                            }
                            Some((id, written)) = self.in_flight.next() => self.finish_write(id, written),
                            () = sleep_until(self.next_expiry_check), if !self.expiries.is_empty() => self.mark_expired(),
                            () = wait_until(due) => if let Some(id) = self.pop() {
                                return Some(id);
                            },
                        }
        }
    }

    pub fn review(&mut self, all: impl Iterator<Item = Id>) {
        if *self.leadership.borrow() {
            self.backlog = all.collect();
        }
    }

    fn cooldown_end(&self, id: &Id) -> Instant {
        self.cooldowns.get(id).map_or_else(Instant::now, |(since, cooldown)| *since + *cooldown)
    }

    fn pop(&mut self) -> Option<Id> {
        let now = Instant::now();
        if self.schedule.first().is_none_or(|(due, _)| *due > now) {
            return self.backlog.pop();
        }
        let (_, id) = self.schedule.pop_first()?;
        self.scheduled.remove(&id);
        if self.schedule.is_empty() {
            self.cooldowns.retain(|_, (since, _)| now < *since + MAX_COOLDOWN * 2);
        }
        Some(id)
    }

    fn finish_write(&mut self, id: Id, written: bool) {
        let cooldown = self
            .cooldowns
            .get(&id)
            .filter(|_| !written)
            .map_or(COOLDOWN, |(_, cooldown)| MAX_COOLDOWN.min(*cooldown * 2));
        self.cooldowns.insert(id.clone(), (Instant::now(), cooldown));
        if !written {
            self.mark(id);
        }
    }

    pub fn write(&mut self, subject: &Subject<'_>) {
        let Some(stored) = &subject.object.stored else { return };
        let (old, now): (Status, _) = (stored.status(), Timestamp::now());
        self.watch_expiry(&subject.object.id, &subject.verdict, now);
        let mut new = subject.status(&old, &self.replica, now);
        let notes = status_events::between(subject.object.id.kind, &old, &new);
        new.endpoints.truncate(MAX_LISTED_ENDPOINTS);
        if new != old {
            self.send(subject.object, json!(new), notes);
        }
    }

    /// Records the Events for an Ingress's endpoints and certificates. A new leader repeats none of them.
    pub fn report_health(
        &mut self,
        ingress: &Object,
        verdict: &Verdict,
        pools: &BTreeMap<&Key, &Pool>,
        health: &FleetHealth,
    ) {
        let (now, may_recur) = (Timestamp::now(), self.ingress_health.knows(&ingress.id.key));
        self.watch_expiry(&ingress.id, verdict, now);
        for note in self.ingress_health.update(&ingress.id.key, verdict, pools, health, now) {
            self.events.record_by_text(ingress, note, may_recur);
        }
    }

    /// Writes the status of an Ingress, which contains only addresses.
    pub fn write_address(&mut self, object: &Object, status: Value) {
        if object.stored.as_ref().is_some_and(|stored| stored.status::<Value>() != status) {
            self.send(object, status, Vec::new());
        }
    }

    /// Writes the status and, if that succeeds, records `notes` as Events.
    fn send(&mut self, object: &Object, new: Value, notes: Vec<Note>) {
        let Some(stored) = &object.stored else { return };
        let (object, id) = (object.clone(), object.id.clone());
        // The resource version is a precondition. So the write replaces exactly the status that `notes` were derived
        // from, and no Event is sent twice.
        let version = stored.resource_version.clone();
        let patch = json!({
            "apiVersion": id.kind.api_version(),
            "kind": id.kind.to_string(),
            "metadata": {"resourceVersion": version},
            "status": new,
        });
        let namespace = id.kind.is_namespaced().then(|| id.key.namespace());
        let requests = Request::new(DynamicObject::url_path(&id.kind.resource(), namespace));
        let (client, events) = (self.client.clone(), self.events.clone());
        self.next_write = Instant::now() + MIN_WRITE_INTERVAL;
        self.cooldowns.entry(id.clone()).or_insert((Instant::now(), COOLDOWN)).0 = Instant::now();
        self.in_flight.push(Box::pin(async move {
            let (params, patch) = (PatchParams::apply(super::MANAGER).force(), Patch::Apply(patch));
            // The response is not decoded, so odd metadata cannot make a successful write look like a failure.
            let write = async {
                let request = requests.patch_subresource("status", id.key.name(), &params, &patch);
                client.request_text(request.map_err(kube::Error::BuildRequest)?).await
            };
            let error = match timeout(WRITE_TIMEOUT, write).await {
                Ok(Ok(_)) => {
                    notes
                        .into_iter()
                        .enumerate()
                        .for_each(|(at, note)| events.record(&object, format_args!("{version} {at}"), note));
                    return (id, true);
                }
                // The object was changed or deleted in the meantime, and the watch will report that.
                Ok(Err(kube::Error::Api(status))) if [404, 409].contains(&status.code) => return (id, true),
                Ok(Err(error)) => error.to_string(),
                Err(elapsed) => elapsed.to_string(),
            };
            tracing::warn!(object = %id, error, "cannot write status");
            (id, false)
        }));
    }
}

/// Skips the timer if `due` has passed, because the timer would add a millisecond for each object.
async fn wait_until(due: Option<Instant>) {
    match due {
        Some(due) if due > Instant::now() => sleep_until(due).await,
        Some(_) => tokio::task::consume_budget().await,
        None => std::future::pending().await,
    }
}
