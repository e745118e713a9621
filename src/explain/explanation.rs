//! Joins the trace of a request with the evidence about its pools, and ends with the causes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    cause::{self, Cause},
    endpoint::Scope,
    health_evidence::{Endpoint, Evidence, Source},
    pool::{Destination, is_ready, label},
    text::{outln, printable, write_truncated},
    trace::{Answer, Forwarded, Share, Trace},
};
use crate::{
    compile::origin,
    source::Kind,
    upstream::{Member, config::Protocol},
    wire::Failure,
};

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Explanation {
    /// What `brolly explain` prints: `steps`, and then the causes.
    pub text: String,
    /// Whether Brolly would itself refuse the request.
    pub refused: bool,
    /// Whether the request would fail, always or sometimes, for any reason.
    pub fails: bool,
    /// The worst comes first.
    pub causes: Vec<Cause>,
    /// The way of the request.
    pub steps: String,
    /// The route that wins, by its name in metrics.
    pub route: Option<String>,
    /// Where Brolly redirects the request.
    pub redirect: Option<String>,
    /// The last line of `text` if there are no causes.
    pub summary: Option<String>,
}

impl Trace {
    pub fn conclude(self, evidence: &Evidence) -> Explanation {
        let Self { steps, mut causes, route, pools, request, mut answer, focus, is_incomplete } = self;
        let (mut out, route_name) = (String::new(), route.as_ref().map(ToString::to_string));
        evidence.notes.iter().for_each(|note| outln!(out, "Note: {note}"));
        out.push_str(if out.is_empty() { "" } else { "\n" });
        out.push_str(&steps);

        let traffic = route_name.as_ref().and_then(|route| evidence.routes.get(route));
        let scope = Scope { focus: Some(&focus), route_is_fine: traffic.is_none_or(|traffic| traffic.failed() == 0) };
        let mut of_pools = Vec::new();
        for Share { destination, limit, via } in &pools {
            match via {
                None => outln!(out, "\nPool {} gets it", destination.key),
                Some(via) => outln!(out, "\nPool {} is involved through {via}", destination.key),
            }
            write_pool(destination, request.as_ref(), evidence, &mut out);
            if let Some(request) = request.as_ref().filter(|_| via.is_none() && !destination.pool.members.is_empty()) {
                outln!(out, "  with the headers");
                request.headers.iter().for_each(|header| outln!(out, "    {header}"));
            }
            of_pools.push((destination.match_and_rank(evidence, route_name.as_deref(), scope), *limit));
        }
        causes.extend(cause::of_shares(of_pools));
        if let [Share { destination, .. }] = &pools[..] {
            answer = answer.or_else(|| pool_failure(destination, evidence).map(Answer::from));
        }
        if let Some(Answer { status, location, failure }) = &answer {
            let location = location.as_ref().map(|location| format!(" to {location}"));
            let detail = failure.map(|failure| format!(": {failure}")).or(location).unwrap_or_default();
            outln!(out, "Brolly answers {status}{detail}");
        }
        if let Some((key, name)) = route.as_ref().zip(route_name.as_ref()).filter(|_| !pools.is_empty()) {
            evidence.write_recent(name, &mut out);
            if !causes.iter().any(Cause::breaks_requests) {
                causes.extend(evidence.recent_refusal(name, &origin(Kind::Route, key).to_string(), Some(&focus)));
            }
        }
        let summary = match evidence.source {
            _ if is_incomplete || pools.iter().any(|share| share.destination.is_incomplete) => {
                Some("No fault was found in the part of the way that you can see.")
            }
            _ if pools.is_empty() => None,
            Source::Manifests => None,
            Source::Reports => Some("No fault was found in the objects, their status and their Events."),
            Source::Live => Some("No fault was found."),
        };
        let mut explanation = Explanation {
            text: String::new(),
            refused: answer.as_ref().is_some_and(|answer| answer.failure.is_some()),
            fails: false,
            causes,
            steps: printable(&out),
            route: route_name,
            redirect: answer.filter(|answer| answer.failure.is_none()).and_then(|answer| answer.location),
            summary: summary.map(Into::into),
        };
        explanation.update();
        explanation
    }
}

impl Explanation {
    /// Brings `text` and `fails` in line with `causes`.
    pub fn update(&mut self) {
        self.causes = cause::sorted(std::mem::take(&mut self.causes));
        self.fails = self.refused || self.causes.iter().any(Cause::breaks_requests);
        let mut text = self.steps.clone();
        // The output ends with the worst cause, which stays on the screen.
        self.causes.iter().rev().for_each(|cause| cause.write(&mut text));
        self.summary.iter().filter(|_| self.causes.is_empty()).for_each(|summary| outln!(text, "\n{summary}"));
        self.text = printable(&text);
    }
}

impl From<Failure> for Answer {
    fn from(failure: Failure) -> Self {
        Self { status: failure.status().as_u16(), location: None, failure: Some(failure) }
    }
}

/// Brolly's answer if it finds no endpoint to try.
fn pool_failure(destination: &Destination, evidence: &Evidence) -> Option<Failure> {
    let pool = &destination.pool;
    match pool.members.iter().any(|member| member.weight > 0.0) {
        false => (!destination.is_incomplete).then_some(Failure::Empty),
        true => (evidence.source == Source::Live && !pool.can_serve()).then_some(Failure::AllDown),
    }
}

fn write_pool(destination: &Destination, request: Option<&Forwarded>, evidence: &Evidence, out: &mut String) {
    let (pool, endpoints) = (&destination.pool, destination.endpoints(evidence));
    let lines = |backend: Option<usize>| {
        let own =
            endpoints.iter().filter(|it| backend.is_none() || destination.backend_of(&it.observed.status) == backend);
        let mut own = Vec::from_iter(own);
        own.sort_by_key(|endpoint| endpoint.observed.healthy);
        let member = |it: &Endpoint| pool.members.iter().find(|member| member.address() == it.observed.status.address);
        let protocol = |it: &Endpoint| Some(protocol(member(it)?, request?.is_grpc));
        Vec::from_iter(own.into_iter().map(|endpoint| describe(endpoint, protocol(endpoint))))
    };
    let Some(request) = request else { return write_truncated(lines(None), "  ", out) };
    for (at, backend) in pool.backends.iter().enumerate().filter(|(_, backend)| backend.weight > 0) {
        let (lines, weight) = (lines(Some(at)), backend.weight);
        if lines.is_empty() {
            continue;
        }
        let own = request.host.as_deref().filter(|_| request.preserve_host.unwrap_or(backend.preserve_host));
        let host = own.or(backend.authority.to_str().ok()).unwrap_or_default();
        let name =
            backend.key.as_ref().map_or("its Service".into(), |key| format!("Backend {key}, of weight {weight}"));
        outln!(out, "  {name}: {} {}{}, Host: {host}", request.method, backend.path_prefix, request.target);
        write_truncated(lines, "    ", out);
    }
}

fn protocol(member: &Member, is_grpc: bool) -> &'static str {
    match (member.protocol(), member.is_secure()) {
        (Protocol::Unspecified, true) if !is_grpc => "over TLS, with HTTP/2 or HTTP/1.1",
        (Protocol::Unspecified, false) if !is_grpc => "with HTTP/1.1",
        (Protocol::Http1, true) => "over TLS, with HTTP/1.1",
        (Protocol::Http1, false) => "with HTTP/1.1",
        (_, true) => "over TLS, with HTTP/2",
        (_, false) => "with HTTP/2",
    }
}

fn describe(endpoint: &Endpoint, protocol: Option<&str>) -> String {
    let (observed, protocol) = (&endpoint.observed, protocol.map(|text| format!(" {text}")).unwrap_or_default());
    let state = match (&observed.status.cause, &endpoint.check) {
        _ if !is_ready(endpoint) => ", which is not ready".into(),
        (Some(cause), _) if !observed.healthy => format!(", which is down: {cause}"),
        _ if !observed.healthy => ", which is down".into(),
        (_, Some(Err(_))) => ", which fails a test connection".into(),
        (_, Some(Ok(()))) => ", which accepts a test connection".into(),
        (_, None) => String::new(),
    };
    format!("{}{protocol}{state}", label(&observed.status))
}
