//! Says why Brolly itself refuses a request, and what to do about it.

use super::{cause::Cause, test_request::TestRequest};
use crate::{filter::ClientResponse, source::Id, wire::Failure};

/// `None` if the response is no error. `filter` is the name of the filter that responds, if one does.
pub fn refusal(reply: &ClientResponse, owner: &Id, filter: Option<&str>, test_request: &TestRequest) -> Option<Cause> {
    let status = reply.response.status().as_u16();
    if reply.failure.is_none() && status < 400 {
        return None;
    }
    let who = filter.map_or_else(|| owner.to_string(), |name| format!("the filter {name} of {owner}"));
    let why = match reply.failure {
        Some(Failure::Forbidden) => format!(": the client address {} is not allowed", test_request.client),
        Some(Failure::NoRoute) if filter.is_none() => ": no backend serves this path".into(),
        Some(Failure::Returned(_)) | None => String::new(),
        Some(failure) => format!(": {failure}"),
    };
    let advice = match reply.failure {
        Some(Failure::Forbidden) => format!("Give your own address with --client. To allow it, add it to {owner}."),
        Some(Failure::Unauthorized | Failure::InvalidToken(_)) => {
            "Send the credentials. To explain such a request, add -H 'Authorization: ...'.".into()
        }
        Some(failure) => {
            advice_for(failure.label()).map_or_else(|| format!("Correct the request, or {owner}."), Into::into)
        }
        None => format!("This response is configured in {owner}. Change it there if it is not intended."),
    };
    Some(Cause::fails("Refused", format_args!("{who} refuses the request with {status}{why}"), advice))
}

/// For the errors that Brolly itself causes, by their name in the access log.
pub fn advice_for(error: &str) -> Option<&'static str> {
    Some(match error {
        "rate_limited" => "Send fewer requests, or raise the route's rate limit.",
        "concurrency_limited" => "Send fewer requests at once, or raise the route's concurrency limit.",
        "body_too_large" => "Send a smaller body, or raise the limit: body.maxSize, or the annotation proxy-body-size.",
        "auth_refused" => "Sign in, or read the auth service's log to see why it refuses.",
        "invalid_token" => {
            "Send a current token. The log lines with the cause jwt or jwks say why tokens are rejected."
        }
        "auth_unavailable" => "Check the auth service's pods, and its URL in the route.",
        "auth_busy" => "Look for a client that guesses passwords, or use a faster password hash.",
        "tripped" => "Fix the errors or the latency that tripped the breaker. The breaker then recovers by itself.",
        "saturated" => "Add pods, or raise the Pool's maxConcurrent or its limit on connections.",
        "loop" => "Correct the backend or the auth URL that leads back to Brolly.",
        "rule_limit" => "Correct the rewrite rules of the snippet.",
        "memory_limit" | "exhausted" => "Add replicas of Brolly, or raise its memory limit.",
        _ => return None,
    })
}
