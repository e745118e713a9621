//! Judges one endpoint by its test connection, its health and its recent responses.

use super::{
    cause::Severity,
    health_evidence::{Endpoint, Focus},
    text::{ago, count},
};
use crate::{analytics::Request, report::endpoint_status::NOT_READY, upstream::ProtocolFault};

/// An endpoint whose median response takes this long is slow, even if it has no faster sibling.
const SLOW_MS: f64 = 500.0;
/// How many of an endpoint's latest responses are judged.
const LATEST: usize = 20;
/// This many failures in a row, or failing paths, show that the endpoint fails and not one request or one path.
const ENOUGH: usize = 3;

pub struct Fault {
    pub kind: FaultKind,
    /// What follows the endpoint's name, such as `answers 500`.
    pub detail: String,
    /// The effect on a request that is sent to this endpoint.
    pub severity: Severity,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum FaultKind {
    BackendSpeaksTls,
    BackendWithoutTls,
    BackendNeedsHttp2,
    BackendNeedsHttp1,
    BackendTlsFails,
    BackendNotHttp,
    PortRefused,
    Unreachable,
    EndpointFailing,
    EndpointTimesOut,
    EndpointDown,
    PodNotReady,
    EndpointSlow,
}

/// What is known of the route on whose behalf an endpoint is judged.
#[derive(Clone, Copy, Default)]
pub struct Scope<'a> {
    /// Set if one request is explained, and not the endpoint as a whole.
    pub focus: Option<&'a Focus>,
    /// Whether the route has had no failure in the last ten seconds, so that the endpoint's failures were not its own.
    pub route_is_fine: bool,
}

/// `requests` are the sampled requests that the endpoint handled, newest first.
pub fn match_and_rank(endpoint: &Endpoint, requests: &[&Request], scope: Scope<'_>) -> Option<Fault> {
    let status = &endpoint.observed.status;
    if status.state == NOT_READY {
        return Some(fails(FaultKind::PodNotReady, "is not ready"));
    }
    // What happened before the endpoint's last change of state or of protocol is over.
    let since = status.since.as_ref().map_or(0, |since| since.0.as_millisecond());
    let requests = Vec::from_iter(requests.iter().copied().filter(|request| request.time >= since));
    // An endpoint that accepts only gRPC, for example, fails the test connection and still serves its clients.
    let serves = endpoint.traffic.statuses.range(..400).next().is_some()
        || requests.first().is_some_and(|latest| latest.status < 400);
    let checked = endpoint.check.as_ref().and_then(|check| check.as_ref().err());
    let checked = checked.filter(|fault| scope.focus.is_some() || !serves || **fault != ProtocolFault::Http2Only);
    checked
        .map(by_check)
        .or_else(|| by_health(endpoint))
        .map(|fault| with_replica_count(fault, endpoint))
        .or_else(|| by_responses(endpoint, &requests, scope))
        .or_else(|| by_latency(endpoint, &requests, scope))
}

fn fails(kind: FaultKind, detail: impl Into<String>) -> Fault {
    Fault { kind, detail: detail.into(), severity: Severity::Fails }
}

/// Says on how many replicas the endpoint is down, unless the detail already quotes the cause.
fn with_replica_count(mut fault: Fault, endpoint: &Endpoint) -> Fault {
    let count = endpoint.observed.status.cause.as_deref().and_then(crate::report::replica_count);
    if let Some(count) = count.filter(|count| !fault.detail.contains(*count)) {
        fault.detail.push_str(count);
    }
    fault
}

fn by_check(fault: &ProtocolFault) -> Fault {
    use FaultKind::*;
    match fault {
        ProtocolFault::Refused => fails(PortRefused, "refuses connections"),
        ProtocolFault::Unreachable(why) => fails(Unreachable, format!("cannot be reached ({why})")),
        ProtocolFault::SpeaksTls => fails(BackendSpeaksTls, "speaks TLS, but Brolly sends it plain HTTP"),
        ProtocolFault::NoTls => fails(BackendWithoutTls, "speaks plain HTTP, but Brolly connects with TLS"),
        ProtocolFault::Http2Only => fails(BackendNeedsHttp2, "speaks only HTTP/2, but Brolly sends it HTTP/1.1"),
        ProtocolFault::Http1Only => fails(BackendNeedsHttp1, "speaks only HTTP/1.1, but Brolly sends it HTTP/2"),
        ProtocolFault::Handshake(why) => fails(BackendTlsFails, format!("fails the TLS handshake ({why})")),
        ProtocolFault::NotHttp => fails(BackendNotHttp, "answers with something that is not HTTP"),
    }
}

fn by_health(Endpoint { observed, check, .. }: &Endpoint) -> Option<Fault> {
    let cause = (!observed.healthy).then_some(observed.status.cause.as_deref())?;
    let cause = cause.unwrap_or("no health check has passed yet");
    Some(match cause.split(':').next().unwrap_or_default() {
        "slow" | "latency" => {
            let detail = format!("is slow, and is ejected ({cause})");
            Fault { kind: FaultKind::EndpointSlow, detail, severity: Severity::Warning }
        }
        "failing" => fails(FaultKind::EndpointFailing, format!("is ejected ({cause})")),
        "refused" if check.is_none() => fails(FaultKind::PortRefused, "refuses connections"),
        _ => fails(FaultKind::EndpointDown, format!("is down ({cause})")),
    })
}

fn by_responses(endpoint: &Endpoint, requests: &[&Request], scope: Scope<'_>) -> Option<Fault> {
    let is_failure = |request: &Request| request.status >= 500;
    let same_url = requests.iter().copied().filter(|request| scope.focus.is_none_or(|focus| focus.matches(request)));
    let latest = Vec::from_iter(same_url.take(LATEST));
    if latest.is_empty() && !requests.is_empty() {
        // Only other URLs were requested. They say something about this one if many of them fail.
        let failures = Vec::from_iter(requests.iter().copied().take_while(|request| is_failure(request)));
        let paths = std::collections::HashSet::<_>::from_iter(failures.iter().map(|request| &request.path));
        let severity = if paths.len() >= ENOUGH { Severity::Fails } else { Severity::Warning };
        return Some(describe(failures.first()?, &failures, severity));
    }
    let failures = Vec::from_iter(latest.iter().copied().filter(|request| is_failure(request)));
    let streak = latest.iter().take_while(|request| is_failure(request)).count();
    let traffic = &endpoint.traffic;
    // Samples are stored a few seconds late, and these counters are current.
    let has_recovered = traffic.requests > 0 && traffic.failed() == 0 && scope.focus.is_none();
    match failures.first() {
        Some(_) if has_recovered => None,
        Some(newest) if streak >= ENOUGH.min(latest.len()) => Some(describe(newest, &failures, Severity::Fails)),
        Some(newest) if failures.len() >= ENOUGH && latest.iter().take(LATEST / 2).any(|it| is_failure(it)) => {
            Some(describe(newest, &failures, Severity::Partial)).filter(|_| streak > 0 || !has_ended(&latest))
        }
        _ if traffic.failed() == 0 => None,
        _ => {
            let is_outlier = traffic.verdict.as_deref().is_some_and(|verdict| verdict.starts_with("failing"));
            let severity = match traffic.failed() == traffic.requests || is_outlier {
                true if !scope.route_is_fine => Severity::Fails,
                _ if traffic.failed() * 10 < traffic.requests => return None,
                _ => Severity::Warning,
            };
            let what = traffic.usual_error().map_or("gives no response".into(), |status| format!("answers {status}"));
            let share = format!("{} of {}", traffic.failed(), count(traffic.requests, "request"));
            let detail = format!("{what} ({share} in the last 10 s)");
            Some(Fault { kind: FaultKind::EndpointFailing, detail, severity })
        }
    }
}

/// Whether the failures were one run, which successes have followed. `latest` is newest first.
fn has_ended(latest: &[&Request]) -> bool {
    let from_newest_failure = latest.iter().skip_while(|request| request.status < 500);
    from_newest_failure.skip_while(|request| request.status >= 500).all(|request| request.status < 500)
}

fn describe(newest: &Request, failures: &[&Request], severity: Severity) -> Fault {
    let Request { status, error, method, path, .. } = newest;
    let (kind, what) = match &**error {
        "" => (FaultKind::EndpointFailing, format!("answers {status}")),
        "read_timeout" | "write_timeout" | "deadline" => {
            (FaultKind::EndpointTimesOut, format!("is too slow, so Brolly answers {status} ({error})"))
        }
        _ => (FaultKind::EndpointFailing, format!("fails, so Brolly answers {status} ({error})")),
    };
    let requests = count(failures.iter().map(|request| request.weight as u64).sum(), "request");
    Fault {
        kind,
        detail: format!("{what} ({requests}; the latest was {method} {path}, {})", ago(newest.time)),
        severity,
    }
}

fn by_latency(Endpoint { traffic, .. }: &Endpoint, requests: &[&Request], scope: Scope<'_>) -> Option<Fault> {
    let detail = match traffic.verdict.as_deref().and_then(|verdict| verdict.strip_prefix("slow: ")) {
        Some(comparison) => format!("is slow ({comparison})"),
        None => {
            // A sample's time includes the body, so it says nothing of an upgraded connection.
            let same_url = requests.iter().filter(|it| it.status != 101 && scope.focus.is_some_and(|f| f.matches(it)));
            let mut times = Vec::from_iter(same_url.take(LATEST).map(|request| request.micros));
            times.sort_unstable();
            let sampled = times.get(times.len() / 2).map(|micros| *micros as f64 / 1000.0);
            let median = traffic.median_ms.or(sampled).filter(|median| *median >= SLOW_MS)?;
            format!("is slow (its median response takes {median:.0} ms)")
        }
    };
    Some(Fault { kind: FaultKind::EndpointSlow, detail, severity: Severity::Warning })
}
