//! The request as the client sent it.

use std::{borrow::Cow, net::IpAddr, rc::Rc};

use http::{HeaderMap, HeaderName, HeaderValue, Method, Version, header, uri::PathAndQuery};

use crate::{
    routing::{normalise_host, path},
    tls::Session,
    wire::{RequestId, headers},
};

/// The request before any filter changed it. It includes Brolly's `X-Forwarded-*` headers.
#[derive(Clone)]
pub struct OriginalRequest {
    /// The ID that Brolly forwards and records. `headers` has only what the client sent.
    pub id: RequestId,
    pub method: Method,
    pub version: Version,
    pub target: PathAndQuery,
    pub headers: HeaderMap,
    /// The forwarding headers that the client sent, which Brolly has replaced in `headers`.
    pub claimed: HeaderMap,
    /// The other end of the connection, which may be a proxy.
    pub peer: IpAddr,
    pub tls: Option<Rc<Session>>,
    /// Not among `headers`, because only an auth service may see it.
    pub proxy_authorization: Option<HeaderValue>,
}

impl OriginalRequest {
    /// The URL that the client requested. The scheme may come from a trusted proxy.
    pub fn url(&self) -> String {
        format!("{}{}", self.origin(), self.target)
    }

    pub fn origin(&self) -> String {
        format!("{}://{}", self.text("x-forwarded-proto"), self.text(header::HOST.as_str()))
    }

    /// All lines of a header as the client sent them, which is nginx's `$http_*`.
    pub(super) fn client_header(&self, name: &HeaderName) -> Option<Vec<u8>> {
        headers::joined(self.client_lines(name), name)
    }

    pub(super) fn client_lines(&self, name: &HeaderName) -> header::GetAll<'_, HeaderValue> {
        let all = if headers::is_forwarding(name.as_str()) { &self.claimed } else { &self.headers };
        all.get_all(name)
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
