//! A connection of either version, or a place on one, for one exchange.

use std::{
    future::poll_fn,
    pin::pin,
    rc::Rc,
    task::{Context, Poll},
};

use futures_util::future::Either;
use http::{Request, Response};
use tokio::time::Instant;

use super::{connections::Stock, http1, http2::Seat, upload::Reader};
use crate::wire::{Alarm, Received};

pub enum Link {
    Http1(http1::Connection, Rc<Stock>),
    Http2(Seat),
}

/// How a request that was handed to a connection came to get no response.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lost {
    /// The endpoint cannot have acted on it.
    Unsent,
    /// The connection closed.
    Unanswered,
    /// The endpoint reset this stream alone.
    Reset,
    Malformed,
}

impl Link {
    // Not `async`, which would copy the request into its future and keep room for it there.
    pub fn send(&mut self, request: Request<Reader>) -> impl Future<Output = Result<Response<Received>, Lost>> {
        match self {
            Self::Http1(connection, _) => {
                let (response, driver) = (connection.send(request), &connection.driver);
                Either::Left(async move {
                    let mut response = pin!(response);
                    poll_fn(|cx| driver.poll(cx, |cx| response.as_mut().poll(cx))).await
                })
            }
            Self::Http2(seat) => Either::Right(Box::pin(seat.send(request))),
        }
    }

    /// Polls the body of the response that came over this link.
    pub fn poll<T>(&self, cx: &mut Context<'_>, body: impl FnOnce(&mut Context<'_>) -> Poll<T>) -> Poll<T> {
        match self {
            Self::Http1(connection, _) => connection.driver.poll(cx, body),
            Self::Http2(_) => body(cx),
        }
    }

    /// Has the connection run by itself from now on.
    pub fn let_go(&self) {
        if let Self::Http1(connection, _) = self {
            connection.driver.take_back();
        }
    }

    pub fn is_http2(&self) -> bool {
        matches!(self, Self::Http2(_))
    }

    pub fn take_alarm(&mut self) -> Alarm {
        match self {
            Self::Http1(connection, _) => std::mem::take(&mut connection.alarm),
            Self::Http2(_) => Alarm::default(),
        }
    }

    /// For after an exchange that ended cleanly. Dropping a link in any other way closes an HTTP/1 connection.
    pub fn release(self, alarm: Alarm, now: Instant) {
        self.let_go();
        if let Self::Http1(mut connection, stock) = self {
            connection.alarm = alarm;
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
