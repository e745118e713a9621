//! An HTTP/1.1 connection to an endpoint.

use std::rc::Rc;

use futures_util::FutureExt;
use http::{HeaderValue, Method, Request, Response, header};
use http_body::Body;
use hyper::{
    body::Incoming,
    client::conn::http1::{Builder, SendRequest},
};
use hyper_util::rt::TokioIo;
use tokio::{io::AsyncWriteExt, sync::oneshot, time::Instant};

use super::{
    ConnectionOptions, Http1Options, SendError,
    driver::Driver,
    http1_socket::{Http1Socket, SocketState},
    response_head::{self, Limits},
};
use crate::{
    upstream::health::connect_error::ConnectError,
    wire::{
        BUFFER_SIZE, DeadlineTimer, IncomingBody, Stream, backpressure::PacedBody, raw_head::INLINE_HEADERS,
        request_body::Reader,
    },
};

/// A builder for the occasional requests of health checks and callouts, which tolerates sloppy response headers.
pub fn lenient_builder() -> Builder {
    let mut builder = Builder::new();
    builder
        .max_headers(10 * INLINE_HEADERS)
        .allow_spaces_after_header_name_in_responses(true)
        .allow_obsolete_multiline_headers_in_responses(true)
        .ignore_invalid_headers_in_responses(true);
    builder
}

/// Dropping the connection closes the socket, even in the middle of a request.
pub struct Connection {
    sender: SendRequest<PacedBody<Reader>>,
    socket: Rc<SocketState>,
    /// Set if the last request offered an upgrade. It gets the socket when hyper has finished with it.
    upgraded: Option<oneshot::Receiver<Box<Http1Socket>>>,
    /// Reused across requests, which saves registering a timer for each.
    pub timer: DeadlineTimer,
    pub opened: Instant,
    pub driver: Driver,
}

impl Connection {
    pub async fn open(stream: Stream, options: ConnectionOptions) -> Result<Self, ConnectError> {
        let (mut builder, Http1Options { max_headers, preserve_header_case }) = (Builder::new(), options.http1);
        // Copying a small body next to its head is cheaper than a vectored write.
        builder.writev(false).max_buf_size(BUFFER_SIZE);
        let mut limits = Limits { max_headers, parser_headers: INLINE_HEADERS };
        if preserve_header_case {
            // hyper records the case only of the headers that it parses itself.
            limits.parser_headers = max_headers;
            builder.max_headers(max_headers.max(INLINE_HEADERS)).preserve_header_case(true).title_case_headers(true);
        }
        let state = Rc::new(SocketState::new(options.endpoint.clone()));
        let socket = Http1Socket::new(stream, state.clone(), limits, options);
        let (sender, connection) = builder.handshake(TokioIo::new(socket)).await?;
        let driver = Driver::start(connection.without_shutdown().map(|parts| {
            let Ok(parts) = parts else { return };
            let mut socket = parts.io.into_inner();
            match socket.take_upgrade_sender() {
                Some(upgrade) => {
                    socket.put_back(&parts.read_buf);
                    let _ = upgrade.send(Box::new(socket));
                }
                None => drop(socket.shutdown().now_or_never()),
            }
        }));
        Ok(Self {
            sender,
            socket: state,
            upgraded: None,
            timer: DeadlineTimer::default(),
            opened: Instant::now(),
            driver,
        })
    }

    pub fn is_ready(&self) -> bool {
        self.sender.is_ready() && !self.socket.must_close.get()
    }

    pub async fn take_upgraded(&mut self) -> Option<Box<Http1Socket>> {
        self.upgraded.take()?.await.ok()
    }

    pub fn send(
        &mut self,
        mut request: Request<Reader>,
    ) -> impl Future<Output = Result<Response<Incoming>, SendError>> {
        let unsized_body = request.body().size_hint().exact().is_none();
        if unsized_body || (!request.body().is_end_stream() && request.headers().contains_key(header::TRAILER)) {
            // Trailers need chunked encoding. Without this header, hyper would also drop a GET's body of unknown
            // length.
            request.headers_mut().insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        let (sender, upgraded) = request.headers().contains_key(header::UPGRADE).then(oneshot::channel).unzip();
        self.upgraded = upgraded;
        let socket = &self.socket;
        socket.upgrade.set(sender);
        socket.expects_head.set(Some(request.method() == Method::HEAD));
        let request = request.map(|body| PacedBody::new(body, socket.gate.clone()));
        self.sender.try_send_request(request).map(|response| {
            response.map_err(|error| match error.error() {
                _ if error.message().is_some() => SendError::Unsent,
                _ if socket.was_refused.get() => SendError::Malformed,
                error if error.is_parse() => {
                    response_head::HEADER.report(&socket.endpoint, error);
                    SendError::Malformed
                }
                _ => SendError::Unanswered,
            })
        })
    }

    /// Adds the headers that did not fit into hyper's parser.
    pub fn complete(&self, mut response: Response<Incoming>) -> Response<IncomingBody> {
        for (name, value) in self.socket.overflow.take() {
            response.headers_mut().append(name, value);
        }
        response.map(IncomingBody::Http1)
    }
}
