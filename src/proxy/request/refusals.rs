//! Counts and logs the requests that were parsed, but that break a rule of HTTP.

use std::net::IpAddr;

use http::{header, request::Parts};

use crate::{telemetry::Refusal, upstream::UpstreamRequest, wire::Failure};

static HOST: Refusal = Refusal::client("host_header", "Send exactly one Host header, which agrees with :authority.");
static UNSUPPORTED: Refusal = Refusal::client("unsupported", "Change the client, or expose the backend over TCP.");
static BODY: Refusal = Refusal::client("body", "Correct how the client encodes the body, and its declared length.");
static LOOP: Refusal =
    Refusal::client("loop", "Change the Backend, ExternalName Service, auth URL or mirror that leads back to Brolly.");

/// Reports a failure of `normalise::accept_request`.
pub fn report(failure: Failure, client: IpAddr) {
    let refusal = if matches!(failure, Failure::Unsupported(_)) { &UNSUPPORTED } else { &HOST };
    refusal.report(client, failure);
}

pub fn report_loop(head: &Parts, client: IpAddr) {
    let host = head.headers.get(header::HOST).map_or(&[][..], |host| host.as_bytes()).escape_ascii();
    LOOP.report(client, format_args!("CDN-Loop shows that a request for {host} keeps coming back to Brolly"));
}

/// Reports the body of a failed request, if the body was the cause.
pub fn report_body(request: &UpstreamRequest) {
    if request.body.is_malformed() {
        BODY.report(request.client, "the chunks or frames of the request body are malformed");
    }
}
