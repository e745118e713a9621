//! Normalises request and response headers, so that a message from any HTTP version can be sent over any other.

use http::{HeaderMap, HeaderValue, Method, Response, StatusCode, Version, header, request::Parts};
use http_body::Body;

use crate::wire::{Failure, headers, upgrade};

/// The five forwarding headers, `X-Request-ID` and `CDN-Loop`.
const ADDED_HEADERS: usize = 7;

#[derive(Default)]
pub struct Accepted {
    pub upgrade: bool,
    /// Removed from the headers, but an auth service may need it.
    pub proxy_authorization: Option<HeaderValue>,
}

/// Rejects a request with an ambiguous host or framing, and removes hop-by-hop headers. Afterwards the request's
/// authority, if any, is in the Host header.
pub fn accept_request(head: &mut Parts, body: &impl Body) -> Result<Accepted, Failure> {
    if head.method == Method::CONNECT {
        return Err(Failure::Unsupported("CONNECT is not supported"));
    }
    // The map then grows once instead of in steps. HTTP/2 and HTTP/3 also need room for Host.
    let _ = head.headers.try_reserve(ADDED_HEADERS + usize::from(head.version >= Version::HTTP_2));
    normalise_host_header(head)?;
    let headers = &mut head.headers;
    if !body.is_end_stream() && headers::has_unknown_coding(headers) {
        return Err(Failure::Unsupported("the only transfer coding supported is chunked"));
    }
    if matches!(head.method, Method::OPTIONS | Method::TRACE) {
        decrement_max_forwards(headers)?;
    }
    if head.version >= Version::HTTP_2 {
        join_cookies(headers);
        merge_lengths(headers);
    }
    // CGI-style servers turn `Proxy` into HTTP_PROXY, which HTTP libraries take for their proxy setting ("httpoxy").
    let unwanted = |name: &str| headers::is_hop_by_hop(name) || matches!(name, "expect" | "proxy");
    if !headers.keys().any(|name| unwanted(name.as_str()) || headers::with_dashes(name.as_str()).is_some()) {
        return Ok(Accepted::default());
    }

    let offer = upgrade::offer(head.version, headers);
    let proxy_authorization = headers.remove(header::PROXY_AUTHORIZATION);
    let takes_trailers = headers::has_token(headers, &header::TE, "trailers");
    headers::remove_connection_options(headers);
    headers::remove_where(headers, unwanted);
    if takes_trailers {
        headers.insert(header::TE, HeaderValue::from_static("trailers"));
    }
    let upgrade = offer.map(|protocols| upgrade::set_headers(headers, protocols)).is_some();
    Ok(Accepted { upgrade, proxy_authorization })
}

pub fn prepare_response<B: Body>(response: &mut Response<B>, client: Version) {
    let (status, has_body) = (response.status(), !response.body().is_end_stream());
    let from_http2 = std::mem::replace(response.version_mut(), Version::HTTP_11) == Version::HTTP_2;
    let headers = response.headers_mut();
    let protocols = (status == StatusCode::SWITCHING_PROTOCOLS).then(|| headers.remove(header::UPGRADE)).flatten();
    headers::remove_connection_options(headers);
    headers::remove_where(headers, headers::is_hop_by_hop);
    headers::set_server_header(headers);
    if let Some(protocols) = protocols {
        upgrade::set_headers(headers, protocols);
    }
    if status == StatusCode::NO_CONTENT {
        // HTTP/2 clients reject a 204 that declares a length.
        headers.remove(header::CONTENT_LENGTH);
    }
    merge_lengths(headers);
    if from_http2 && client == Version::HTTP_11 && has_body {
        // HTTP/1.1 carries trailers only in a chunked body, and only those that were announced. gRPC announces none.
        if headers::is_grpc(headers) {
            headers.append(
                header::TRAILER,
                HeaderValue::from_static("grpc-status, grpc-message, grpc-status-details-bin"),
            );
        }
        if headers.contains_key(header::TRAILER) {
            headers.remove(header::CONTENT_LENGTH);
            headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
    }
}

/// Reduces a repeated Content-Length to one value. The parser has already rejected values that differ.
fn merge_lengths(headers: &mut HeaderMap) {
    let header::Entry::Occupied(mut lengths) = headers.entry(header::CONTENT_LENGTH) else { return };
    let line = lengths.get().as_bytes();
    if (lengths.iter().nth(1).is_some() || !line.iter().all(u8::is_ascii_digit))
        && let Some(Ok(first)) = line.split(|byte| *byte == b',').next().map(|first| first.trim_ascii().try_into())
    {
        lengths.insert(first);
    }
}

/// RFC 9110, section 7.6.2.
fn decrement_max_forwards(headers: &mut HeaderMap) -> Result<(), Failure> {
    if let Some(left) = headers.get(header::MAX_FORWARDS).and_then(|left| left.to_str().ok()?.parse::<u64>().ok()) {
        let left = left.checked_sub(1).ok_or(Failure::Unsupported("Max-Forwards ends this request at the proxy"))?;
        headers.insert(header::MAX_FORWARDS, left.into());
    }
    Ok(())
}

fn normalise_host_header(head: &mut Parts) -> Result<(), Failure> {
    let mut hosts = head.headers.get_all(header::HOST).into_iter();
    let (host, None) = (hosts.next(), hosts.next()) else {
        return Err(Failure::BadRequest("there is more than one Host header"));
    };
    match (head.uri.authority().map(|authority| authority.as_str()), host) {
        (Some(authority), Some(host))
            if head.version >= Version::HTTP_2 && !host.as_bytes().eq_ignore_ascii_case(authority.as_bytes()) =>
        {
            return Err(Failure::BadRequest("the Host header differs from :authority"));
        }
        // RFC 9112, section 3.2.2: a target in absolute form overrides the header.
        (Some(authority), _) => {
            let host = HeaderValue::from_str(authority).or(Err(Failure::BadRequest("the authority is malformed")))?;
            head.headers.insert(header::HOST, host);
        }
        (None, None) if head.version != Version::HTTP_10 => {
            return Err(Failure::BadRequest("the Host header is missing"));
        }
        (None, Some(host)) if host.is_empty() => drop(head.headers.remove(header::HOST)),
        (None, _) => {}
    }
    Ok(())
}

/// RFC 9113, section 8.2.3: HTTP/2 and HTTP/3 may split cookies over many lines, which HTTP/1.1 may not.
fn join_cookies(headers: &mut HeaderMap) {
    if let header::Entry::Occupied(mut cookies) = headers.entry(header::COOKIE)
        && cookies.iter().nth(1).is_some()
        && let Ok(joined) = cookies.iter().map(HeaderValue::as_bytes).collect::<Vec<_>>().join(&b"; "[..]).try_into()
    {
        cookies.insert(joined);
    }
}
