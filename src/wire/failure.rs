//! The ways in which a request can fail, each with its status and its name in the access log.

use http::StatusCode;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    BadRequest(&'static str),
    #[error("{0}")]
    Unsupported(&'static str),
    #[error("the client stopped sending or reading")]
    ClientTimeout,
    #[error("the client closed the connection")]
    ClientAborted,
    #[error("no route matches this request")]
    NoRoute,
    #[error("the route for this request is misconfigured")]
    BrokenRoute,
    #[error("this listener is misconfigured")]
    BrokenListener,
    #[error("this request needs a new connection, with a client certificate")]
    Misdirected,
    #[error("a trusted client certificate is required")]
    ClientCertificate,
    #[error("this address is not allowed")]
    Forbidden,
    #[error("a username and a password are required")]
    Unauthorized,
    #[error("{0}")]
    InvalidToken(&'static str),
    #[error("the auth service refused this request")]
    AuthRefused,
    #[error("the auth service failed or could not be reached")]
    AuthUnavailable,
    /// A snippet's `return` with an error status.
    #[error("{0}")]
    Returned(StatusCode),
    /// A snippet's `return 444`, which ends the request without a response.
    #[error("the request was dropped")]
    Dropped,
    /// A snippet or a regex has hit a limit, such as the one on rewrites of one request.
    #[error("{0}")]
    RuleLimit(&'static str),
    #[error("too many passwords are being checked")]
    AuthBusy,
    #[error("too many requests")]
    RateLimited,
    #[error("too many concurrent requests")]
    TooManyInFlight,
    #[error("the body is too large")]
    BodyTooLarge,
    #[error("the body could not be buffered")]
    Unbuffered,
    #[error("the route's circuit breaker is open")]
    Tripped,
    #[error("there are no endpoints")]
    Empty,
    #[error("every endpoint is down")]
    AllDown,
    #[error("every endpoint is at its concurrency or connection limit")]
    Saturated,
    #[error("the endpoint could not be reached")]
    ConnectFailed,
    #[error("connecting to the endpoint timed out")]
    ConnectTimeout,
    #[error("the TLS handshake with the endpoint failed")]
    Tls,
    /// A gRPC call or an upgrade failed. Any client can request those, so this does not affect the endpoint's health.
    #[error("the endpoint does not speak the protocol that this request needs")]
    WrongProtocol,
    /// Brolly ran out of file descriptors, ports or memory. The endpoint is not at fault.
    #[error("the proxy has no file descriptors, ports or memory left for a connection")]
    Exhausted,
    #[error("the endpoint closed the connection")]
    Reset,
    #[error("the endpoint's response is malformed")]
    BadResponse,
    #[error("the endpoint took too long to respond")]
    ReadTimeout,
    #[error("the endpoint took too long to read the request")]
    WriteTimeout,
    #[error("the route's timeout expired")]
    Deadline,
    #[error("TLS passthrough would skip the access control of another route for this host")]
    SkipsAccessControl,
    #[error("the route's pool leads back to the proxy")]
    StreamLoop,
    #[error("the request has passed through this proxy too many times; a backend or an auth URL leads back to it")]
    Loop,
    #[error("the proxy is at its memory limit")]
    MemoryLimit,
    #[error("the proxy is shutting down")]
    ShuttingDown,
}

impl Failure {
    /// The status that the client gets, if the response has not begun.
    pub fn status(self) -> StatusCode {
        StatusCode::from_u16(self.properties().0).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    /// The `error` of the access log.
    pub fn label(self) -> &'static str {
        self.properties().1
    }

    /// Whether the endpoint is at fault.
    pub fn blames_endpoint(self) -> bool {
        self.properties().2
    }

    fn properties(self) -> (u16, &'static str, bool) {
        match self {
            Self::BadRequest(_) => (400, "bad_request", false),
            Self::Unsupported(_) => (501, "unsupported", false),
            Self::ClientTimeout => (408, "client_timeout", false),
            Self::ClientAborted => (499, "client_aborted", false),
            Self::NoRoute => (404, "no_route", false),
            Self::BrokenRoute => (500, "broken_route", false),
            Self::BrokenListener => (500, "broken_listener", false),
            Self::Misdirected => (421, "misdirected", false),
            Self::ClientCertificate => (403, "client_certificate", false),
            Self::Forbidden => (403, "forbidden", false),
            Self::Unauthorized => (401, "unauthorized", false),
            Self::InvalidToken(_) => (401, "invalid_token", false),
            Self::AuthRefused => (403, "auth_refused", false),
            Self::AuthUnavailable => (502, "auth_unavailable", false),
            Self::Returned(status) => (status.as_u16(), "returned", false),
            Self::Dropped => (444, "dropped", false),
            Self::RuleLimit(_) => (500, "rule_limit", false),
            Self::AuthBusy => (503, "auth_busy", false),
            Self::RateLimited => (429, "rate_limited", false),
            Self::TooManyInFlight => (429, "concurrency_limited", false),
            Self::BodyTooLarge => (413, "body_too_large", false),
            Self::Unbuffered => (500, "unbuffered", false),
            Self::Tripped => (503, "tripped", false),
            Self::Empty => (503, "empty", false),
            Self::AllDown => (503, "all_down", false),
            Self::Saturated => (503, "saturated", false),
            Self::ConnectFailed => (502, "connect_failed", true),
            Self::ConnectTimeout => (504, "connect_timeout", true),
            Self::Tls => (502, "tls", true),
            Self::WrongProtocol => (502, "wrong_protocol", false),
            Self::Exhausted => (502, "exhausted", false),
            Self::Reset => (502, "reset", true),
            Self::BadResponse => (502, "bad_response", true),
            Self::ReadTimeout => (504, "read_timeout", true),
            Self::WriteTimeout => (504, "write_timeout", true),
            Self::Deadline => (504, "deadline", true),
            Self::SkipsAccessControl => (500, "skips_access_control", false),
            Self::StreamLoop => (508, "loop", false),
            Self::Loop => (508, "loop", false),
            Self::MemoryLimit => (503, "memory_limit", false),
            Self::ShuttingDown => (503, "shutting_down", false),
        }
    }
}
