//! Header rules that apply to both requests and responses.

use http::{HeaderMap, HeaderName, header};
use smallvec::SmallVec;

pub static X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
pub static X_REAL_IP: HeaderName = HeaderName::from_static("x-real-ip");

/// The comma-separated elements of all lines of a header, trimmed.
pub fn elements<'a>(headers: &'a HeaderMap, name: &HeaderName) -> impl DoubleEndedIterator<Item = &'a [u8]> + use<'a> {
    let parts = headers.get_all(name).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
    parts.map(<[u8]>::trim_ascii).filter(|element| !element.is_empty())
}

pub fn has_token(headers: &HeaderMap, name: &HeaderName, token: &str) -> bool {
    elements(headers, name).any(|element| element.eq_ignore_ascii_case(token.as_bytes()))
}

/// The value of the first cookie called `name`.
pub fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a [u8]> {
    let mut pairs =
        headers.get_all(header::COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.find_map(|pair| pair.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"="))
}

/// Sets `Server: brolly`, unless the endpoint sent a Server header.
pub fn set_server_header(response: &mut HeaderMap) {
    response.entry(header::SERVER).or_insert(const { http::HeaderValue::from_static("brolly") });
}

pub fn is_grpc(headers: &HeaderMap) -> bool {
    let subtype =
        headers.get(header::CONTENT_TYPE).and_then(|value| value.as_bytes().strip_prefix(b"application/grpc"));
    matches!(subtype, Some([] | [b'+' | b';', ..]))
}

/// Whether Transfer-Encoding is anything other than a single `chunked`. Other codings cannot be forwarded.
pub fn has_unknown_coding(headers: &HeaderMap) -> bool {
    let mut codings = elements(headers, &header::TRANSFER_ENCODING);
    codings.next().is_some_and(|first| !first.eq_ignore_ascii_case(b"chunked") || codings.next().is_some())
}

/// Whether the header applies to one connection only, and so must not be forwarded.
pub fn is_hop_by_hop(name: &str) -> bool {
    matches!(
        name,
        "connection"
            | "keep-alive"
            | "proxy-connection"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "te"
            | "transfer-encoding"
            | "upgrade"
            | "http2-settings"
    )
}

/// Removes the headers whose names pass `test`, including their spellings with underscores. CGI-style servers treat
/// `X_Real_IP` and `X-Real-IP` as the same header.
pub fn remove_where(headers: &mut HeaderMap, test: impl Fn(&str) -> bool) {
    let matches = |name: &str| test(name) || with_dashes(name).is_some_and(|name| test(&name));
    let mut names = SmallVec::<[HeaderName; 2]>::new();
    for name in headers.keys() {
        if matches(name.as_str()) {
            names.push(name.clone());
        }
    }
    for name in &names {
        headers.remove(name);
    }
}

/// Removes a header, whether it is spelt with dashes or underscores.
pub fn remove(headers: &mut HeaderMap, name: &HeaderName) {
    fn dashed(name: &HeaderName) -> impl Iterator<Item = u8> {
        name.as_str().bytes().map(|byte| if byte == b'_' { b'-' } else { byte })
    }
    let is_same = |other: &&HeaderName| other.as_str().len() == name.as_str().len() && dashed(other).eq(dashed(name));
    for spelling in SmallVec::<[HeaderName; 2]>::from_iter(headers.keys().filter(is_same).cloned()) {
        headers.remove(spelling);
    }
}

/// The name with its underscores replaced by dashes, or `None` if it has no underscore.
pub fn with_dashes(name: &str) -> Option<String> {
    // Without an early exit this is a few vector instructions, and it runs for every header.
    name.bytes().fold(false, |found, byte| found | (byte == b'_')).then(|| name.replace('_', "-"))
}

/// Removes the headers that `Connection` lists, except Host and Content-Length, which routing and framing depend on.
pub fn remove_connection_options(headers: &mut HeaderMap) {
    let kept = |option: &[u8]| {
        ["keep-alive", "close", "host", "content-length"]
            .iter()
            .any(|kept| option.eq_ignore_ascii_case(kept.as_bytes()))
    };
    if headers.get_all(header::CONNECTION).iter().all(|line| kept(line.as_bytes())) {
        return;
    }
    let named = elements(headers, &header::CONNECTION).filter(|option| !kept(option));
    let options: Vec<HeaderName> = named.filter_map(|option| HeaderName::from_bytes(option).ok()).collect();
    if !options.is_empty() {
        remove_where(headers, |name| options.iter().any(|option| option == name));
    }
}

/// The headers that Brolly sets, and others from which frameworks read the client's address or the original URL.
pub fn is_forwarding(name: &str) -> bool {
    match name.strip_prefix("x-forwarded-") {
        Some(rest) => {
            matches!(rest, "for" | "proto" | "host" | "prefix" | "port" | "scheme" | "protocol" | "ssl" | "server")
        }
        None => matches!(name, "x-real-ip" | "forwarded"),
    }
}

/// Prepares a copy of a request's headers for a request without a body, which must not be conditional or partial either.
pub fn remove_body_headers(headers: &mut HeaderMap) {
    remove_where(headers, |name| {
        is_hop_by_hop(name)
            || name.starts_with("if-")
            || matches!(name, "content-length" | "content-type" | "trailer" | "range")
    });
}

/// The lines of a header as one value. `None` if there are none.
pub fn joined(lines: header::GetAll<'_, http::HeaderValue>, name: &HeaderName) -> Option<Vec<u8>> {
    let separator = if name == header::COOKIE { b"; " } else { b", " };
    let mut lines = lines.into_iter().map(|line| line.as_bytes());
    let first = lines.next()?.to_vec();
    Some(lines.fold(first, |all, line| [&all[..], separator, line].concat()))
}

/// Whether Content-Type is one of these, such as `text/html`. `*` stands for any.
pub fn has_media_type(headers: &HeaderMap, types: &[String]) -> bool {
    let own = headers.get(header::CONTENT_TYPE).and_then(|value| value.as_bytes().split(|byte| *byte == b';').next());
    types.iter().any(|it| it == "*" || own.is_some_and(|own| own.trim_ascii().eq_ignore_ascii_case(it.as_bytes())))
}

/// A weak entity tag does not promise that the bytes are the same.
pub fn weak_etag(tag: &http::HeaderValue) -> Option<http::HeaderValue> {
    let quoted = tag.as_bytes().strip_prefix(b"W/").unwrap_or(tag.as_bytes());
    [b"W/", quoted].concat().try_into().ok().filter(|_| quoted.starts_with(b"\""))
}

/// The port in the value of a Host header.
pub fn port_of(host: &http::HeaderValue) -> Option<u16> {
    let digits = host.as_bytes().iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let (name, port) = host.as_bytes().split_at(host.len() - digits);
    name.ends_with(b":").then(|| str::from_utf8(port).ok()?.parse().ok())?
}
