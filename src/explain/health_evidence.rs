//! What is known about endpoints and recent requests, beyond the configuration.

use std::collections::{BTreeMap, HashMap};

use super::{
    cause::{Cause, Severity},
    filters::advice_for,
    text::{ago, count, outln, write_truncated},
};
use crate::{
    analytics::Request, object_key::Key, report::endpoint_status::ObservedEndpoint, routing::normalise_host,
    upstream::ProtocolFault,
};

/// How far back the sampled requests go.
pub const HISTORY_MINUTES: u32 = 10;

#[derive(Default)]
pub struct Evidence {
    pub source: Source,
    /// By pool.
    pub endpoints: HashMap<Key, Vec<Endpoint>>,
    /// The last ten seconds of each route.
    pub routes: HashMap<String, Traffic>,
    /// Sampled requests, newest first for each route.
    pub requests: Vec<Request>,
    /// What could not be found out.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Source {
    #[default]
    Manifests,
    /// Status and Events.
    Reports,
    /// The running replicas.
    Live,
}

pub struct Endpoint {
    pub observed: ObservedEndpoint,
    /// The last ten seconds.
    pub traffic: Traffic,
    /// `None` if no test connection was made.
    pub check: Option<Result<(), ProtocolFault>>,
}

#[derive(Clone, Default)]
pub struct Traffic {
    pub requests: u64,
    /// The number of responses with each status. The other requests got no response.
    pub statuses: BTreeMap<u16, u64>,
    pub median_ms: Option<f64>,
    /// What `brolly top` says of an endpoint that is still in rotation, such as `failing: ...` or `slow: ...`.
    pub verdict: Option<String>,
}

/// The method, the host and the path of the request that is being explained.
#[derive(Clone)]
pub struct Focus {
    pub method: String,
    pub host: String,
    pub path: String,
}

impl From<ObservedEndpoint> for Endpoint {
    fn from(observed: ObservedEndpoint) -> Self {
        Self { observed, traffic: Traffic::default(), check: None }
    }
}

impl Traffic {
    /// The requests that got a 5xx or no response.
    pub fn failed(&self) -> u64 {
        self.requests.saturating_sub(self.statuses.range(..500).map(|(_, count)| count).sum())
    }

    /// The most frequent status from 500.
    pub fn usual_error(&self) -> Option<u16> {
        self.statuses.range(500..).max_by_key(|(_, count)| **count).map(|(status, _)| *status)
    }
}

impl Focus {
    pub fn matches(&self, request: &Request) -> bool {
        request.method == self.method
            && request.path == self.path
            && normalise_host(request.host.as_bytes()).is_some_and(|host| host == self.host)
    }
}

impl Evidence {
    pub(super) fn requests_of<'a>(&'a self, route: &'a str) -> impl Iterator<Item = &'a Request> + Clone {
        self.requests.iter().filter(move |request| request.route == route)
    }

    pub(super) fn write_recent(&self, route: &str, out: &mut String) {
        if self.source != Source::Live {
            return;
        }
        let mut groups = BTreeMap::<_, (u64, i64)>::new();
        for request in self.requests_of(route).filter(|request| request.status >= 400 || !request.error.is_empty()) {
            let Request { status, error, method, path, .. } = request;
            groups.entry((status, error, method, path)).or_insert((0, request.time)).0 += request.weight as u64;
        }
        let mut groups = Vec::from_iter(groups);
        groups.sort_by_key(|((status, ..), (requests, _))| std::cmp::Reverse((**status >= 500, *requests)));
        let mut lines =
            Vec::from_iter(groups.into_iter().map(|((status, error, method, path), (requests, latest))| {
                let by = if error.is_empty() { "from the backend".into() } else { format!("({error})") };
                format!("{status} {by} for {method} {path}: {}, the latest {}", count(requests, "request"), ago(latest))
            }));
        if let Some(traffic) = self.routes.get(route) {
            let statuses = traffic.statuses.iter().map(|(status, requests)| format!("{requests} with {status}"));
            let statuses = Vec::from_iter(statuses).join(", ");
            lines.insert(0, format!("{} in the last 10 s: {statuses}", count(traffic.requests, "request")));
        }
        match self.requests_of(route).next() {
            _ if !lines.is_empty() => outln!(out, "\nRecent requests of this route"),
            Some(latest) => {
                outln!(out, "\nThis route has no recent errors. Its latest request was {}", ago(latest.time))
            }
            None => outln!(out, "\nThis route has no recent requests, so it is not known what the backend answers"),
        }
        write_truncated(lines, "  ", out);
    }

    /// What the route's latest requests show and the configuration cannot: limits, auth services and the backend's 404.
    pub(super) fn recent_refusal(&self, route: &str, subject: &str, focus: Option<&Focus>) -> Option<Cause> {
        let requests = self.requests_of(route).filter(|request| focus.is_none_or(|focus| focus.matches(request)));
        let latest = requests.clone().next()?;
        let Request { status, error, method, path, .. } = latest;
        let streak = requests.take_while(|it| (it.status, &it.error) == (*status, error));
        let which = match streak.map(|request| request.weight).sum() {
            1 => format!("the latest request ({method} {path}, {})", ago(latest.time)),
            many => format!("the latest {many} requests ({method} {path}, {})", ago(latest.time)),
        };
        if error.is_empty() {
            let advice =
                "Check the path and the Host header that the backend gets. After a fix, send the request again.";
            let severity = if [404, 405, 410, 421].contains(status) { Severity::Fails } else { Severity::Warning };
            let message = format!("the backend of {subject} answered {status} to {which}");
            let is_refusal = focus.is_some() && (400..500).contains(status);
            return is_refusal.then(|| Cause::new(severity, "BackendRefuses", message, advice));
        }
        let is_recent = self.routes.get(route).is_some_and(|traffic| traffic.statuses.contains_key(status));
        let severity = match &**error {
            "auth_unavailable" | "loop" => Severity::Fails,
            "rate_limited" | "concurrency_limited" | "saturated" | "memory_limit" if is_recent => Severity::Partial,
            // The others depend on who sends the request, or have passed.
            _ => Severity::Warning,
        };
        let message = format!("{subject} refused {which} with {status} ({error})");
        Some(Cause::new(severity, "RecentlyRefused", message, advice_for(error)?))
    }
}
