//! Serves a client over HTTP/1.0 and HTTP/1.1.

use std::{cell::Cell, convert::Infallible, future::poll_fn, pin::Pin, rc::Rc, task::Poll};

use futures_util::FutureExt;
use http::{HeaderValue, Request, Response, Version, header};
use http_body::Body;
use hyper::{body::Incoming, server::conn::http1::Builder, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;

use super::{client_stream::Socket, tunnel};
use crate::{
    proxy::{
        request,
        request::{exchange::Exchange, response::TrackedBody},
        state::{Client, client::Expiry, worker::Phase},
    },
    upstream::Tunnel,
    wire::{BUFFER_SIZE, IncomingBody},
};

const HEAD_TIMED_OUT: &[u8] = b"HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

/// Facts about the last request, which decide how the connection is closed or upgraded.
#[derive(Default)]
struct LastRequest {
    had_body: Cell<bool>,
    was_http10: Cell<bool>,
    tunnel: Cell<Option<Box<(Tunnel, Exchange)>>>,
}

pub async fn serve(mut socket: Socket, client: &Rc<Client>) {
    let last = LastRequest::default();
    let outcome = loop {
        let outcome;
        // Boxed, so that a parked connection does not hold hyper's state.
        (socket, outcome) = Box::pin(serve_requests(socket, client, &last)).await;
        if !matches!(outcome, Err(Expiry::Park)) {
            break outcome;
        }
        match client.watch(socket.has_input()).await {
            Ok(true) => {}
            Ok(false) => return,
            Err(expiry) => break Err(expiry),
        }
    };
    match (outcome, last.tunnel.take()) {
        (Ok(Ok(())), Some(upgrade)) => Box::pin(tunnel::relay(socket, upgrade.0, upgrade.1)).await,
        (Ok(Ok(())), None) if last.had_body.get() || !socket.unread.is_empty() => socket.lingering_close().await,
        (Ok(Err(error)), _) if error.is_parse() => socket.lingering_close().await,
        (Ok(Ok(())) | Err(Expiry::Park | Expiry::Idle | Expiry::Evicted), _) => drop(socket.shutdown().now_or_never()),
        (Err(Expiry::HeaderTimeout), _) => drop(socket.write_all(HEAD_TIMED_OUT).now_or_never()),
        // An HTTP/1.0 body ends when the connection closes, so only a TCP reset tells the client that it was truncated.
        (Ok(Err(_)), _) if last.was_http10.get() => socket.stream.reset_on_close(),
        (Err(Expiry::Stalled), _) => socket.stream.reset_on_close(),
        (Ok(Err(_)), _) => {}
    }
}

/// Serves requests with hyper until the connection ends or can be parked, and then returns the socket.
async fn serve_requests(
    socket: Socket,
    client: &Rc<Client>,
    last: &LastRequest,
) -> (Socket, Result<hyper::Result<()>, Expiry>) {
    let max_head = client.worker.proxy.settings.max_header_size;
    let mut builder = Builder::new();
    builder.writev(true).max_header_size(max_head).max_buf_size(BUFFER_SIZE.max(max_head));
    let service = service_fn(|request| respond(request, client, last));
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
    socket.put_back(parts.read_buf);
    (socket, outcome)
}

fn respond<'a>(
    request: Request<Incoming>,
    client: &'a Rc<Client>,
    last: &'a LastRequest,
) -> impl Future<Output = Result<Response<TrackedBody>, Infallible>> + 'a {
    client.head.stop();
    last.had_body.set(!request.body().is_end_stream());
    last.was_http10.set(request.version() == Version::HTTP_10);
    let response = request::handle(request.map(IncomingBody::Http1), Exchange::begin(client), || {});
    // Boxed, so that an idle connection does not reserve memory for this future.
    Box::pin(response).map(|response| Ok(finish(response, client, last)))
}

fn finish(mut response: Response<TrackedBody>, client: &Client, last: &LastRequest) -> Response<TrackedBody> {
    client.deadline.set(response.body().deadline());
    if let Some(upgrade) = response.body_mut().take_tunnel() {
        last.tunnel.set(Some(Box::new(upgrade)));
    } else if client.worker.phase.get() > Phase::Serving || client.is_draining() {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        // hyper would add keep-alive for a client that asked for it.
        if last.was_http10.get() {
            *response.version_mut() = Version::HTTP_10;
        }
    }
    response
}
