//! `redirect`: responds with a redirect.

use http::{HeaderValue, StatusCode};

use super::{ClientResponse, FilterContext, FilterResult, substitution::Substitution};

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
}

impl Redirect {
    pub(super) fn apply(&self, context: &FilterContext) -> FilterResult {
        let (location, within_site) = match &self.to {
            Location::Fixed(location) => (location.as_bytes().to_vec(), false),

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
