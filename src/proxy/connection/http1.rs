//! Serves a client over HTTP/1.0 and HTTP/1.1.

use std::{cell::Cell, future::poll_fn, pin::Pin, rc::Rc, task::Poll};

use bytes::Buf;
use futures_util::FutureExt;
use http::{HeaderValue, Request, Response, Version, header};
use http_body::Body;
use hyper::{body::Incoming, server::conn::http1::Builder, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;

use super::{
    client_stream::{Http1State, Output, Protocol, Socket},
    http1_framing::RequestScanner,
    request_repair, tunnel,
};
use crate::{
    proxy::{
        request,
        request::{exchange::Exchange, response::TrackedBody},
        state::{Client, client::Expiry, memory::Cost, worker::Phase},
    },
    upstream::Tunnel,
    wire::{BUFFER_SIZE, Failure, IncomingBody, backpressure::PacedBody, raw_head::INLINE_HEADERS, upgrade},
};

const HEAD_TIMED_OUT: &[u8] = b"HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

/// The state of a connection that outlasts hyper, which is dropped whenever the connection is parked.
#[derive(Default)]
struct Session {
    socket: Rc<Http1State>,
    is_plain_tcp: Cell<bool>,
    /// Set once the client has sent more headers than hyper parses without allocating.
    has_many_headers: Cell<bool>,
    /// This and the following describe the last request, and decide how the connection is closed or upgraded.
    had_body: Cell<bool>,
    was_http10: Cell<bool>,
    tunnel: Cell<Option<Box<(Tunnel, Exchange)>>>,
}

pub async fn serve(mut socket: Socket, client: &Rc<Client>) {
    let session = Session::default();
    let outcome = loop {
        let outcome;
        // Boxed, so that a parked connection does not hold hyper's state.
        (socket, outcome) = Box::pin(serve_requests(socket, client, &session)).await;
        let resumed = match outcome {
            Err(Expiry::Park) => client.watch(socket.has_input()).await,
            Ok(Err(error)) if error.is_parse() => {
                Box::pin(repair_or_refuse(&mut socket, client, &session, error)).await
            }
            outcome => break outcome,
        };
        match resumed {
            Ok(true) => {}
            Ok(false) => return,
            Err(expiry) => break Err(expiry),
        }
    };
    match (outcome, session.tunnel.take()) {
        (Ok(Ok(())), Some(upgrade)) => Box::pin(tunnel::relay(socket, upgrade.0, upgrade.1)).await,
        (Ok(Ok(())), None) if session.had_body.get() || !socket.unread.is_empty() => socket.lingering_close().await,
        (Ok(Ok(())) | Err(Expiry::Park | Expiry::Idle | Expiry::Evicted), _) => drop(socket.shutdown().now_or_never()),
        (Err(Expiry::HeaderTimeout), _) => {
            client.report_header_timeout();
            drop(socket.write_all(HEAD_TIMED_OUT).now_or_never());
        }
        // An HTTP/1.0 body ends when the connection closes, so only a TCP reset tells the client that it was truncated.
        (Ok(Err(_)), _) if session.was_http10.get() => socket.stream.reset_on_close(),
        (Err(Expiry::Stalled | Expiry::OutOfMemory), _) => socket.stream.reset_on_close(),
        (Ok(Err(_)), _) => {}
    }
}

/// Serves requests with hyper until the connection ends or can be parked, and then returns the socket.
async fn serve_requests(
    mut socket: Socket,
    client: &Rc<Client>,
    session: &Session,
) -> (Socket, Result<hyper::Result<()>, Expiry>) {
    let (settings, _charge) = (&client.worker.proxy.settings, client.worker.memory.charge(Cost::HTTP1));
    let mut builder = Builder::new();
    builder
        .writev(true)
        .max_header_size(settings.max_header_size)
        .max_buf_size(BUFFER_SIZE.max(settings.max_header_size))
        .allow_multiple_spaces_in_request_line_delimiters(true)
        .preserve_header_case(settings.preserve_header_case)
        .title_case_headers(settings.preserve_header_case);
    if session.has_many_headers.get() || settings.max_headers < INLINE_HEADERS {
        builder.max_headers(settings.max_headers);
    }
    session.is_plain_tcp.set(socket.stream.as_tcp().is_some());
    session.socket.scanner.take();
    session.socket.output.set(Output::AwaitingRequest);
    socket.protocol = Protocol::Http1(session.socket.clone());
    let service = service_fn(|request| respond(request, client, session));
    let mut connection = builder.serve_connection(TokioIo::new(socket), service);

    client.may_park.set(true);
    let mut outcome = client.watch(poll_fn(|cx| connection.poll_without_shutdown(cx))).await;
    client.may_park.set(false);
    if matches!(outcome, Err(Expiry::Park)) {
        // hyper shuts down immediately only between messages. Otherwise a request body is still arriving after its
        // response was sent, and the rest of that body must never be parsed as a new request.
        Pin::new(&mut connection).graceful_shutdown();
        outcome = match poll_fn(|cx| Poll::Ready(connection.poll_without_shutdown(cx))).await {
            Poll::Ready(ended) => ended.map_or_else(|error| Ok(Err(error)), |()| Err(Expiry::Park)),
            Poll::Pending => client.watch(poll_fn(|cx| connection.poll_without_shutdown(cx))).await,
        };
    }
    let parts = connection.into_parts();
    let mut socket = parts.io.into_inner();
    socket.protocol = Protocol::Opaque;
    // The scanner gives hyper nothing beyond a head. If hyper has consumed a head that it rejects, nothing is left.
    if parts.read_buf.is_empty() {
        session.socket.scanner.set(RequestScanner::Stopped);
    }
    socket.put_back(&parts.read_buf);
    (socket, outcome)
}

/// Handles a head that hyper has rejected. Returns true if the repaired head is ready to be parsed again.
async fn repair_or_refuse(
    socket: &mut Socket,
    client: &Client,
    session: &Session,
    error: hyper::Error,
) -> Result<bool, Expiry> {
    let (settings, peer) = (&client.worker.proxy.settings, client.peer.borrow().address);
    let may_respond = session.socket.output.get() == Output::Discarded;
    let starts_with_head = matches!(
        session.socket.scanner.get(),
        RequestScanner::Headers(_) | RequestScanner::AwaitingFraming | RequestScanner::BadRequestLine
    );
    client.head.start();
    let defect = loop {
        if !(may_respond && starts_with_head) {
            break request_repair::describe(&error);
        }
        match request_repair::repair(&socket.unread, settings.max_header_size, settings.max_headers) {
            Ok(Some(repaired)) => {
                let needs_larger_parser = repaired.headers > INLINE_HEADERS && !session.has_many_headers.replace(true);
                if !needs_larger_parser && repaired.head == socket.unread[..repaired.consumed] {
                    break request_repair::describe(&error);
                }
                repaired.dropped.iter().for_each(|defect| defect.refusal.report(peer, &defect.detail));
                socket.unread.advance(repaired.consumed);
                socket.put_back(&repaired.head);
                return Ok(true);
            }
            Ok(None) if client.watch(read_line(socket, settings.max_header_size)).await? => {}
            Ok(None) => return Ok(false),
            Err(defect) => break defect,
        }
    };
    defect.refusal.report(peer, &defect.detail);
    if may_respond {
        client.watch(socket.write_all(request_repair::response(&defect).as_bytes())).await?.unwrap_or(());
    }
    socket.lingering_close().await;
    Ok(false)
}

/// Reads until a line ends or `unread` has `limit` bytes. Returns false if the client closes the connection first.
async fn read_line(socket: &mut Socket, limit: usize) -> bool {
    while let Ok(count @ 1..) = poll_fn(|cx| socket.poll_read_more(cx)).await {
        if socket.unread.len() >= limit || socket.unread[socket.unread.len() - count..].contains(&b'\n') {
            return true;
        }
    }
    false
}

fn respond<'a>(
    request: Request<Incoming>,
    client: &'a Rc<Client>,
    session: &'a Session,
) -> impl Future<Output = Result<Response<PacedBody<TrackedBody>>, Failure>> + 'a {
    client.head.stop();
    session.had_body.set(!request.body().is_end_stream());
    session.was_http10.set(request.version() == Version::HTTP_10);
    session.socket.output.set(Output::Open);
    session.socket.scanner.update(|scanner| match upgrade::offer(request.version(), request.headers()) {
        // What follows may be the first bytes of a tunnel.
        Some(_) => RequestScanner::Stopped,
        None => scanner.begin_body(request.body().size_hint().exact()),
    });
    let response = request::handle(request.map(IncomingBody::Http1), Exchange::begin(client), || {});
    // Boxed, so that an idle connection does not reserve memory for this future.
    Box::pin(response).map(|response| {
        // On an error, hyper closes the connection without writing anything.
        if response.body().is_dropped() {
            return Err(Failure::Dropped);
        }
        Ok(finish(response, client, session).map(|body| PacedBody::new(body, session.socket.gate.clone())))
    })
}

fn finish(mut response: Response<TrackedBody>, client: &Client, session: &Session) -> Response<TrackedBody> {
    client.deadline.set(response.body().deadline());
    if session.is_plain_tcp.get() {
        response.body().splice_to(&session.socket.splicer);
    }
    if let Some(upgrade) = response.body_mut().take_tunnel() {
        session.tunnel.set(Some(Box::new(upgrade)));
    } else if client.worker.phase.get() > Phase::Serving || client.is_draining() {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        // hyper would add keep-alive for a client that asked for it.
        if session.was_http10.get() {
            *response.version_mut() = Version::HTTP_10;
        }
    }
    response
}
