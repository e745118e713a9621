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
use tokio::{sync::oneshot, time::Instant};

use super::{
    ConnectionOptions, Http1Options, SendError,
    driver::Driver,
    header_case,
    http1_socket::Http1Socket,
    large_body::LargeBody,
    response_head::{self, Limits},
    socket_state::{AwaitedResponse, SocketState},
};
use crate::wire::{
    BUFFER_SIZE, DeadlineTimer, IncomingBody, Stream, backpressure::PacedBody, raw_head::INLINE_HEADERS,
    request_body::Reader, splice::Splicer,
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
    pub is_reused: bool,
    pub driver: Driver,
}

/// An idle connection without hyper's state and buffers, which take 17 KiB.
pub struct ParkedConnection {
    socket: Rc<SocketState>,
    opened: Instant,
}

impl ParkedConnection {
    pub fn is_ready(&self) -> bool {
        self.socket.is_silent()
    }

    pub fn resume(self) -> Option<Connection> {
        Connection::over(self.socket, self.opened).ok()
    }
}

impl Connection {
    pub fn open(stream: Stream, options: ConnectionOptions) -> hyper::Result<Self> {
        Self::over(Rc::new(SocketState::new(stream, options)), Instant::now())
    }

    fn over(state: Rc<SocketState>, opened: Instant) -> hyper::Result<Self> {
        let (mut builder, Http1Options { max_headers, preserve_header_case }) = (Builder::new(), state.options);
        // Copying a small body next to its head is cheaper than a vectored write.
        builder.writev(false).max_buf_size(BUFFER_SIZE);
        builder.preserve_header_case(preserve_header_case).title_case_headers(preserve_header_case);
        let limits = Limits { max_headers, parser_headers: INLINE_HEADERS };
        let handshake = builder.handshake(TokioIo::new(Http1Socket::new(state.clone(), limits)));
        let (sender, connection) = handshake.now_or_never().expect("an HTTP/1 handshake does no I/O")?;
        let driver = Driver::start(connection.without_shutdown().map(|parts| {
            let Ok(parts) = parts else { return };
            parts.io.into_inner().finish(&parts.read_buf);
        }));
        Ok(Self {
            sender,
            socket: state,
            upgraded: None,
            timer: DeadlineTimer::default(),
            opened,
            is_reused: false,
            driver,
        })
    }

    /// Call it only if the connection is ready.
    pub fn park(self) -> ParkedConnection {
        ParkedConnection { socket: self.socket, opened: self.opened }
    }

    pub fn is_ready(&self) -> bool {
        self.sender.is_ready() && !self.socket.must_close.get()
    }

    pub fn is_in_large_body(&self) -> bool {
        self.socket.is_in_large_body()
    }

    pub fn splice_to(&self, splicer: &Rc<Splicer>) {
        self.socket.splicer.replace(self.is_in_large_body().then(|| splicer.clone()));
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
        socket.awaited.set(Some(AwaitedResponse {
            is_to_head_request: request.method() == Method::HEAD,
            is_to_bodiless_request: request.body().is_end_stream(),
        }));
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

    /// Adds what hyper has not seen: the headers that did not fit into its parser, and a large body.
    pub fn complete(&self, mut response: Response<Incoming>) -> Response<IncomingBody> {
        if let Some(overflow) = self.socket.overflow.take() {
            for (name, value) in overflow.headers {
                response.headers_mut().append(name, value);
            }
            if self.socket.options.preserve_header_case {
                response.extensions_mut().extend(header_case::of(&overflow.all_names));
            }
        }
        let Some((length, first)) = self.socket.large_body.take() else { return response.map(IncomingBody::Http1) };
        response.headers_mut().insert(header::CONTENT_LENGTH, length.into());
        response.map(|_| IncomingBody::Boxed(Box::pin(LargeBody::new(self.socket.clone(), length, first))))
    }
}
