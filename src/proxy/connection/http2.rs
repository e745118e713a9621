//! Serves a client over HTTP/2, each stream in a task of its own.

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
        http2::{STREAM_WINDOW, Unsent, send_body},
    },
};

const MAX_STREAMS: u32 = 256;
/// All that one client may have sent ahead of its endpoints.
const CONNECTION_WINDOW: u32 = 16 * STREAM_WINDOW;
/// Of one stream's response, what may wait for a client that has opened its window and does not read.
const SEND_BUFFER: usize = 64 * 1024;
/// By how much a client's cancelled requests may outnumber its answered ones. Each costs a connection to an endpoint.
const MAX_CANCELLED: u32 = 1000;
/// How long an idle client has to take in a GOAWAY.
const GOODBYE: Duration = Duration::from_secs(1);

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

    let (mut told, cancelled) = (false, Rc::new(Cell::new(0)));
    let accepting = poll_fn(|cx| {
        if cancelled.get() > MAX_CANCELLED {
            return Poll::Ready(Some(h2::Reason::ENHANCE_YOUR_CALM));
        }
        if client.is_draining() && !std::mem::replace(&mut told, true) {
            connection.graceful_shutdown();
        }
        while let Some(Ok((request, respond))) = std::task::ready!(connection.poll_accept(cx)) {
            let stream = serve_stream(request, respond, Exchange::begin(client), client.clone(), cancelled.clone());
            // Boxed, since tokio would copy so large a future several times.
            tokio::task::spawn_local(Box::pin(stream));
        }
        Poll::Ready(None)
    });
    let farewell = match client.watch(batched.run(accepting)).await {
        Ok(reason) => reason.unwrap_or(None),
        Err(Expiry::Rest | Expiry::Idle | Expiry::Evicted) => Some(h2::Reason::NO_ERROR),
        Err(Expiry::SlowHead | Expiry::Stalled) => return,
    };
    if let Some(reason) = farewell {
        // The GOAWAY names the last stream taken, so a request that crosses it is known to be safe to send again.
        connection.abrupt_shutdown(reason);
        let _ = tokio::time::timeout(GOODBYE, poll_fn(|cx| connection.poll_closed(cx))).await;
    }
    drop((connection, batched));
    let _ = tokio::time::timeout(GOODBYE, socket.close_gently()).await;
}

async fn serve_stream(
    request: Request<RecvStream>,
    respond: SendResponse<Bytes>,
    exchange: Exchange,
    client: Rc<Client>,
    cancelled: Rc<Cell<u32>>,
) {
    let (head, stream) = request.into_parts();
    let waits =
        Cell::new(!stream.is_end_stream() && headers::has_token(&head.headers, &header::EXPECT, "100-continue"));
    let body = IncomingBody::http2(stream, &head.headers);
    let respond = RefCell::new(respond);
    let go_ahead = || {
        if waits.take() {
            let mut interim = Response::new(());
            *interim.status_mut() = StatusCode::CONTINUE;
            let _ = respond.borrow_mut().send_informational(interim);
        }
    };
    let response = tokio::select! {
        biased;
        _ = poll_fn(|cx| respond.borrow_mut().poll_reset(cx)) => None,
        response = request::handle(Request::from_parts(head, body), exchange, go_ahead) => Some(response),
    };
    cancelled.update(|count| if response.is_some() { count.saturating_sub(1) } else { count + 1 });
    if let Some((mut head, mut body)) = response.map(Response::into_parts) {
        head.headers.entry(header::DATE).or_insert_with(date);
        let empty = body.is_end_stream();
        if let Ok(mut stream) = respond.into_inner().send_response(Response::from_parts(head, ()), empty)
            && !empty
        {
            let (patience, deadline) = (client.worker.proxy.settings.send_timeout, body.deadline());
            let until = || deadline.into_iter().chain([Instant::now() + patience]).min();
            if send_body(&mut body, &mut stream, until).await == Err(Unsent::Stalled) {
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

/// Follows frame boundaries to know when a request's head is incomplete, which `h2` does not tell.
pub struct HeadTracker {
    header: [u8; 9],
    header_filled: usize,
    payload_left: usize,
    /// Whether the frame under way, if any, is the last of what is being timed.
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
