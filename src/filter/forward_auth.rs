//! `forwardAuth`: asks an external service to authorise each request. Any error denies the request.

use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use tokio::time::Instant;

use super::{ClientResponse, FilterContext, FilterResult, Interpolation, LazyState, WorkerContext, rewrite};
use crate::{
    upstream,
    upstream::{Callout, OwnedPool, UpstreamRequest},
    wire::{Failure, RequestBody, headers},
};

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq)]
pub struct ForwardAuth {
    pub service: Callout,
    pub copied: Vec<HeaderName>,
    pub method: Method,
    /// Replaces the path and query of the auth service's URL.
    pub target: Option<Interpolation>,
    pub sign_in: Option<Interpolation>,
    pub pool: LazyState<OwnedPool>,
}

impl ForwardAuth {
    pub(super) async fn admit(&self, context: &mut FilterContext, worker: &impl WorkerContext) -> FilterResult {
        let pool = self.pool.get_or_init(|| self.service.pool(&worker.shared().supervisor));
        let auth_request = self.auth_request(context)?;
        let response =
            upstream::forward(worker.upstream(), pool, &auth_request).await.or(Err(Failure::AuthUnavailable))?;
        let status = response.status();
        if status.is_success() {
            self.copy_headers(context, response.headers());
            context.cookies.extend(response.headers().get_all(header::SET_COOKIE).iter().cloned());
            response.into_body().discard().await;
            return Ok(());
        }
        let refusal = match self.sign_in.as_ref().filter(|_| status == StatusCode::UNAUTHORIZED) {
            Some(sign_in) => {
                context.cookies.extend(response.headers().get_all(header::SET_COOKIE).iter().cloned());
                ClientResponse::redirect(StatusCode::FOUND, &sign_in.url(context))
            }
            None if status.is_redirection() || status.is_client_error() => Box::new(response.into()),
            None => return Err(Failure::AuthUnavailable.into()),
        };
        Err(refusal.because(Failure::AuthRefused))
    }

    pub(super) fn copy_headers(&self, context: &mut FilterContext, from: &HeaderMap) {
        self.copied.iter().for_each(|name| context.set_header(name, from.get_all(name).iter().cloned()));
    }

    fn auth_request(&self, context: &FilterContext) -> Result<UpstreamRequest, Failure> {
        let FilterContext { request, original, .. } = context;
        let mut headers = request.headers.clone();
        // The auth request has no body, and must not be conditional or partial.
        headers::remove_where(&mut headers, |name| {
            headers::is_hop_by_hop(name)
                || name.starts_with("if-")
                || matches!(name, "content-length" | "content-type" | "trailer" | "range")
        });
        headers.extend(original.proxy_authorization.clone().map(|value| (header::PROXY_AUTHORIZATION, value)));
        let (method, url) = (request.method.as_str(), original.url());
        for (name, value) in [
            ("x-forwarded-method", method),
            ("x-forwarded-uri", original.target.as_str()),
            ("x-original-method", method),
            ("x-original-uri", original.target.as_str()),
            ("x-original-url", &url),
            ("x-auth-request-redirect", original.target.as_str()),
        ] {
            let name = HeaderName::from_static(name);
            headers::remove(&mut headers, &name);
            headers.extend(HeaderValue::from_str(value).ok().map(|value| (name, value)));
        }
        let (started, timeout_at) = (Instant::now(), Instant::now() + TIMEOUT);
        let target = self.target.as_ref().map(|target| rewrite::checked(target.url(context))).transpose()?;
        Ok(UpstreamRequest {
            method: self.method.clone(),
            target: target.unwrap_or_else(|| self.service.target.clone()),
            hash: None,
            headers,
            body: RequestBody::default(),
            client: request.client,
            upgrade: false,
            downstream: request.downstream.clone(),
            preserve_host: Some(false),
            retry: None,
            started,
            deadline: Some(request.deadline.map_or(timeout_at, |deadline| deadline.min(timeout_at))),
            attempt_log: None,
        })
    }
}
