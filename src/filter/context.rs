//! The state of one request while it goes through a route's filters.

use std::{borrow::Cow, rc::Rc};

use http::{HeaderMap, HeaderName, HeaderValue, header, uri::PathAndQuery};
use tokio::time::Instant;

use super::{Interpolation, concurrency_limit::Permit};
use crate::{
    key::Key,
    routing::{normalise_host, path},
    tls::Session,
    upstream::UpstreamRequest,
    wire::headers,
};

/// Lives until the response has been sent or aborted.
pub struct FilterContext {
    /// The request as it will be forwarded.
    pub request: UpstreamRequest,
    pub original: OriginalRequest,
    /// The pool that a filter selected instead of the route's pool.
    pub diverted: Option<Key>,
    /// The request headers that filters have set. Their values may be secret, and must not be shown to the client.
    pub touched: Vec<HeaderName>,
    /// `Set-Cookie` values from an auth service, to add to the response.
    pub(super) cookies: Vec<HeaderValue>,
    pub(super) permits: Vec<Permit>,
    /// The chain index of each breaker that admitted the request, and the time at which it did.
    pub(super) admitted: Vec<(usize, Instant)>,
    /// Filled only if the route has a `trace` filter.
    pub(super) response_headers: HeaderMap,
}

/// The request before any filter changed it. It includes Brolly's `X-Forwarded-*` headers.
pub struct OriginalRequest {
    pub target: PathAndQuery,
    pub headers: HeaderMap,
    pub tls: Option<Rc<Session>>,
    /// Not among `headers`, because only an auth service may see it.
    pub proxy_authorization: Option<HeaderValue>,
}

impl FilterContext {
    pub fn new(request: UpstreamRequest, original: OriginalRequest) -> Self {
        let (touched, cookies, permits, admitted, response_headers) = Default::default();
        Self { request, original, diverted: None, touched, cookies, permits, admitted, response_headers }
    }

    /// Sets the key for consistent hashing. An empty key counts as no key.
    pub(super) fn hash_by(&mut self, key: &Interpolation) {
        self.request.hash =
            Some(key.text(self)).filter(|key| !key.is_empty()).map(|key| xxhash_rust::xxh3::xxh3_64(&key));
    }

    /// Replaces a request header, including its spellings with underscores. With no values, removes the header.
    pub(super) fn set_header(&mut self, name: &HeaderName, values: impl IntoIterator<Item = HeaderValue>) {
        headers::remove(&mut self.request.headers, name);
        values.into_iter().for_each(|value| self.add_header(name, value));
    }

    pub(super) fn add_header(&mut self, name: &HeaderName, value: HeaderValue) {
        self.request.headers.append(name, value);
        self.touched.push(name.clone());
    }
}

impl OriginalRequest {
    /// The URL that the client requested. The scheme may come from a trusted proxy.
    pub fn url(&self) -> String {
        format!("{}://{}{}", self.text("x-forwarded-proto"), self.text(header::HOST.as_str()), self.target)
    }

    /// Like [`Self::url`], but with the normalised host and path that routing used.
    pub fn normal_url(&self) -> Option<String> {
        let host = normalise_host(self.headers.get(header::HOST)?.as_bytes())?;
        Some(format!("{}://{host}{}", self.text("x-forwarded-proto"), path::normal_target(&self.target)?))
    }

    fn text(&self, name: &str) -> Cow<'_, str> {
        self.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes())).unwrap_or_default()
    }
}
