//! A request as routes see it.

use std::borrow::Cow;

use http::{HeaderMap, Method, header, request::Parts};

use super::{HostOwners, PathInterpretations, normalise_host, path};

#[derive(Clone, Copy)]
pub struct RequestView<'a> {
    pub host: &'a str,
    pub path: &'a str,
    pub query: &'a str,
    pub method: &'a Method,
    pub headers: &'a HeaderMap,
    /// The name of the listener that received the request.
    pub listener: &'a str,
    /// The namespaces that own the host. Only their routes can match. An empty list allows every namespace.
    pub owners: &'a [Box<str>],
}

/// A request with its host and path normalised. A [`RequestView`] borrows from it.
pub struct NormalisedRequest<'a> {
    head: &'a Parts,
    host: Cow<'a, str>,
    path: Cow<'a, str>,
    readings: Option<Box<PathInterpretations>>,
}

impl<'a> NormalisedRequest<'a> {
    pub fn of(head: &'a Parts) -> Result<Self, &'static str> {
        let authority = head.headers.get(header::HOST).map(|host| host.as_bytes()).unwrap_or_default();
        let host = normalise_host(authority).ok_or("the Host header is malformed")?;
        let path = path::normal_form(head.uri.path())?;
        let readings = match &path {
            Cow::Borrowed(_) => None,
            Cow::Owned(strict) => PathInterpretations::of(head.uri.path(), strict)?,
        };
        Ok(Self { head, host, path, readings })
    }

    pub fn view(&'a self, listener: &'a str, owners: &'a HostOwners) -> RequestView<'a> {
        let Self { head, host, path, .. } = self;
        let query = head.uri.query().unwrap_or_default();
        RequestView {
            host,
            path,
            query,
            method: &head.method,
            headers: &head.headers,
            listener,
            owners: owners.of(host),
        }
    }

    /// The ways in which a backend may read the path, or `None` if there is only one.
    pub fn readings(&self) -> Option<&PathInterpretations> {
        self.readings.as_deref()
    }
}
