//! What one request remembers for its variables, besides the request itself.

use std::{cell::OnceCell, sync::Arc, time::Duration};

use http::{HeaderMap, StatusCode};

use super::{DecodedPath, Maps};
use crate::{
    routing::regex::{BacktrackLimitExceeded, Regex},
    wire::Failure,
};

/// The most bytes that a request's own variables may hold together.
const MAX_BYTES: usize = 256 << 10;

#[derive(Clone, Debug, Default)]
pub struct Value {
    pub text: Vec<u8>,
    /// How it is written in a URL, if that differs. The text `a b` from the path `/a%20b` is `a%20b` there.
    pub url: Option<Vec<u8>>,
    /// Whether it comes from a path, in which `&` is a plain character. In a query, it must be escaped.
    pub is_path: bool,
}

impl<T: Into<Vec<u8>>> From<T> for Value {
    fn from(text: T) -> Self {
        Self { text: text.into(), url: None, is_path: false }
    }
}

#[derive(Clone, Default)]
pub struct Variables {
    /// From `set`, `auth_request_set` and named groups.
    own: Vec<(Box<str>, Value)>,
    /// `$1` to `$9`, from the latest regex that was tried.
    groups: Vec<Value>,
    pub route: Option<Arc<RouteVariables>>,
    /// The response of the endpoint, or of the auth service while `auth_request_set` runs.
    pub upstream: Option<Box<(StatusCode, HeaderMap)>>,
    pub status: Option<StatusCode>,
    pub completion: Option<Box<Completion>>,
    request_id: OnceCell<u128>,
}

/// The variables that are the same for every request of a route.
#[derive(Debug, Default, PartialEq)]
pub struct RouteVariables {
    /// Such as `namespace` and `service_name`.
    pub constants: Vec<(&'static str, String)>,
    pub maps: Maps,
    /// Without this, the `ssl-client-*` request headers are whatever the client sent.
    pub checks_client_certificate: bool,
}

/// What is known only when the response has ended.
#[derive(Clone)]
pub struct Completion {
    pub bytes_sent: u64,
    pub duration: Duration,
    pub upstream_duration: Duration,
    pub endpoint: Option<Arc<str>>,
}

impl Variables {
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.own.iter().find(|(own, _)| **own == *name).map(|(_, value)| value)
    }

    /// Whether `set`, the route or a map gives the variable a value, which then comes before a built-in one.
    pub fn is_overridden(&self, name: &str) -> bool {
        let in_route = |route: &RouteVariables| {
            route.constants.iter().any(|(own, _)| *own == name) || route.maps.get(name).is_some()
        };
        self.get(name).is_some() || self.route.as_deref().is_some_and(in_route)
    }

    pub fn set(&mut self, name: &str, value: Value) -> Result<(), Failure> {
        self.own.retain(|(own, _)| **own != *name);
        self.own.push((name.into(), value));
        let size = |(_, value): &(_, Value)| value.text.len() + value.url.as_ref().map_or(0, Vec::len);
        match self.own.iter().map(size).sum::<usize>() > MAX_BYTES {
            true => Err(Failure::RuleLimit("the variables of this request have grown too large")),
            false => Ok(()),
        }
    }

    pub fn group(&self, number: usize) -> Option<&Value> {
        self.groups.get(number.checked_sub(1)?)
    }

    /// Matches a path, and keeps the groups.
    pub fn match_path(&mut self, regex: &Regex, path: &DecodedPath) -> Result<bool, Failure> {
        self.capture(regex, &path.bytes, |range| path.part(range))
    }

    /// Matches any other text, and keeps the groups.
    pub fn match_text(&mut self, regex: &Regex, text: &[u8]) -> Result<bool, Failure> {
        self.capture(regex, text, |range| text[range].into())
    }

    fn capture(
        &mut self,
        regex: &Regex,
        text: &[u8],
        part: impl Fn(std::ops::Range<usize>) -> Value,
    ) -> Result<bool, Failure> {
        self.groups.clear();
        let found = regex
            .captures(text)
            .map_err(|BacktrackLimitExceeded| Failure::RuleLimit("a regular expression took too many steps"))?;
        let Some(groups) = found else { return Ok(false) };
        for (number, (range, name)) in groups.into_iter().zip(regex.group_names()).enumerate().skip(1) {
            let value = || range.clone().map(&part).unwrap_or_default();
            name.map(|name| self.set(&name.to_ascii_lowercase(), value())).transpose()?;
            self.groups.extend((number <= 9).then(value));
        }
        Ok(true)
    }

    /// Random, and the same each time that it is asked for.
    pub fn request_id(&self) -> String {
        format!("{:032x}", self.request_id.get_or_init(|| fastrand::u128(..)))
    }
}
