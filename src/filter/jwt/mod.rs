//! `jwt`: requires a signed JSON Web Token in the Authorization header. Any doubt about the token gives 401.

mod claims;
mod jwks;
mod keys;
mod token;

use std::sync::Arc;

pub use claims::{ClaimRules, RequiredClaim};
use http::{HeaderMap, HeaderName, HeaderValue, header};
pub use jsonwebtoken::Algorithm;
pub use jwks::{Jwks, JwksCaches};
pub use keys::KeySet;
use token::{Rejection, Token};

use super::{ClientResponse, FilterContext, FilterResult, Shared};
use crate::{telemetry::Refusal, wire::Failure};

static INVALID_TOKEN: Refusal =
    Refusal::client("jwt", "Send a current token from the issuer that the jwt filter names, or correct the filter.");

#[derive(Clone, Debug, PartialEq)]
pub struct Jwt {
    pub keys: KeySource,
    /// `None` accepts every algorithm that fits a key.
    pub algorithms: Option<Vec<Algorithm>>,
    pub rules: ClaimRules,
    /// Each claim, with the header that carries it to the backend.
    pub headers: Vec<(Box<str>, HeaderName)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum KeySource {
    Fixed(Arc<KeySet>),
    Url(Jwks),
}

impl Jwt {
    pub(super) async fn admit(&self, context: &mut FilterContext, shared: &Shared) -> FilterResult {
        self.remove_headers(context);
        match self.headers_for(&context.request.headers, shared).await {
            Ok(headers) => {
                headers.into_iter().for_each(|(name, value)| context.add_header(name, value));
                Ok(())
            }
            Err(rejection) => {
                if rejection != Rejection::Missing {
                    INVALID_TOKEN.report(context.request.client, &rejection);
                }
                Err(unauthorized(&rejection))
            }
        }
    }

    /// For `brolly explain`. It only looks for a token, because checking one may need the issuer's keys.
    pub(super) fn dry_run(&self, context: &mut FilterContext) -> FilterResult {
        self.remove_headers(context);
        bearer_token(&context.request.headers).map(drop).map_err(|rejection| unauthorized(&rejection))
    }

    /// Removes the client's copies of the headers that the backend trusts.
    pub(super) fn remove_headers(&self, context: &mut FilterContext) {
        self.headers.iter().for_each(|(_, name)| context.set_header(name, None));
    }

    /// Keeps the downloaded keys, if they are from the same place. Returns whether they are.
    pub(super) fn inherit(&mut self, old: &Self) -> bool {
        match (&mut self.keys, &old.keys) {
            (KeySource::Url(new), KeySource::Url(old)) => new.inherit(old),
            _ => false,
        }
    }

    /// Validates the request's token, and returns the headers for the backend.
    async fn headers_for(
        &self,
        request: &HeaderMap,
        shared: &Shared,
    ) -> Result<Vec<(&HeaderName, HeaderValue)>, Rejection> {
        let token = Token::parse(bearer_token(request)?)?;
        if self.algorithms.as_ref().is_some_and(|allowed| !allowed.contains(&token.algorithm)) {
            return Err(Rejection::Algorithm);
        }
        match &self.keys {
            KeySource::Fixed(keys) => keys.verify(&token)?,
            KeySource::Url(jwks) => jwks.verify(&token, &shared.jwks).await?,
        }
        let claims = token.claims()?;
        self.rules.check(&claims, jiff::Timestamp::now().as_duration().as_secs_f64())?;
        let present =
            self.headers.iter().filter_map(|(claim, name)| Some((claim, name, claims::find(&claims, claim)?)));
        present
            .map(|(claim, name, value)| {
                Ok((name, claims::header_value(value).ok_or_else(|| Rejection::NotAHeader(claim.clone()))?))
            })
            .collect()
    }
}

fn bearer_token(headers: &HeaderMap) -> Result<&str, Rejection> {
    let mut lines = headers.get_all(header::AUTHORIZATION).into_iter();
    let line = lines.next().ok_or(Rejection::Missing)?;
    // The backend might read the one that Brolly has not checked.
    if lines.next().is_some() {
        return Err(Rejection::SeveralHeaders);
    }
    match line.to_str().or(Err(Rejection::Malformed))?.split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => Ok(token.trim()),
        _ => Err(Rejection::Missing),
    }
}

/// The response of RFC 6750, section 3.
fn unauthorized(rejection: &Rejection) -> Box<ClientResponse> {
    let challenge = match rejection {
        Rejection::Missing => "Bearer",
        _ => r#"Bearer error="invalid_token""#,
    };
    Box::<ClientResponse>::from(Failure::InvalidToken(rejection.summary()))
        .with(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge))
}
