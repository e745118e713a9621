//! Follows the frames that an HTTP/2 client sends, to learn what `h2` does not report: that a header block is
//! incomplete, and how many streams the client has opened.

use std::{cell::Cell, rc::Rc};

use crate::proxy::state::client::Stopwatch;

pub const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

pub struct HeadTracker {
    header: [u8; 9],
    header_filled: usize,
    payload_left: usize,
    /// Whether the current frame ends the header block or the preface.
    completes: bool,
    last_stream: u32,
    /// Whether the current header block opens a stream, as opposed to being its trailers.
    opens_stream: bool,
    /// Incremented for each complete header block that opens a stream.
    opened: Rc<Cell<u32>>,
}

impl HeadTracker {
    pub fn new(opened: Rc<Cell<u32>>) -> Self {
        Self {
            header: [0; 9],
            header_filled: 0,
            payload_left: HTTP2_PREFACE.len(),
            completes: true,
            last_stream: 0,
            opens_stream: false,
            opened,
        }
    }

    pub fn follow(&mut self, mut input: &[u8], stopwatch: &Stopwatch) {
        const HEADERS: u8 = 1;
        const CONTINUATION: u8 = 9;
        const END_HEADERS: u8 = 4;
        while let [byte, rest @ ..] = input {
            if self.payload_left > 0 {
                let count = self.payload_left.min(input.len());
                self.payload_left -= count;
                input = &input[count..];
            } else {
                self.header[self.header_filled] = *byte;
                self.header_filled = (self.header_filled + 1) % self.header.len();
                input = rest;
                if self.header_filled > 0 {
                    continue;
                }
                let [high, middle, low, kind, flags, stream @ ..] = self.header;
                self.payload_left = u32::from_be_bytes([0, high, middle, low]) as usize;
                self.completes = matches!(kind, HEADERS | CONTINUATION) && flags & END_HEADERS != 0;
                if kind == HEADERS {
                    let stream = u32::from_be_bytes(stream) & (u32::MAX >> 1);
                    (self.opens_stream, self.last_stream) = (stream > self.last_stream, stream.max(self.last_stream));
                    stopwatch.start();
                }
            }
            if self.payload_left == 0 && self.completes {
                self.opened.update(|count| count.wrapping_add(std::mem::take(&mut self.opens_stream).into()));
                stopwatch.stop();
            }
        }
    }
}
