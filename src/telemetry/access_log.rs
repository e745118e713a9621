//! One worker's access log. Lines are sent in batches, so the writer thread is rarely woken.

use std::{borrow::Cow, cell::RefCell, fmt::Write, net::IpAddr, rc::Rc, time::Duration};

use http::{HeaderValue, Version};
use jiff::Timestamp;
use serde::Serialize;
use tokio::time::Instant;

use super::{Record, log::Log};

const BATCH_BYTES: usize = 64 * 1024;
const BATCH_AGE: Duration = Duration::from_millis(50);

pub struct AccessLog {
    log: Log,
    batch: RefCell<Vec<u8>>,
    /// The millisecond of the latest line, and the cached start of a line with that timestamp.
    line_prefix: RefCell<(i64, String)>,
}

/// Writes JSON fields. It is faster than deriving `Serialize`, which scans each field name for characters to escape.
macro_rules! append_fields {
    ($out:expr, $($name:ident: $value:expr,)*) => {$(
        $out.extend_from_slice(concat!(",\"", stringify!($name), "\":").as_bytes());
        Field::append_to($value, $out);
    )*};
}

trait Field: Serialize + Sized {
    fn append_to(self, out: &mut Vec<u8>) {
        let _ = serde_json::to_writer(out, &self);
    }
}

impl Field for IpAddr {}
impl Field for u16 {}
impl Field for u32 {}
impl Field for u64 {}
impl Field for f64 {}

impl Field for &str {
    fn append_to(self, out: &mut Vec<u8>) {
        // Without an early exit this is a few vector instructions, and nearly all text has nothing to escape.
        if self.bytes().fold(false, |found, byte| found | (byte < b' ') | (byte == b'"') | (byte == b'\\')) {
            let _ = serde_json::to_writer(out, self);
        } else {
            out.push(b'"');
            out.extend_from_slice(self.as_bytes());
            out.push(b'"');
        }
    }
}

impl Field for Option<&str> {
    fn append_to(self, out: &mut Vec<u8>) {
        match self {
            Some(text) => text.append_to(out),
            None => out.extend_from_slice(b"null"),
        }
    }
}

impl AccessLog {
    pub fn new(log: Log) -> Rc<Self> {
        Rc::new(Self { log, batch: RefCell::default(), line_prefix: RefCell::default() })
    }

    pub fn write(self: &Rc<Self>, record: &Record, now: Instant) {
        let Some(details) = &record.details else { return };
        let batch = &mut *self.batch();
        self.start_line(batch);
        let attempt = details.attempt_log.deciding();
        append_fields!(batch,
            client: details.client,
            method: details.method.as_str(),
            host: text(&details.host).as_deref(),
            // The query is left out, because it often contains secrets.
            path: details.uri.path(),
            protocol: protocol(details.version),
            status: record.status,
            bytes_sent: record.bytes_sent,
            duration_ms: (now - record.started).as_micros() as f64 / 1e3,
            route: record.series.as_ref().map(|series| &*series.route),
            pool: record.series.as_ref().map(|series| &*series.pool).filter(|pool| !pool.is_empty()),
            backend: attempt.as_ref().map(|attempt| &*attempt.backend),
            endpoint: attempt.as_ref().map(|attempt| &*attempt.endpoint),
            attempts: details.attempt_log.count(),
            error: record.error,
            user_agent: text(&details.user_agent).as_deref(),
        );
        if let Some(pod) = attempt.as_ref().and_then(|attempt| attempt.pod.as_deref()) {
            append_fields!(batch, pod: pod,);
        }
        if let Some(trace) = &record.trace {
            append_fields!(batch, trace_id: &*String::from_utf8_lossy(&trace.trace_id()),);
        }
        batch.extend_from_slice(b",\"request_id\":\"");
        batch.extend_from_slice(details.request_id.as_bytes());
        batch.extend_from_slice(b"\"}\n");
        if batch.len() >= BATCH_BYTES {
            self.log.send(std::mem::take(batch));
        }
    }

    /// Adds a line that is already formatted, with its line break.
    pub fn write_line(self: &Rc<Self>, line: &str) {
        let batch = &mut *self.batch();
        batch.extend_from_slice(line.as_bytes());
        if batch.len() >= BATCH_BYTES {
            self.log.send(std::mem::take(batch));
        }
    }

    /// The current batch. Starting a new one schedules its flush.
    fn batch(self: &Rc<Self>) -> std::cell::RefMut<'_, Vec<u8>> {
        let mut batch = self.batch.borrow_mut();
        if batch.is_empty() {
            batch.reserve(BATCH_BYTES / 16);
            let log = self.clone();
            tokio::task::spawn_local(async move {
                tokio::time::sleep(BATCH_AGE).await;
                log.flush();
            });
        }
        batch
    }

    pub fn flush(&self) {
        let batch = self.batch.take();
        if !batch.is_empty() {
            self.log.send(batch);
        }
    }

    fn start_line(&self, batch: &mut Vec<u8>) {
        let (time, (millisecond, line_prefix)) = (Timestamp::now(), &mut *self.line_prefix.borrow_mut());
        if std::mem::replace(millisecond, time.as_millisecond()) != *millisecond {
            line_prefix.clear();
            let _ = write!(line_prefix, r#"{{"timestamp":"{time:.3}","level":"INFO","message":"request""#);
        }
        batch.extend_from_slice(line_prefix.as_bytes());
    }
}

fn text(value: &Option<HeaderValue>) -> Option<Cow<'_, str>> {
    value.as_ref().map(|value| value.to_str().map_or_else(|_| String::from_utf8_lossy(value.as_bytes()), Cow::from))
}

fn protocol(version: Version) -> &'static str {
    match version {
        Version::HTTP_3 => "HTTP/3",
        Version::HTTP_2 => "HTTP/2",
        Version::HTTP_10 => "HTTP/1.0",
        _ => "HTTP/1.1",
    }
}
