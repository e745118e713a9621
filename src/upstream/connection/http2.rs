//! An HTTP/2 connection to an endpoint, shared by one worker's requests.

use std::{cell::Cell, rc::Rc, sync::Arc};

use bytes::Bytes;
use h2::{Ping, Reason, client::SendRequest};
use http::{
    Request, Response, Uri, header,
    uri::{Authority, Scheme},
};
use http_body::Body;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::{ConnectionOptions, SendError};
use crate::{
    telemetry::Refusal,
    wire::{
        BUFFER_SIZE, BatchedWriter, Failure, IncomingBody, Stream,
        http2::{STREAM_WINDOW, send_body},
        request_body::Reader,
    },
};

/// The limit on streams per connection, even if the endpoint allows more.
const MAX_STREAMS: usize = 1000;

/// A stalled client leaves a whole window in memory, so a nearby endpoint gets a smaller one than [`STREAM_WINDOW`].
const NEAR_STREAM_WINDOW: u32 = 48 * 1024;

static PROTOCOL_ERROR: Refusal = Refusal::backend(
    "http2_protocol",
    "Look for upper-case or connection-specific response headers, or a Content-Length that does not match the body.",
);

pub struct Connection {
    endpoint: Arc<str>,
    sender: SendRequest<Bytes>,
    streams: Cell<usize>,
    pub opened: Instant,
    last_used: Cell<Instant>,
    /// The connection accepts no new streams, and closes after the last one.
    retired: Cell<bool>,
    task: AbortOnDropHandle<()>,
}

impl Connection {
    pub async fn open(stream: Stream, options: ConnectionOptions) -> Result<Self, h2::Error> {
        let ConnectionOptions { endpoint, permit, is_near, .. } = options;
        let mut builder = h2::client::Builder::new();
        builder
            .enable_push(false)
            .initial_window_size(if is_near { NEAR_STREAM_WINDOW } else { STREAM_WINDOW })
            // Large enough for every stream's window, so that slow clients cannot block other streams.
            .initial_connection_window_size(STREAM_WINDOW * MAX_STREAMS as u32)
            .max_header_list_size(BUFFER_SIZE as u32);
        let batched = BatchedWriter::new(stream);
        let (sender, mut connection) = builder.handshake(batched.clone()).await?;
        let pings = connection.ping_pong();
        let running = async move { drop((batched.run(connection).await, permit)) };
        let task = AbortOnDropHandle::new(tokio::task::spawn_local(running));
        // The PING is answered after the endpoint's SETTINGS, so the stream limit is known before the first request.
        if let Some(mut pings) = pings
            && let Err(error) = pings.ping(Ping::opaque()).await
        {
            // Only the sender knows the reason of a GOAWAY.
            return Err(sender.ready().await.err().unwrap_or(error));
        }
        Ok(Self {
            endpoint,
            sender,
            streams: Cell::new(0),
            opened: Instant::now(),
            last_used: Cell::new(Instant::now()),
            retired: Cell::new(false),
            task,
        })
    }

    pub fn is_open(&self) -> bool {
        !self.retired.get() && !self.task.is_finished()
    }

    pub fn has_room(&self) -> bool {
        self.is_open() && self.streams.get() < self.sender.current_max_send_streams().min(MAX_STREAMS)
    }

    pub fn idle_since(&self) -> Option<Instant> {
        (self.streams.get() == 0).then(|| self.last_used.get())
    }
}

/// Counts one stream against its connection's limit.
pub struct StreamPermit {
    connection: Rc<Connection>,
    upload: Option<AbortOnDropHandle<()>>,
}

impl StreamPermit {
    pub fn take(connection: Rc<Connection>) -> Self {
        connection.streams.set(connection.streams.get() + 1);
        Self { connection, upload: None }
    }

    pub fn retire_connection(&self) {
        self.connection.retired.set(true);
    }

    /// Sends a request. Call [`set_authority`] on it first.
    pub async fn send(&mut self, request: Request<Reader>) -> Result<Response<IncomingBody>, SendError> {
        let (head, mut body) = request.into_parts();
        let sent = self.connection.sender.clone().send_request(Request::from_parts(head, ()), body.is_end_stream());
        let (response, mut stream) = sent.map_err(|_| {
            self.retire_connection();
            SendError::Unsent
        })?;
        if !body.is_end_stream() {
            let upload = async move { drop(send_body(&mut body, &mut stream, std::future::pending).await) };
            self.upload = Some(AbortOnDropHandle::new(tokio::task::spawn_local(upload)));
        }
        let (head, stream) = response.await.map_err(|error| self.send_error(&error))?.into_parts();
        let body = IncomingBody::http2(stream, &head.headers);
        Ok(Response::from_parts(head, body))
    }

    fn send_error(&self, error: &h2::Error) -> SendError {
        let refused = error.is_remote() && (error.is_go_away() || error.reason() == Some(Reason::REFUSED_STREAM));
        if refused || !error.is_reset() {
            self.retire_connection();
        }
        match error {
            _ if requires_http1(error) => SendError::Http1Required,
            // RFC 9113, section 8.7: a refused stream, or one above a GOAWAY's last stream id, was not processed.
            _ if refused => SendError::Unsent,
            _ if error.is_library() => {
                PROTOCOL_ERROR.report(&self.connection.endpoint, error);
                SendError::Malformed
            }
            _ if error.is_reset() => SendError::Reset,
            _ => SendError::Unanswered,
        }
    }
}

impl Drop for StreamPermit {
    fn drop(&mut self) {
        self.connection.streams.set(self.connection.streams.get() - 1);
        self.connection.last_used.set(Instant::now());
    }
}

pub fn requires_http1(error: &h2::Error) -> bool {
    error.is_remote() && error.reason() == Some(Reason::HTTP_1_1_REQUIRED)
}

/// Moves Host into the URI, from which HTTP/2 takes `:authority`.
pub fn set_authority<B>(request: &mut Request<B>, secure: bool) -> Result<(), Failure> {
    const BAD_HOST: Failure = Failure::BadRequest("the Host header is malformed");
    let host = request.headers_mut().remove(header::HOST).ok_or(BAD_HOST)?;
    let mut parts = std::mem::take(request.uri_mut()).into_parts();
    parts.scheme = Some(if secure { Scheme::HTTPS } else { Scheme::HTTP });
    parts.authority = Some(Authority::try_from(host.as_bytes()).or(Err(BAD_HOST))?);
    *request.uri_mut() = Uri::from_parts(parts).or(Err(BAD_HOST))?;
    Ok(())
}
