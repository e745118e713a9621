//! The request to explain.

use std::net::{IpAddr, Ipv4Addr};

use http::{HeaderName, HeaderValue, Method, Request, Uri, header, request::Parts};

/// The default client address, from the range that is reserved for documentation.
pub const SOME_CLIENT: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));

#[derive(Clone)]
pub struct TestRequest {
    pub url: Uri,
    pub method: Method,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// A listener's name, or a Gateway as `namespace/name`. By default, the one that the URL leads to.
    pub listener: Option<String>,
    pub client: IpAddr,
    /// Whether the client accepts any server certificate, as `curl -k` does.
    pub insecure: bool,
    /// Whether the client has a certificate that the route trusts.
    pub client_certificate: bool,
}

impl TestRequest {
    pub fn is_https(&self) -> bool {
        self.url.scheme_str() == Some("https")
    }

    pub(super) fn head(&self) -> Parts {
        let (mut head, ()) = Request::new(()).into_parts();
        let target = self.url.path_and_query().map_or("", |target| target.as_str());
        head.uri = format!("/{}", target.strip_prefix('/').unwrap_or(target)).parse().unwrap_or_default();
        head.method = self.method.clone();
        head.headers.extend(self.headers.iter().cloned());
        if let Some(host) = self.url.authority().and_then(|authority| authority.as_str().parse().ok()) {
            head.headers.entry(header::HOST).or_insert(host);
        }
        head
    }

    /// The length that the request's `Content-Length` header announces.
    pub(super) fn body_length(&self) -> u64 {
        let header = self.headers.iter().find(|(name, _)| name == header::CONTENT_LENGTH);
        header.and_then(|(_, value)| value.to_str().ok()?.parse().ok()).unwrap_or(0)
    }
}

/// Parses a URL. The default scheme is http.
pub fn url(text: &str) -> Result<Uri, &'static str> {
    let url = if text.contains("://") { text.parse::<Uri>() } else { format!("http://{text}").parse() };
    url.ok()
        .filter(|url| matches!(url.scheme_str(), Some("http" | "https")))
        .ok_or("expected a URL such as https://shop.example.com/cart")
}

pub fn header_line(text: &str) -> Result<(HeaderName, HeaderValue), &'static str> {
    text.split_once(':')
        .and_then(|(name, value)| name.parse().ok().zip(value.trim().parse().ok()))
        .ok_or("expected 'Name: value'")
}
