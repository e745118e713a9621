//! Lists a kind and then watches it, starting again after every failure.
//!
//! This replaces the kube crate's `watcher`, which fails a whole list if one item does not decode, and does not reveal
//! whether a quiet watch is still alive.

use std::{sync::Arc, time::Duration};

use http_body_util::BodyExt;
use kube::{
    Resource,
    api::{DynamicObject, ListParams, WatchParams},
    client::Body,
    core::{Request, Status},
};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::{
    sync::mpsc,
    time::{Instant, sleep, timeout},
};

use super::{list_item::Item, watch_health::Freshness, watched_kind::WatchedKind};
use crate::{
    object_key::Key,
    source::object::{Id, Kind, decode},
};

/// Brolly asks the API server to end each watch after this time.
const WATCH_DURATION: Duration = Duration::from_secs(45);
/// A request that is silent for longer than a whole watch has failed.
const READ_TIMEOUT: Duration = Duration::from_secs(55);
const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
const PAGE_SIZE: u32 = 500;
/// How long lists must answer 404 before the kind counts as not installed. A starting API server can answer 404 too.
const MISSING_CRD_GRACE: Duration = Duration::from_millis(500);
/// The same, for a watch that has already delivered objects, which would otherwise stop being served.
const REMOVED_CRD_GRACE: Duration = Duration::from_secs(60);

/// Which objects of a kind a watch covers.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Scope {
    Cluster,
    Namespace(Arc<str>),
    Object(Key),
}

pub enum Event<T> {
    /// Everything in the scope.
    Listed(Vec<T>),
    Put(T),
    Deleted(Id),
    /// The list was answered with 403. It will be retried.
    Forbidden,
    /// Any other failure. The request will be retried.
    Failed,
}

/// One watch. It decodes items into `T`, and sends each event as a message `M`.
pub struct Watch<T, M> {
    shared: Arc<WatchedKind>,
    scope: Scope,
    label_selector: Option<String>,
    decode: fn(Kind, Item) -> T,
    to_message: Box<dyn Fn(Event<T>) -> Option<M> + Send + Sync>,
    messages: mpsc::Sender<M>,
    freshness: Freshness,
    /// The resource version to resume from. `None` if a list is needed first.
    version: Option<String>,
    has_listed: bool,
    /// The CRD is not installed, and an empty list has been sent in its place.
    is_missing: bool,
    backoff: Duration,
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("the API server answered {}: {}", .0.code, .0.message)]
    Refused(Box<Status>),
    #[error("no response within {READ_TIMEOUT:?}")]
    Timeout(#[from] tokio::time::error::Elapsed),
    #[error("the response is malformed: {0}")]
    Malformed(#[from] serde_json::Error),
    #[error("the watch ended at once, without an event")]
    EndedEarly,
    #[error(transparent)]
    Request(#[from] kube::core::request::Error),
    #[error(transparent)]
    Transport(kube::Error),
}

#[derive(Deserialize)]
struct Page<'a> {
    metadata: Position,
    #[serde(borrow)]
    items: Option<Vec<&'a RawValue>>,
}

/// The start of any object, including a bookmark.
#[derive(Deserialize)]
struct Versioned {
    metadata: Position,
}

#[derive(Deserialize)]
struct Position {
    #[serde(rename = "resourceVersion")]
    version: String,
    #[serde(rename = "continue")]
    next_page: Option<String>,
}

#[derive(Deserialize)]
struct WatchLine<'a> {
    #[serde(rename = "type")]
    action: &'a str,
    object: &'a RawValue,
}

impl Scope {
    pub fn contains(&self, key: &Key) -> bool {
        match self {
            Self::Cluster => true,
            Self::Namespace(namespace) => **namespace == *key.namespace(),
            Self::Object(own) => own == key,
        }
    }

    pub fn namespace(&self) -> Option<&str> {
        match self {
            Self::Cluster => None,
            Self::Namespace(namespace) => Some(namespace),
            Self::Object(key) => Some(key.namespace()),
        }
    }
}

impl<T, M> Watch<T, M> {
    pub fn new(
        shared: Arc<WatchedKind>,
        scope: Scope,
        decode: fn(Kind, Item) -> T,
        messages: mpsc::Sender<M>,
        to_message: impl Fn(Event<T>) -> Option<M> + Send + Sync + 'static,
    ) -> Self {
        Self {
            freshness: shared.health.register(),
            shared,
            scope,
            label_selector: None,
            decode,
            to_message: Box::new(to_message),
            messages,
            version: None,
            has_listed: false,
            is_missing: false,
            backoff: FIRST_BACKOFF,
        }
    }

    pub fn with_labels(self, label_selector: Option<String>) -> Self {
        Self { label_selector, ..self }
    }

    /// Runs until the receiver of the messages is dropped.
    pub async fn run(mut self) {
        while !self.messages.is_closed() {
            let (was_listing, result) = match self.version.clone() {
                None => (true, self.list().await),
                Some(version) => (false, self.watch(&version).await),
            };
            let Err(error) = result else { continue };
            let code = if let Error::Refused(status) = &error { status.code } else { 0 };
            // These mean that the version is too old, invalid or too new for this server, or that the CRD is gone.
            if matches!(code, 400 | 404 | 410 | 504) {
                self.version = None;
            }
            match code {
                // An expired version is routine, and the list that follows catches up.
                410 => {}
                404 if self.shared.kind.is_custom() || self.shared.kind.is_gateway_api() => {
                    self.handle_missing_crd().await
                }
                403 if was_listing => self.report(&error, Event::Forbidden).await,
                _ => self.report(&error, Event::Failed).await,
            }
            if !self.is_missing || code != 404 {
                sleep(self.backoff.mul_f64(1.0 + fastrand::f64()).min(MAX_BACKOFF)).await;
                self.backoff = MAX_BACKOFF.min(self.backoff * 2);
            }
        }
    }

    /// Lists the newest version of the kind that the cluster serves.
    async fn list(&mut self) -> Result<(), Error> {
        let mut result = self.list_version(None).await;
        for version in self.shared.older_versions() {
            if matches!(&result, Err(Error::Refused(status)) if status.code == 404) {
                result = self.list_version(Some(version)).await;
            }
        }
        result
    }

    async fn list_version(&mut self, older_version: Option<&'static str>) -> Result<(), Error> {
        let shared = self.shared.clone();
        let permit = shared.lists.acquire().await;
        let path = DynamicObject::url_path(&shared.resource_in(older_version), self.scope.namespace());
        let (requests, mut objects) = (Request::new(path), Vec::new());
        let (field_selector, label_selector) = (self.field_selector(), self.label_selector.clone());
        let mut params = ListParams { field_selector, label_selector, ..ListParams::default().limit(PAGE_SIZE) };
        let version = loop {
            let request =
                if shared.kind.is_on_demand() { requests.list_metadata(&params) } else { requests.list(&params) };
            let text = timeout(READ_TIMEOUT, shared.client.request_text(request?)).await??;
            let Page { metadata, items } = serde_json::from_str(&text)?;
            let items = items.into_iter().flatten().filter_map(|json| self.parse(json));
            objects.extend(items.map(|item| (self.decode)(shared.kind, item)));
            params.continue_token = metadata.next_page.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                break metadata.version;
            }
        };
        drop(permit);
        shared.record_found(older_version);
        (self.version, self.has_listed, self.is_missing) = (Some(version), true, false);
        self.freshness.refresh();
        self.send(Event::Listed(objects)).await;
        Ok(())
    }

    async fn watch(&mut self, version: &str) -> Result<(), Error> {
        let params = WatchParams {
            field_selector: self.field_selector(),
            label_selector: self.label_selector.clone(),
            ..WatchParams::default().timeout(WATCH_DURATION.as_secs() as u32)
        };
        let requests = self.shared.requests(self.scope.namespace());
        let request = match self.shared.kind.is_on_demand() {
            true => requests.watch_metadata(&params, version)?,
            false => requests.watch(&params, version)?,
        };
        let (head, mut body) =
            timeout(READ_TIMEOUT, self.shared.client.send(request.map(Body::from))).await??.into_parts();
        if !head.status.is_success() {
            let text = timeout(READ_TIMEOUT, body.collect()).await??.to_bytes();
            let message = serde_json::from_slice::<Status>(&text).map(|status| status.message).unwrap_or_default();
            return Err(Error::Refused(Status::failure(&message, "").with_code(head.status.as_u16()).boxed()));
        }
        let (started, mut line, mut had_event) = (Instant::now(), Vec::new(), false);
        while let Some(frame) = timeout(READ_TIMEOUT, body.frame()).await? {
            let data = frame?.into_data().unwrap_or_default();
            for part in data.split_inclusive(|byte| *byte == b'\n') {
                line.extend(part);
                if part.ends_with(b"\n") {
                    self.handle_line(&std::mem::take(&mut line)).await?;
                    had_event = true;
                }
            }
        }
        // A watch that ran to its end confirms that nothing has changed. One that ended at once confirms nothing.
        if started.elapsed() >= MAX_BACKOFF {
            self.mark_healthy();
        } else if !had_event {
            return Err(Error::EndedEarly);
        }
        Ok(())
    }

    async fn handle_line(&mut self, line: &[u8]) -> Result<(), Error> {
        // If the line is malformed, resuming would deliver it again. Clearing the version makes a list follow instead.
        let version = self.version.take();
        let WatchLine { action, object } = serde_json::from_slice(line)?;
        if action == "ERROR" {
            self.version = version;
            return Err(Error::Refused(serde_json::from_str(object.get())?));
        }
        self.version = Some(serde_json::from_str::<Versioned>(object.get())?.metadata.version);
        self.mark_healthy();
        let event = match action {
            "ADDED" | "MODIFIED" => self.parse(object).map(|item| Event::Put((self.decode)(self.shared.kind, item))),
            "DELETED" => self.parse(object).map(|item| Event::Deleted(decode::id(self.shared.kind, &item.metadata))),
            _ => None,
        };
        if let Some(event) = event {
            self.send(event).await;
        }
        Ok(())
    }

    async fn handle_missing_crd(&mut self) {
        let grace = if self.has_listed { REMOVED_CRD_GRACE } else { MISSING_CRD_GRACE };
        if !self.shared.record_not_found(grace) {
            return;
        }
        if !std::mem::replace(&mut self.is_missing, true) {
            self.send(Event::Listed(Vec::new())).await;
        }
        // Brolly knows that there are no objects, so the watch is not stale while it waits for its turn to poll.
        let mut turn = std::pin::pin!(self.shared.wait_for_crd());
        while timeout(MAX_BACKOFF, &mut turn).await.is_err() {
            self.freshness.refresh();
        }
        self.freshness.refresh();
        self.backoff = FIRST_BACKOFF;
    }

    fn field_selector(&self) -> Option<String> {
        match &self.scope {
            Scope::Object(key) => Some(format!("metadata.name={}", key.name())),
            // Every node renews a Lease there every ten seconds.
            _ => (self.shared.kind == Kind::Lease).then(|| "metadata.namespace!=kube-node-lease".into()),
        }
    }

    fn parse(&self, json: &RawValue) -> Option<Item> {
        let skip = |problem: &_| {
            self.shared.health.count_error();
            tracing::warn!(kind = %self.shared.kind, error = %problem, "skipping an object that cannot be decoded");
        };
        Item::parse(json).inspect_err(skip).ok()
    }

    fn mark_healthy(&mut self) {
        self.freshness.refresh();
        self.backoff = FIRST_BACKOFF;
    }

    async fn report(&self, error: &Error, event: Event<T>) {
        let hint = matches!(event, Event::Forbidden).then_some("this account needs list and watch on that resource");
        self.shared.health.count_error();
        tracing::warn!(kind = %self.shared.kind, namespace = self.scope.namespace(), %error, hint, "watch failed");
        self.send(event).await;
    }

    async fn send(&self, event: Event<T>) {
        if let Some(message) = (self.to_message)(event) {
            let _ = self.messages.send(message).await;
        }
    }
}

impl From<kube::Error> for Error {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => Self::Refused(status),
            other => Self::Transport(other),
        }
    }
}
