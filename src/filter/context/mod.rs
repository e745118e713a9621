//! The state of one request while it goes through a route's filters, and the nginx variables that read that state.

mod built_in;
mod decoded_path;
mod if_branch;
mod interpolation;
mod map;
mod original_request;
mod variables;

use built_in::Variable;
pub use decoded_path::DecodedPath;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
pub use if_branch::{Branch, Branches};
pub use interpolation::Interpolation;
pub use map::{Map, MapKey, Maps};
pub use original_request::OriginalRequest;
use tokio::time::Instant;
pub use variables::{Completion, RouteVariables, Value, Variables};

use super::{client_response::ClientResponse, concurrency_limit::Permit};
use crate::{
    object_key::Key,
    upstream::UpstreamRequest,
    wire::{Failure, headers},
};

/// How often one request may be routed again. This is nginx's limit too.
const MAX_INTERNAL_REDIRECTS: u8 = 10;

/// Lives until the response has been sent or aborted.
pub struct FilterContext {
    /// The request as it will be forwarded.
    pub request: UpstreamRequest,
    pub original: OriginalRequest,
    /// The pool that a filter selected instead of the route's pool.
    pub diverted: Option<Key>,
    /// The request headers that filters have set. Their values may be secret, and must not be shown to the client.
    pub touched: Vec<HeaderName>,
    /// `Set-Cookie` values from an auth service, to add to the response. Each has whether an error response gets it too.
    pub(super) cookies: Vec<(HeaderValue, bool)>,
    pub(super) permits: Vec<Permit>,
    /// The chain index of each breaker that admitted the request, and the time at which it did.
    pub(super) admitted: Vec<(usize, Instant)>,
    /// Filled only if a filter reads them.
    pub(super) response_headers: HeaderMap,
    pub(super) variables: Variables,
    pub(super) branch: Branch,
    pub(super) server_script_done: bool,
    /// Whether `rewrite ... break` has set the path, which `proxy_pass` then leaves alone.
    pub(super) rewritten: bool,
    /// The redirect to HTTPS, if the request needs one and the route leaves it to a filter.
    pub https_redirect: Option<Box<ClientResponse>>,
    /// Set by a filter that hands the request to another route.
    pub internal_redirect: Option<InternalRedirect>,
    pub(super) internal_redirects: u8,
    pub(super) replaced_error: Option<Box<ReplacedError>>,
}

pub enum InternalRedirect {
    /// To the route that matches the request's new path.
    ByPath,
    To(Key),
}

/// The error for which an error page is being fetched.
pub(super) struct ReplacedError {
    /// The status to give the page. `None` keeps the page's own.
    pub status: Option<StatusCode>,
    pub failure: Option<Failure>,
    /// If an endpoint answers the request for the page with one of these statuses, the page has failed.
    pub intercepted: Vec<u16>,
    /// A 401 needs its challenge, and a 429 or 503 its `Retry-After`, whichever page is shown.
    pub kept: HeaderMap,
}

impl FilterContext {
    pub fn new(request: UpstreamRequest, original: OriginalRequest) -> Self {
        Self {
            request,
            original,
            diverted: None,
            touched: Vec::new(),
            cookies: Vec::new(),
            permits: Vec::new(),
            admitted: Vec::new(),
            response_headers: HeaderMap::new(),
            variables: Variables::default(),
            branch: Branch::default(),
            server_script_done: false,
            rewritten: false,
            https_redirect: None,
            internal_redirect: None,
            internal_redirects: 0,
            replaced_error: None,
        }
    }

    /// Prepares for another route's filters after an internal redirect. The request's variables are kept.
    pub fn restart(&mut self, request: UpstreamRequest) -> Result<(), Failure> {
        (self.request, self.diverted, self.branch, self.rewritten) = (request, None, Branch::default(), false);
        self.touched.clear();
        self.admitted.clear();
        self.variables.route = None;
        if self.replaced_error.is_some() && self.request.body.is_empty() && !self.request.upgrade {
            headers::remove_body_headers(&mut self.request.headers);
        }
        self.internal_redirects += 1;
        match self.internal_redirects > MAX_INTERNAL_REDIRECTS {
            true => Err(Failure::RuleLimit("the rewrites of this request form a loop")),
            false => Ok(()),
        }
    }

    /// For a request to an auth service, which sees this request's variables.
    pub(super) fn subrequest(&self, request: UpstreamRequest) -> Self {
        // Chosen now, so that the auth service and the backend get the same ID.
        self.variables.request_id();
        Self { variables: self.variables.clone(), ..Self::new(request, self.original.clone()) }
    }

    /// Sets the key for consistent hashing. An empty key counts as no key.
    pub(super) fn hash_by(&mut self, key: &Interpolation) {
        self.request.hash =
            Some(key.text(self)).filter(|key| !key.is_empty()).map(|key| xxhash_rust::xxh3::xxh3_64(&key));
    }

    pub(super) fn name_span(&self, name: &Interpolation) {
        if let Some(handle) = self.request.downstream.trace.as_ref().filter(|handle| handle.trace.is_sampled()) {
            handle.trace.set_name(String::from_utf8_lossy(&name.text(self)).into());
        }
    }

    /// Replaces a request header, including its spellings with underscores. With no values, removes the header.
    pub(super) fn set_header(&mut self, name: &HeaderName, values: impl IntoIterator<Item = HeaderValue>) {
        headers::remove(&mut self.request.headers, name);
        values.into_iter().for_each(|value| self.add_header(name, value));
    }

    pub(super) fn add_header(&mut self, name: &HeaderName, value: HeaderValue) {
        self.request.headers.append(name, value);
        self.touched.push(name.clone());
    }
}
