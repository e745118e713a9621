//! Reads the frames that a client sends on one stream, and passes them to `h3` in a form that it handles safely.
//!
//! Left alone, `h3` buffers a frame of any length, takes an empty DATA frame for the end of the body, and panics at a
//! truncated one. Here, other frames are limited in size and passed on whole, unknown ones are skipped, and each piece
//! of data that arrives becomes a complete DATA frame.

use std::{
    pin::pin,
    rc::Rc,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes, BytesMut};
use h3::{
    error::Code,
    quic::{self, StreamErrorIncoming, StreamId},
};
use quinn::ReadError;

use super::transport::{connection_lost, error_code, stream_id};
use crate::proxy::state::{
    Worker,
    memory::{Charge, Cost},
};

const CONTROL_STREAM: u64 = 0;
const DATA: u64 = 0;
const PUSH_PROMISE: u64 = 5;
/// CANCEL_PUSH, GOAWAY and MAX_PUSH_ID, whose payload is one integer.
const INTEGER_FRAMES: [u64; 3] = [3, 7, 13];
/// Headers of up to this many times `--max-header-size` get a 431 response. For larger ones, the stream is reset.
const OVERSIZE_FACTOR: u64 = 4;

pub struct FrameReader {
    stream: quinn::RecvStream,
    worker: Rc<Worker>,
    /// Read from the stream, and not yet parsed.
    input: Bytes,
    /// The part of the current frame that has not been passed on.
    frame: BytesMut,
    state: State,
    /// For the last frame that arrived in parts. It is kept afterwards, because `h3` may hold the frame.
    charge: Option<Charge>,
}

enum State {
    /// At the start of a unidirectional stream.
    StreamType,
    FrameHeader,
    /// `h3` has the header of a DATA frame with this much of `input`, and gets that payload next.
    Payload {
        length: usize,
        left_after: u64,
    },
    /// This and the following have the number of bytes that are left.
    Data(u64),
    Skipping(u64),
    Collecting {
        left: u64,
        is_charged: bool,
    },
    /// The stream carries no frames.
    Discarding,
}

impl FrameReader {
    pub fn new(stream: quinn::RecvStream, worker: Rc<Worker>) -> Self {
        let state = if stream_id(stream.id()).is_request() { State::FrameHeader } else { State::StreamType };
        Self { stream, worker, input: Bytes::new(), frame: BytesMut::new(), state, charge: None }
    }

    /// Parses as much of `input` as it takes to pass something on.
    fn parse(&mut self) -> Result<Option<Bytes>, StreamErrorIncoming> {
        while !self.input.is_empty() {
            let available = |left: u64| left.min(self.input.len() as u64) as usize;
            match self.state {
                State::StreamType => {
                    self.frame.extend_from_slice(&[self.input.get_u8()]);
                    if let Some((kind, _)) = split_integer(&self.frame) {
                        self.state = if kind == CONTROL_STREAM { State::FrameHeader } else { State::Discarding };
                        return Ok(Some(self.frame.split().freeze()));
                    }
                }
                State::FrameHeader => {
                    self.frame.extend_from_slice(&[self.input.get_u8()]);
                    let header =
                        split_integer(&self.frame).and_then(|(kind, rest)| Some((kind, split_integer(rest)?.0)));
                    if let Some((kind, length)) = header {
                        self.state = self.begin_frame(kind, length)?;
                    }
                }
                State::Data(left) => {
                    let length = available(left);
                    self.state = State::Payload { length, left_after: left - length as u64 };
                    // The two highest bits say that the integer has four bytes.
                    let header = [DATA as u8].into_iter().chain((length as u32 | 0b10 << 30).to_be_bytes());
                    return Ok(Some(header.collect()));
                }
                State::Payload { length, left_after } => {
                    self.state = if left_after > 0 { State::Data(left_after) } else { State::FrameHeader };
                    return Ok(Some(self.input.split_to(length)));
                }
                State::Skipping(left) => {
                    let count = available(left);
                    self.input.advance(count);
                    self.state =
                        if left > count as u64 { State::Skipping(left - count as u64) } else { State::FrameHeader };
                }
                State::Collecting { ref mut left, .. } => {
                    let part = self.input.split_to((*left).min(self.input.len() as u64) as usize);
                    self.frame.extend_from_slice(&part);
                    *left -= part.len() as u64;
                }
                State::Discarding => self.input.clear(),
            }
            if matches!(self.state, State::Collecting { left: 0, .. }) {
                self.state = State::FrameHeader;
                if !has_valid_length(&self.frame) {
                    return Err(self.refuse(Code::H3_FRAME_ERROR, "a frame has the wrong length"));
                }
                return Ok(Some(std::mem::take(&mut self.frame).freeze()));
            }
        }
        Ok(None)
    }

    fn begin_frame(&mut self, kind: u64, length: u64) -> Result<State, StreamErrorIncoming> {
        if kind == PUSH_PROMISE {
            return Err(self.refuse(Code::H3_FRAME_UNEXPECTED, "a client cannot push"));
        }
        // The other frames of RFC 9114, including the types of HTTP/2 that it forbids.
        if matches!(kind, 1..=9 | 13) {
            if length > OVERSIZE_FACTOR * self.worker.proxy.settings.max_header_size as u64 {
                return Err(self.refuse(Code::H3_EXCESSIVE_LOAD, "a frame is too large"));
            }
            return Ok(State::Collecting { left: length, is_charged: false });
        }
        self.frame.clear();
        Ok(match (kind, length) {
            (_, 0) => State::FrameHeader,
            (DATA, _) => State::Data(length),
            _ => State::Skipping(length),
        })
    }

    /// An incomplete frame counts against the memory budget while Brolly waits for the rest.
    fn charge_incomplete_frame(&mut self) -> Result<(), StreamErrorIncoming> {
        if let State::Collecting { left, is_charged: is_charged @ false } = &mut self.state {
            *is_charged = true;
            self.charge = self.worker.memory.try_charge(Cost { heap: self.frame.len() + *left as usize, kernel: 0 });
            if self.charge.is_none() {
                return Err(self.refuse(Code::H3_EXCESSIVE_LOAD, "memory is full"));
            }
        }
        Ok(())
    }

    fn refuse(&mut self, code: Code, reason: &'static str) -> StreamErrorIncoming {
        let _ = self.stream.stop(error_code(code));
        StreamErrorIncoming::Unknown(reason.into())
    }
}

/// `h3` would wait for more after a payload that is too short, and parse the rest of a longer one as further frames.
fn has_valid_length(frame: &[u8]) -> bool {
    let parts = split_integer(frame).and_then(|(kind, rest)| Some((kind, split_integer(rest)?.1)));
    parts.is_some_and(|(kind, payload)| {
        !INTEGER_FRAMES.contains(&kind) || matches!(split_integer(payload), Some((_, [])))
    })
}

/// A variable-length integer (RFC 9000, section 16), and what follows it. `None` if it is incomplete.
fn split_integer(input: &[u8]) -> Option<(u64, &[u8])> {
    let (bytes, rest) = input.split_at_checked(1 << (input.first()? >> 6))?;
    Some((bytes[1..].iter().fold(u64::from(bytes[0] & 0x3f), |value, byte| value << 8 | u64::from(*byte)), rest))
}

impl quic::RecvStream for FrameReader {
    type Buf = Bytes;

    fn poll_data(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, StreamErrorIncoming>> {
        loop {
            if let Some(output) = self.parse()? {
                return Poll::Ready(Ok(Some(output)));
            }
            // An empty slice would still keep its whole datagram alive.
            self.input = Bytes::new();
            self.charge_incomplete_frame()?;
            let read = ready!(pin!(self.stream.read_chunk(u16::MAX.into(), true)).poll(cx));
            let is_between_frames = matches!(self.state, State::StreamType | State::Discarding)
                || (matches!(self.state, State::FrameHeader) && self.frame.is_empty());
            self.input = match read {
                Ok(Some(chunk)) => chunk.bytes,
                Ok(None) if is_between_frames => return Poll::Ready(Ok(None)),
                Ok(None) => {
                    return Poll::Ready(Err(self.refuse(Code::H3_FRAME_ERROR, "the stream ends within a frame")));
                }
                Err(ReadError::Reset(code)) => {
                    return Poll::Ready(Err(StreamErrorIncoming::StreamTerminated { error_code: code.into() }));
                }
                Err(ReadError::ConnectionLost(error)) => return Poll::Ready(Err(connection_lost(error))),
                Err(error) => return Poll::Ready(Err(StreamErrorIncoming::Unknown(error.into()))),
            };
        }
    }

    fn stop_sending(&mut self, code: u64) {
        let _ = self.stream.stop(error_code(code.into()));
    }

    fn recv_id(&self) -> StreamId {
        stream_id(self.stream.id())
    }
}

impl Drop for FrameReader {
    /// With this code, a client keeps a response that was sent before the end of the request.
    fn drop(&mut self) {
        let _ = self.stream.stop(error_code(Code::H3_NO_ERROR));
    }
}
