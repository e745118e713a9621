//! `cors`: responds to preflight requests, and adds CORS headers to responses.

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};

use super::{ClientResponse, FilterContext, FilterResult};
use crate::{routing::HostPattern, wire::headers};

#[derive(Clone, Debug, PartialEq)]
pub struct Cors {
    /// `None` allows every origin.
    pub origins: Option<Vec<Origin>>,
    /// For `methods` and `headers`, `None` echoes what the preflight asks for, because browsers ignore a literal `*` on
    /// requests with credentials.
    pub methods: Option<HeaderValue>,
    pub headers: Option<HeaderValue>,
    pub expose: HeaderValue,
    pub credentials: bool,
    pub max_age: Option<HeaderValue>,
    pub dialect: Dialect,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    Brolly,
    /// ingress-nginx treats every OPTIONS request from an allowed origin as a preflight, and puts all CORS headers on
    /// every response. Requests from other origins are left to the backend.
    Nginx,
    /// Gateway API allows credentials together with wildcards, and lists the exposed headers in a preflight too.
    GatewayApi,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    scheme: String,
    host: HostPattern,
    port: String,
}

/// Splits an origin into scheme, host and port. The port is empty if it is the scheme's default.
fn split(origin: &str) -> Option<(&str, &str, &str)> {
    let (scheme, authority) = origin.split_once("://")?;
    let (host, port) = authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).unwrap_or((authority, ""));
    Some((scheme, host, if [("http", "80"), ("https", "443")].contains(&(scheme, port)) { "" } else { port }))
}

impl Origin {
    pub fn parse(text: &str) -> Option<Self> {
        let (scheme, host, port) = split(text)?;
        Some(Self { scheme: scheme.into(), host: HostPattern::new(host), port: port.into() })
    }

    /// An origin of Gateway API, in which a wildcard stands for any number of labels.
    pub fn spanning(text: &str) -> Option<Self> {
        let (scheme, host, port) = split(text)?;
        Some(Self { scheme: scheme.into(), host: HostPattern::spanning(host), port: port.into() })
    }
}

impl Cors {
    pub(super) fn respond_to_preflight(&self, context: &FilterContext) -> FilterResult {
        if self.is_preflight(context) { Err(ClientResponse::own(StatusCode::NO_CONTENT, Bytes::new())) } else { Ok(()) }
    }

    pub(super) fn on_response(&self, context: &FilterContext, response: &mut HeaderMap) {
        let (request, preflight) = (&context.original.headers, self.is_preflight(context));
        // The backend's CORS headers could widen this policy or conflict with it.
        // ingress-nginx replaces only those that it sets itself.
        headers::remove_where(response, |name| name.starts_with("access-control-") && !self.as_in_nginx());
        let vary =
            if preflight { "Origin, Access-Control-Request-Method, Access-Control-Request-Headers" } else { "Origin" };
        response.append(header::VARY, HeaderValue::from_static(vary));
        let any_origin = (self.as_in_nginx() && self.origins.is_none()).then_some(HeaderValue::from_static("*"));
        let Some(origin) = any_origin.or_else(|| self.allowed(request.get(header::ORIGIN)?)) else { return };
        let sends_all = preflight || self.as_in_nginx();

        let or_asked = |listed: &Option<HeaderValue>, asked| {
            listed.as_ref().or_else(|| request.get(asked)).filter(|_| sends_all).cloned()
        };
        let all = [
            (header::ACCESS_CONTROL_ALLOW_ORIGIN, Some(origin)),
            (header::ACCESS_CONTROL_ALLOW_CREDENTIALS, self.credentials.then_some(HeaderValue::from_static("true"))),
            (header::ACCESS_CONTROL_ALLOW_METHODS, or_asked(&self.methods, header::ACCESS_CONTROL_REQUEST_METHOD)),
            (header::ACCESS_CONTROL_ALLOW_HEADERS, or_asked(&self.headers, header::ACCESS_CONTROL_REQUEST_HEADERS)),
            (header::ACCESS_CONTROL_MAX_AGE, self.max_age.clone().filter(|_| sends_all)),
            (header::ACCESS_CONTROL_EXPOSE_HEADERS, self.exposed(preflight, response)),
        ];
        for (name, value) in all {
            if let Some(value) = value.filter(|value| !value.is_empty()) {
                response.insert(name, value);
            }
        }
    }

    fn as_in_nginx(&self) -> bool {
        self.dialect == Dialect::Nginx
    }

    /// The value for `Access-Control-Expose-Headers`.
    fn exposed(&self, preflight: bool, response: &HeaderMap) -> Option<HeaderValue> {
        match self.dialect {
            Dialect::Brolly if preflight => None,
            // With credentials, browsers take `*` for the name of a header.
            Dialect::GatewayApi if self.credentials && self.expose == "*" => {
                Vec::from_iter(response.keys().map(|name| name.as_str())).join(", ").try_into().ok()
            }
            _ => Some(self.expose.clone()),
        }
    }

    fn is_preflight(&self, FilterContext { request, original, .. }: &FilterContext) -> bool {
        let asks = || {
            [header::ORIGIN, header::ACCESS_CONTROL_REQUEST_METHOD]
                .iter()
                .all(|name| original.headers.contains_key(name))
        };
        let is_allowed =
            || self.origins.is_none() || original.headers.get(header::ORIGIN).and_then(|it| self.allowed(it)).is_some();
        request.method == Method::OPTIONS && if self.as_in_nginx() { is_allowed() } else { asks() }
    }

    /// The value for `Access-Control-Allow-Origin`, or `None` if the origin is not allowed.
    fn allowed(&self, origin: &HeaderValue) -> Option<HeaderValue> {
        let Some(origins) = &self.origins else {
            // Browsers refuse `*` for a request with credentials.
            return Some(if self.credentials { origin.clone() } else { HeaderValue::from_static("*") });
        };
        let (scheme, host, port) = split(origin.to_str().ok()?)?;
        origins
            .iter()
            .any(|ours| (&*ours.scheme, &*ours.port) == (scheme, port) && ours.host.matches(host))
            .then(|| origin.clone())
    }
}
