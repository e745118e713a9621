//! Serves one HTTP/3 request.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
};

use bytes::Bytes;
use futures_util::FutureExt;
use h3::{
    error::{Code, StreamError},
    server::{RequestResolver, RequestStream},
};
use http::{HeaderMap, Request, Response, StatusCode, header, response::Parts};
use http_body_util::BodyExt;
use scopeguard::ScopeGuard;
use tokio::time::{Instant, timeout};

use super::{
    MAX_FAILED, Shared,
    request_body::RequestBody,
    send_window::SendWindow,
    transport::{Closed, SendStream, Transport},
};
use crate::{
    proxy::{
        connection::multiplexing::{add_missing_date, give_up},
        request::{self, exchange::Exchange, response::TrackedBody},
        state::{client::Expiry, memory::Cost},
    },
    telemetry::Refusal,
    wire::{Failure, IncomingBody, headers, http2::SendBodyError},
};

/// A response is written in pieces of this size, and the client has `--send-timeout` to accept each one.
const PIECE: usize = SendWindow::INITIAL as usize / 4;
/// What one entry of a `HeaderMap` takes, without its text.
const HEADER_BYTES: usize = 200;

static BAD_HEADERS: Refusal = Refusal::client(
    "http3_headers",
    "Percent-encode quotes and angle brackets in the URL, remove upper-case and connection-specific headers, or raise \
     --max-header-size.",
);

type Sender = RequestStream<SendStream, Bytes>;

pub async fn serve(request: RequestResolver<Transport, Bytes>, closed: Closed, shared: Rc<Shared>) {
    let client = &shared.client;
    let answered = match timeout(client.header_timeout(), receive(request, &shared)).await {
        Ok(Some((request, sender))) => respond(request, sender, closed, &shared).await,
        Ok(None) => None,
        Err(_) => {
            client.report_header_timeout();
            None
        }
    };
    shared.failed.update(|count| count + u32::from(answered.is_none()));
    if client.requests() == 0 {
        shared.send_window.shrink();
    }
    if client.requests() == 0 || shared.failed.get() > MAX_FAILED {
        client.wake();
    }
}

async fn receive(
    request: RequestResolver<Transport, Bytes>,
    shared: &Shared,
) -> Option<(Request<IncomingBody>, Sender)> {
    let refuse = |detail: &str| BAD_HEADERS.report(shared.client.peer.borrow().address, detail);
    let resolved = request.resolve_request().await.inspect_err(|error| match error {
        StreamError::HeaderTooBig { max_size, .. } => refuse(&format!("the headers are larger than {max_size} bytes")),
        // The error's own text may quote a header's value.
        StreamError::StreamError { .. } => refuse("the URL or a header of a request is invalid in HTTP/3"),
        _ => {}
    });
    let (request, stream) = resolved.ok()?;
    let ((head, ()), (mut sender, receiver)) = (request.into_parts(), stream.split());
    // Until the request is handled, which may have to wait for the end of the stream, nothing else accounts for it.
    let cost = Cost { heap: Cost::REQUEST.heap + head.headers.len() * HEADER_BYTES, kernel: 0 };
    let _charge = shared.client.worker.memory.charge(cost);
    let body = async { RequestBody::begin(receiver, &head.method, check_headers(&head.headers)?).await };
    let body = body.await.inspect_err(|detail| {
        refuse(detail);
        sender.stop_stream(Code::H3_MESSAGE_ERROR);
    });
    Some((Request::from_parts(head, IncomingBody::Boxed(Box::pin(body.ok()?))), sender))
}

/// Applies the rules of RFC 9114, section 4.2, which `h3` leaves out. Returns the declared length of the body.
fn check_headers(request: &HeaderMap) -> Result<Option<u64>, &'static str> {
    let is_forbidden =
        |name: &str| matches!(name, "connection" | "keep-alive" | "proxy-connection" | "transfer-encoding" | "upgrade");
    if request.keys().any(|name| is_forbidden(name.as_str())) {
        return Err("a request has a connection-specific header");
    }
    let mut lengths = request.get_all(header::CONTENT_LENGTH).into_iter().map(|line| {
        line.to_str().ok().filter(|text| !text.starts_with('+')).and_then(|digits| digits.parse::<u64>().ok())
    });
    match lengths.next() {
        None => Ok(None),
        Some(first @ Some(_)) if lengths.all(|other| other == first) => Ok(first),
        Some(_) => Err("Content-Length is not a number, or has several different values"),
    }
}

/// Returns `None` unless the client has acknowledged a whole response.
async fn respond(request: Request<IncomingBody>, sender: Sender, mut closed: Closed, shared: &Shared) -> Option<()> {
    let client = &shared.client;
    // Dropping the stream would end it cleanly, and a truncated response would then look complete.
    let sender = scopeguard::guard(sender, |mut sender| sender.stop_stream(Code::H3_INTERNAL_ERROR));
    let expects_continue = Cell::new(headers::has_token(request.headers(), &header::EXPECT, "100-continue"));
    let sender = RefCell::new(sender);
    let send_continue = || {
        if expects_continue.take() {
            let mut interim = Response::new(());
            *interim.status_mut() = StatusCode::CONTINUE;
            // If this has to wait, the next write completes it.
            sender.borrow_mut().send_response(interim).now_or_never();
        }
    };
    let response = tokio::select! {
        biased;
        _ = &mut closed => return None,
        response = request::handle(request, Exchange::begin(client), send_continue) => response,
    };
    let (head, mut body) = Some(response).filter(|response| !response.body().is_dropped())?.into_parts();
    let (mut sender, deadline) = (sender.into_inner(), body.deadline());
    let stalled = async || {
        shared.send_window.grow(&client.worker);
        let failure = give_up(client, deadline).await;
        // Resetting the stream would not free the data that the client has not acknowledged.
        if failure == Failure::MemoryLimit {
            client.worker.close(client, Expiry::OutOfMemory);
        }
        failure
    };
    let sent = tokio::select! {
        biased;
        _ = &mut closed => return None,
        sent = send_response(&mut sender, head, &mut body, stalled) => sent,
    };
    if let Err(SendBodyError::Stalled(failure)) = sent {
        body.fail(failure);
    }
    sent.ok()?;

    // Closing a QUIC connection discards what is unacknowledged, so the connection is busy until then.
    client.begin_request();
    let _busy = scopeguard::guard((), |()| client.end_request(Instant::now()));
    drop(body);
    let is_acknowledged = tokio::select! { biased; result = closed => result == Ok(None), _ = stalled() => false };
    is_acknowledged.then(|| drop(ScopeGuard::into_inner(sender)))
}

async fn send_response(
    sender: &mut Sender,
    mut head: Parts,
    body: &mut TrackedBody,
    stalled: impl AsyncFn() -> Failure + Copy,
) -> Result<(), SendBodyError> {
    add_missing_date(&mut head.headers);
    unless_stalled(sender.send_response(Response::from_parts(head, ())), stalled).await?;
    while let Some(frame) = body.frame().await {
        match frame.or(Err(SendBodyError::Broken))?.into_data() {
            Ok(mut data) => {
                while !data.is_empty() {
                    unless_stalled(sender.send_data(data.split_to(data.len().min(PIECE))), stalled).await?;
                }
            }
            Err(trailers) => {
                unless_stalled(sender.send_trailers(trailers.into_trailers().unwrap_or_default()), stalled).await?;
                break;
            }
        }
    }
    unless_stalled(sender.finish(), stalled).await
}

async fn unless_stalled(
    write: impl Future<Output = Result<(), StreamError>>,
    stalled: impl AsyncFn() -> Failure,
) -> Result<(), SendBodyError> {
    tokio::select! {
        biased;
        written = write => written.or(Err(SendBodyError::Broken)),
        failure = stalled() => Err(SendBodyError::Stalled(failure)),
    }
}
