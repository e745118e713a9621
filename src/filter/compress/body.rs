//! A response body that is compressed as it streams.

use std::{
    any::Any,
    io,
    pin::Pin,
    rc::Rc,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http_body::{Body, Frame};
use tokio::{
    sync::oneshot,
    time::{Sleep, sleep},
};

use super::{
    Codec, Encoding,
    encoder::Encoder,
    scheduler::{Permit, SLICE},
};
use crate::{
    filter::{ClientBody, Shared, WorkerContext},
    wire::Failure,
};

/// How long the encoder may keep data while the backend sends no more. A flush after every read would compress worse.
const FLUSH_DELAY: Duration = Duration::from_millis(10);
/// What a turn costs at least, in bytes of input. It stands for starting, flushing or finishing an encoder.
const MIN_TURN_COST: usize = 4 << 10;

/// What one response holds while it is being compressed.
pub struct Compressor {
    encoding: Encoding,
    level: u32,
    length: Option<u64>,
    /// Created in the first turn, because that takes time too.
    encoder: Option<Encoder>,
    permit: Permit,
    _memory: Box<dyn Any>,
    shared: Arc<Shared>,
    input_bytes: u64,
    output_bytes: u64,
}

pub struct Compressing {
    inner: ClientBody,
    /// `None` once all output has been produced.
    compressor: Option<Compressor>,
    /// Read from `inner`, and not yet compressed.
    input: Bytes,
    has_ended: bool,
    trailers: Option<Frame<Bytes>>,
    /// Whether the encoder may hold input that the client cannot decode yet.
    needs_flush: bool,
    flush_timer: Option<Pin<Box<Sleep>>>,
    turn: Option<oneshot::Receiver<()>>,
}

impl Compressor {
    /// `None` if the worker has no room for another.
    pub fn new(codec: &Codec, length: Option<u64>, worker: &Rc<impl WorkerContext>) -> Option<Self> {
        Some(Self {
            encoding: codec.encoding,
            level: codec.level,
            length,
            encoder: None,
            permit: worker.compression().admit()?,
            _memory: worker.reserve_spare_memory(codec.encoding.memory(codec.level))?,
            shared: worker.shared().clone(),
            input_bytes: 0,
            output_bytes: 0,
        })
    }

    /// Compresses `input`. Without any, flushes the encoder.
    fn compress(&mut self, input: &[u8], is_last: bool) -> io::Result<Vec<u8>> {
        let mut encoder =
            self.encoder.take().map_or_else(|| Encoder::new(self.encoding, self.level, self.length), Ok)?;
        let output = if is_last {
            encoder.finish(input)?
        } else {
            let output = if input.is_empty() { encoder.flush()? } else { encoder.write(input)? };
            self.encoder = Some(encoder);
            output
        };
        self.input_bytes += input.len() as u64;
        self.output_bytes += output.len() as u64;
        Ok(output)
    }
}

impl Drop for Compressor {
    fn drop(&mut self) {
        self.shared.compression.count(self.encoding, self.input_bytes, self.output_bytes);
    }
}

impl Compressing {
    pub fn new(inner: ClientBody, compressor: Compressor) -> Self {
        Self {
            inner,
            compressor: Some(compressor),
            input: Bytes::new(),
            has_ended: false,
            trailers: None,
            needs_flush: false,
            flush_timer: None,
            turn: None,
        }
    }

    /// Ready when there is input, when the body has ended, or when it is time to flush.
    fn poll_work(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        while self.input.is_empty() && !self.has_ended {
            let Poll::Ready(frame) = Pin::new(&mut self.inner).poll_frame(cx) else {
                if !self.needs_flush {
                    return Poll::Pending;
                }
                return self.flush_timer.get_or_insert_with(|| Box::pin(sleep(FLUSH_DELAY))).as_mut().poll(cx).map(Ok);
            };
            match frame.transpose()?.map(Frame::into_data) {
                Some(Ok(data)) => (self.input, self.has_ended) = (data, self.inner.is_end_stream()),
                end => (self.has_ended, self.trailers) = (true, end.and_then(Result::err)),
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Ready when there is work, and the worker's scheduler allows it.
    fn poll_turn(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        if self.turn.is_none() {
            ready!(self.poll_work(cx))?;
            let cost = self.input.len().clamp(MIN_TURN_COST, SLICE);
            self.turn = self.compressor.as_ref().and_then(|compressor| compressor.permit.request_turn(cost));
        }
        if let Some(turn) = &mut self.turn {
            let _ = ready!(Pin::new(turn).poll(cx));
            self.turn = None;
        }
        Poll::Ready(Ok(()))
    }

    fn take_turn(&mut self) -> io::Result<Vec<u8>> {
        let Some(compressor) = &mut self.compressor else { return Ok(Vec::new()) };
        let slice = self.input.split_to(self.input.len().min(SLICE));
        let is_last = self.has_ended && self.input.is_empty();
        let output = compressor.compress(&slice, is_last)?;
        self.needs_flush = !slice.is_empty();
        if !self.needs_flush {
            self.flush_timer = None;
        }
        if is_last {
            self.compressor = None;
        }
        Ok(output)
    }
}

impl Body for Compressing {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        let this = self.get_mut();
        while this.compressor.is_some() {
            ready!(this.poll_turn(cx))?;
            // An encoder fails only if the body does not have its declared length.
            let output = this.take_turn().or(Err(Failure::BadResponse))?;
            if !output.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(output.into()))));
            }
        }
        Poll::Ready(this.trailers.take().map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.compressor.is_none() && self.trailers.is_none()
    }
}
