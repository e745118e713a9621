//! Sends Events. Every replica queues them and the leader sends, so that none is lost between two leaders.
//!
//! An Event's name follows from what it is about. The API server therefore refuses a second copy, whoever sends it.
//! What can happen again under the same name, as an Ingress's problems can, is counted in the Event's series.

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

use super::{Leadership, WRITE_TIMEOUT, fit};
use crate::{
    api::Problem,
    source::{Id, Object},
};

const QUEUE: usize = 10_000;
const MAX_NOTE_BYTES: usize = 1024;
const MAX_PROBLEMS: usize = 50;
const PACE: Duration = Duration::from_millis(10);
/// How long a replica holds on to an Event in case it becomes the leader: well over the time that an election takes.
const STANDBY: Duration = Duration::from_secs(60);
/// Two replicas that see something within this time have seen the same thing.
const SAME_MOMENT: SignedDuration = SignedDuration::from_secs(2);

#[derive(Debug, PartialEq)]
pub struct Note {
    warning: bool,
    reason: String,
    text: String,
}

impl Note {
    pub fn normal(reason: impl Into<String>, text: impl AsRef<str>) -> Self {
        Self { warning: false, reason: reason.into(), text: fit(text.as_ref(), MAX_NOTE_BYTES) }
    }

    pub fn valid() -> Self {
        Self::normal("Valid", "the spec is valid and all that it names exists")
    }

    pub fn warning(reason: impl Into<String>, text: impl AsRef<str>) -> Self {
        Self { warning: true, ..Self::normal(reason, text) }
    }
}

struct Queued {
    about: Id,
    uid: Box<str>,
    identity: u64,
    note: Note,
    /// Whether an Event of its name is taken to be about an earlier time.
    may_recur: bool,
    time: Timestamp,
    expires: Instant,
}

#[derive(Clone)]
pub struct Events {
    queue: mpsc::Sender<Queued>,
    unsent: watch::Sender<usize>,
    dropped: Arc<AtomicU64>,
}

impl Events {
    pub fn start(client: Client, replica: String, leadership: Leadership) -> Self {
        let (queue, queued) = mpsc::channel(QUEUE);
        let events = Self { queue, unsent: watch::Sender::new(0), dropped: Arc::default() };
        tokio::spawn(events.clone().send_all(queued, client, replica, leadership));
        events
    }

    /// `occasion` tells this Event from the object's others, and is the same on every replica.
    pub fn record(&self, object: &Object, occasion: impl std::fmt::Display, note: Note) {
        self.enqueue(object, occasion, note, false);
    }

    fn enqueue(&self, object: &Object, occasion: impl std::fmt::Display, note: Note, may_recur: bool) {
        let Some(uid) = object.uid() else { return };
        let identity = xxh3_64(format!("{uid} {} {occasion}", note.reason).as_bytes());
        let (about, time, expires) = (object.id.clone(), Timestamp::now(), Instant::now() + STANDBY);
        match self.queue.try_send(Queued { about, uid: uid.into(), identity, note, may_recur, time, expires }) {
            Ok(()) => self.unsent.send_modify(|unsent| *unsent += 1),
            Err(_) => drop(self.dropped.fetch_add(1, Relaxed)),
        }
    }

    /// One Warning for each problem that is new. Those found at the start are no news, so a restart repeats none.
    pub fn record_problems(&self, object: &Object, before: &[Problem], now: &[Problem], is_news: bool) {
        for problem in now.iter().filter(|problem| !before.contains(problem)).take(MAX_PROBLEMS) {
            self.enqueue(object, problem, Note::warning(problem.reason.to_string(), problem.to_string()), is_news);
        }
        if now.is_empty() && !before.is_empty() {
            self.enqueue(object, object.hash, Note::valid(), is_news);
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
        mut queue: mpsc::Receiver<Queued>,
        client: Client,
        replica: String,
        mut leadership: Leadership,
    ) {
        while let Some(queued) = queue.recv().await {
            // That is where the Events of objects without a namespace go.
            let namespace = Some(queued.about.key.namespace()).filter(|own| !own.is_empty()).unwrap_or("default");
            let api = Api::<Event>::namespaced(client.clone(), namespace);
            // A leader does not wait, so only the Events of a replica that stays in reserve expire.
            while timeout_at(queued.expires, leadership.wait_for(|leading| *leading)).await.is_ok_and(|led| led.is_ok())
            {
                match timeout(WRITE_TIMEOUT, queued.send(&api, &replica)).await {
                    Ok(Ok(())) => break,
                    Ok(Err(kube::Error::Api(status))) if status.code < 500 && status.code != 429 => {
                        self.dropped.fetch_add(1, Relaxed);
                        tracing::warn!(object = %queued.about, error = status.message, "an Event was refused");
                        break;
                    }
                    _ => sleep(Duration::from_secs(1)).await,
                }
            }
            self.unsent.send_modify(|unsent| *unsent = unsent.saturating_sub(1));
            if *leadership.borrow() {
                sleep(PACE).await;
            }
        }
    }
}

impl Queued {
    async fn send(&self, api: &Api<Event>, replica: &str) -> kube::Result<()> {
        match api.create(&PostParams::default(), &self.event(replica)).await {
            Err(kube::Error::Api(status)) if status.code == 409 && self.may_recur => self.count_again(api).await,
            Err(kube::Error::Api(status)) if status.code == 409 => Ok(()),
            other => other.map(drop),
        }
    }

    async fn count_again(&self, api: &Api<Event>) -> kube::Result<()> {
        let Event { series, event_time, .. } = api.get(&self.name()).await?;
        let (count, last) = series.map_or((1, event_time), |series| (series.count, Some(series.last_observed_time)));
        if last.is_none_or(|last| self.time.duration_since(last.0) > SAME_MOMENT) {
            let patch = json!({"series": {"count": count.saturating_add(1), "lastObservedTime": MicroTime(self.time)}});
            api.patch(&self.name(), &PatchParams::default(), &Patch::Merge(patch)).await?;
        }
        Ok(())
    }

    fn name(&self) -> String {
        let name = self.about.key.name();
        format!("{}.{:016x}", name[..name.len().min(200)].trim_end_matches(['.', '-']), self.identity)
    }

    fn event(&self, replica: &str) -> Event {
        let Id { kind, key } = &self.about;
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
            reporting_instance: Some(fit(replica, 128)),
            ..Event::default()
        }
    }
}
