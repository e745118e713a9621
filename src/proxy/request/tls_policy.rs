//! Enforces a route's TLS requirements: the redirect to HTTPS, and client certificates.
//!
//! The certificate is verified for each request against that request's route, not in the handshake. A client therefore
//! cannot bypass the check by choosing another server name or listener.

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header, request::Parts};
use tokio::time::Instant;

use super::forwarded_headers;
use crate::{
    filter::{ClientResponse, FilterResult},
    proxy::state::{Client, Peer},
    routing::{normalise_host, path},
    snapshot::{Action, ClientAuthMode, ClientCertPolicy, Https, ListenerConfig},
    tls::{Session, refusals},
    wire::{Failure, headers},
};

/// A certificate authority fetches this path over plain HTTP, before the certificate exists.
pub const ACME_CHALLENGE: &str = "/.well-known/acme-challenge/";

/// Returns the redirect to HTTPS, if the request needs one and the route leaves it to a filter.
pub fn enforce(
    client: &Client,
    listener: &ListenerConfig,
    action: &Action,
    head: &mut Parts,
    now: Instant,
) -> FilterResult<Option<Box<ClientResponse>>> {
    let proxy = &client.worker.proxy;
    let is_certified = |host: &str| proxy.snapshot.load().certificates.names(host, &proxy.settings.owners);
    let redirect = https_redirect(action, head, is_certified, client.listener.port.zip(proxy.https_port()))?;
    let listener_policy =
        listener.tls.as_ref().and_then(|tls| tls.settings.client_ca.clone()).map(ClientCertPolicy::from);
    let optional =
        |ca| ClientCertPolicy { ca, mode: ClientAuthMode::Any, forwards_certificate: true, error_page: None };
    let listener_policy = listener_policy.or_else(|| listener.optional_client_ca.clone().map(optional));
    for check in listener_policy.iter().chain(&action.client_cert) {
        check_certificate(check, &client.peer.borrow(), &mut head.headers, now).map_err(|failure| {
            match &check.error_page {
                Some(page) if failure == Failure::ClientCertificate => {
                    ClientResponse::redirect(StatusCode::FOUND, page.as_bytes()).because(failure)
                }
                _ => failure.into(),
            }
        })?;
    }
    Ok(redirect)
}

/// The redirect is an error, unless the route defers it.
pub fn https_redirect(
    action: &Action,
    head: &Parts,
    is_certified: impl Fn(&str) -> bool,
    ports: Option<(u16, u16)>,
) -> FilterResult<Option<Box<ClientResponse>>> {
    match needs_https(action.https, head, is_certified).then(|| redirect_to_https(head, ports)) {
        Some(Err(redirect)) if !action.defers_https => Err(redirect),
        redirect => Ok(redirect.and_then(Result::err)),
    }
}

fn needs_https(wanted: Https, head: &Parts, is_certified: impl Fn(&str) -> bool) -> bool {
    let host = || normalise_host(head.headers.get(header::HOST)?.as_bytes());
    wanted != Https::Optional
        && !forwarded_headers::is_https(&head.headers)
        && (!head.uri.path().starts_with(ACME_CHALLENGE) || path::has_dot_segment(head.uri.path()))
        && (wanted == Https::Required || host().is_some_and(|host| is_certified(&host)))
}

/// `ports` holds the port of this listener, and the port of the listener named https.
fn redirect_to_https(head: &Parts, ports: Option<(u16, u16)>) -> FilterResult {
    let authority = head.headers.get(header::HOST).and_then(|host| host.to_str().ok());
    let authority = authority.ok_or(Failure::BadRequest("the Host header is missing"))?;
    let (host, port) = authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).unwrap_or((authority, ""));
    // If Host names this listener's port, the client connected directly. Otherwise a load balancer maps the ports.
    let port =
        ports.filter(|(http, https)| port.parse() == Ok(*http) && *https != 443).map(|(_, https)| format!(":{https}"));
    let query = head.uri.query().map(|query| format!("?{query}"));
    let location =
        format!("https://{host}{}{}{}", port.unwrap_or_default(), head.uri.path(), query.unwrap_or_default());
    Err(ClientResponse::redirect(StatusCode::PERMANENT_REDIRECT, location.as_bytes()))
}

/// Verifies the client certificate and sets the `ssl-client-*` headers, replacing any that the client sent.
fn check_certificate(
    check: &ClientCertPolicy,
    peer: &Peer,
    headers: &mut HeaderMap,
    now: Instant,
) -> Result<(), Failure> {
    let session = peer.tls.as_deref();
    // This happens when a browser reuses one host's connection for another host. After a 421 it reconnects.
    if let Some(session) = session.filter(|session| !session.was_asked) {
        let name = session.server_name().unwrap_or_default();
        refusals::client::MISDIRECTED.report(
            peer.address,
            format_args!("the route needs a client certificate, but none is requested for the server name {name:?}"),
        );
        return Err(Failure::Misdirected);
    }
    let presented = session.filter(|session| session.certificate().is_some());
    let verdict = match (session.and_then(|session| session.verify(&check.ca, now)), check.mode) {
        (Some(Ok(())), _) => "SUCCESS",
        (None, ClientAuthMode::TrustedOrNone | ClientAuthMode::Any) => "NONE",
        (Some(Err(_)), ClientAuthMode::Any) => "FAILED:the certificate is not trusted",
        (Some(Err(untrusted)), _) => {
            untrusted.refusal().report(peer.address, untrusted);
            return Err(Failure::ClientCertificate);
        }
        (None, _) => {
            refusals::client::MISSING.report(peer.address, "the client sent no certificate");
            return Err(Failure::ClientCertificate);
        }
    };
    headers::remove_where(headers, |name| name.starts_with("ssl-client-"));
    let names = presented.and_then(|session| session.client.as_ref());
    let pem = presented.filter(|_| check.forwards_certificate).and_then(Session::escaped_certificate);
    for (name, value) in [
        ("ssl-client-verify", Some(verdict)),
        ("ssl-client-subject-dn", names.map(|names| &*names.subject)),
        ("ssl-client-issuer-dn", names.map(|names| &*names.issuer)),
        ("ssl-client-cert", pem.as_deref()),
    ] {
        headers
            .extend(value.and_then(|value| Some((HeaderName::from_static(name), HeaderValue::from_str(value).ok()?))));
    }
    Ok(())
}
