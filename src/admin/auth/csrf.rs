//! Keeps other web sites away from a port that their visitors' browsers can reach.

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

pub async fn guard(State(admin): State<Arc<Admin>>, request: Request, next: Next) -> Response {
    let too_slow = |_| Error::new(StatusCode::GATEWAY_TIMEOUT, format_args!("this took longer than {TIMEOUT:?}"));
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

    // Any site can point a name of its own at this address, but cannot be served from the address itself.
    let is_own = |host: &str| {
        host == "localhost"
            || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || names.iter().any(|name| name.eq_ignore_ascii_case(host))
    };
    if !normalise_host(authority).is_some_and(|host| is_own(&host)) {
        return Err(Error::forbidden("the admin port does not answer to this Host; name it with --admin-host"));
    }

    let is_same = |origin: &[u8]| {
        [&b"http://"[..], b"https://"]
            .iter()
            .filter_map(|scheme| origin.strip_prefix(*scheme))
            .any(|rest| rest.eq_ignore_ascii_case(authority))
    };
    let is_foreign =
        !header("origin").is_none_or(is_same) || matches!(header("sec-fetch-site"), Some(b"cross-site" | b"same-site"));
    if is_foreign && !request.method().is_safe() {
        return Err(Error::forbidden("the admin port takes no writes from another origin"));
    }
    Ok(())
}
