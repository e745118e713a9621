//! Follows the boundaries of the requests on an HTTP/1 connection, so that a request line can be repaired before hyper
//! parses it.
//!
//! hyper alone decides where a request ends. The scanner lets through one head at a time, and is then told which
//! framing hyper found. If anything is unusual, it stops scanning, so it can never mistake a body for a request line.

use http::Uri;
use memchr::memchr;

use crate::wire::raw_head::{leading_line_ends, lines, push_escaped};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum RequestScanner {
    #[default]
    RequestLine,
    Headers(Line),
    /// A whole head has been let through, and [`Self::begin_body`] comes next.
    AwaitingFraming,
    /// The bytes that are left.
    Body(u64),
    /// The size so far, or `None` before its first digit.
    ChunkSize(Option<u64>),
    /// After the CR that ends a chunk's size.
    ChunkSizeEnd(u64),
    /// The bytes that are left, including the line end after the data.
    ChunkData(u64),
    /// The bytes that must follow the last chunk if there are no trailers.
    ChunkedEnd(&'static [u8]),
    /// Like `Stopped`, at a request line that hyper is certain to reject.
    BadRequestLine,
    /// Everything is let through unchanged.
    Stopped,
}

/// What the current header line contains so far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Line {
    Empty,
    CarriageReturn,
    Text,
}

impl RequestScanner {
    /// Returns how many bytes of `input` may go to hyper now. If that is none, `input` starts with a request line that
    /// is incomplete, or that needs [`escape_target`].
    pub fn scan(&mut self, input: &[u8]) -> usize {
        let mut rest = input;
        if *self == Self::AwaitingFraming {
            *self = Self::Stopped;
        }
        while let [byte, ..] = *rest {
            let (count, next) = match *self {
                Self::AwaitingFraming => break,
                Self::RequestLine => match (leading_line_ends(rest), memchr(b'\n', rest)) {
                    (count @ 1.., _) => (count, Self::RequestLine),
                    (_, Some(end)) if escape_target(&rest[..end]).is_none() => (end + 1, Self::Headers(Line::Empty)),
                    // Probably not HTTP at all, and hyper should say so without waiting for a line end.
                    (_, None) if rest.iter().any(|byte| byte.is_ascii_control() && *byte != b'\r') => {
                        (0, Self::BadRequestLine)
                    }
                    _ => break,
                },
                Self::Headers(line) => scan_headers(line, rest),
                Self::Body(left) => count_down(left, rest, Self::Body, Self::RequestLine),
                Self::ChunkSize(size) => (1, scan_chunk_size(size, byte).unwrap_or(Self::Stopped)),
                Self::ChunkSizeEnd(0) if byte == b'\n' => (1, Self::ChunkedEnd(b"\r\n")),
                Self::ChunkSizeEnd(size) if byte == b'\n' => (1, Self::ChunkData(size.saturating_add(2))),
                Self::ChunkData(left) => count_down(left, rest, Self::ChunkData, Self::ChunkSize(None)),
                Self::ChunkedEnd([last]) if byte == *last => (1, Self::RequestLine),
                Self::ChunkedEnd([next, more @ ..]) if byte == *next => (1, Self::ChunkedEnd(more)),
                Self::BadRequestLine => (rest.len(), Self::BadRequestLine),
                Self::ChunkSizeEnd(_) | Self::ChunkedEnd(_) | Self::Stopped => (rest.len(), Self::Stopped),
            };
            (rest, *self) = (&rest[count..], next);
        }
        input.len() - rest.len()
    }

    /// hyper has parsed a head, whose body has this length. `None` means chunked.
    pub fn begin_body(self, length: Option<u64>) -> Self {
        match (self, length) {
            (Self::AwaitingFraming, Some(0)) => Self::RequestLine,
            (Self::AwaitingFraming, Some(length)) => Self::Body(length),
            (Self::AwaitingFraming, None) => Self::ChunkSize(None),
            _ => Self::Stopped,
        }
    }
}

fn scan_headers(mut line: Line, input: &[u8]) -> (usize, RequestScanner) {
    let mut scanned = 0;
    for (text, end) in lines(input) {
        // A CR from the previous read belongs to the line end only if the LF follows it directly.
        if text.is_empty() && (line == Line::Empty || (line == Line::CarriageReturn && end == 1)) {
            return (end, RequestScanner::AwaitingFraming);
        }
        (line, scanned) = (Line::Empty, end);
    }
    let line = match (line, &input[scanned..]) {
        (line, []) => line,
        (Line::Empty, b"\r") => Line::CarriageReturn,
        _ => Line::Text,
    };
    (input.len(), RequestScanner::Headers(line))
}

fn count_down(
    left: u64,
    input: &[u8],
    more: fn(u64) -> RequestScanner,
    done: RequestScanner,
) -> (usize, RequestScanner) {
    match left.checked_sub(input.len() as u64) {
        Some(left @ 1..) => (input.len(), more(left)),
        _ => (left as usize, done),
    }
}

fn scan_chunk_size(size: Option<u64>, byte: u8) -> Option<RequestScanner> {
    if byte == b'\r' {
        return size.map(RequestScanner::ChunkSizeEnd);
    }
    let digit = u64::from(char::from(byte).to_digit(16)?);
    Some(RequestScanner::ChunkSize(Some(size.unwrap_or(0).checked_mul(16)? + digit)))
}

/// Percent-encodes the bytes of the target that hyper would reject, such as the quotes in `/query?q=up{job="a"}`.
/// Returns the new request line, or `None` if it stays as it is.
pub fn escape_target(line: &[u8]) -> Option<Vec<u8>> {
    // Without an early exit this is a few vector instructions, and it runs for every request.
    if !line.iter().fold(false, |found, byte| found | matches!(byte, b'"' | b'<' | b'>' | b'`' | 0x80..)) {
        return None;
    }
    let after_method = memchr(b' ', line)?;
    let start = after_method + line[after_method..].iter().position(|byte| *byte != b' ')?;
    let end = start + memchr(b' ', &line[start..])?;
    let target = &line[start..end];
    let is_utf8 = str::from_utf8(target).is_ok();
    if is_utf8 && Uri::try_from(target).is_ok() {
        return None;
    }
    let (path, query) = target.split_at(memchr(b'?', target).unwrap_or(target.len()));
    let is_invalid = |byte: u8| matches!(byte, b'<' | b'>') || (byte >= 0x80 && !is_utf8);
    let mut escaped = line[..start].to_vec();
    push_escaped(&mut escaped, path, |byte| is_invalid(byte) || byte == b'`');
    push_escaped(&mut escaped, query, |byte| is_invalid(byte) || byte == b'"');
    escaped.extend_from_slice(&line[end..]);
    (escaped != line).then_some(escaped)
}
