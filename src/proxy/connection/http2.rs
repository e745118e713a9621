//! Serves a client over HTTP/2, with one task per stream.

use std::{
    cell::{Cell, RefCell},
    future::poll_fn,
    net::IpAddr,
    rc::Rc,
    task::Poll,
    time::Duration,
};

use bytes::Bytes;
use h2::{RecvStream, server::SendResponse};
use http::{Request, Response, StatusCode, header};
use http_body::Body;

use super::{
    client_stream::{Protocol, Socket},
    http2_frame_tracker::HeadTracker,
    multiplexing::{Limits, add_missing_date, give_up},
};
use crate::{
    proxy::{
        request,
        request::exchange::Exchange,
        state::{Client, client::Expiry, memory::Cost},
    },
    telemetry::Refusal,
    wire::{
        BatchedWriter, IncomingBody,
        backpressure::WRITE_BATCH,
        headers,
        http2::{STREAM_WINDOW, SendBodyError, send_body},
    },
};

/// How much of one response is buffered for a client that has opened its window but does not read its socket.
const SEND_BUFFER: usize = WRITE_BATCH;
/// `h2` charges each unread DATA frame of under 256 bytes to this budget. It is enough for a stream's whole window in
/// ten-byte frames. Only a flood of still smaller frames exceeds it.
const SMALL_FRAME_BUDGET: usize = 8 << 20;
/// The limit on cancelled requests minus answered requests (the "rapid reset" attack). Each cancelled request can cost
/// an upstream connection.
const MAX_CANCELLED: u32 = 1000;
/// How long a client has to read the GOAWAY before the connection is closed.
const GOAWAY_TIMEOUT: Duration = Duration::from_secs(1);

static FLOOD: Refusal =
    Refusal::client("http2_flood", "Make the client cancel fewer requests, or send its data in larger frames.");
static PROTOCOL_ERROR: Refusal =
    Refusal::client("http2_protocol", "Update the client's HTTP/2 library, or use HTTP/1.1.");
static TOO_MANY_STREAMS: Refusal =
    Refusal::client("http2_streams", "Make the client respect SETTINGS_MAX_CONCURRENT_STREAMS.");
static BAD_HEADERS: Refusal = Refusal::client(
    "http2_headers",
    "Percent-encode quotes and angle brackets in the URL, remove upper-case and connection-specific headers, or raise \
     --max-header-size.",
);

pub async fn serve(mut socket: Socket, client: &Rc<Client>) {
    let (settings, _charge) = (&client.worker.proxy.settings, client.worker.memory.charge(Cost::HTTP2));
    let (mut builder, limits) = (h2::server::Builder::new(), Limits::for_new_connection(settings));
    builder
        .max_concurrent_streams(limits.streams)
        .max_send_buffer_size(SEND_BUFFER)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(limits.window)
        .data_frame_budget(SMALL_FRAME_BUDGET)
        // A browser that leaves a page cancels all its requests at once.
        .max_pending_accept_reset_streams(Limits::LARGEST.streams as usize)
        .max_header_list_size(settings.max_header_size as u32);
    // The streams that the client has opened, and that `h2` has not handed over.
    let unaccepted = Rc::new(Cell::new(0));
    socket.protocol = Protocol::Http2(HeadTracker::new(unaccepted.clone()));
    let batched = BatchedWriter::new(&mut socket);
    let Ok(Ok(mut connection)) = client.watch(builder.handshake(batched.clone())).await else { return };

    let (mut goaway_sent, cancelled, peer) = (false, Rc::new(Cell::new(0)), client.peer.borrow().address);
    let accepting = poll_fn(|cx| {
        if cancelled.get() > MAX_CANCELLED {
            FLOOD.report(peer, format_args!("the client cancelled {MAX_CANCELLED} more requests than it completed"));
            return Poll::Ready(Some(h2::Reason::ENHANCE_YOUR_CALM));
        }
        if client.is_draining() && !std::mem::replace(&mut goaway_sent, true) {
            connection.graceful_shutdown();
        }
        while let Poll::Ready(next) = connection.poll_accept(cx) {
            let Some(Ok((request, respond))) = next.map(|next| next.inspect_err(|error| report_error(error, peer)))
            else {
                return Poll::Ready(None);
            };
            unaccepted.update(|count| count.saturating_sub(1));
            let stream = serve_stream(request, respond, Exchange::begin(client), client.clone(), cancelled.clone());
            // Boxed, since tokio would copy so large a future several times.
            tokio::task::spawn_local(Box::pin(stream));
        }
        // Unless its writes are blocked, `h2` has now processed all that it has read, and so has refused the rest.
        if unaccepted.get() > 0 && !goaway_sent && client.blocked.since().is_none() {
            (0..unaccepted.take()).for_each(|_| report_refused_stream(client, limits.streams));
        }
        Poll::Pending
    });
    let goaway = match client.watch(batched.run(accepting)).await {
        Ok(reason) => reason.unwrap_or(None),
        Err(Expiry::Park | Expiry::Idle | Expiry::Evicted) => Some(h2::Reason::NO_ERROR),
        Err(Expiry::HeaderTimeout) => return client.report_header_timeout(),
        Err(Expiry::Stalled | Expiry::OutOfMemory) => {
            drop((connection, batched));
            return socket.stream.reset_on_close();
        }
    };
    if let Some(reason) = goaway {
        // The GOAWAY names the last accepted stream, so the client knows that it can safely send later requests again.
        connection.abrupt_shutdown(reason);
        let _ = tokio::time::timeout(GOAWAY_TIMEOUT, poll_fn(|cx| connection.poll_closed(cx))).await;
    }
    drop((connection, batched));
    let _ = tokio::time::timeout(GOAWAY_TIMEOUT, socket.lingering_close()).await;
}

fn report_error(error: &h2::Error, peer: IpAddr) {
    match error.reason().filter(|_| error.is_library()) {
        None | Some(h2::Reason::NO_ERROR) => {}
        Some(h2::Reason::ENHANCE_YOUR_CALM) => FLOOD.report(peer, error),
        Some(_) => PROTOCOL_ERROR.report(peer, error),
    }
}

/// `h2` refuses a stream by itself, and does not say why.
fn report_refused_stream(client: &Client, max_streams: u32) {
    let peer = client.peer.borrow().address;
    if client.requests() >= max_streams {
        TOO_MANY_STREAMS.report(peer, format_args!("the client opened more than {max_streams} streams"));
    } else {
        BAD_HEADERS.report(peer, "the URL or a header of a request is invalid in HTTP/2, or the headers are too large");
    }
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
    if let Some((mut head, mut body)) =
        response.filter(|response| !response.body().is_dropped()).map(Response::into_parts)
    {
        add_missing_date(&mut head.headers);
        let empty = body.is_end_stream();
        if let Ok(mut stream) = respond.into_inner().send_response(Response::from_parts(head, ()), empty)
            && !empty
        {
            let deadline = body.deadline();
            if let Err(SendBodyError::Stalled(failure)) =
                send_body(&mut body, &mut stream, || give_up(&client, deadline)).await
            {
                body.fail(failure);
            }
        }
    }
    if client.requests() == 0 || cancelled.get() > MAX_CANCELLED {
        client.wake();
    }
}
