//! What a request must have by way of TLS: HTTPS at all, and a client certificate.
//!
//! The certificate is checked here, for each request and against its own route, and not in the handshake. So no choice
//! of server name or listener leads round it.

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header, request::Parts};
use tokio::time::Instant;

use super::forwarded;
use crate::{
    filter::{Answer, Flow},
    tls::{ClientCa, Session},
    wire::{Failure, headers},
};

/// A certificate authority fetches this over plain HTTP, before there is any certificate.
const ACME_CHALLENGE: &str = "/.well-known/acme-challenge/";

/// `ports` are those of this listener and of the one named https.
pub fn redirect_to_https(head: &Parts, ports: Option<(u16, u16)>) -> Flow {
    if forwarded::is_https(&head.headers) || head.uri.path().starts_with(ACME_CHALLENGE) {
        return Ok(());
    }
    let authority = head.headers.get(header::HOST).and_then(|host| host.to_str().ok());
    let authority = authority.ok_or(Failure::BadRequest("the Host header is missing"))?;
    let (host, port) = authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).unwrap_or((authority, ""));
    // A client that names our own port has come directly. Any other has come through something that maps ports.
    let port =
        ports.filter(|(http, https)| port.parse() == Ok(*http) && *https != 443).map(|(_, https)| format!(":{https}"));
    let query = head.uri.query().map(|query| format!("?{query}"));
    let location =
        format!("https://{host}{}{}{}", port.unwrap_or_default(), head.uri.path(), query.unwrap_or_default());
    Err(Answer::redirect(StatusCode::PERMANENT_REDIRECT, location.as_bytes()))
}

/// Tells the endpoint who the client is, in place of anything that the client says of that.
pub fn require_certificate(
    ca: &ClientCa,
    session: Option<&Session>,
    headers: &mut HeaderMap,
    now: Instant,
) -> Result<(), Failure> {
    let session = session.ok_or(Failure::ClientCertificate)?;
    // As when a browser reuses one host's connection for another. On a 421 it opens a new one.
    if !session.was_asked {
        return Err(Failure::Misdirected);
    }
    if !session.is_trusted_by(ca, now) {
        return Err(Failure::ClientCertificate);
    }
    headers::remove_where(headers, |name| name.starts_with("ssl-client-"));
    let names = session
        .client
        .iter()
        .flat_map(|names| [("ssl-client-subject-dn", &*names.subject), ("ssl-client-issuer-dn", &names.issuer)]);
    let all = names.chain([("ssl-client-verify", "SUCCESS")]);
    headers.extend(
        all.filter_map(|(name, value)| Some((HeaderName::from_static(name), HeaderValue::from_str(value).ok()?))),
    );
    Ok(())
}
