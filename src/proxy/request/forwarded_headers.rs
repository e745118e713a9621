//! Forwarding headers: finds the client's address behind trusted proxies, and sets `X-Forwarded-*` for the endpoint.

use std::net::{IpAddr, SocketAddr};

use http::{HeaderMap, HeaderName, HeaderValue, header};
use ipnet::IpNet;

use crate::{
    proxy::state::{Peer, as_value, is_trusted},
    snapshot::RealIp,
    wire::headers::{
        self, X_FORWARDED_PROTO as PROTO, X_REAL_IP as REAL_IP, elements, is_forwarding, remove_where, with_dashes,
    },
};

static FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
static HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
static PORT: HeaderName = HeaderName::from_static("x-forwarded-port");
static PREFIX: HeaderName = HeaderName::from_static("x-forwarded-prefix");

/// Who sent a request.
pub struct Sender {
    pub address: IpAddr,
    /// The forwarding headers as they arrived.
    pub claimed: HeaderMap,
}

/// Sets the forwarding headers. `trusted` is from `--trusted-proxies`, and `real_ip` from ingress-nginx's ConfigMap.
pub fn apply(headers: &mut HeaderMap, peer: &Peer, trusted: &[IpNet], real_ip: Option<&RealIp>) -> Sender {
    let mut claimed = HeaderMap::new();
    if headers.keys().any(|name| is_forwarding(name.as_str()) || with_dashes(name.as_str()).is_some()) {
        let lines = headers.iter().filter(|(name, _)| is_forwarding(name.as_str()));
        claimed.extend(lines.map(|(name, value)| (name.clone(), value.clone())));
        if !peer.trusted {
            remove_where(headers, is_forwarding);
        }
    }
    let address = if peer.trusted {
        extend(headers, peer, trusted)
    } else if let Some(real_ip) = real_ip.filter(|real_ip| is_trusted(peer.address, &real_ip.networks)) {
        set_as_nginx(headers, &claimed, peer, real_ip)
    } else {
        let host = headers.get(header::HOST).cloned();
        set(headers, peer.text.clone(), peer.text.clone(), peer.scheme(), host, None);
        peer.address
    };
    Sender { address, claimed }
}

/// Believes only the headers that the ConfigMap names. Returns the client's address.
fn set_as_nginx(headers: &mut HeaderMap, claimed: &HeaderMap, peer: &Peer, real_ip: &RealIp) -> IpAddr {
    let chain = real_ip
        .address_header
        .iter()
        .flat_map(|name| elements(if is_forwarding(name.as_str()) { claimed } else { headers }, name));
    let client = first_untrusted(chain, &real_ip.networks).unwrap_or(peer.address);
    let believed =
        |name| HeaderValue::from_bytes(elements(claimed, name).next().filter(|_| real_ip.trusts_scheme_and_host)?).ok();
    let host = believed(&HOST).or_else(|| headers.get(header::HOST).cloned());
    set(
        headers,
        as_value(client),
        as_value(client),
        believed(&PROTO).unwrap_or_else(|| peer.scheme()),
        host,
        believed(&PORT).and_then(|port| parse_port(port.as_bytes())),
    );
    client
}

/// Reads a list of hops from the right, because a client can forge the left part. If all are trusted, it gives the last.
fn first_untrusted<'a>(hops: impl DoubleEndedIterator<Item = &'a [u8]>, trusted: &[IpNet]) -> Option<IpAddr> {
    let mut client = None;
    for hop in hops.rev().map_while(parse_address) {
        client = Some(hop);
        if !is_trusted(hop, trusted) {
            break;
        }
    }
    client
}

/// Whether the client used TLS, either to Brolly or to a trusted proxy. Call [`apply`] first.
pub fn is_https(headers: &HeaderMap) -> bool {
    headers.get(&PROTO).is_some_and(is_secure)
}

/// Marks a dry run's request as HTTPS.
pub fn mark_as_https(headers: &mut HeaderMap) {
    let scheme = HeaderValue::from_static("https");
    headers.insert(&PORT, headers.get(&HOST).and_then(port_of).unwrap_or_else(|| default_port(&scheme)));
    headers.insert(&PROTO, scheme);
}

/// Records a stripped prefix, after any that a trusted proxy stripped before.
pub fn add_prefix(headers: &mut HeaderMap, prefix: &HeaderValue) {
    let earlier = elements(headers, &PREFIX).next_back().map(|earlier| earlier.strip_suffix(b"/").unwrap_or(earlier));
    let joined = earlier.and_then(|earlier| [earlier, prefix.as_bytes()].concat().try_into().ok());
    headers.insert(&PREFIX, joined.unwrap_or_else(|| prefix.clone()));
}

fn set(
    headers: &mut HeaderMap,
    chain: HeaderValue,
    client: HeaderValue,
    proto: HeaderValue,
    host: Option<HeaderValue>,
    port: Option<HeaderValue>,
) {
    let port = port.or_else(|| port_of(host.as_ref()?)).unwrap_or_else(|| default_port(&proto));
    headers.insert(&FOR, chain);
    headers.insert(&REAL_IP, client);
    headers.insert(&PROTO, proto);
    if let Some(host) = host {
        headers.insert(&HOST, host);
    }
    headers.insert(&PORT, port);
}

/// The port that the client used is the one in its URL. The listener's port usually differs, because a Service maps it.
fn port_of(host: &HeaderValue) -> Option<HeaderValue> {
    headers::port_of(host).map(HeaderValue::from)
}

fn parse_port(text: &[u8]) -> Option<HeaderValue> {
    str::from_utf8(text).ok()?.parse::<u16>().ok().map(HeaderValue::from)
}

fn default_port(scheme: &HeaderValue) -> HeaderValue {
    if is_secure(scheme) { const { HeaderValue::from_static("443") } } else { const { HeaderValue::from_static("80") } }
}

fn is_secure(scheme: &HeaderValue) -> bool {
    ["https", "wss"].iter().any(|secure| scheme.as_bytes().eq_ignore_ascii_case(secure.as_bytes()))
}

/// Extends a trusted proxy's headers. A client can forge the left part of each list, so lists are read from the right.
fn extend(headers: &mut HeaderMap, peer: &Peer, trusted: &[IpNet]) -> IpAddr {
    let with_underscores = |name: &&HeaderName| with_dashes(name.as_str()).is_some_and(|name| is_forwarding(&name));
    for name in headers.keys().filter(with_underscores).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
    let mut chain: Vec<&[u8]> = elements(headers, &FOR).collect();
    if chain.is_empty() {
        let hops = elements(headers, &header::FORWARDED).map(|hop| parameter(hop, "for").unwrap_or(b"unknown"));
        chain = hops.collect();
    }
    if chain.is_empty() {
        chain.extend(elements(headers, &REAL_IP).next_back());
    }
    let client = first_untrusted(chain.iter().copied(), trusted).unwrap_or(peer.address);
    let plain =
        |hop: &&[u8]| parse_address(hop).map_or_else(|| hop.to_vec(), |address| address.to_string().into_bytes());
    let chain = chain.iter().map(plain).chain([peer.text.as_bytes().to_vec()]).collect::<Vec<_>>().join(&b", "[..]);

    let claimed = |name, key| {
        let standard = || parameter(elements(headers, &header::FORWARDED).next_back()?, key);
        HeaderValue::from_bytes(elements(headers, name).next_back().or_else(standard)?).ok()
    };
    let proto = claimed(&PROTO, "proto").unwrap_or_else(|| peer.scheme());
    let host = claimed(&HOST, "host").or_else(|| headers.get(header::HOST).cloned());
    let port = elements(headers, &PORT).next_back().and_then(parse_port);
    set(headers, chain.try_into().unwrap_or_else(|_| peer.text.clone()), as_value(client), proto, host, port);
    client
}

/// One parameter of one element of `Forwarded` (RFC 7239), without its quotes.
fn parameter<'a>(element: &'a [u8], key: &str) -> Option<&'a [u8]> {
    let value = element.split(|byte| *byte == b';').find_map(|pair| {
        let (name, rest) = pair.trim_ascii().split_at_checked(key.len())?;
        rest.strip_prefix(b"=").filter(|_| name.eq_ignore_ascii_case(key.as_bytes()))
    })?;
    Some(value.strip_prefix(b"\"").and_then(|quoted| quoted.strip_suffix(b"\"")).unwrap_or(value))
}

fn parse_address(hop: &[u8]) -> Option<IpAddr> {
    let text = std::str::from_utf8(hop).ok()?;
    let bare = text.trim_matches(['[', ']']).parse::<IpAddr>();
    Some(bare.or_else(|_| text.parse::<SocketAddr>().map(|address| address.ip())).ok()?.to_canonical())
}
