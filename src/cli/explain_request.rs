//! `brolly explain --request ID`: what happened to a recorded request, attempt by attempt.

use std::{
    io,
    io::Write,
    process::ExitCode,
    time::{Duration, Instant},
};

use anyhow::bail;
use http::StatusCode;
use serde::Deserialize;

use super::admin_client::{AdminClient, ApiError, LazyConnection};
use crate::{
    analytics::{Attempt, Request},
    wire::{Failure, request_id},
};

/// A request is stored within about three seconds of its end.
const WRITE_DELAY: Duration = Duration::from_secs(4);
const POLL_INTERVAL: Duration = Duration::from_millis(700);
/// A client may send the same ID many times.
const MAX_SHOWN: usize = 10;

/// The failures that an explanation puts into words. Any other is shown by its label alone.
const FAILURES: &[Failure] = {
    use Failure::*;
    &[
        ClientTimeout,
        ClientAborted,
        NoRoute,
        BrokenRoute,
        BrokenListener,
        Misdirected,
        ClientCertificate,
        Forbidden,
        Unauthorized,
        AuthRefused,
        AuthUnavailable,
        RateLimited,
        TooManyInFlight,
        BodyTooLarge,
        Tripped,
        Empty,
        AllDown,
        Saturated,
        ConnectFailed,
        ConnectTimeout,
        Tls,
        WrongProtocol,
        Exhausted,
        Reset,
        BadResponse,
        ReadTimeout,
        WriteTimeout,
        Deadline,
        Loop,
        MemoryLimit,
        ShuttingDown,
        BadRequest("the request is malformed"),
    ]
};

#[derive(Deserialize)]
struct Found {
    items: Vec<Request>,
    replicas: Option<Replicas>,
}

#[derive(Deserialize)]
struct Replicas {
    #[serde(default)]
    missing: Vec<MissingReplica>,
}

#[derive(Deserialize)]
struct MissingReplica {
    replica: String,
}

/// Exits with 1 if the latest request with this ID failed, or if there is no record of one.
pub async fn run(connection: &LazyConnection, id: &str, as_json: bool) -> anyhow::Result<ExitCode> {
    if !request_id::is_well_formed(id.as_bytes()) {
        bail!("{id:?} is not a request ID, which has at most 128 letters, digits and characters from -_.:/+=@|");
    }
    let Found { items, replicas } = find(&connection.local_or_admin().await?, id).await?;
    let missing: Vec<_> = replicas.iter().flat_map(|it| &it.missing).map(|missing| plain(&missing.replica)).collect();
    if !missing.is_empty() {
        eprintln!("warning: these replicas did not answer, so their records are missing: {}", missing.join(", "));
    }
    let Some(latest) = items.first() else {
        bail!(
            "there is no record of request {id} that you may see. Brolly stores only a sample of the successful \
             requests, and you see those of the Routes and Ingresses that you may list. The access log has every \
             request: search it for the ID"
        );
    };
    let mut out = io::stdout();
    if as_json {
        writeln!(out, "{:#}", serde_json::json!({"items": items}))?;
    } else {
        if items.len() > 1 {
            writeln!(out, "Several requests have this ID. These are the latest {}, newest first.\n", items.len())?;
        }
        write!(out, "{}", items.iter().map(describe).collect::<Vec<_>>().join("\n"))?;
    }
    Ok(if latest.status >= 400 || !latest.error.is_empty() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

async fn find(admin: &AdminClient, id: &str) -> anyhow::Result<Found> {
    let id: String = form_urlencoded::byte_serialize(id.as_bytes()).collect();
    let path = format!("/analytics/requests?requestId={id}&window=8760h&limit={MAX_SHOWN}");
    let started = Instant::now();
    loop {
        let is_last_try = started.elapsed() >= WRITE_DELAY;
        match admin.get::<Found>(&path).await {
            Ok(found) if found.items.is_empty() && !is_last_try => tokio::time::sleep(POLL_INTERVAL).await,
            Err(error) if ApiError::status_of(&error) == Some(StatusCode::BAD_REQUEST) => {
                return Err(error.context("this version of Brolly does not record request IDs"));
            }
            result => return result,
        }
    }
}

fn describe(request: &Request) -> String {
    let Request { request_id, method, host, path, client, replica, route, pool, status, .. } = request;
    let ended = jiff::Timestamp::from_millisecond(request.time).unwrap_or_default();
    let mut lines: Vec<(String, String)> = vec![
        ("request".into(), format!("{method} {host}{path} from {client}")),
        ("id".into(), request_id.clone()),
        ("ended".into(), format!("{ended:.3}, on replica {replica}")),
        ("route".into(), if route.is_empty() { "none".into() } else { route.clone() }),
    ];
    lines.extend((!pool.is_empty()).then(|| ("pool".into(), pool.clone())));
    lines.extend(request.attempts.iter().map(|attempt| (format!("attempt {}", attempt.number), outcome(attempt))));
    lines.push(("response".into(), format!("{status} after {}", duration(request.micros))));
    lines.extend(conclusion(request).into_iter().map(|(label, text)| (label.into(), text)));
    lines.iter().map(|(label, text)| format!("{label:<11}{}\n", plain(text))).collect()
}

fn outcome(attempt: &Attempt) -> String {
    let what = match attempt.status {
        0 if attempt.error.is_empty() => "cancelled".into(),
        0 => failure(&attempt.error),
        status => format!("answered {status}"),
    };
    let took = if attempt.micros > 0 { format!(" after {}", duration(attempt.micros)) } else { String::new() };
    format!("at {}, {}: {what}{took}", duration(attempt.start_micros), endpoint(&attempt.endpoint, &attempt.pod))
}

fn conclusion(request: &Request) -> Vec<(&'static str, String)> {
    let Request { error, status, attempts, pod, request_id, .. } = request;
    let backend = endpoint(&request.endpoint, pod);
    let explain_url = || "run `brolly explain URL` to see the present state of the route".to_owned();
    let (cause, next) = match (error.as_str(), *status) {
        ("", ..400) => {
            let retried = attempts.last().map(|last| last.number).filter(|count| *count > 1);
            let how = retried.map(|count| format!(", after {count} attempts")).unwrap_or_default();
            return vec![("result", format!("the request succeeded{how}"))];
        }
        ("", _) if attempts.is_empty() => (format!("a filter of the route answered {status}"), explain_url()),
        ("", _) => (format!("{backend} answered {status}"), format!("search the backend's log for {request_id}")),
        (error, ..400) => (format!("the response broke off: {}", failure(error)), explain_url()),
        (error, _) => (failure(error), explain_url()),
    };
    vec![("cause", cause), ("next", next)]
}

fn failure(label: &str) -> String {
    let known = FAILURES.iter().find(|failure| failure.label() == label);
    known.map_or_else(|| label.into(), |failure| format!("{failure} ({label})"))
}

fn endpoint(address: &str, pod: &str) -> String {
    if pod.is_empty() { address.into() } else { format!("{address} (pod {pod})") }
}

fn duration(micros: i64) -> String {
    format!("{:.1} ms", micros as f64 / 1000.0)
}

/// A host and a path are the client's text, so remove terminal control characters.
fn plain(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}
