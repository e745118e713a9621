//! A connection of either version, or a place on one, for one exchange.

pub mod connection_limit;
pub mod dial;
mod driver;
mod http1;
pub mod http2;
pub mod reuse;

use std::{
    rc::Rc,
    task::{Context, Poll},
};

use http::{Request, Response};
use http2::StreamPermit;
use reuse::ConnectionPool;
use tokio::time::Instant;

use crate::wire::{DeadlineTimer, IncomingBody, request_body::Reader};

pub enum UpstreamConnection {
    Http1(http1::Connection, Rc<ConnectionPool>),
    Http2(StreamPermit),
}

/// How a request that was handed to a connection came to get no response.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SendError {
    /// The endpoint cannot have acted on it.
    Unsent,
    /// The connection closed.
    Unanswered,
    /// The endpoint reset this stream alone.
    Reset,
    Malformed,
}

impl UpstreamConnection {
    pub async fn send(&mut self, request: Request<Reader>) -> Result<Response<IncomingBody>, SendError> {
        match self {
            Self::Http1(connection, _) => connection.send(request).await,
            // Boxed, so that the requests of the other version do not carry its state.
            Self::Http2(seat) => Box::pin(seat.send(request)).await,
        }
    }

    /// Polls the body of the response that came over this link.
    pub fn poll<T>(&self, cx: &mut Context<'_>, body: impl FnOnce(&mut Context<'_>) -> Poll<T>) -> Poll<T> {
        match self {
            Self::Http1(connection, _) => connection.driver.poll(cx, body),
            Self::Http2(_) => body(cx),
        }
    }

    /// Has the connection run within [`Self::poll`] for the rest of the exchange.
    pub fn take_over(&self) {
        if let Self::Http1(connection, _) = self {
            connection.driver.lend();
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

    /// For after an exchange that ended cleanly. Dropping a link in any other way closes an HTTP/1 connection.
    pub fn release(self, timer: DeadlineTimer, now: Instant) {
        if let Self::Http1(mut connection, stock) = self {
            connection.driver.take_back();
            connection.timer = timer;
            stock.release(connection, now);
        }
    }

    /// Keeps new requests off a connection that may have died silently.
    pub fn distrust(&self) {
        if let Self::Http2(seat) = self {
            seat.retire_connection();
        }
    }
}
