//! The record of one request, and the access log that it ends up in.

use std::{
    borrow::Cow,
    cell::{Cell, RefCell},
    net::IpAddr,
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use http::{HeaderValue, Method, Uri, Version, header, request::Parts};
use serde::Serialize;
use tokio::time::Instant;

use super::{RouteSeries, WorkerId, log::Log};

pub struct Record {
    pub started: Instant,
    pub series: Option<Arc<RouteSeries>>,
    pub status: u16,
    pub error: Option<&'static str>,
    pub bytes_sent: u64,
    counted: bool,
    /// Gathered only if it may be logged or sampled.
    pub(super) details: Option<Box<Details>>,
}

pub(super) struct Details {
    pub client: IpAddr,
    pub method: Method,
    pub uri: Uri,
    version: Version,
    pub host: Option<HeaderValue>,
    user_agent: Option<HeaderValue>,
    pub trail: Rc<Trail>,
}

/// Where a request has been sent.
#[derive(Default)]
pub struct Trail {
    attempts: Cell<u32>,
    /// The backend and the endpoint.
    latest: RefCell<Option<(Arc<str>, Arc<str>)>>,
}

impl Trail {
    pub fn attempt(&self, backend: &Arc<str>, endpoint: &Arc<str>) {
        self.attempts.set(self.attempts.get() + 1);
        self.lead_to(backend, endpoint);
    }

    /// Names the endpoint that answered, which after a hedge need not be the last one asked.
    pub fn lead_to(&self, backend: &Arc<str>, endpoint: &Arc<str>) {
        self.latest.replace(Some((backend.clone(), endpoint.clone())));
    }

    pub(super) fn latest(&self) -> Option<(Arc<str>, Arc<str>)> {
        self.latest.borrow().clone()
    }
}

impl Record {
    pub fn new(status: u16) -> Self {
        Self {
            started: Instant::now(),
            series: None,
            status,
            error: None,
            bytes_sent: 0,
            counted: false,
            details: None,
        }
    }

    /// Notes what the access log says of the request itself.
    pub fn describe(&mut self, head: &Parts, client: IpAddr) {
        self.details = Some(Box::new(Details {
            client,
            method: head.method.clone(),
            uri: head.uri.clone(),
            version: head.version,
            host: head.headers.get(header::HOST).cloned(),
            user_agent: head.headers.get(header::USER_AGENT).cloned(),
            trail: Rc::default(),
        }));
    }

    pub fn trail(&self) -> Option<Rc<Trail>> {
        self.details.as_ref().map(|details| details.trail.clone())
    }

    /// Adds the request to its route's metrics, and returns false if that has been done before.
    pub fn count(&mut self, worker: WorkerId, unrouted: &RouteSeries, now: Instant) -> bool {
        let is_first = !std::mem::replace(&mut self.counted, true);
        if is_first {
            self.series.as_deref().unwrap_or(unrouted).count(worker, self.status, now - self.started);
        }
        is_first
    }
}

/// One worker's access log. Lines leave in batches, so the writer's thread is woken rarely.
pub struct AccessLog {
    log: Log,
    batch: RefCell<Vec<u8>>,
}

const BATCH_BYTES: usize = 64 * 1024;
const BATCH_AGE: Duration = Duration::from_millis(50);

#[derive(Serialize)]
struct Line<'a> {
    #[serde(serialize_with = "in_milliseconds")]
    timestamp: jiff::Timestamp,
    level: &'static str,
    message: &'static str,
    client: IpAddr,
    method: &'a str,
    host: Option<Cow<'a, str>>,
    /// Without the query, which often holds secrets.
    path: &'a str,
    protocol: &'static str,
    status: u16,
    bytes_sent: u64,
    duration_ms: f64,
    route: Option<&'a str>,
    pool: Option<&'a str>,
    backend: Option<Arc<str>>,
    endpoint: Option<Arc<str>>,
    attempts: u32,
    error: Option<&'static str>,
    user_agent: Option<Cow<'a, str>>,
}

fn in_milliseconds<S: serde::Serializer>(time: &jiff::Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{time:.3}"))
}

impl AccessLog {
    pub fn new(log: Log) -> Rc<Self> {
        Rc::new(Self { log, batch: RefCell::default() })
    }

    pub fn write(self: &Rc<Self>, record: &Record, now: Instant) {
        let Some(details) = &record.details else { return };
        fn text(value: &Option<HeaderValue>) -> Option<Cow<'_, str>> {
            value.as_ref().map(|value| String::from_utf8_lossy(value.as_bytes()))
        }
        let (backend, endpoint) = details.trail.latest.take().unzip();
        let line = Line {
            timestamp: jiff::Timestamp::now(),
            level: "INFO",
            message: "request",
            client: details.client,
            method: details.method.as_str(),
            host: text(&details.host),
            path: details.uri.path(),
            protocol: match details.version {
                Version::HTTP_2 => "HTTP/2",
                Version::HTTP_10 => "HTTP/1.0",
                _ => "HTTP/1.1",
            },
            status: record.status,
            bytes_sent: record.bytes_sent,
            duration_ms: (now - record.started).as_micros() as f64 / 1e3,
            route: record.series.as_ref().map(|series| &*series.route),
            pool: record.series.as_ref().map(|series| &*series.pool).filter(|pool| !pool.is_empty()),
            backend,
            endpoint,
            attempts: details.trail.attempts.get(),
            error: record.error,
            user_agent: text(&details.user_agent),
        };
        let mut batch = self.batch.borrow_mut();
        if batch.is_empty() {
            let log = self.clone();
            tokio::task::spawn_local(async move {
                tokio::time::sleep(BATCH_AGE).await;
                log.flush();
            });
        }
        let _ = serde_json::to_writer(&mut *batch, &line);
        batch.push(b'\n');
        if batch.len() >= BATCH_BYTES {
            self.log.send(std::mem::take(&mut batch));
        }
    }

    pub fn flush(&self) {
        let batch = self.batch.take();
        if !batch.is_empty() {
            self.log.send(batch);
        }
    }
}
