//! The response body that is sent to the client. It reports the outcome to the [`Exchange`].

use std::{
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{Response, StatusCode};
use http_body::{Body, Frame, SizeHint};
use tokio::time::Instant;

use super::{alt_svc, exchange::Exchange};
use crate::{
    filter::{ClientBody, ClientResponse},
    upstream::Tunnel,
    wire::{Failure, RequestId, splice::Splicer},
};

pub struct TrackedBody {
    /// A failure is returned on the poll after it occurs, so that earlier data is flushed to the client first.
    content: Result<ClientBody, Failure>,
    /// `None` after a tunnel has taken the exchange.
    exchange: Option<Exchange>,
}

impl TrackedBody {
    pub fn new(
        ClientResponse { mut response, failure }: ClientResponse,
        head_only: bool,
        id: RequestId,
        mut exchange: Exchange,
    ) -> Response<Self> {
        let status = response.status();
        exchange.record.status =
            failure.filter(|it| *it == Failure::ClientAborted).map_or(status, Failure::status).as_u16();
        if status.as_u16() >= 400 && (failure.is_some() || matches!(response.body(), ClientBody::Own(_))) {
            id.move_into(response.headers_mut());
        }
        if let Some(port) = exchange.http3_port {
            alt_svc::advertise(port, response.headers_mut());
        }
        if head_only && !response.body().is_end_stream() {
            *response.body_mut() = ClientBody::Own(Bytes::new());
        }
        if failure.is_some() || (response.body().is_end_stream() && status != StatusCode::SWITCHING_PROTOCOLS) {
            exchange.end(failure);
        }
        let dropped = failure.filter(|failure| *failure == Failure::Dropped);
        response.map(|content| Self { content: dropped.map_or(Ok(content), Err), exchange: Some(exchange) })
    }

    /// Whether the request must end without any response.
    pub fn is_dropped(&self) -> bool {
        matches!(self.content, Err(Failure::Dropped))
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.exchange.as_ref()?.deadline
    }

    pub fn take_tunnel(&mut self) -> Option<(Tunnel, Exchange)> {
        let Ok(ClientBody::Relayed(body)) = &mut self.content else { return None };
        let (tunnel, mut exchange) = (body.take_tunnel()?, self.exchange.take()?);
        // Counted now, because the lifetime of a tunnel is not a request latency.
        exchange.count(Instant::now());
        Some((tunnel, exchange))
    }

    /// Lets a body that no filter touches consist of the splicer's placeholders.
    pub fn splice_to(&self, splicer: &Rc<Splicer>) {
        if let Ok(ClientBody::Relayed(body)) = &self.content {
            body.splice_to(splicer);
        }
    }

    pub fn fail(&mut self, failure: Failure) {
        self.content = Err(failure);
        if let Some(exchange) = &mut self.exchange {
            exchange.end(Some(failure));
        }
    }
}

impl Body for TrackedBody {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        let this = self.get_mut();
        let content = this.content.as_mut().map_err(|failure| *failure)?;
        let frame = match ready!(Pin::new(content).poll_frame(cx)).transpose() {
            Ok(frame) => frame,
            Err(failure) => {
                this.fail(failure);
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
        };
        let complete = frame.as_ref().is_none_or(Frame::is_trailers)
            || this.size_hint().exact() == Some(0)
            || this.is_end_stream();
        if let Some(exchange) = &mut this.exchange {
            exchange.record.bytes_sent += frame.as_ref().and_then(Frame::data_ref).map_or(0, |data| data.len() as u64);
            if complete {
                exchange.end(None);
            }
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.content.as_ref().is_ok_and(ClientBody::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.content.as_ref().map(ClientBody::size_hint).unwrap_or_default()
    }
}
