//! `Alt-Svc`, which tells a client that it can reach the same host over HTTP/3.

use std::num::NonZero;

use http::{HeaderMap, HeaderValue, header};

use crate::{proxy::state::Client, wire::headers};

const HTTPS_PORT: u16 = 443;

/// The UDP port to advertise. `None` if the client's listener does not serve HTTP/3.
///
/// A Service maps the ports, so the public one is not the listener's. It is the one in the client's URL.
pub fn public_port(client: &Client, request: &HeaderMap) -> Option<NonZero<u16>> {
    if !client.listener.serves_http3() {
        return None;
    }
    let in_url = || request.get(header::HOST).and_then(headers::port_of).unwrap_or(HTTPS_PORT);
    client.worker.proxy.settings.http3_public_port.or_else(|| NonZero::new(in_url()))
}

/// A header from the backend or from a filter stays, so a route can opt out with `Alt-Svc: clear`.
pub fn advertise(port: NonZero<u16>, response: &mut HeaderMap) {
    let value = match port.get() {
        HTTPS_PORT => Ok(const { HeaderValue::from_static(r#"h3=":443"; ma=86400"#) }),
        port => HeaderValue::try_from(format!(r#"h3=":{port}"; ma=86400"#)),
    };
    if let Ok(value) = value {
        response.entry(header::ALT_SVC).or_insert(value);
    }
}
