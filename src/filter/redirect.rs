//! `redirect`: responds with a redirect.

use http::{HeaderValue, StatusCode, header};

use super::{ClientResponse, FilterContext, FilterResult, regex_replace::Substitution, rewrite::PathEdit};
use crate::{routing::normalise_host, wire::Failure};

#[derive(Clone, Debug, PartialEq)]
pub struct Redirect {
    pub status: StatusCode,
    pub to: Location,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Location {
    Fixed(HeaderValue),
    /// A regex substitution on the whole URL. If the regex does not match, the request is not redirected.
    Derived(Substitution),
    Parts(Box<UrlParts>),
}

/// The request's URL, with some parts replaced.
#[derive(Clone, Debug, PartialEq)]
pub struct UrlParts {
    pub scheme: Option<&'static str>,
    pub host: Option<Box<str>>,
    /// `None` is the scheme's default port. The port in the request's Host header is never used.
    pub port: Option<u16>,
    pub path: Option<PathEdit>,
}

impl UrlParts {
    fn url(&self, context: &FilterContext) -> FilterResult<String> {
        let headers = &context.original.headers;
        let is_https = headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
        let scheme = self.scheme.unwrap_or(if is_https { "https" } else { "http" });
        let host = self.host.as_deref().map(Into::into);
        let host = host.or_else(|| normalise_host(headers.get(header::HOST)?.as_bytes()));
        let host = host.filter(|host| !host.is_empty()).ok_or(Failure::BadRequest("the Host header is missing"))?;
        let port = self.port.filter(|port| ![("http", 80), ("https", 443)].contains(&(scheme, *port)));
        let port = port.map(|port| format!(":{port}")).unwrap_or_default();
        let target = match &self.path {
            Some(edit) => edit.target(context)?,
            None => context.original.target.clone(),
        };
        Ok(format!("{scheme}://{host}{port}{target}"))
    }
}

impl Redirect {
    pub(super) fn apply(&self, context: &FilterContext) -> FilterResult {
        let (location, within_site) = match &self.to {
            Location::Fixed(location) => (location.as_bytes().to_vec(), false),

            Location::Parts(parts) => (parts.url(context)?.into_bytes(), false),
            Location::Derived(substitution) => {
                let derive = |url: String| substitution.apply(url.as_bytes()).map(|(_, location)| location);
                // Also try the normalised URL, so that a differently encoded path cannot avoid the redirect.
                match derive(context.original.url()).or_else(|| derive(context.original.normal_url()?)) {
                    Some(location) => (location, !substitution.starts_with("//")),
                    None => return Ok(()),
                }
            }
        };
        Err(to(self.status, &location, within_site))
    }
}

/// `within_site` is true if the location, as it was configured, does not start with `//`.
pub(super) fn to(status: StatusCode, location: &[u8], within_site: bool) -> Box<ClientResponse> {
    // Browsers read a leading `//` as another host. Collapse the slashes to prevent an open redirect.
    let slashes = location.iter().take_while(|byte| matches!(byte, b'/' | b'\\')).count();
    match slashes > 1 && within_site {
        true => ClientResponse::redirect(status, &[b"/", &location[slashes..]].concat()),
        false => ClientResponse::redirect(status, location),
    }
}
