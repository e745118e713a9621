//! Handles an HTTP/1 request head that hyper has rejected: repairs it if that is safe, or says what is wrong with it.

use http::StatusCode;

use crate::{
    telemetry::Refusal,
    wire::raw_head::{Defect, is_token, leading_line_ends, lines, push_value, quote_name, resembles_framing},
};

static REQUEST_LINE: Refusal =
    Refusal::client("request_line", "Send METHOD TARGET HTTP/1.1, and percent-encode spaces and control characters.");
static TLS_TO_HTTP: Refusal = Refusal::client("tls_to_plain_port", "Use http://, or connect to the HTTPS port.");
static HEADER: Refusal = Refusal::client("header", "Correct the header in the client.");
static TOO_LARGE: Refusal = Refusal::client("header_size", "Raise --max-header-size, or send smaller headers.");
static TOO_MANY: Refusal = Refusal::client("header_count", "Raise --max-headers, or send fewer headers.");
static FRAMING: Refusal = Refusal::client(
    "framing",
    "Send either one Content-Length or Transfer-Encoding: chunked, with a body that matches.",
);

pub struct Repaired {
    /// The length of the original head.
    pub consumed: usize,
    pub head: Vec<u8>,
    pub headers: usize,
    /// The invalid headers that were left out.
    pub dropped: Vec<Defect>,
}

/// Repairs the head at the start of `input`. Returns `None` if the head is incomplete, and has no defect so far.
///
/// As in nginx, a header with an unusual name, such as `user[id]`, is removed, and control characters in a value are
/// tolerated. Whitespace in a name and folded lines are refused, because proxies disagree about what they mean.
pub fn repair(input: &[u8], max_size: usize, max_headers: usize) -> Result<Option<Repaired>, Defect> {
    let start = leading_line_ends(input);
    let (mut head, mut headers, mut dropped) = (Vec::new(), 0, Vec::new());
    check_request_line(&input[start..])?;
    for (line, end) in lines(&input[start..]).take_while(|(_, end)| start + end <= max_size) {
        if head.is_empty() {
            // RFC 9110, section 2.5: a later minor version is served as HTTP/1.1.
            let (start, minor) = line.trim_ascii_end().split_at(line.trim_ascii_end().len() - 1);
            head.extend([start, if minor == b"0" { b"0" } else { b"1" }].concat());
        } else if line.is_empty() {
            head.extend(b"\r\n");
            return Ok(Some(Repaired { consumed: start + end, head, headers, dropped }));
        } else if headers + dropped.len() == max_headers {
            return Err(Defect::new(&TOO_MANY, format!("the request has more than {max_headers} headers")));
        } else if let Some(defect) = push_header(&mut head, line)? {
            dropped.push(defect);
            continue;
        } else {
            headers += 1;
        }
        head.extend(b"\r\n");
    }
    if input.len() < max_size {
        return Ok(None);
    }
    let lines = input[start..].split(|byte| *byte == b'\n').enumerate();
    let longest = match lines.max_by_key(|(_, line)| line.len()) {
        Some((1.., line)) => {
            format!("the header {}", quote_name(line.split(|byte| *byte == b':').next().unwrap_or(line)))
        }
        _ => "the request line".into(),
    };
    Err(Defect::new(&TOO_LARGE, format!("the headers are larger than {max_size} bytes; the longest line is {longest}")))
}

/// Describes a rejection for which the head is no longer available, from hyper's error.
pub fn describe(error: &hyper::Error) -> Defect {
    let detail = error.to_string();
    let refusal = match &detail {
        _ if error.is_parse_too_large() => &TOO_LARGE,
        text if text.contains("content-length") || text.contains("transfer-encoding") => &FRAMING,
        text if text.contains("header") => &HEADER,
        _ => &REQUEST_LINE,
    };
    Defect::new(refusal, detail)
}

/// The whole response to a refused head.
pub fn response(defect: &Defect) -> String {
    let status = match [&TOO_LARGE, &TOO_MANY].contains(&defect.refusal) {
        true if defect.detail == "URI too long" => StatusCode::URI_TOO_LONG,
        true => StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
        false => StatusCode::BAD_REQUEST,
    };
    let (date, length) = (httpdate::fmt_http_date(std::time::SystemTime::now()), defect.detail.len() + 1);
    format!(
        "HTTP/1.1 {status}\r\nconnection: close\r\ncontent-type: text/plain; charset=utf-8\r\n\
         content-length: {length}\r\nserver: brolly\r\ndate: {date}\r\n\r\n{}\n",
        defect.detail
    )
}

/// Checks as much of the request line as has arrived.
fn check_request_line(input: &[u8]) -> Result<(), Defect> {
    const TLS_HANDSHAKE: [u8; 2] = [0x16, 0x03];
    let refuse = |detail: String| Err(Defect::new(&REQUEST_LINE, detail));
    if input.starts_with(&TLS_HANDSHAKE) {
        return Err(Defect::new(&TLS_TO_HTTP, "the client started a TLS handshake on a plain HTTP port"));
    }
    let complete = lines(input).next().map(|(line, _)| line);
    let line = complete.unwrap_or(input.strip_suffix(b"\r").unwrap_or(input));
    if let Some(byte) = line.iter().find(|byte| byte.is_ascii_control()) {
        return refuse(format!("the request line contains the byte {byte:#04x}"));
    }
    let words: Vec<_> = line.split(|byte| *byte == b' ').filter(|word| !word.is_empty()).collect();
    let is_http1 = |version: &[u8]| matches!(version.strip_prefix(b"HTTP/1."), Some([b'0'..=b'9']));
    match words[..] {
        _ if complete.is_none() => Ok(()),
        [b"PROXY", ..] => refuse("the client sent a PROXY protocol header, which this listener does not expect".into()),
        [method, ..] if !method.iter().copied().all(is_token) => {
            refuse(format!("the method {} is invalid", quote_name(method)))
        }
        [_, _, version] if is_http1(version) => Ok(()),
        [_, _, _, .., version] if is_http1(version) => refuse("the request target contains a space".into()),
        _ => refuse("the request line does not end with HTTP/1.0 or HTTP/1.1".into()),
    }
}

/// Appends a header line without its line end, or returns why it was left out.
fn push_header(head: &mut Vec<u8>, line: &[u8]) -> Result<Option<Defect>, Defect> {
    let colon = line.iter().position(|byte| *byte == b':');
    let (name, value) = line.split_at(colon.unwrap_or(line.len()));
    let defect = |problem: &str| Defect::new(&HEADER, format!("the header {} {problem}", quote_name(name)));
    if matches!(line[0], b' ' | b'\t') {
        return Err(Defect::new(&HEADER, "a header line starts with whitespace (obsolete line folding)"));
    }
    if let Some(byte) = name.iter().find(|byte| **byte == b' ' || byte.is_ascii_control()) {
        return Err(defect(&format!("has the byte {byte:#04x} in its name")));
    }
    let before = head.len();
    head.extend_from_slice(name);
    push_value(head, value).map_err(|byte| defect(&format!("has the byte {byte:#04x} in its value")))?;
    match name {
        [] => Err(defect("has no name")),
        _ if colon.is_some() && name.iter().copied().all(is_token) => Ok(None),
        _ if resembles_framing(name) => Err(defect("is malformed")),
        _ => {
            head.truncate(before);
            Ok(Some(defect("has an invalid name, and was removed")))
        }
    }
}
