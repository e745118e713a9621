//! The `traceparent` header of W3C Trace Context.

use http::{HeaderMap, HeaderName, HeaderValue};

pub const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");
pub const TRACESTATE: HeaderName = HeaderName::from_static("tracestate");

const LENGTH: usize = 55;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SpanContext {
    pub trace_id: u128,
    pub span_id: u64,
    pub is_sampled: bool,
}

impl SpanContext {
    /// `None` unless the request has exactly one valid `traceparent`.
    pub fn of(headers: &HeaderMap) -> Option<Self> {
        let mut lines = headers.get_all(TRACEPARENT).into_iter();
        Self::parse(lines.next().filter(|_| lines.next().is_none())?.as_bytes())
    }

    fn parse(text: &[u8]) -> Option<Self> {
        let (known, rest) = text.split_first_chunk::<LENGTH>()?;
        let (version, flags) = (from_hex(&known[..2])?, from_hex(&known[53..])?);
        let (trace_id, span_id) = (from_hex(&known[3..35])?, from_hex(&known[36..52])? as u64);
        // A later version may add fields.
        let ends_well = rest.is_empty() || (version > 0 && rest[0] == b'-');
        let has_dashes = [2, 35, 52].iter().all(|at| known[*at] == b'-');
        (ends_well && has_dashes && version != 0xff && trace_id != 0 && span_id != 0).then_some(Self {
            trace_id,
            span_id,
            is_sampled: flags & 1 != 0,
        })
    }

    pub fn header(self) -> HeaderValue {
        let mut text = [b'-'; LENGTH];
        write_hex(0, &mut text[..2]);
        write_hex(self.trace_id, &mut text[3..35]);
        write_hex(self.span_id.into(), &mut text[36..52]);
        write_hex(self.is_sampled.into(), &mut text[53..]);
        HeaderValue::from_bytes(&text).expect("it has only hex digits and dashes")
    }
}

pub fn new_span_id() -> u64 {
    fastrand::u64(1..)
}

/// Fills `out` with the number's last digits.
pub fn write_hex(mut number: u128, out: &mut [u8]) {
    for digit in out.iter_mut().rev() {
        *digit = b"0123456789abcdef"[number as usize & 15];
        number >>= 4;
    }
}

/// The standard allows only lower case.
fn from_hex(digits: &[u8]) -> Option<u128> {
    digits.iter().try_fold(0, |number: u128, digit| {
        let value = char::from(*digit).to_digit(16).filter(|_| !digit.is_ascii_uppercase())?;
        Some(number << 4 | u128::from(value))
    })
}
