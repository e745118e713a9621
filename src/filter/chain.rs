//! A route's filter chain, and the order in which filters run.
//!
//! A request goes through the filters in list order until one responds. Then every filter sees the response, again in
//! list order, even if the request never reached that filter. So a rejected request still gets its CORS headers and its
//! trace record, wherever those filters are in the list.

use std::{rc::Rc, sync::Arc};

use http::{StatusCode, header};
use jiff::Timestamp;
use tokio::time::Instant;

use super::{
    Branches, ClientResponse, FilterContext, FilterResult, Interpolation, RouteVariables, Shared, WorkerContext,
    access_log::{AccessLogging, LogLine},
    access_rules::{AddressRules, AnyOf},
    bandwidth_limit::BandwidthLimit,
    basic_auth::BasicAuth,
    body::Body,
    body_replace::BodyReplace,
    breaker::{Breaker, Fallback},
    canary::Canary,
    compress::Compress,
    concurrency_limit::ConcurrencyLimit,
    cors::Cors,
    error_pages::{ErrorPages, PageSource},
    forward_auth::ForwardAuth,
    headers::{Edits, SetHeaders},
    ip_filter::IpFilter,
    jwt::Jwt,
    mirror::Mirror,
    nginx_limits::ZoneLimit,
    proxy_pass::{ProxyPass, Standby},
    rate_limit::RateLimit,
    redirect::Redirect,
    respond::Respond,
    response_header_rules::{self, Rule},
    response_rewrite::ResponseRewrite,
    rewrite::{PathEdit, Rewrite},
    rewrite_directives::Script,
    split::{Backend, Split},
    template::Template,
    trace::Trace,
};
use crate::{
    object_key::Key,
    telemetry::{MetricFamilies, Record},
    wire::{Failure, headers},
};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Chain(pub Vec<Entry>);

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// The filter's name in the manifest, such as `rateLimit`.
    pub name: &'static str,
    pub filter: Filter,
    pub expires: Option<Timestamp>,
    pub branches: Branches,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    RateLimit(RateLimit),
    ConcurrencyLimit(ConcurrencyLimit),
    ZoneLimit(Box<ZoneLimit>),
    Rewrite(Rewrite),
    Redirect(Redirect),
    Respond(Respond),
    RequestHeaders(Edits),
    ResponseHeaders(Edits),
    Body(Body),
    Template(Template),
    Trace(Trace),
    Breaker(Box<Breaker>),
    IpFilter(IpFilter),
    Cors(Box<Cors>),
    BasicAuth(BasicAuth),
    ForwardAuth(Box<ForwardAuth>),
    Jwt(Box<Jwt>),
    Compress(Arc<Compress>),
    Mirror(Mirror),
    ErrorPages(ErrorPages),
    ResponseRewrite(Box<ResponseRewrite>),
    // These come only from Gateway API's routes.
    ReplacePath(PathEdit),
    Split(Split),
    Backend(Backend),
    // The remaining filters come only from ingress-nginx's annotations, snippets and ConfigMap.
    RouteVariables(Arc<RouteVariables>),
    /// Removes request headers that have an underscore in their name.
    DropUnderscores,
    Script(Box<Script>),
    /// Responds with 404, unless an internal redirect has led to this route.
    InternalOnly,
    /// Sends the redirect to HTTPS that the router has left pending.
    HttpsRedirect(StatusCode),
    AddressRules(AddressRules),
    AnyOf(Box<AnyOf>),
    ProxyPass(Box<ProxyPass>),
    SetHeaders(SetHeaders),
    Standby(Standby),
    /// Keeps the response's headers for `$upstream_http_*` and `$sent_http_*`.
    KeepResponseHeaders,
    ResponseRules(Vec<Rule>),
    BodyReplace(Box<BodyReplace>),
    BandwidthLimit(BandwidthLimit),
    AccessLog(AccessLogging),
    HashBy(Interpolation),
    /// Names the request's server span.
    SpanName(Interpolation),
    Canary(Box<Canary>),
}

impl Entry {
    pub fn permanent(name: &'static str, filter: Filter) -> Self {
        Self { name, filter, expires: None, branches: Branches::ALL }
    }

    pub fn is_active(&self) -> bool {
        self.expires.is_none_or(|expires| Timestamp::now() < expires)
    }
}

impl Chain {
    /// Runs the request through the filters. `send_continue` sends `100 Continue`, and is called before the body is
    /// read.
    pub async fn admit(
        &self,
        context: &mut FilterContext,
        worker: &Rc<impl WorkerContext>,
        send_continue: &impl Fn(),
    ) -> FilterResult {
        for entry in &self.0 {
            if let Filter::RateLimit(RateLimit { rates_from: Some(name), .. }) = &entry.filter {
                headers::remove(&mut context.request.headers, name);
            }
        }
        for (position, entry) in self.0.iter().enumerate() {
            match &entry.filter {
                _ if context.internal_redirect.is_some() => break,
                _ if !entry.branches.contains(context.branch) => {}
                // The filter has expired, but the backend still trusts these headers, so remove the client's copies.
                Filter::ForwardAuth(auth) if !entry.is_active() => auth.copy_headers(context, &Default::default()),
                Filter::Jwt(jwt) if !entry.is_active() => jwt.remove_headers(context),
                _ if !entry.is_active() => {}
                Filter::RateLimit(RateLimit { clients, .. })
                | Filter::ConcurrencyLimit(ConcurrencyLimit { clients, .. })
                    if clients.exempts(&context.request) => {}
                Filter::RateLimit(limit @ RateLimit { global: Some(name), .. }) => {
                    Box::pin(limit.admit_globally(name, &context.request, &worker.shared().global_limits)).await?
                }
                Filter::RateLimit(limit) => limit.admit(&context.request, Instant::now())?,
                Filter::ConcurrencyLimit(limit) => context.permits.push(limit.admit(&context.request)?),
                Filter::ZoneLimit(limit) => limit.admit(context)?,
                Filter::Body(body) => body.admit(&mut context.request, send_continue).await?,
                Filter::Breaker(breaker) if context.diverted.is_none() => {
                    breaker.admit(context, position, worker.shared())?
                }
                Filter::BasicAuth(auth) => auth.admit(context, worker.shared()).await?,
                Filter::ForwardAuth(auth) => Box::pin(auth.admit(context, &**worker)).await?,
                Filter::Jwt(jwt) => Box::pin(jwt.admit(context, worker.shared())).await?,
                Filter::AnyOf(any) => Box::pin(any.admit(context, &**worker)).await?,
                Filter::Standby(standby) => standby.apply(context, &**worker),
                Filter::Mirror(mirror) => mirror.copy(context, worker),
                Filter::Canary(canary) => canary.choose(context, &**worker),
                Filter::Split(split) => split.choose(context)?,
                Filter::Backend(backend) => backend.select(context, &**worker)?,
                other => other.apply(context).unwrap_or(Ok(()))?,
            }
        }
        Ok(())
    }

    /// Runs the response through the filters. `forwarded` is true if the request was sent to a pool.
    ///
    /// Returns whether an error page has replaced the response.
    pub async fn on_response(
        &self,
        context: &mut FilterContext,
        reply: &mut ClientResponse,
        forwarded: bool,
        worker: &impl WorkerContext,
    ) -> bool {
        context.replaced_error.as_ref().inspect(|error| error.restore(reply));
        let is_error = reply.response.status().as_u16() >= 400;
        for (cookie, _) in context.cookies.drain(..).filter(|(_, always)| *always || !is_error) {
            reply.response.headers_mut().append(header::SET_COOKIE, cookie);
        }
        for (position, since) in context.admitted.iter().filter(|_| forwarded) {
            if let Filter::Breaker(breaker) = &self.0[*position].filter {
                breaker.observe(reply, since.elapsed());
            }
        }
        let (mut keeps_headers, mut replaced) = (false, false);
        for filter in self.active(context.branch) {
            context.variables.status = Some(reply.response.status());
            match filter {
                _ if context.internal_redirect.is_some() => break,
                Filter::Trace(_) => keeps_headers = true,
                Filter::KeepResponseHeaders => {
                    keeps_headers = true;
                    context.variables.upstream =
                        reply.is_relayed().then(|| (reply.response.status(), reply.response.headers().clone()).into());
                }
                Filter::ErrorPages(pages) if reply.response.status().as_u16() >= 300 && !replaced => {
                    replaced = Box::pin(pages.apply(context, reply, worker)).await
                }
                Filter::ResponseRewrite(rewrite) => rewrite.apply(context, reply),
                Filter::ResponseRules(rules) => {
                    if keeps_headers {
                        context.response_headers.clone_from(reply.response.headers());
                    }
                    response_header_rules::apply(rules, context, reply);
                }
                Filter::BodyReplace(replace) => replace.apply(context, reply),
                Filter::BandwidthLimit(limit) => limit.apply(reply),
                Filter::ResponseHeaders(edits) => edits.edit_response(reply.response.headers_mut()),
                Filter::Cors(cors) => cors.on_response(context, reply.response.headers_mut()),
                Filter::Template(template) => Box::pin(template.fill(context, reply)).await,
                _ => {}
            }
        }
        if keeps_headers {
            context.response_headers.clone_from(reply.response.headers());
        }
        replaced
    }

    /// The settings of the first `compress` filter that applies to the request.
    pub fn compression(&self, context: &FilterContext) -> Option<&Compress> {
        self.active(context.branch)
            .find_map(|filter| if let Filter::Compress(it) = filter { Some(&**it) } else { None })
    }

    /// Called when the response has been sent or aborted.
    pub fn on_complete(&self, context: &FilterContext, record: &Record, now: Instant, shared: &Arc<Shared>) {
        for filter in self.active(context.branch) {
            if let Filter::Trace(trace) = filter {
                trace.write(context, record, now, shared);
            }
        }
    }

    /// What the access log should say of the request.
    pub fn log_line(&self, context: &mut FilterContext, record: &Record, now: Instant) -> LogLine {
        let logging = self
            .active(context.branch)
            .find_map(|filter| if let Filter::AccessLog(it) = filter { Some(it) } else { None });
        logging.map_or(LogLine::Standard, |logging| logging.line(context, record, now))
    }

    /// Keeps the state (such as rate limit buckets) of unchanged filters, even if they have moved in the list.
    pub fn inherit(&mut self, earlier: &Self) {
        let mut earlier: Vec<&Filter> = earlier.0.iter().map(|entry| &entry.filter).collect();
        for Entry { filter, .. } in &mut self.0 {
            earlier.iter().position(|old| filter.inherit(old)).map(|position| earlier.remove(position));
        }
    }

    /// Gives each of several equal global limits its own buckets in the store.
    pub fn separate_global_limits(mut self) -> Self {
        let mut earlier: Vec<RateLimit> = Vec::new();
        for entry in &mut self.0 {
            if let Filter::RateLimit(limit @ RateLimit { global: Some(_), .. }) = &mut entry.filter {
                let duplicate = earlier.iter().filter(|other| **other == *limit).count();
                earlier.push(limit.clone());
                limit.global.iter_mut().for_each(|name| name.duplicate = duplicate);
            }
        }
        self
    }

    pub fn has_limits(&self) -> bool {
        self.0.iter().any(|entry| matches!(entry.filter, Filter::RateLimit(_) | Filter::ConcurrencyLimit(_)))
    }

    /// Whether the chain selects the pool, from weighted backends.
    pub fn has_backends(&self) -> bool {
        self.0.iter().any(|entry| matches!(entry.filter, Filter::Backend(_)))
    }

    pub fn collect(&self, route: &str, out: &mut MetricFamilies) {
        let states = self.0.iter().filter_map(|entry| match &entry.filter {
            Filter::Breaker(breaker) => Some(breaker.state() as u8),
            _ => None,
        });
        if let Some(state) = states.max() {
            out.gauge(
                "brolly_route_breaker_state",
                "0 is standby, 1 tripped and 2 recovering.",
                &[("route", route)],
                state,
            );
        }
    }

    /// The extra pools that the filters send requests to, each with the filter's name.
    pub fn pools(&self) -> impl Iterator<Item = (&'static str, &Key)> {
        self.0.iter().filter_map(|entry| match &entry.filter {
            Filter::Mirror(Mirror { pool, .. }) => Some((entry.name, pool)),
            Filter::Backend(Backend(pool)) => Some((entry.name, pool)),
            Filter::Canary(canary) => Some((entry.name, &canary.pool)),
            Filter::ProxyPass(pass) => Some((entry.name, &pass.pool)),
            Filter::Standby(standby) => Some((entry.name, &standby.pool)),
            Filter::ErrorPages(ErrorPages { pages, .. }) => pages.iter().find_map(|page| match &page.source {
                PageSource::Pool(pool, _) => Some((entry.name, pool)),
                _ => None,
            }),
            Filter::Breaker(breaker) => breaker
                .fallback
                .as_ref()
                .and_then(|it| if let Fallback::Pool(pool) = it { Some((entry.name, pool)) } else { None }),
            _ => None,
        })
    }

    fn active(&self, branch: super::Branch) -> impl Iterator<Item = &Filter> {
        self.0
            .iter()
            .filter(move |entry| entry.branches.contains(branch) && entry.is_active())
            .map(|entry| &entry.filter)
    }
}

impl Filter {
    /// Runs a filter that needs only the request. Returns `None` for filters that need state or I/O.
    pub fn apply(&self, context: &mut FilterContext) -> Option<FilterResult> {
        Some(match self {
            Self::Rewrite(rewrite) => rewrite.apply(&mut context.request),
            Self::ReplacePath(edit) => edit.target(context).map(|target| context.request.target = target),
            Self::Redirect(redirect) => redirect.apply(context),
            Self::Script(script) => script.run(context),
            Self::AddressRules(rules) => rules.admit(context),
            Self::ProxyPass(pass) => pass.apply(context),
            Self::InternalOnly if context.internal_redirects == 0 => Err(Failure::NoRoute.into()),
            Self::HttpsRedirect(status) => context.https_redirect.take().map_or(Ok(()), |mut redirect| {
                if redirect.failure.is_none() {
                    *redirect.response.status_mut() = *status;
                }
                Err(redirect)
            }),
            Self::RouteVariables(variables) => {
                context.variables.route = Some(variables.clone());
                Ok(())
            }
            Self::DropUnderscores => {
                super::headers::drop_underscores(&mut context.request.headers);
                Ok(())
            }
            Self::Respond(respond) => Err(respond.response()),
            Self::IpFilter(filter) => filter.admit(context.request.client),
            Self::Cors(cors) => cors.respond_to_preflight(context),
            Self::RequestHeaders(edits) => {
                edits.edit_request(context);
                Ok(())
            }
            Self::SetHeaders(edits) => {
                edits.apply(context);
                Ok(())
            }
            Self::KeepResponseHeaders => {
                // For `$upstream_addr`, even if the access log is off.
                context.request.attempt_log.get_or_insert_default();
                Ok(())
            }
            Self::SpanName(name) => {
                context.name_span(name);
                Ok(())
            }
            Self::HashBy(key) => {
                context.hash_by(key);
                Ok(())
            }
            Self::Template(_) => {
                Template::request_full_body(&mut context.request.headers);
                Ok(())
            }
            Self::InternalOnly
            | Self::ResponseHeaders(_)
            | Self::Trace(_)
            | Self::ErrorPages(_)
            | Self::ResponseRewrite(_)
            | Self::ResponseRules(_)
            | Self::BodyReplace(_)
            | Self::Compress(_)
            | Self::BandwidthLimit(_)
            | Self::AccessLog(_) => Ok(()),
            _ => return None,
        })
    }

    /// Whether it tells another service which Ingress and Service the request was for.
    pub fn describes_route(&self) -> bool {
        matches!(self, Self::ErrorPages(_) | Self::Standby(_))
    }

    fn inherit(&mut self, old: &Self) -> bool {
        match (self, old) {
            (Self::Breaker(new), Self::Breaker(old)) if new.rule == old.rule => new.inherit_state(old),
            (Self::ConcurrencyLimit(new), Self::ConcurrencyLimit(old)) if new.clients.key == old.clients.key => {
                new.counts = old.counts.clone()
            }
            (Self::Jwt(new), Self::Jwt(old)) => return new.inherit(old),
            (new, old) if new == old => new.clone_from(old),
            _ => return false,
        }
        true
    }
}
