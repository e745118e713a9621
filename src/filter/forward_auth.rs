//! `forwardAuth` and nginx's `auth_request`: ask another service to authorise each request. Any error denies it.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header, uri::PathAndQuery};
use tokio::time::Instant;

use super::{
    ClientBody, ClientResponse, FilterContext, FilterResult, Interpolation, LazyState, WorkerContext,
    auth_cache::AuthCache, headers::SetHeaders, proxy_pass::ProxyPass, rewrite, rewrite_directives::Script,
};
use crate::{
    object_key::Key,
    telemetry::spans::Purpose,
    upstream::{self, Callout, OwnedPool, UpstreamRequest},
    wire::{Failure, RequestBody, headers},
};

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq)]
pub struct ForwardAuth {
    pub service: AuthService,
    pub copied: Vec<HeaderName>,
    pub method: Method,
    /// Replaces the path and query of the auth service's URL.
    pub target: Option<Interpolation>,
    pub sign_in: Option<Interpolation>,
    /// `None` for a Route's filter.
    pub subrequest: Option<Box<Subrequest>>,
    pub pool: LazyState<OwnedPool>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum AuthService {
    Url(Box<Callout>),
    /// `None` if the subrequest's script always responds.
    Pool(Option<Key>),
}

/// The settings of the nginx location to which `auth_request` sends its request.
#[derive(Clone, Debug, PartialEq)]
pub struct Subrequest {
    pub script: Option<Script>,
    pub headers: SetHeaders,
    pub pass: Option<ProxyPass>,
    /// The variables of `auth_request_set`.
    pub results: Vec<(Box<str>, Interpolation)>,
    pub cookies: Cookies,
    pub cache: Option<AuthCache>,
}

/// When the cookies of an auth service that has allowed the request reach the client.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cookies {
    Always,
    /// Only if the response to the client has a status from 200 to 399.
    OnSuccess,
    Never,
}

impl ForwardAuth {
    pub(super) async fn admit(&self, context: &mut FilterContext, worker: &impl WorkerContext) -> FilterResult {
        let answer = self.ask_or_recall(context, worker).await?;
        let (status, all) = (answer.response.status(), answer.response.headers());
        self.subrequest.iter().try_for_each(|subrequest| subrequest.set_results(context, status, all))?;
        let cookies = self.subrequest.as_ref().map_or(Cookies::Always, |subrequest| subrequest.cookies);
        let sign_in = self.sign_in.as_ref().filter(|_| status == StatusCode::UNAUTHORIZED);
        if cookies != Cookies::Never && (status.is_success() || sign_in.is_some()) {
            context.cookies.extend(
                all.get_all(header::SET_COOKIE).iter().map(|cookie| (cookie.clone(), cookies == Cookies::Always)),
            );
        }
        if status.is_success() {
            self.copy_headers(context, all);
            if let ClientBody::Relayed(body) = answer.response.into_body() {
                body.discard().await;
            }
            return Ok(());
        }
        let refusal = match sign_in {
            Some(sign_in) => ClientResponse::redirect(StatusCode::FOUND, &sign_in.url(context)),
            None if status.is_redirection() || status.is_client_error() => answer,
            None => return Err(Failure::AuthUnavailable.into()),
        };
        Err(refusal.because(Failure::AuthRefused))
    }

    pub(super) fn copy_headers(&self, context: &mut FilterContext, from: &HeaderMap) {
        self.copied.iter().for_each(|name| context.set_header(name, from.get_all(name).iter().cloned()));
    }

    async fn ask_or_recall(
        &self,
        context: &FilterContext,
        worker: &impl WorkerContext,
    ) -> FilterResult<Box<ClientResponse>> {
        let Some(cache) = self.subrequest.as_ref().and_then(|subrequest| subrequest.cache.as_ref()) else {
            return self.ask(context, worker).await;
        };
        let key = cache.key(context);
        let Some(cached) = cache.get(key) else {
            return self
                .ask(context, worker)
                .await
                .inspect(|it| cache.put(key, it.response.status(), it.response.headers()));
        };
        let mut answer = ClientResponse::own(cached.status, Bytes::new());
        answer.response.headers_mut().clone_from(&cached.headers);
        Ok(answer.with(header::CONTENT_LENGTH, HeaderValue::from_static("0")))
    }

    async fn ask(&self, context: &FilterContext, worker: &impl WorkerContext) -> FilterResult<Box<ClientResponse>> {
        let mut request = self.auth_request(context)?.for_purpose(Purpose::Auth);
        match &self.subrequest {
            Some(subrequest) => match subrequest.prepare(context.subrequest(request)) {
                Ok(prepared) => request = prepared,
                Err(answer) => return Ok(answer),
            },
            None => describe_original(context, &mut request),
        }
        let response = match &self.service {
            AuthService::Url(callout) => {
                let pool = self.pool.get_or_init(|| callout.pool(&worker.shared().supervisor));
                upstream::forward(worker.upstream(), pool, &request).await
            }
            AuthService::Pool(key) => {
                let pool = key.as_ref().and_then(|key| worker.pool(key)).ok_or(Failure::AuthUnavailable)?;
                upstream::forward(worker.upstream(), &pool, &request).await
            }
        };
        Ok(Box::new(response.or(Err(Failure::AuthUnavailable))?.into()))
    }

    fn auth_request(&self, context: &FilterContext) -> Result<UpstreamRequest, Failure> {
        let mut headers = context.request.headers.clone();
        headers::remove_body_headers(&mut headers);
        // nginx passes these on, though the body is left out and a password may already have been checked.
        for name in [header::CONTENT_TYPE, header::AUTHORIZATION].into_iter().filter(|_| self.subrequest.is_some()) {
            if let Some(value) = context.original.headers.get(&name) {
                headers.entry(name).or_insert_with(|| value.clone());
            }
        }
        headers.extend(context.original.proxy_authorization.clone().map(|value| (header::PROXY_AUTHORIZATION, value)));
        let target = match (&self.target, &self.service) {
            (Some(target), _) => rewrite::checked(target.url(context))?,
            (None, AuthService::Url(callout)) => callout.target.clone(),
            (None, AuthService::Pool(_)) => PathAndQuery::from_static("/"),
        };
        // Only an Ingress's own path, which has no `proxy_pass`, expects the client's Host.
        let is_ingress_path = matches!(self.service, AuthService::Pool(_))
            && self.subrequest.as_ref().is_some_and(|it| it.pass.is_none());
        Ok(UpstreamRequest {
            method: self.method.clone(),
            target,
            hash: None,
            headers,
            body: RequestBody::default(),
            upgrade: false,
            preserve_host: Some(is_ingress_path),
            retry: None,
            started: Instant::now(),
            attempt_log: None,
            ..context.request.clone()
        })
    }
}

impl Subrequest {
    /// An error is the answer of the location's own script, such as `return 200`.
    fn prepare(&self, mut inner: FilterContext) -> FilterResult<UpstreamRequest> {
        self.script.iter().try_for_each(|script| script.run(&mut inner))?;
        self.pass.iter().try_for_each(|pass| pass.apply(&mut inner))?;
        self.headers.apply(&mut inner);
        Ok(inner.request)
    }

    fn set_results(&self, context: &mut FilterContext, status: StatusCode, all: &HeaderMap) -> Result<(), Failure> {
        context.variables.upstream = (!self.results.is_empty()).then(|| (status, all.clone()).into());
        let outcome = self.results.iter().try_for_each(|(name, value)| {
            let value = value.value(context);
            context.variables.set(name, value)
        });
        context.variables.upstream = None;
        outcome
    }
}

/// Adds the headers and the timeout of a Route's `forwardAuth`.
fn describe_original(FilterContext { request: main, original, .. }: &FilterContext, request: &mut UpstreamRequest) {
    let (method, url) = (main.method.as_str(), original.url());
    for (name, value) in [
        ("x-forwarded-method", method),
        ("x-forwarded-uri", original.target.as_str()),
        ("x-original-method", method),
        ("x-original-uri", original.target.as_str()),
        ("x-original-url", &url),
        ("x-auth-request-redirect", original.target.as_str()),
    ] {
        let name = HeaderName::from_static(name);
        headers::remove(&mut request.headers, &name);
        request.headers.extend(HeaderValue::from_str(value).ok().map(|value| (name, value)));
    }
    let timeout_at = request.started + TIMEOUT;
    request.deadline = Some(main.deadline.map_or(timeout_at, |deadline| deadline.min(timeout_at)));
}
