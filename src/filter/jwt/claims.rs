//! Checks the claims of a token whose signature is valid, and writes them as header values.

use std::{borrow::Cow, time::Duration};

use http::HeaderValue;
use serde_json::Value;

use super::token::{Claims, Rejection};

#[derive(Clone, Debug, PartialEq)]
pub struct ClaimRules {
    pub issuer: Box<str>,
    /// Empty accepts any audience.
    pub audiences: Vec<Box<str>>,
    pub required: Vec<RequiredClaim>,
    pub clock_skew: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RequiredClaim {
    pub name: Box<str>,
    /// Empty accepts any value.
    pub values: Vec<Box<str>>,
}

impl ClaimRules {
    /// `now` is in seconds since the epoch.
    pub(super) fn check(&self, claims: &Claims, now: f64) -> Result<(), Rejection> {
        let time = |name: &str| claims.get(name).map(|value| value.as_f64().ok_or(Rejection::Malformed)).transpose();
        let skew = self.clock_skew.as_secs_f64();
        if now >= time("exp")?.ok_or(Rejection::NoExpiry)? + skew {
            return Err(Rejection::Expired);
        }
        if time("nbf")?.is_some_and(|not_before| now + skew < not_before) {
            return Err(Rejection::NotYetValid);
        }
        if claims.get("iss").and_then(Value::as_str) != Some(&*self.issuer) {
            return Err(Rejection::Issuer);
        }
        if !self.audiences.is_empty() && !claims.get("aud").is_some_and(|aud| contains_any(aud, &self.audiences)) {
            return Err(Rejection::Audience);
        }
        let unmet = self.required.iter().find(|required| !required.is_met_by(claims));
        unmet.map_or(Ok(()), |required| Err(Rejection::RequiredClaim(required.name.clone())))
    }
}

impl RequiredClaim {
    fn is_met_by(&self, claims: &Claims) -> bool {
        match find(claims, &self.name) {
            None => false,
            Some(_) if self.values.is_empty() => true,
            // OAuth writes its list of scopes as one string.
            Some(Value::String(scopes)) if matches!(&*self.name, "scope" | "scp") => {
                scopes.split(' ').any(|scope| self.values.iter().any(|wanted| **wanted == *scope))
            }
            Some(value) => contains_any(value, &self.values),
        }
    }
}

/// The claim with this name, or else the nested claim with this dotted path. `null` counts as absent.
pub fn find<'a>(claims: &'a Claims, name: &str) -> Option<&'a Value> {
    let nested = || {
        let mut ends = name.match_indices('.').map(|(at, _)| at);
        ends.find_map(|at| find(claims.get(&name[..at])?.as_object()?, &name[at + 1..]))
    };
    claims.get(name).or_else(nested).filter(|value| !value.is_null())
}

/// A list is joined with commas, unless an element has one; then it is JSON, as an object is.
///
/// `None` if the backend would not read the same value, because of a control character or of spaces at either end.
pub fn header_value(value: &Value) -> Option<HeaderValue> {
    let joined = || {
        let elements = value.as_array()?.iter().map(|it| scalar(it).filter(|it| !it.contains(',') && it.trim() == it));
        Some(elements.collect::<Option<Vec<_>>>()?.join(","))
    };
    let text = scalar(value).unwrap_or_else(|| joined().unwrap_or_else(|| value.to_string()).into());
    HeaderValue::from_bytes(text.as_bytes()).ok().filter(|_| text.trim() == text)
}

fn contains_any(value: &Value, wanted: &[Box<str>]) -> bool {
    let elements = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    elements.iter().filter_map(scalar).any(|element| wanted.iter().any(|wanted| **wanted == *element))
}

fn scalar(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::String(text) => Some(Cow::Borrowed(text)),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string().into()),
        _ => None,
    }
}
