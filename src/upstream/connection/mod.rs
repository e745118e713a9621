//! The upstream connection of one request: an HTTP/1 connection, or a stream of an HTTP/2 connection.

pub mod connection_limit;
pub mod connection_pool;
pub mod dial;
mod driver;
mod header_case;
pub mod http1;
pub mod http1_socket;
pub mod http2;
mod large_body;
pub mod ntlm_pinning;
mod response_head;
mod socket_state;

use std::{
    rc::Rc,
    sync::Arc,
    task::{Context, Poll},
};

use connection_limit::Permit;
use connection_pool::ConnectionPool;
use http::{Request, Response};
use http1_socket::Http1Socket;
use http2::StreamPermit;
use tokio::time::Instant;

use crate::wire::{DeadlineTimer, IncomingBody, request_body::Reader, splice::Splicer};

/// The process's settings for HTTP/1.
#[derive(Clone, Copy)]
pub struct Http1Options {
    pub max_headers: usize,
    pub preserve_header_case: bool,
}

pub struct ConnectionOptions {
    /// The endpoint's address, for logs.
    pub endpoint: Arc<str>,
    pub permit: Permit,
    /// Whether the round-trip time is so short that small windows and socket buffers do not slow a transfer down.
    pub is_near: bool,
    pub http1: Http1Options,
}

pub enum UpstreamConnection {
    Http1(http1::Connection, Rc<ConnectionPool>),
    Http2(StreamPermit),
}

/// Why a request got no response on its connection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SendError {
    /// The endpoint did not process the request.
    Unsent,
    /// The connection closed.
    Unanswered,
    /// The endpoint reset only this HTTP/2 stream.
    Reset,
    /// The endpoint did not process the request, and wants it over HTTP/1.1.
    Http1Required,
    Malformed,
}

impl UpstreamConnection {
    pub async fn send(&mut self, request: Request<Reader>) -> Result<Response<IncomingBody>, SendError> {
        match self {
            Self::Http1(connection, _) => connection.send(request).await.map(|response| connection.complete(response)),
            // Boxed, so that HTTP/1 requests do not carry this future's state.
            Self::Http2(permit) => Box::pin(permit.send(request)).await,
        }
    }

    /// Polls the body of the response that arrived on this connection.
    pub fn poll<T>(&self, cx: &mut Context<'_>, body: impl FnOnce(&mut Context<'_>) -> Poll<T>) -> Poll<T> {
        match self {
            Self::Http1(connection, _) => connection.driver.poll(cx, body),
            Self::Http2(_) => body(cx),
        }
    }

    /// Polls the connection inside [`Self::poll`] for the rest of the response.
    pub fn poll_inline(&self) {
        if let Self::Http1(connection, _) = self
            && !connection.is_in_large_body()
        {
            connection.driver.start_inline_polling();
        }
    }

    /// Lets a large response body consist of the splicer's placeholders.
    pub fn splice_to(&self, splicer: &Rc<Splicer>) {
        if let Self::Http1(connection, _) = self {
            connection.splice_to(splicer);
        }
    }

    /// Takes the socket after a `101 Switching Protocols`.
    pub async fn take_upgraded(&mut self) -> Option<Box<Http1Socket>> {
        match self {
            Self::Http1(connection, _) => connection.take_upgraded().await,
            Self::Http2(_) => None,
        }
    }

    pub fn is_http2(&self) -> bool {
        matches!(self, Self::Http2(_))
    }

    pub fn take_timer(&mut self) -> DeadlineTimer {
        match self {
            Self::Http1(connection, _) => std::mem::take(&mut connection.timer),
            Self::Http2(_) => DeadlineTimer::default(),
        }
    }

    /// Returns the connection to its pool after a complete exchange. Dropping an HTTP/1 connection closes it instead.
    pub fn release(self, timer: DeadlineTimer, now: Instant) {
        if let Self::Http1(mut connection, connections) = self {
            connection.driver.stop_inline_polling();
            connection.timer = timer;
            connections.release(connection, now);
        }
    }

    /// Stops new requests from using an HTTP/2 connection that may be dead.
    pub fn retire_if_shared(&self) {
        if let Self::Http2(permit) = self {
            permit.retire_connection();
        }
    }
}
