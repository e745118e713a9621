//! Connects `h3` to quinn.
//!
//! The `h3-quinn` crate does the same, but cannot tell that a client has cancelled a request or has received a whole
//! response, and has no place for the limits of [`FrameReader`].

use std::{
    cell::Cell,
    collections::VecDeque,
    pin::Pin,
    rc::Rc,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use futures_util::{
    FutureExt, StreamExt,
    future::LocalBoxFuture,
    stream::{LocalBoxStream, unfold},
};
use h3::{
    error::Code,
    quic::{self, ConnectionErrorIncoming, StreamErrorIncoming, StreamId, WriteBuf},
};
use quinn::{ConnectionError, StoppedError, VarInt, WriteError};

use super::frame_reader::FrameReader;
use crate::proxy::state::Worker;

/// Resolves to `Ok(None)` when the client has acknowledged a whole response, and otherwise when it no longer wants one.
pub type Closed = LocalBoxFuture<'static, Result<Option<VarInt>, StoppedError>>;

type Accepting<T> = LocalBoxStream<'static, Result<T, ConnectionError>>;

pub struct Transport {
    opener: Opener,
    worker: Rc<Worker>,
    requests: Accepting<(quinn::SendStream, quinn::RecvStream)>,
    unidirectional: Accepting<quinn::RecvStream>,
    new_stream: Rc<Cell<Option<Closed>>>,
}

impl Transport {
    /// Also returns a cell that is filled each time that `h3` accepts a request stream.
    pub fn new(connection: quinn::Connection, worker: Rc<Worker>) -> (Self, Rc<Cell<Option<Closed>>>) {
        let requests = unfold(connection.clone(), async |it| Some((it.accept_bi().await, it))).boxed_local();
        let unidirectional = unfold(connection.clone(), async |it| Some((it.accept_uni().await, it))).boxed_local();
        let (opener, new_stream) = (Opener(connection), Rc::default());
        (Self { opener, worker, requests, unidirectional, new_stream: Rc::clone(&new_stream) }, new_stream)
    }
}

fn poll_accept<T>(streams: &mut Accepting<T>, cx: &mut Context<'_>) -> Poll<Result<T, ConnectionErrorIncoming>> {
    let accepted = ready!(streams.poll_next_unpin(cx)).unwrap_or(Err(ConnectionError::LocallyClosed));
    Poll::Ready(accepted.map_err(connection_error))
}

impl quic::Connection<Bytes> for Transport {
    type RecvStream = FrameReader;
    type OpenStreams = Opener;

    fn poll_accept_recv(&mut self, cx: &mut Context<'_>) -> Poll<Result<FrameReader, ConnectionErrorIncoming>> {
        poll_accept(&mut self.unidirectional, cx).map_ok(|stream| FrameReader::new(stream, self.worker.clone()))
    }

    fn poll_accept_bidi(&mut self, cx: &mut Context<'_>) -> Poll<Result<BidiStream, ConnectionErrorIncoming>> {
        poll_accept(&mut self.requests, cx).map_ok(|(send, receive)| {
            self.new_stream.set(Some(send.stopped().boxed_local()));
            BidiStream(SendStream::new(send), FrameReader::new(receive, self.worker.clone()))
        })
    }

    fn opener(&self) -> Opener {
        Opener(self.opener.0.clone())
    }
}

impl quic::OpenStreams<Bytes> for Transport {
    type BidiStream = BidiStream;
    type SendStream = SendStream;

    fn poll_open_bidi(&mut self, cx: &mut Context<'_>) -> Poll<Result<BidiStream, StreamErrorIncoming>> {
        self.opener.poll_open_bidi(cx)
    }

    fn poll_open_send(&mut self, cx: &mut Context<'_>) -> Poll<Result<SendStream, StreamErrorIncoming>> {
        self.opener.poll_open_send(cx)
    }

    fn close(&mut self, code: Code, reason: &[u8]) {
        self.opener.close(code, reason);
    }
}

pub struct Opener(quinn::Connection);

impl quic::OpenStreams<Bytes> for Opener {
    type BidiStream = BidiStream;
    type SendStream = SendStream;

    fn poll_open_bidi(&mut self, _: &mut Context<'_>) -> Poll<Result<BidiStream, StreamErrorIncoming>> {
        Poll::Ready(Err(StreamErrorIncoming::Unknown("a server opens no request streams".into())))
    }

    /// Never waits. A server opens only three streams, and every client must allow those (RFC 9114, section 6.2).
    fn poll_open_send(&mut self, _: &mut Context<'_>) -> Poll<Result<SendStream, StreamErrorIncoming>> {
        Poll::Ready(match self.0.open_uni().now_or_never() {
            Some(opened) => opened.map(SendStream::new).map_err(connection_lost),
            None => Err(StreamErrorIncoming::Unknown("the client allows too few unidirectional streams".into())),
        })
    }

    fn close(&mut self, code: Code, reason: &[u8]) {
        self.0.close(error_code(code), reason);
    }
}

pub struct SendStream {
    stream: quinn::SendStream,
    unwritten: VecDeque<WriteBuf<Bytes>>,
    is_unused: bool,
}

impl SendStream {
    fn new(stream: quinn::SendStream) -> Self {
        Self { stream, unwritten: VecDeque::new(), is_unused: true }
    }
}

impl quic::SendStream<Bytes> for SendStream {
    fn send_data<T: Into<WriteBuf<Bytes>>>(&mut self, frame: T) -> Result<(), StreamErrorIncoming> {
        self.is_unused = false;
        self.unwritten.push_back(frame.into());
        Ok(())
    }

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), StreamErrorIncoming>> {
        while let Some(frame) = self.unwritten.front_mut() {
            while frame.has_remaining() {
                let written = ready!(Pin::new(&mut self.stream).poll_write(cx, frame.chunk()));
                frame.advance(written.map_err(|error| match error {
                    WriteError::Stopped(code) => StreamErrorIncoming::StreamTerminated { error_code: code.into() },
                    WriteError::ConnectionLost(error) => connection_lost(error),
                    error => StreamErrorIncoming::Unknown(error.into()),
                })?);
            }
            self.unwritten.pop_front();
        }
        Poll::Ready(Ok(()))
    }

    fn poll_finish(&mut self, _: &mut Context<'_>) -> Poll<Result<(), StreamErrorIncoming>> {
        Poll::Ready(self.stream.finish().map_err(|error| StreamErrorIncoming::Unknown(error.into())))
    }

    fn reset(&mut self, code: u64) {
        let _ = self.stream.reset(error_code(code.into()));
    }

    fn send_id(&self) -> StreamId {
        stream_id(self.stream.id())
    }
}

impl Drop for SendStream {
    /// quinn would end the stream cleanly, which leaves a client with an empty response instead of an error.
    fn drop(&mut self) {
        if self.is_unused {
            let _ = self.stream.reset(error_code(Code::H3_REQUEST_INCOMPLETE));
        }
    }
}

pub struct BidiStream(SendStream, FrameReader);

impl quic::BidiStream<Bytes> for BidiStream {
    type SendStream = SendStream;
    type RecvStream = FrameReader;

    fn split(self) -> (SendStream, FrameReader) {
        (self.0, self.1)
    }
}

impl quic::SendStream<Bytes> for BidiStream {
    fn send_data<T: Into<WriteBuf<Bytes>>>(&mut self, frame: T) -> Result<(), StreamErrorIncoming> {
        self.0.send_data(frame)
    }

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), StreamErrorIncoming>> {
        self.0.poll_ready(cx)
    }

    fn poll_finish(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), StreamErrorIncoming>> {
        self.0.poll_finish(cx)
    }

    fn reset(&mut self, code: u64) {
        self.0.reset(code);
    }

    fn send_id(&self) -> StreamId {
        self.0.send_id()
    }
}

impl quic::RecvStream for BidiStream {
    type Buf = Bytes;

    fn poll_data(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, StreamErrorIncoming>> {
        self.1.poll_data(cx)
    }

    fn stop_sending(&mut self, code: u64) {
        self.1.stop_sending(code);
    }

    fn recv_id(&self) -> StreamId {
        self.1.recv_id()
    }
}

pub fn error_code(code: Code) -> VarInt {
    VarInt::from_u64(code.value()).unwrap_or(VarInt::MAX)
}

pub fn stream_id(id: quinn::StreamId) -> StreamId {
    u64::from(id).try_into().expect("both libraries take the same range of stream IDs")
}

pub fn connection_lost(error: ConnectionError) -> StreamErrorIncoming {
    StreamErrorIncoming::ConnectionErrorIncoming { connection_error: connection_error(error) }
}

fn connection_error(error: ConnectionError) -> ConnectionErrorIncoming {
    match error {
        ConnectionError::ApplicationClosed(close) => {
            ConnectionErrorIncoming::ApplicationClose { error_code: close.error_code.into() }
        }
        ConnectionError::TimedOut => ConnectionErrorIncoming::Timeout,
        error => ConnectionErrorIncoming::Undefined(Arc::new(error)),
    }
}
