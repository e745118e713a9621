//! Which protocol upgrades are passed on to an endpoint, and which of its responses start a tunnel.

use http::{HeaderMap, HeaderValue, Version, header};

use super::headers::{elements, has_token};

/// The protocols that the request offers and that may be tunnelled, as the value of an Upgrade header.
pub fn offer(version: Version, request: &HeaderMap) -> Option<HeaderValue> {
    if version != Version::HTTP_11
        || !request.contains_key(header::UPGRADE)
        || !has_token(request, &header::CONNECTION, "upgrade")
    {
        return None;
    }
    let protocols: Vec<_> = elements(request, &header::UPGRADE).filter(|protocol| may_tunnel(protocol)).collect();
    HeaderValue::try_from(protocols.join(&b", "[..])).ok().filter(|offer| !offer.is_empty())
}

/// Whether a 101 response switches to protocols that the request offered, and to nothing else.
pub fn is_accepted(request: &HeaderMap, response: &HeaderMap) -> bool {
    let is_offered = |chosen: &[u8]| {
        elements(request, &header::UPGRADE).any(|offered| name(offered).eq_ignore_ascii_case(name(chosen)))
    };
    let mut chosen = elements(response, &header::UPGRADE).peekable();
    chosen.peek().is_some() && chosen.all(is_offered)
}

pub fn set_headers(headers: &mut HeaderMap, protocols: HeaderValue) {
    headers.insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(header::UPGRADE, protocols);
}

/// A tunnel that carries HTTP would let a client send requests past routing and access control ("h2c smuggling").
/// Anything that is not a well-formed protocol is dropped too, because an endpoint might find one of those in it.
fn may_tunnel(protocol: &[u8]) -> bool {
    let name = name(protocol).to_ascii_lowercase();
    protocol.iter().all(|byte| super::raw_head::is_token(*byte) || *byte == b'/')
        && !matches!(&name[..], b"" | b"http" | b"http2" | b"tls")
        && !name.starts_with(b"h2")
        && !protocol.to_ascii_lowercase().windows(3).any(|part| part == b"h2c")
}

/// `SPDY` in `SPDY/3.1`.
fn name(protocol: &[u8]) -> &[u8] {
    protocol.split(|byte| *byte == b'/').next().unwrap_or(protocol)
}
