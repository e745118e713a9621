//! Sends Events. Every replica queues them and the leader sends, so that none is lost between two leaders.
//!
//! An Event's name is derived from its content, so the API server rejects a duplicate from any replica. An Event that
//! can recur under the same name, such as an Ingress's problem, increments the count of its series.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::{
    api::{core::v1::ObjectReference, events::v1::Event},
    apimachinery::pkg::apis::meta::v1::{MicroTime, ObjectMeta},
};
use kube::{
    Api, Client,
    api::{Patch, PatchParams, PostParams},
};
use serde_json::json;
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep, timeout, timeout_at},
};
use xxhash_rust::xxh3::xxh3_64;

use super::{Leadership, WRITE_TIMEOUT, fleet_health::without_replica_counts, truncate};
use crate::{
    api::Problem,
    source::{Id, Object},
};

const QUEUE_CAPACITY: usize = 10_000;
const MAX_NOTE_BYTES: usize = 1024;
const MAX_PROBLEMS: usize = 50;
const MIN_WRITE_INTERVAL: Duration = Duration::from_millis(10);
/// How long a follower keeps an Event in case it becomes the leader. This is much longer than an election takes.
const FOLLOWER_RETENTION: Duration = Duration::from_secs(60);
/// Observations by two replicas within this time count as one occurrence.
const DUPLICATE_WINDOW: SignedDuration = SignedDuration::from_secs(2);

#[derive(Debug, PartialEq)]
pub struct Note {
    warning: bool,
    reason: String,
    text: String,
}

impl Note {
    pub fn normal(reason: impl Into<String>, text: impl AsRef<str>) -> Self {
        Self { warning: false, reason: reason.into(), text: truncate(text.as_ref(), MAX_NOTE_BYTES) }
    }

    pub fn valid() -> Self {
        Self::normal("Valid", "the spec is valid and every object that it refers to exists")
    }

    pub fn warning(reason: impl Into<String>, text: impl AsRef<str>) -> Self {
        Self { warning: true, ..Self::normal(reason, text) }
    }
}

struct QueuedEvent {
    regarding: Id,
    uid: Box<str>,
    identity: u64,
    note: Note,
    /// Whether an existing Event with this name is an earlier occurrence, and not a duplicate.
    may_recur: bool,
    time: Timestamp,
    expires: Instant,
}

#[derive(Clone)]
pub struct Events {
    queue: mpsc::Sender<QueuedEvent>,
    unsent: watch::Sender<usize>,
    dropped: Arc<AtomicU64>,
}

impl Events {
    pub fn start(client: Client, replica: String, leadership: Leadership) -> Self {
        let (queue, queued) = mpsc::channel(QUEUE_CAPACITY);
        let events = Self { queue, unsent: watch::Sender::new(0), dropped: Arc::default() };
        tokio::spawn(events.clone().send_all(queued, client, replica, leadership));
        events
    }

    /// `dedup_key` distinguishes this Event from the object's other Events, and must be the same on every replica.
    pub fn record(&self, object: &Object, dedup_key: impl std::fmt::Display, note: Note) {
        self.enqueue(object, dedup_key, note, false);
    }

    /// Records an Event that is identified by its text. With `may_recur`, a repeat increments the Event's count.
    pub(super) fn record_by_text(&self, object: &Object, note: Note, may_recur: bool) {
        self.enqueue(object, without_replica_counts(&note.text).into_owned(), note, may_recur);
    }

    fn enqueue(&self, object: &Object, dedup_key: impl std::fmt::Display, note: Note, may_recur: bool) {
        let Some(uid) = object.uid() else { return };
        let identity = xxh3_64(format!("{uid} {} {dedup_key}", note.reason).as_bytes());
        let (regarding, time, expires) = (object.id.clone(), Timestamp::now(), Instant::now() + FOLLOWER_RETENTION);
        match self.queue.try_send(QueuedEvent { regarding, uid: uid.into(), identity, note, may_recur, time, expires })
        {
            Ok(()) => self.unsent.send_modify(|unsent| *unsent += 1),
            Err(_) => drop(self.dropped.fetch_add(1, Relaxed)),
        }
    }

    /// Records a Warning for each new problem. Problems found at startup do not count as recurrences, so a restart
    /// repeats no Event.
    pub fn record_problems(&self, object: &Object, before: &[Problem], now: &[Problem], after_startup: bool) {
        for problem in now.iter().filter(|problem| !before.contains(problem)).take(MAX_PROBLEMS) {
            self.enqueue(
                object,
                problem,
                Note::warning(problem.reason.to_string(), problem.to_string()),
                after_startup,
            );
        }
        if now.is_empty() && !before.is_empty() {
            self.enqueue(object, object.hash, Note::valid(), after_startup);
        }
    }

    pub fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
    }

    pub async fn flushed(&self) {
        let _ = self.unsent.subscribe().wait_for(|unsent| *unsent == 0).await;
    }

    async fn send_all(
        self,
        mut queue: mpsc::Receiver<QueuedEvent>,
        client: Client,
        replica: String,
        mut leadership: Leadership,
    ) {
        while let Some(queued) = queue.recv().await {
            // Kubernetes keeps the Events of cluster-scoped objects in the `default` namespace.
            let namespace = Some(queued.regarding.key.namespace()).filter(|own| !own.is_empty()).unwrap_or("default");
            let api = Api::<Event>::namespaced(client.clone(), namespace);
            // The leader never waits here, so only a follower's Events expire.
            while timeout_at(queued.expires, leadership.wait_for(|leading| *leading)).await.is_ok_and(|led| led.is_ok())
            {
                match timeout(WRITE_TIMEOUT, queued.send(&api, &replica)).await {
                    Ok(Ok(())) => break,
                    Ok(Err(kube::Error::Api(status))) if status.code < 500 && status.code != 429 => {
                        self.dropped.fetch_add(1, Relaxed);
                        tracing::warn!(object = %queued.regarding, error = status.message, "an Event was refused");
                        break;
                    }
                    // Someone has put a value that does not decode into the stored Event. Retrying would block the queue.
                    Ok(Err(kube::Error::SerdeError(_))) => {
                        self.dropped.fetch_add(1, Relaxed);
                        break;
                    }
                    _ => sleep(Duration::from_secs(1)).await,
                }
            }
            self.unsent.send_modify(|unsent| *unsent = unsent.saturating_sub(1));
            if *leadership.borrow() {
                sleep(MIN_WRITE_INTERVAL).await;
            }
        }
    }
}

impl QueuedEvent {
    async fn send(&self, api: &Api<Event>, replica: &str) -> kube::Result<()> {
        match api.create(&PostParams::default(), &self.event(replica)).await {
            Err(kube::Error::Api(status)) if status.code == 409 && self.may_recur => self.increment_series(api).await,
            Err(kube::Error::Api(status)) if status.code == 409 => Ok(()),
            other => other.map(drop),
        }
    }

    async fn increment_series(&self, api: &Api<Event>) -> kube::Result<()> {
        let Event { series, event_time, .. } = api.get(&self.name()).await?;
        let (count, last) = series.map_or((1, event_time), |series| (series.count, Some(series.last_observed_time)));
        if last.is_none_or(|last| self.time.duration_since(last.0) > DUPLICATE_WINDOW) {
            let patch = json!({"series": {"count": count.saturating_add(1), "lastObservedTime": MicroTime(self.time)}});
            api.patch(&self.name(), &PatchParams::default(), &Patch::Merge(patch)).await?;
        }
        Ok(())
    }

    fn name(&self) -> String {
        let name = self.regarding.key.name();
        format!("{}.{:016x}", name[..name.len().min(200)].trim_end_matches(['.', '-']), self.identity)
    }

    fn event(&self, replica: &str) -> Event {
        let Id { kind, key } = &self.regarding;
        Event {
            metadata: ObjectMeta { name: Some(self.name()), ..ObjectMeta::default() },
            regarding: Some(ObjectReference {
                api_version: Some(kind.api_version().into()),
                kind: Some(kind.to_string()),
                namespace: kind.is_namespaced().then(|| key.namespace().into()),
                name: Some(key.name().into()),
                uid: Some(self.uid.to_string()),
                ..ObjectReference::default()
            }),
            type_: Some(if self.note.warning { "Warning" } else { "Normal" }.into()),
            reason: Some(self.note.reason.clone()),
            note: Some(self.note.text.clone()),
            action: Some("Reconcile".into()),
            event_time: Some(MicroTime(self.time)),
            reporting_controller: Some(super::MANAGER.into()),
            reporting_instance: Some(truncate(replica, 128)),
            ..Event::default()
        }
    }
}
