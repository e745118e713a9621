//! `errorPages`: replaces an error response with one from elsewhere.

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header, uri::PathAndQuery};
use tokio::time::Instant;

use super::{
    ClientResponse, FilterContext, Interpolation, WorkerContext,
    context::{InternalRedirect, ReplacedError},
    rewrite,
};
use crate::{
    object_key::Key,
    telemetry::spans::Purpose,
    upstream::{self, UpstreamRequest},
    wire::{Failure, headers},
};

#[derive(Clone, Debug, PartialEq)]
pub struct ErrorPages {
    /// The first that lists the status applies.
    pub pages: Vec<ErrorPage>,
    /// Whether an endpoint's errors are replaced too, and not only Brolly's own.
    pub intercepts: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ErrorPage {
    pub codes: Vec<u16>,
    pub status: PageStatus,
    pub source: PageSource,
}

/// The status that the client gets with the page.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PageStatus {
    OfError,
    OfPage,
    Fixed(StatusCode),
}

#[derive(Clone, Debug, PartialEq)]
pub enum PageSource {
    /// Asked with a GET of this path, and with headers that describe the error.
    Pool(Key, PathAndQuery),
    /// A path on the same host, or a URL to which the client is redirected.
    Url(Interpolation),
    Route(Key),
}

impl ErrorPages {
    /// Replaces `reply`, or asks for an internal redirect. A page that itself fails is never replaced.
    /// Returns whether `reply` has been replaced.
    pub(super) async fn apply(
        &self,
        context: &mut FilterContext,
        reply: &mut ClientResponse,
        worker: &impl WorkerContext,
    ) -> bool {
        let Some((page, replaced)) = self.select(context, reply) else { return false };
        let PageSource::Pool(pool, path) = &page.source else { return page.redirect(replaced, context, reply) };
        // If the page cannot be had, the error itself is the more useful answer.
        let Some(mut page) = fetch(pool, path, reply.response.status(), context, worker).await else { return false };
        headers::set_server_header(page.response.headers_mut());
        // A pool of error pages may answer with the error's own status.
        ReplacedError { intercepted: Vec::new(), ..replaced }.restore(&mut page);
        *reply = page;
        true
    }

    /// Like [`Self::apply`], but only for a page that takes the place of the error, as a redirect or with a status of its
    /// own. Returns whether there is one.
    pub(super) fn dry_run(&self, context: &mut FilterContext, reply: &mut ClientResponse) -> bool {
        let selected = self.select(context, reply);
        let selected = selected.filter(|(_, replaced)| replaced.status.is_none_or(|status| status.as_u16() < 400));
        selected.is_some_and(|(page, replaced)| {
            page.redirect(replaced, context, reply) || context.internal_redirect.is_some()
        })
    }

    fn select(&self, context: &FilterContext, reply: &ClientResponse) -> Option<(&ErrorPage, ReplacedError)> {
        let status = reply.response.status();
        let is_error = match reply.failure {
            Some(failure) => !matches!(failure, Failure::ClientAborted | Failure::Dropped),
            None => self.intercepts && reply.is_relayed(),
        };
        let page = self.pages.iter().find(|page| page.codes.contains(&status.as_u16()));
        let page = page.filter(|_| is_error && context.replaced_error.is_none())?;
        let kept = reply
            .response
            .headers()
            .iter()
            .filter(|(name, _)| [header::WWW_AUTHENTICATE, header::RETRY_AFTER].contains(name));
        let replaced = ReplacedError {
            status: match page.status {
                PageStatus::OfError => Some(status),
                PageStatus::OfPage => None,
                PageStatus::Fixed(status) => Some(status),
            },
            failure: reply.failure,
            intercepted: self.pages.iter().filter(|_| self.intercepts).flat_map(|page| page.codes.clone()).collect(),
            kept: kept.map(|(name, value)| (name.clone(), value.clone())).collect(),
        };
        Some((page, replaced))
    }
}

impl ErrorPage {
    /// Returns whether `reply` has become a redirect for the client. An internal redirect is recorded in `context`.
    fn redirect(&self, replaced: ReplacedError, context: &mut FilterContext, reply: &mut ClientResponse) -> bool {
        let redirect = match &self.source {
            PageSource::Pool(..) => return false,
            PageSource::Route(route) => {
                // The body goes along, unless it has already been sent and was not kept.
                match context.request.body.is_replayable() {
                    true => context.request.body.rewind(),
                    false => context.request.body = Default::default(),
                }
                InternalRedirect::To(route.clone())
            }
            PageSource::Url(url) => match url.url(context) {
                path if path.starts_with(b"/") => {
                    let Ok(target) = rewrite::checked(path) else { return false };
                    context.request = bodiless(&context.request, target);
                    context.server_script_done = false;
                    InternalRedirect::ByPath
                }
                location => {
                    let chosen = replaced.status.filter(|chosen| chosen.is_redirection());
                    *reply = *ClientResponse::redirect(chosen.unwrap_or(StatusCode::FOUND), &location);
                    reply.failure = replaced.failure;
                    return true;
                }
            },
        };
        context.internal_redirect = Some(redirect);
        context.replaced_error = Some(replaced.into());
        false
    }
}

impl ReplacedError {
    /// Gives the page the status that was asked for, unless the page failed.
    pub(super) fn restore(&self, page: &mut ClientResponse) {
        let own = page.response.status();
        let has_failed =
            if page.is_relayed() { self.intercepted.contains(&own.as_u16()) } else { own.is_redirection() };
        let is_page = page.failure.is_none() && !has_failed;
        if let Some(status) = self.status.filter(|_| is_page) {
            *page.response.status_mut() = status;
        }
        page.response.headers_mut().extend(self.kept.clone());
        page.failure = page.failure.or(self.failure);
    }
}

async fn fetch(
    pool: &Key,
    path: &PathAndQuery,
    status: StatusCode,
    context: &FilterContext,
    worker: &impl WorkerContext,
) -> Option<ClientResponse> {
    let (mut request, pool) = (bodiless(&context.request, path.clone()), worker.pool(pool)?);
    // Not the request's own headers, to which filters may have added what only its backend should see.
    request.headers.clone_from(&context.original.headers);
    headers::remove_body_headers(&mut request.headers);
    describe_error(status, context, &mut request.headers);
    (request.preserve_host, request.started, request.deadline, request.attempt_log) =
        (None, Instant::now(), None, None);
    upstream::forward(worker.upstream(), &pool, &request.for_purpose(Purpose::ErrorPage)).await.ok().map(Into::into)
}

fn bodiless(request: &UpstreamRequest, target: PathAndQuery) -> UpstreamRequest {
    let method = if request.method == Method::HEAD { Method::HEAD } else { Method::GET };
    let mut request =
        UpstreamRequest { method, target, body: Default::default(), upgrade: false, retry: None, ..request.clone() };
    headers::remove_body_headers(&mut request.headers);
    request
}

/// The headers that ingress-nginx gives a default backend.
pub(super) fn describe_error(status: StatusCode, context: &FilterContext, all: &mut HeaderMap) {
    all.insert(HeaderName::from_static("x-code"), HeaderValue::from(status.as_u16()));
    for (name, value) in [
        ("x-format", "$http_accept"),
        ("x-original-uri", "$request_uri"),
        ("x-namespace", "$namespace"),
        ("x-ingress-name", "$ingress_name"),
        ("x-service-name", "$service_name"),
        ("x-service-port", "$service_port"),
        ("x-request-id", "$req_id"),
    ] {
        let name = HeaderName::from_static(name);
        headers::remove(all, &name);
        all.extend(Interpolation::known(value).header(context).map(|value| (name, value)));
    }
}
