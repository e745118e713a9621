//! Why an endpoint could not be reached, or failed a probe.

use std::{error::Error, fmt, io};

use rustix::io::Errno;
use rustls::AlertDescription::NoApplicationProtocol;

use crate::{tls::refusals::Side, wire::Failure};

#[derive(Clone, Debug, PartialEq)]
pub struct ConnectError {
    pub cause: ConnectErrorKind,
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ConnectErrorKind {
    Timeout,
    Refused,
    Reset,
    Tls,
    /// ALPN found no common protocol.
    Alpn,
    Status,
    Error,
    /// Brolly ran out of file descriptors, ports or memory. The endpoint is not at fault.
    Exhausted,
}

impl ConnectErrorKind {
    pub fn label(self) -> &'static str {
        match self {
            Self::Timeout => "timeout",
            Self::Refused => "refused",
            Self::Reset => "reset",
            Self::Tls | Self::Alpn => "tls",
            Self::Status => "status",
            Self::Error | Self::Exhausted => "error",
        }
    }
}

impl ConnectError {
    pub fn new(cause: ConnectErrorKind, detail: impl fmt::Display) -> Self {
        Self { cause, detail: detail.to_string() }
    }

    pub fn timeout(after: std::time::Duration) -> Self {
        Self::new(ConnectErrorKind::Timeout, format_args!("no answer within {after:?}"))
    }

    pub fn handshake(error: io::Error) -> Self {
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::AlertReceived(NoApplicationProtocol)) => Self::new(ConnectErrorKind::Alpn, error),
            Some(rustls::Error::InvalidCertificate(_)) if let Some((_, detail)) = Side::Backend.explain(&error) => {
                Self::new(ConnectErrorKind::Tls, format_args!("invalid peer certificate: {detail}"))
            }
            _ => Self::new(ConnectErrorKind::Tls, error),
        }
    }

    /// The failure of a request that was waiting for this connection.
    pub fn failure(&self) -> Failure {
        match self.cause {
            ConnectErrorKind::Timeout => Failure::ConnectTimeout,
            ConnectErrorKind::Exhausted => Failure::Exhausted,
            ConnectErrorKind::Tls | ConnectErrorKind::Alpn => Failure::Tls,
            _ => Failure::ConnectFailed,
        }
    }
}

impl From<io::Error> for ConnectError {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::*;
        let cause = match (error.kind(), Errno::from_io_error(&error)) {
            (AddrNotAvailable | OutOfMemory, _) | (_, Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS)) => {
                ConnectErrorKind::Exhausted
            }
            (ConnectionRefused | NotFound, _) => ConnectErrorKind::Refused,
            (ConnectionReset | ConnectionAborted | BrokenPipe | UnexpectedEof, _) => ConnectErrorKind::Reset,
            (TimedOut, _) => ConnectErrorKind::Timeout,
            _ if is_tls(&error) => ConnectErrorKind::Tls,
            _ => ConnectErrorKind::Error,
        };
        Self::new(cause, error)
    }
}

impl From<hyper::Error> for ConnectError {
    fn from(error: hyper::Error) -> Self {
        let cause = match error.source().and_then(|source| source.downcast_ref()) {
            Some(io) if is_tls(io) => ConnectErrorKind::Tls,
            _ if error.is_parse() => ConnectErrorKind::Error,
            _ => ConnectErrorKind::Reset,
        };
        Self::new(cause, error.source().unwrap_or(&error))
    }
}

impl From<h2::Error> for ConnectError {
    fn from(error: h2::Error) -> Self {
        Self::new(
            if error.is_io() || error.is_remote() { ConnectErrorKind::Reset } else { ConnectErrorKind::Error },
            format_args!("HTTP/2: {error}"),
        )
    }
}

impl fmt::Display for ConnectError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.cause.label(), self.detail)
    }
}

/// TLS streams wrap rustls errors in I/O errors.
fn is_tls(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>())
}
