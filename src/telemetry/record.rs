//! The record of one request, from which metrics, the access log and analytics are written.

use std::{net::IpAddr, rc::Rc, sync::Arc};

use http::{HeaderValue, Method, Uri, Version, header, request::Parts};
use tokio::time::Instant;

use super::{AttemptLog, RouteSeries, WorkerId, spans::RequestTrace};

pub struct Record {
    pub started: Instant,
    pub series: Option<Arc<RouteSeries>>,
    pub status: u16,
    pub error: Option<&'static str>,
    pub bytes_sent: u64,
    /// `None` if tracing is off.
    pub trace: Option<Rc<RequestTrace>>,
    counted: bool,
    /// Collected only if the access log or analytics is enabled.
    pub(super) details: Option<Box<Details>>,
}

pub(super) struct Details {
    /// ASCII that needs no escaping in JSON.
    pub request_id: HeaderValue,
    pub client: IpAddr,
    pub method: Method,
    pub uri: Uri,
    pub version: Version,
    pub host: Option<HeaderValue>,
    pub user_agent: Option<HeaderValue>,
    pub attempt_log: Rc<AttemptLog>,
}

impl Record {
    pub fn new(status: u16) -> Self {
        Self {
            started: Instant::now(),
            series: None,
            status,
            error: None,
            bytes_sent: 0,
            trace: None,
            counted: false,
            details: None,
        }
    }

    /// Copies the request fields that the access log and analytics need.
    pub fn describe(&mut self, head: &Parts, client: IpAddr, request_id: HeaderValue) {
        self.details = Some(Box::new(Details {
            request_id,
            client,
            method: head.method.clone(),
            uri: head.uri.clone(),
            version: head.version,
            host: head.headers.get(header::HOST).cloned(),
            user_agent: head.headers.get(header::USER_AGENT).cloned(),
            attempt_log: Rc::default(),
        }));
    }

    /// The endpoint of the latest attempt.
    pub fn endpoint(&self) -> Option<Arc<str>> {
        self.details.as_ref()?.attempt_log.latest().map(|(_, endpoint)| endpoint)
    }

    pub fn attempt_log(&self) -> Option<Rc<AttemptLog>> {
        self.details.as_ref().map(|details| details.attempt_log.clone())
    }

    /// Adds the request to its route's metrics. Returns false if it was already counted.
    pub fn count(&mut self, worker: WorkerId, unrouted: &RouteSeries, now: Instant) -> bool {
        let is_first = !std::mem::replace(&mut self.counted, true);
        if is_first {
            self.series.as_deref().unwrap_or(unrouted).count(worker, self.status, now - self.started);
        }
        is_first
    }
}
