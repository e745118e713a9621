//! Protects the admin port against cross-site request forgery and DNS rebinding.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::{IntoResponse, Response},
};
use http::{HeaderValue, StatusCode, header};

use crate::{
    admin::{
        Admin,
        error::{Error, Result},
    },
    routing::normalise_host,
};

const TIMEOUT: Duration = Duration::from_secs(30);
const HEADERS: [(&str, &str); 4] = [
    ("content-security-policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub async fn protect(State(admin): State<Arc<Admin>>, request: Request, next: Next) -> Response {
    let too_slow =
        |_| Error::new(StatusCode::GATEWAY_TIMEOUT, format_args!("the request took longer than {TIMEOUT:?}"));
    let mut response = match check(&request, &admin.hosts) {
        Ok(()) => tokio::time::timeout(TIMEOUT, next.run(request)).await.map_err(too_slow).into_response(),
        Err(error) => error.into_response(),
    };
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

fn check(request: &Request, names: &[String]) -> Result<()> {
    let header = |name: &str| request.headers().get(name).map(HeaderValue::as_bytes);
    let authority = header(header::HOST.as_str()).unwrap_or_default();

    // DNS rebinding needs a host name that the attacker controls, so an IP address in `Host` is safe.
    let is_own = |host: &str| {
        host == "localhost"
            || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || names.iter().any(|name| name.eq_ignore_ascii_case(host))
    };
    if !normalise_host(authority).is_some_and(|host| is_own(&host)) {
        return Err(Error::forbidden("the admin port does not accept this Host header; allow it with --admin-host"));
    }

    let is_same = |origin: &[u8]| {
        [&b"http://"[..], b"https://"]
            .iter()
            .filter_map(|scheme| origin.strip_prefix(*scheme))
            .any(|rest| rest.eq_ignore_ascii_case(authority))
    };
    let is_cross_origin =
        !header("origin").is_none_or(is_same) || matches!(header("sec-fetch-site"), Some(b"cross-site" | b"same-site"));
    if is_cross_origin && !request.method().is_safe() {
        return Err(Error::forbidden("the admin port refuses writes from another origin"));
    }
    Ok(())
}
