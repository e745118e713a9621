//! Helpers for the unparsed head of an HTTP/1 message, for repairing what hyper's strict parser would reject.

use memchr::memchr_iter;

use crate::telemetry::Refusal;

/// hyper parses up to this many headers without allocating. With a higher limit it allocates twice for every message.
pub const INLINE_HEADERS: usize = 100;

/// Why a head cannot be repaired.
#[derive(Debug, PartialEq)]
pub struct Defect {
    pub refusal: &'static Refusal,
    /// Names the header or byte at fault, and never quotes a header's value.
    pub detail: String,
}

impl Defect {
    pub fn new(refusal: &'static Refusal, detail: impl Into<String>) -> Self {
        Self { refusal, detail: detail.into() }
    }
}

/// The number of line ends before a start line, which parsers ignore.
pub fn leading_line_ends(input: &[u8]) -> usize {
    input.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count()
}

/// Each complete line without its line end, and the offset of the next line.
pub fn lines(input: &[u8]) -> impl Iterator<Item = (&[u8], usize)> {
    memchr_iter(b'\n', input).scan(0, |start, end| {
        let line = &input[std::mem::replace(start, end + 1)..end];
        Some((line.strip_suffix(b"\r").unwrap_or(line), end + 1))
    })
}

/// Whether the byte may appear in a method or a header name.
pub fn is_token(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte)
}

/// Whether some parser might take this invalid header name for one that says where the message ends.
pub fn resembles_framing(name: &[u8]) -> bool {
    let letters: Vec<u8> = name.iter().filter(|byte| byte.is_ascii_alphabetic()).map(u8::to_ascii_lowercase).collect();
    letters.starts_with(b"contentlength") || letters.starts_with(b"transferencoding")
}

/// Appends `text`, percent-encoding each byte that passes `must_escape`.
pub fn push_escaped(out: &mut Vec<u8>, text: &[u8], must_escape: impl Fn(u8) -> bool) {
    for &byte in text {
        match must_escape(byte) {
            true => out.extend_from_slice(percent_encoding::percent_encode_byte(byte).as_bytes()),
            false => out.push(byte),
        }
    }
}

/// Appends a header's value, percent-encoding the control characters that hyper cannot represent. Fails with a NUL or a
/// CR, which some parsers take for the end of the line.
pub fn push_value(out: &mut Vec<u8>, value: &[u8]) -> Result<(), u8> {
    if let Some(byte) = value.iter().find(|byte| matches!(byte, 0 | b'\r')) {
        return Err(*byte);
    }
    push_escaped(out, value, |byte| byte.is_ascii_control() && byte != b'\t');
    Ok(())
}

/// A header's name, quoted for a message. It stops after the first invalid byte, because a value may follow.
pub fn quote_name(name: &[u8]) -> String {
    let valid = name.iter().take(64).take_while(|byte| is_token(**byte)).count();
    format!("\"{}\"", name[..name.len().min(valid + 1)].escape_ascii())
}
