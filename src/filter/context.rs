//! One request on its way through a route's filters.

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

/// It lasts until the response has ended, however that comes about.
pub struct FilterContext {
    /// As it will be forwarded.
    pub request: UpstreamRequest,
    pub original: OriginalRequest,
    /// The pool that a filter has chosen over the route's own.
    pub diverted: Option<Key>,
    /// The headers that filters have set, which may hold what no client should see.
    pub touched: Vec<HeaderName>,
    /// For the client, from an auth service.
    pub(super) cookies: Vec<HeaderValue>,
    pub(super) permits: Vec<Permit>,
    /// The breakers that let it through, by position, and when.
    pub(super) admitted: Vec<(usize, Instant)>,
    /// Kept only for a trace.
    pub(super) response_headers: HeaderMap,
}

/// The request before the route changed anything, though with Brolly's forwarding headers.
pub struct OriginalRequest {
    pub target: PathAndQuery,
    pub headers: HeaderMap,
    pub tls: Option<Rc<Session>>,
}

impl FilterContext {
    pub fn new(request: UpstreamRequest, original: OriginalRequest) -> Self {
        let (touched, cookies, permits, admitted, response_headers) = Default::default();
        Self { request, original, diverted: None, touched, cookies, permits, admitted, response_headers }
    }

    /// Gives a pool that hashes its key. An empty one is none.
    pub(super) fn hash_by(&mut self, key: &Interpolation) {
        self.request.hash =
            Some(key.text(self)).filter(|key| !key.is_empty()).map(|key| xxhash_rust::xxh3::xxh3_64(&key));
    }

    /// Replaces a header of the request, in all its spellings. With no values it only removes.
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
    /// What the client typed, as far as trusted proxies say.
    pub fn url(&self) -> String {
        format!("{}://{}{}", self.text("x-forwarded-proto"), self.text(header::HOST.as_str()), self.target)
    }

    /// The same, with the host and path that the route matched.
    pub fn normal_url(&self) -> Option<String> {
        let host = normalise_host(self.headers.get(header::HOST)?.as_bytes())?;
        Some(format!("{}://{host}{}", self.text("x-forwarded-proto"), path::normal_target(&self.target)?))
    }

    fn text(&self, name: &str) -> Cow<'_, str> {
        self.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes())).unwrap_or_default()
    }
}
