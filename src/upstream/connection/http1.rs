//! An HTTP/1.1 connection to an endpoint.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use futures_util::FutureExt;
use http::{HeaderValue, Request, Response, header};
use http_body::Body;
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::Instant,
};

use super::{SendError, connection_limit::Permit, driver::Driver};
use crate::{
    upstream::health::connect_error::ConnectError,
    wire::{BUFFER_SIZE, DeadlineTimer, IncomingBody, Stream, request_body::Reader},
};

/// Dropping the connection closes the socket, even in the middle of a request.
pub struct Connection {
    sender: SendRequest<Reader>,
    /// Reused across requests, which saves registering a timer for each.
    pub timer: DeadlineTimer,
    pub opened: Instant,
    pub driver: Driver,
}

impl Connection {
    pub async fn open(stream: Stream, permit: Permit) -> Result<Self, ConnectError> {
        let mut builder = Builder::new();
        // Copying a small body next to its head is cheaper than a vectored write.
        builder.writev(false).max_buf_size(BUFFER_SIZE);
        let (sender, connection) = builder.handshake(TokioIo::new(DeferWriteError { stream, _permit: permit })).await?;
        let driver = Driver::start(async move { drop(connection.with_upgrades().await) });
        Ok(Self { sender, timer: DeadlineTimer::default(), opened: Instant::now(), driver })
    }

    pub fn is_ready(&self) -> bool {
        self.sender.is_ready()
    }

    pub fn send(
        &mut self,
        mut request: Request<Reader>,
    ) -> impl Future<Output = Result<Response<IncomingBody>, SendError>> + use<> {
        let unsized_body = request.body().size_hint().exact().is_none();
        if unsized_body || (!request.body().is_end_stream() && request.headers().contains_key(header::TRAILER)) {
            // Trailers need chunked encoding. Without this header, hyper would also drop a GET's body of unknown
            // length.
            request.headers_mut().insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        self.sender.try_send_request(request).map(|response| match response {
            Ok(response) => Ok(response.map(IncomingBody::Http1)),
            Err(error) if error.message().is_some() => Err(SendError::Unsent),
            Err(error) if error.error().is_parse() => Err(SendError::Malformed),
            Err(_) => Err(SendError::Unanswered),
        })
    }
}

/// An endpoint that rejects an upload often responds and closes immediately, so the next write fails before the
/// response has been read. This stream hides that write error. The read side then returns the response, or the error.
struct DeferWriteError {
    stream: Stream,
    /// Stored here because, after an upgrade, the stream outlives the [`Connection`].
    _permit: Permit,
}

fn defer_error<T>(written: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
    match written {
        Poll::Ready(Err(error))
            if matches!(error.kind(), io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset) =>
        {
            Poll::Pending
        }
        other => other,
    }
}

impl AsyncRead for DeferWriteError {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for DeferWriteError {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        defer_error(Pin::new(&mut self.stream).poll_write(cx, data))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        defer_error(Pin::new(&mut self.stream).poll_flush(cx))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
