//! Serves a client over HTTP/2, with one task per stream.

use std::{
    cell::{Cell, RefCell},
    future::poll_fn,
    rc::Rc,
    task::Poll,
    time::{Duration, SystemTime},
};

use bytes::Bytes;
use h2::{RecvStream, server::SendResponse};
use http::{HeaderValue, Request, Response, StatusCode, header};
use http_body::Body;
use tokio::time::Instant;

use super::client_stream::{HTTP2_PREFACE, Socket};
use crate::{
    proxy::{
        request,
        request::exchange::Exchange,
        state::{
            Client,
            client::{Expiry, Stopwatch},
        },
    },
    wire::{
        BatchedWriter, Failure, IncomingBody, headers,
        http2::{STREAM_WINDOW, SendBodyError, send_body},
    },
};

const MAX_STREAMS: u32 = 256;
/// How many bytes of request bodies one client may send before the endpoints have read them.
const CONNECTION_WINDOW: u32 = 16 * STREAM_WINDOW;
/// How much of one response is buffered for a client that has opened its window but does not read its socket.
const SEND_BUFFER: usize = 64 * 1024;
/// The limit on cancelled requests minus answered requests (the "rapid reset" attack). Each cancelled request can cost
/// an upstream connection.
const MAX_CANCELLED: u32 = 1000;
/// How long a client has to read the GOAWAY before the connection is closed.
const GOAWAY_TIMEOUT: Duration = Duration::from_secs(1);

pub async fn serve(mut socket: Socket, client: &Rc<Client>) {
    let mut builder = h2::server::Builder::new();
    builder
        .max_concurrent_streams(MAX_STREAMS)
        .max_send_buffer_size(SEND_BUFFER)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_header_list_size(client.worker.proxy.settings.max_header_size as u32);
    let batched = BatchedWriter::new(&mut socket);
    let Ok(Ok(mut connection)) = client.watch(builder.handshake(batched.clone())).await else { return };

    let (mut goaway_sent, cancelled) = (false, Rc::new(Cell::new(0)));
    let accepting = poll_fn(|cx| {
        if cancelled.get() > MAX_CANCELLED {
            return Poll::Ready(Some(h2::Reason::ENHANCE_YOUR_CALM));
        }
        if client.is_draining() && !std::mem::replace(&mut goaway_sent, true) {
            connection.graceful_shutdown();
        }
        while let Some(Ok((request, respond))) = std::task::ready!(connection.poll_accept(cx)) {
            let stream = serve_stream(request, respond, Exchange::begin(client), client.clone(), cancelled.clone());
            // Boxed, since tokio would copy so large a future several times.
            tokio::task::spawn_local(Box::pin(stream));
        }
        Poll::Ready(None)
    });
    let goaway = match client.watch(batched.run(accepting)).await {
        Ok(reason) => reason.unwrap_or(None),
        Err(Expiry::Park | Expiry::Idle | Expiry::Evicted) => Some(h2::Reason::NO_ERROR),
        Err(Expiry::HeaderTimeout | Expiry::Stalled) => return,
    };
    if let Some(reason) = goaway {
        // The GOAWAY names the last accepted stream, so the client knows that it can safely send later requests again.
        connection.abrupt_shutdown(reason);
        let _ = tokio::time::timeout(GOAWAY_TIMEOUT, poll_fn(|cx| connection.poll_closed(cx))).await;
    }
    drop((connection, batched));
    let _ = tokio::time::timeout(GOAWAY_TIMEOUT, socket.lingering_close()).await;
}

async fn serve_stream(
    request: Request<RecvStream>,
    respond: SendResponse<Bytes>,
    exchange: Exchange,
    client: Rc<Client>,
    cancelled: Rc<Cell<u32>>,
) {
    let (head, stream) = request.into_parts();
    let expects_continue =
        Cell::new(!stream.is_end_stream() && headers::has_token(&head.headers, &header::EXPECT, "100-continue"));
    let body = IncomingBody::http2(stream, &head.headers);
    let respond = RefCell::new(respond);
    let send_continue = || {
        if expects_continue.take() {
            let mut interim = Response::new(());
            *interim.status_mut() = StatusCode::CONTINUE;
            let _ = respond.borrow_mut().send_informational(interim);
        }
    };
    let response = tokio::select! {
        biased;
        _ = poll_fn(|cx| respond.borrow_mut().poll_reset(cx)) => None,
        response = request::handle(Request::from_parts(head, body), exchange, send_continue) => Some(response),
    };
    cancelled.update(|count| if response.is_some() { count.saturating_sub(1) } else { count + 1 });
    if let Some((mut head, mut body)) = response.map(Response::into_parts) {
        head.headers.entry(header::DATE).or_insert_with(date);
        let empty = body.is_end_stream();
        if let Ok(mut stream) = respond.into_inner().send_response(Response::from_parts(head, ()), empty)
            && !empty
        {
            let (send_timeout, deadline) = (client.worker.proxy.settings.send_timeout, body.deadline());
            let until = || deadline.into_iter().chain([Instant::now() + send_timeout]).min();
            if send_body(&mut body, &mut stream, until).await == Err(SendBodyError::Stalled) {
                body.fail(Failure::ClientTimeout);
            }
        }
    }
    if client.requests() == 0 || cancelled.get() > MAX_CANCELLED {
        client.wake();
    }
}

fn date() -> HeaderValue {
    HeaderValue::try_from(httpdate::fmt_http_date(SystemTime::now())).unwrap_or(HeaderValue::from_static(""))
}

/// Follows frame boundaries to find out when a header block is incomplete, which `h2` does not report.
pub struct HeadTracker {
    header: [u8; 9],
    header_filled: usize,
    payload_left: usize,
    /// Whether the current frame ends the header block or the preface.
    completes: bool,
}

impl Default for HeadTracker {
    fn default() -> Self {
        Self { header: [0; 9], header_filled: 0, payload_left: HTTP2_PREFACE.len(), completes: true }
    }
}

impl HeadTracker {
    pub fn follow(&mut self, mut input: &[u8], stopwatch: &Stopwatch) {
        const HEADERS: u8 = 1;
        const CONTINUATION: u8 = 9;
        const END_HEADERS: u8 = 4;
        while let [byte, rest @ ..] = input {
            if self.payload_left > 0 {
                let count = self.payload_left.min(input.len());
                self.payload_left -= count;
                input = &input[count..];
            } else {
                self.header[self.header_filled] = *byte;
                self.header_filled = (self.header_filled + 1) % self.header.len();
                input = rest;
                if self.header_filled > 0 {
                    continue;
                }
                let [high, middle, low, kind, flags, ..] = self.header;
                self.payload_left = u32::from_be_bytes([0, high, middle, low]) as usize;
                self.completes = matches!(kind, HEADERS | CONTINUATION) && flags & END_HEADERS != 0;
                if kind == HEADERS {
                    stopwatch.start();
                }
            }
            if self.payload_left == 0 && self.completes {
                stopwatch.stop();
            }
        }
    }
}
