//! Why an endpoint could not be reached, or failed a probe.

use std::{error::Error, fmt, io};

use rustix::io::Errno;
use rustls::AlertDescription::NoApplicationProtocol;

use crate::wire::Failure;

#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub cause: Cause,
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    Timeout,
    Refused,
    Reset,
    Tls,
    /// TLS found no protocol that both sides speak.
    Alpn,
    Status,
    Error,
    /// The proxy itself is out of descriptors, ports or memory. This says nothing of the endpoint.
    Exhausted,
}

impl Cause {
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

impl Fault {
    pub fn new(cause: Cause, detail: impl fmt::Display) -> Self {
        Self { cause, detail: detail.to_string() }
    }

    pub fn timeout(after: std::time::Duration) -> Self {
        Self::new(Cause::Timeout, format_args!("no answer within {after:?}"))
    }

    pub fn handshake(error: io::Error) -> Self {
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::AlertReceived(NoApplicationProtocol)) => Self::new(Cause::Alpn, error),
            _ => Self::new(Cause::Tls, error),
        }
    }

    /// What this means for a request that was waiting for the connection.
    pub fn failure(&self) -> Failure {
        match self.cause {
            Cause::Timeout => Failure::ConnectTimeout,
            Cause::Exhausted => Failure::Exhausted,
            Cause::Tls | Cause::Alpn => Failure::Tls,
            _ => Failure::ConnectFailed,
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::*;
        let cause = match (error.kind(), Errno::from_io_error(&error)) {
            (AddrNotAvailable | OutOfMemory, _) | (_, Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS)) => {
                Cause::Exhausted
            }
            (ConnectionRefused | NotFound, _) => Cause::Refused,
            (ConnectionReset | ConnectionAborted | BrokenPipe | UnexpectedEof, _) => Cause::Reset,
            (TimedOut, _) => Cause::Timeout,
            _ if is_tls(&error) => Cause::Tls,
            _ => Cause::Error,
        };
        Self::new(cause, error)
    }
}

impl From<hyper::Error> for Fault {
    fn from(error: hyper::Error) -> Self {
        let cause = match error.source().and_then(|source| source.downcast_ref()) {
            Some(io) if is_tls(io) => Cause::Tls,
            _ if error.is_parse() => Cause::Error,
            _ => Cause::Reset,
        };
        Self::new(cause, error.source().unwrap_or(&error))
    }
}

impl From<h2::Error> for Fault {
    fn from(error: h2::Error) -> Self {
        Self::new(
            if error.is_io() || error.is_remote() { Cause::Reset } else { Cause::Error },
            format_args!("HTTP/2: {error}"),
        )
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.cause.label(), self.detail)
    }
}

/// TLS streams can only return I/O errors, so that is how rustls's own arrive.
fn is_tls(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>())
}
