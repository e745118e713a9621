//! The three parts of a token, and the reasons for rejecting one.

use std::fmt;

use base64::prelude::*;
use jsonwebtoken::Algorithm;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Map, Value};

pub type Claims = Map<String, Value>;

pub struct Token<'a> {
    /// The client chooses this, so it may only select among the algorithms that a key allows.
    pub algorithm: Algorithm,
    pub key_id: Option<String>,
    /// The header and the payload.
    pub signed: &'a str,
    pub signature: &'a str,
    payload: &'a str,
}

/// The fields that carry or point to a key, such as `jwk` and `jku`, are never read.
#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    /// The extensions that a verifier must understand. Brolly understands none.
    crit: Option<Value>,
}

#[derive(Debug, PartialEq)]
pub enum Rejection {
    Missing,
    SeveralHeaders,
    Malformed,
    Algorithm,
    NoKeys,
    UnknownKey,
    Signature,
    NoExpiry,
    Expired,
    NotYetValid,
    Issuer,
    Audience,
    /// This and the next have the claim's name.
    RequiredClaim(Box<str>),
    NotAHeader(Box<str>),
}

impl<'a> Token<'a> {
    pub fn parse(text: &'a str) -> Result<Self, Rejection> {
        let (signed, signature) = text.rsplit_once('.').ok_or(Rejection::Malformed)?;
        let (header, payload) = signed.split_once('.').ok_or(Rejection::Malformed)?;
        let Header { alg, kid, crit: None } = decode(header)? else { return Err(Rejection::Malformed) };
        Ok(Self { algorithm: alg.parse().or(Err(Rejection::Algorithm))?, key_id: kid, signed, signature, payload })
    }

    /// Call this only after the signature has been verified.
    pub fn claims(&self) -> Result<Claims, Rejection> {
        decode(self.payload)
    }
}

fn decode<T: DeserializeOwned>(part: &str) -> Result<T, Rejection> {
    let json = BASE64_URL_SAFE_NO_PAD.decode(part).or(Err(Rejection::Malformed))?;
    serde_json::from_slice(&json).or(Err(Rejection::Malformed))
}

impl Rejection {
    /// What the client is told. It reveals nothing of the filter's settings.
    pub fn summary(&self) -> &'static str {
        match self {
            Self::Missing => "a bearer token is required",
            Self::SeveralHeaders => "the request has more than one Authorization header",
            Self::Malformed => "the token is not a valid JWT",
            Self::Algorithm => "the token's algorithm is not accepted",
            Self::NoKeys => "the issuer's keys could not be downloaded",
            Self::UnknownKey => "the token is signed with an unknown key",
            Self::Signature => "the token's signature is wrong",
            Self::NoExpiry => "the token has no exp claim",
            Self::Expired => "the token has expired",
            Self::NotYetValid => "the token is not valid yet",
            Self::Issuer => "the token is from another issuer",
            Self::Audience => "the token is for another audience",
            Self::RequiredClaim(_) => "a required claim is missing or has another value",
            Self::NotAHeader(_) => "a claim cannot be sent as a header",
        }
    }
}

/// For the log.
impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RequiredClaim(name) | Self::NotAHeader(name) => write!(f, "{}: {name}", self.summary()),
            _ => f.write_str(self.summary()),
        }
    }
}
