//! Rewrites a sloppy HTTP/1 response head into one that hyper accepts, and refuses one whose framing is ambiguous.

use std::{mem::MaybeUninit, ops::Range};

use http::{HeaderName, HeaderValue};

use crate::{
    telemetry::Refusal,
    wire::{
        BUFFER_SIZE,
        raw_head::{Defect, INLINE_HEADERS, leading_line_ends, lines, push_value, quote_name, resembles_framing},
    },
};

static STATUS_LINE: Refusal = Refusal::backend(
    "status_line",
    "Check that the Pool's protocol and TLS settings match what the backend serves on this port.",
);
pub static HEADER: Refusal = Refusal::backend("header", "Correct the header in the backend.");
static TOO_LARGE: Refusal = Refusal::backend("header_size", "Make the backend send smaller response headers.");
static TOO_MANY: Refusal = Refusal::backend("header_count", "Raise --max-headers, or send fewer response headers.");
static FRAMING: Refusal =
    Refusal::backend("framing", "Make the backend send either one Content-Length or Transfer-Encoding: chunked.");

const CONTENT_LENGTH: &str = "content-length";
const TRANSFER_ENCODING: &str = "transfer-encoding";

/// A complete final head that needs no repair, as nearly all are.
pub struct PlainHead {
    pub length: usize,
    /// If Content-Length gives the length of a body: its value, and where its digits are.
    pub body_length: Option<(u64, Range<usize>)>,
}

/// `None` unless `input` starts with a plain head.
pub fn parse_plain(input: &[u8], max_headers: usize) -> Option<PlainHead> {
    let (mut headers, mut response) = ([MaybeUninit::uninit(); INLINE_HEADERS], httparse::Response::new(&mut []));
    let parsed = httparse::ParserConfig::default().parse_response_with_uninit_headers(
        &mut response,
        input,
        &mut headers[..max_headers.min(INLINE_HEADERS)],
    );
    let (Ok(httparse::Status::Complete(length)), Some(status @ (101 | 200..))) = (parsed, response.code) else {
        return None;
    };
    let mut framing = response.headers.iter().filter(|header| is_framing(header.name.as_bytes()));
    let body_length = match (framing.next(), framing.next()) {
        (None, _) => None,
        (Some(only), None) if only.name.len() == CONTENT_LENGTH.len() => {
            let value = parse_length(only.value).filter(|length| *length == 0 || status != 204)?;
            let start = input.element_offset(only.value.first()?)?;
            (!matches!(status, 101 | 304)).then_some((value, start..start + only.value.len()))
        }
        (Some(only), None)
            if only.value.eq_ignore_ascii_case(b"chunked") && response.version == Some(1) && status != 204 =>
        {
            None
        }
        (Some(_), _) => return None,
    };
    Some(PlainHead { length, body_length })
}

#[derive(Clone, Copy)]
pub struct Limits {
    pub max_headers: usize,
    /// How many headers hyper's parser is set to accept.
    pub parser_headers: usize,
}

#[derive(Debug)]
pub enum Outcome {
    Incomplete,
    /// An interim (1xx) response of this length, which is not forwarded.
    Interim(usize),
    Final(Repaired),
}

/// What hyper's parser has no room for.
#[derive(Debug)]
pub struct Overflow {
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// The names of the whole response except Transfer-Encoding, as the endpoint spelt them.
    pub all_names: Vec<Vec<u8>>,
}

#[derive(Debug)]
pub struct Repaired {
    /// The length of the original head.
    pub consumed: usize,
    pub head: Vec<u8>,
    pub overflow: Option<Box<Overflow>>,
    /// The backend may disagree about where the response ends, so the connection must not be reused.
    pub has_odd_framing: bool,
    /// The invalid lines that were left out.
    pub dropped: Vec<Defect>,
}

struct Field<'a> {
    name: &'a [u8],
    value: Vec<u8>,
    /// The line was folded, or had whitespace before its colon.
    is_irregular: bool,
}

/// Repairs the head at the start of `input`.
pub fn repair(input: &[u8], is_head_request: bool, limits: Limits) -> Result<Outcome, Defect> {
    let start = leading_line_ends(input);
    let text = &input[start..];
    if !b"HTTP/".starts_with(&text[..text.len().min(5)]) {
        let detail = format!("the response starts with \"{}\", not HTTP/1", text[..text.len().min(8)].escape_ascii());
        return Err(Defect::new(&STATUS_LINE, detail));
    }
    let end = lines(text).find(|(line, _)| line.is_empty()).map(|(_, end)| start + end);
    if end.unwrap_or(input.len()) > BUFFER_SIZE {
        return Err(Defect::new(&TOO_LARGE, format!("the response headers are larger than {BUFFER_SIZE} bytes")));
    }
    let Some(consumed) = end else { return Ok(Outcome::Incomplete) };
    let mut lines = lines(text).map(|(line, _)| line).take_while(|line| !line.is_empty());
    let (is_http10, status, reason) = lines
        .next()
        .and_then(parse_status_line)
        .ok_or_else(|| Defect::new(&STATUS_LINE, "the status line has no valid version and three-digit status"))?;
    if status < 200 && status != 101 {
        return Ok(Outcome::Interim(consumed));
    }

    let (fields, dropped) = parse_fields(lines, limits.max_headers)?;
    let (framing, others): (Vec<_>, Vec<_>) = fields.into_iter().partition(|field| is_framing(field.name));
    let has_body = !is_head_request && !matches!(status, 101 | 204 | 304);
    let (framing, is_odd) = choose_framing(framing, has_body, status)?;
    let is_chunked = framing.as_ref().is_some_and(|field| field.name.len() == TRANSFER_ENCODING.len());

    // HTTP/1.0 has no chunked encoding, but servers such as Python's http.server use it all the same.
    let mut head = format!("HTTP/1.{} {status} ", u8::from(!is_http10 || is_chunked)).into_bytes();
    head.extend(reason.iter().filter(|byte| !byte.is_ascii_control()).chain(b"\r\n"));
    // hyper acts on the framing and connection headers, so those must be among the ones that it parses.
    let (connection, others): (Vec<_>, Vec<_>) =
        others.into_iter().partition(|field| field.name.eq_ignore_ascii_case(b"connection"));
    let fields = Vec::from_iter(framing.into_iter().chain(connection).chain(others));
    let (parsed, rest) = fields.split_at(limits.parser_headers.min(fields.len()));
    for Field { name, value, .. } in parsed {
        head.extend([name, &b": "[..], value, b"\r\n"].concat());
    }
    head.extend(b"\r\n");
    let header = |field: &Field<'_>| HeaderName::from_bytes(field.name).ok().zip(field.value[..].try_into().ok());
    let overflow = (!rest.is_empty()).then(|| {
        Box::new(Overflow {
            headers: rest.iter().filter_map(header).collect(),
            all_names: fields.iter().skip(is_chunked.into()).map(|field| field.name.into()).collect(),
        })
    });
    let has_odd_framing = is_odd || (is_http10 && is_chunked);
    Ok(Outcome::Final(Repaired { consumed, head, overflow, has_odd_framing, dropped }))
}

/// Whether the version is HTTP/1.0, the status, and the reason phrase.
fn parse_status_line(line: &[u8]) -> Option<(bool, u16, &[u8])> {
    let (version, rest) = line.split_at(line.iter().position(u8::is_ascii_whitespace)?);
    let [b'1'..=b'9', b'.', b'0'..=b'9'] = version.strip_prefix(b"HTTP/")? else { return None };
    let (status, reason) = rest.trim_ascii_start().split_at_checked(3)?;
    let status =
        parse_length(status).filter(|status| *status >= 100 && !reason.first().is_some_and(u8::is_ascii_digit))?;
    Some((version == b"HTTP/1.0", status as u16, reason.trim_ascii()))
}

/// Returns the valid fields, and what is wrong with each line that was left out.
fn parse_fields<'a>(
    lines: impl Iterator<Item = &'a [u8]>,
    max_headers: usize,
) -> Result<(Vec<Field<'a>>, Vec<Defect>), Defect> {
    let (mut fields, mut dropped, mut follows_field) = (Vec::<Field>::new(), Vec::new(), false);
    for line in lines {
        let is_continuation = follows_field && matches!(line[0], b' ' | b'\t');
        let value = match line.iter().position(|byte| *byte == b':') {
            _ if is_continuation => line,
            Some(colon) if HeaderName::from_bytes(trim_end(&line[..colon])).is_ok() => {
                let name = trim_end(&line[..colon]);
                fields.push(Field { name, value: Vec::new(), is_irregular: name.len() < colon });
                &line[colon + 1..]
            }
            _ if resembles_framing(line) => {
                return Err(Defect::new(&FRAMING, format!("the header line {} is malformed", quote_name(line))));
            }
            _ => {
                let detail = format!("the header line {} has no valid name, and was removed", quote_name(line));
                dropped.push(Defect::new(&HEADER, detail));
                &[]
            }
        };
        if fields.len() + dropped.len() > max_headers {
            return Err(Defect::new(&TOO_MANY, format!("the response has more than {max_headers} headers")));
        }
        follows_field = is_continuation || fields.last().is_some_and(|field| field.name.as_ptr() == line.as_ptr());
        let Some(field) = fields.last_mut().filter(|_| follows_field) else { continue };
        field.is_irregular |= is_continuation;
        let value = value.trim_ascii();
        if !field.value.is_empty() && !value.is_empty() {
            field.value.push(b' ');
        }
        push_value(&mut field.value, value).map_err(|byte| {
            Defect::new(&HEADER, format!("the value of {} contains the byte {byte:#04x}", quote_name(field.name)))
        })?;
    }
    Ok((fields, dropped))
}

/// Reduces the Content-Length and Transfer-Encoding fields to at most one. Also returns whether they were odd.
fn choose_framing(fields: Vec<Field<'_>>, has_body: bool, status: u16) -> Result<(Option<Field<'_>>, bool), Defect> {
    let elements = |name: &'static str| {
        let named = fields.iter().filter(move |field| field.name.len() == name.len());
        named.flat_map(|field| field.value.split(|byte| *byte == b',').map(|value| (field.name, value.trim_ascii())))
    };
    let (lengths, codings): (Vec<_>, Vec<_>) =
        (elements(CONTENT_LENGTH).collect(), elements(TRANSFER_ENCODING).collect());
    let is_odd = fields.iter().any(|field| field.is_irregular) || lengths.len() + codings.len() > 1;
    let field = |(name, value): (_, &[u8])| Field { name, value: value.to_vec(), is_irregular: false };
    let chunked = codings.iter().find(|(_, coding)| coding.eq_ignore_ascii_case(b"chunked"));
    let length = lengths.first().filter(|(_, first)| {
        parse_length(first).is_some() && lengths.iter().all(|(_, other)| parse_length(other) == parse_length(first))
    });
    let is_unknown =
        |coding: &[u8]| ![&b"chunked"[..], b"identity", b""].iter().any(|it| coding.eq_ignore_ascii_case(it));
    let refuse = |detail: &str| Err(Defect::new(&FRAMING, detail));

    if !has_body {
        let length =
            length.filter(|(_, length)| codings.is_empty() && (status != 204 || parse_length(length) == Some(0)));
        return Ok((length.copied().map(field), is_odd || (length.is_none() && !fields.is_empty())));
    }
    match (chunked, length) {
        _ if codings.iter().any(|(_, coding)| is_unknown(coding)) => {
            refuse("Transfer-Encoding has a coding other than chunked")
        }
        (Some(chunked), _) => Ok((Some(field(*chunked)), is_odd)),
        (None, _) if lengths.is_empty() => Ok((None, !codings.is_empty())),
        _ if !codings.is_empty() => refuse("the response has both Content-Length and Transfer-Encoding: identity"),
        (None, Some(length)) => Ok((Some(field(*length)), is_odd)),
        (None, None) => refuse("Content-Length is not a number, or has several different values"),
    }
}

fn is_framing(name: &[u8]) -> bool {
    name.eq_ignore_ascii_case(CONTENT_LENGTH.as_bytes()) || name.eq_ignore_ascii_case(TRANSFER_ENCODING.as_bytes())
}

fn parse_length(digits: &[u8]) -> Option<u64> {
    let add = |sum: u64, digit: &u8| sum.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)?.into());
    digits.iter().try_fold(0, add).filter(|_| !digits.is_empty())
}

fn trim_end(name: &[u8]) -> &[u8] {
    &name[..name.iter().rposition(|byte| !matches!(byte, b' ' | b'\t')).map_or(0, |last| last + 1)]
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    const PIECES: [&str; 20] = [
        "\r\n",
        "\r\n",
        "\r\n",
        "\n",
        "\r",
        " ",
        "\t",
        ":",
        ": ",
        ",",
        "\x01",
        "\0",
        "(",
        "X",
        "5",
        "chunked",
        "identity",
        "\r\nContent-Length",
        "\r\nTransfer-Encoding",
        "\r\nX: y",
    ];

    proptest! {
        #![proptest_config(ProptestConfig { cases: 5000, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_repaired_head_needs_no_repair_and_a_plain_one_is_never_refused(
            start in select(&["HTTP/1.1 200 OK", "HTTP/1.0 200", "HTTP/1.1  204 x"]),
            pieces in vec(select(&PIECES), 0..12),
            is_head_request: bool,
        ) {
            let input = format!("{start}{}\r\n\r\n", pieces.concat());
            match repair(input.as_bytes(), is_head_request, Limits { max_headers: 20, parser_headers: 2 }) {
                Ok(Outcome::Final(repaired)) => prop_assert!(parse_plain(&repaired.head, 2).is_some(), "{repaired:?}"),
                Ok(other) => prop_assert!(false, "{other:?}"),
                Err(defect) => prop_assert!(parse_plain(input.as_bytes(), 20).is_none(), "{defect:?}"),
            }
        }
    }
}
