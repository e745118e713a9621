//! Follows one request through the configuration: listener, route, certificate, filters and internal redirects.

use http::{header, request::Parts};

use super::{
    cause::{Cause, Severity},
    configuration::Configuration,
    filters,
    health_evidence::Focus,
    pool::Destination,
    test_request::TestRequest,
    text::{lossy, outln},
    unserved_objects::is_fallback,
};
use crate::{
    api::BUILT_IN_LISTENERS,
    compile::{built_in_listener, origin},
    filter::{Chain, ClientResponse, DryStep, FilterContext, FilterResult, InternalRedirect},
    object_key::Key,
    proxy::DryRun,
    report::audit::is_sensitive_name,
    routing::{NormalisedRequest, RequestView, listener_name, normalise_host, path},
    snapshot::{Action, ClientAuthMode, ListenerConfig, Passthrough, RouteConfig, TlsDestination},
    source::{Id, Kind},
    upstream::Check,
    wire::{Failure, headers},
};

/// What the configuration says about one request.
pub struct Trace {
    /// The steps up to the pool, as they are printed.
    pub(super) steps: String,
    pub(super) causes: Vec<Cause>,
    /// The route that handles the request in the end, if the user may see it.
    pub route: Option<Key>,
    /// The pools that the request may go to. Filters have chosen among them as far as the request decides that.
    pub pools: Vec<Share>,
    /// `None` for a TLS connection that is passed through, and if Brolly itself responds.
    pub(super) request: Option<Forwarded>,
    pub(super) answer: Option<Answer>,
    pub(super) focus: Focus,
    /// Whether the way could not be followed to its end, because the user may not see an object.
    pub(super) is_incomplete: bool,
}

pub struct Share {
    pub destination: Destination,
    /// The worst that a fault of this pool means for the request.
    pub(super) limit: Severity,
    /// The filter that sends requests to the pool. `None` for the pool that gets them otherwise.
    pub(super) via: Option<&'static str>,
}

/// The request as the backend gets it.
pub(super) struct Forwarded {
    pub method: String,
    pub target: String,
    pub host: Option<String>,
    pub preserve_host: Option<bool>,
    pub headers: Vec<String>,
    pub is_grpc: bool,
}

/// Brolly's own response.
pub(super) struct Answer {
    pub status: u16,
    pub location: Option<String>,
    pub failure: Option<Failure>,
}

struct Tracer<'a> {
    configuration: &'a Configuration<'a>,
    test_request: &'a TestRequest,
    /// The name of the listener.
    socket: &'a str,
    listener: &'a ListenerConfig,
    trace: Trace,
    /// The name of the filter that has responded.
    responder: Option<&'static str>,
    /// Whether `trace.causes` already says why Brolly responds.
    is_explained: bool,
    /// The cause to give if the winner is a fallback that ends with 404.
    no_route: Option<Cause>,
}

impl Configuration<'_> {
    pub fn trace(&self, test_request: &TestRequest) -> Trace {
        let host = test_request.url.host().and_then(|host| normalise_host(host.as_bytes())).unwrap_or_default();
        let head = test_request.head();
        let named = head.headers.get(header::HOST).and_then(|host| normalise_host(host.as_bytes())).unwrap_or_default();
        let socket = &self.socket_for(test_request, &named);
        let is_gateways = listener_name::is_exclusive(socket);
        let built_in = built_in_listener(test_request.url.scheme_str().filter(|_| is_gateways).unwrap_or(socket));
        let listener = self.listeners.get(socket.as_str()).map_or(&built_in, |listener| listener);
        let trace = Trace {
            steps: String::new(),
            causes: Vec::new(),
            route: None,
            pools: Vec::new(),
            request: None,
            answer: None,
            focus: Focus {
                method: test_request.method.to_string(),
                host: named.to_string(),
                path: test_request.url.path().into(),
            },
            is_incomplete: false,
        };
        let mut tracer = Tracer {
            configuration: self,
            test_request,
            socket,
            listener,
            trace,
            responder: None,
            is_explained: false,
            no_route: None,
        };
        if let Err(reply) = tracer.follow(&host) {
            tracer.record(&reply);
        }
        tracer.trace
    }
}

impl<'a> Tracer<'a> {
    fn follow(&mut self, server_name: &str) -> FilterResult {
        let (configuration, test_request) = (self.configuration, self.test_request);
        let mut dry_run = DryRun::begin(test_request.head(), test_request.client, test_request.is_https())?;
        let (listener, owners) = ((self.socket, self.listener), &configuration.compiler.settings.owners);
        match self.listener.tls.as_ref().map(|_| configuration.snapshot.tls_destination(server_name, listener, owners))
        {
            Some(TlsDestination::Passthrough(passthrough)) => {
                return self.relay(&passthrough, "passed through without being decrypted");
            }
            Some(TlsDestination::Terminated(route, ..)) => {
                return self.relay(&Passthrough { route, blocked_by: None }, "decrypted, and its bytes are relayed");
            }
            _ => {}
        }
        let mut route = self.choose(&mut dry_run.head, true)?;
        self.check_tls(server_name, route);
        let is_certified = |host: &str| configuration.snapshot.certificates.names(host, owners);
        let Some(mut action) = self.enter(route)? else { return Ok(()) };
        let mut context = dry_run.follow(action, is_certified)?;
        loop {
            self.check_client_certificate(action)?;
            let shares = action.filters.as_deref().map(|chain| self.apply(chain, &mut context)).transpose()?;
            let Some(redirect) = context.internal_redirect.take() else {
                return self.forward(route, action, &context, shares.unwrap_or_default());
            };
            outln!(self.trace.steps, "  the request is routed again, as {}\n", context.request.target);
            let mut head = DryRun::redirected(&context);
            let next = match redirect {
                InternalRedirect::ByPath => self.choose(&mut head, false)?,
                InternalRedirect::To(key) => {
                    &configuration.snapshot.routes.get(&key).ok_or(Failure::BrokenRoute)?.config
                }
            };
            DryRun::may_redirect(&route.placement, &next.placement)?;
            let Some(entered) = self.enter(next)? else { return Ok(()) };
            (route, action) = (next, entered);
            DryRun::restart(&mut context, head, action, is_certified)?;
        }
    }

    fn relay(&mut self, Passthrough { route, blocked_by }: &Passthrough, how: &str) -> FilterResult {
        let (configuration, route_config, name) = (self.configuration, &route.route.config, self.socket);
        let out = &mut self.trace.steps;
        outln!(out, "The TLS connection on the listener {name} is {how}\n");
        self.check_listener()?;
        if !self.announce(route_config) {
            return Ok(());
        }
        if let Some(other) = blocked_by {
            if configuration.is_visible(Kind::Route, other) {
                outln!(self.trace.steps, "  Route {other} controls access to the same host");
            }
            return Err(Failure::SkipsAccessControl.into());
        }
        let pools = Vec::from_iter(route.pools().filter(|pool| configuration.snapshot.pools.contains_key(*pool)));
        pools.iter().for_each(|pool| self.add_pool(pool, route_config, None, Severity::Partial));
        if pools.is_empty() { self.broken(route_config) } else { Ok(()) }
    }

    /// `is_first` is false after an internal redirect.
    fn choose(&mut self, head: &mut Parts, is_first: bool) -> FilterResult<&'a RouteConfig> {
        let (configuration, name) = (self.configuration, self.socket);
        let normal = NormalisedRequest::of(head).map_err(Failure::BadRequest)?;
        let (view, scope) = (normal.view(name, &configuration.compiler.settings.owners), self.listener.scope.as_ref());
        let view =
            RequestView { listener: configuration.snapshot.virtual_listeners.routing_name(name, view.host), ..view };
        if is_first {
            outln!(self.trace.steps, "{} {}{} on the listener {name}", view.method, view.host, view.path);
            self.check_listener()?;
        }
        if scope.is_some_and(|scope| !scope.accepts(&view)) {
            let message = format!("the request is outside the scope of Listener {name}");
            let cause = Cause::fails("OutsideScope", message, "Use another listener, or widen this Listener's scope.");
            return self.fail(vec![cause], Failure::NoRoute);
        }
        let selection = configuration.snapshot.select(&view, normal.readings(), scope);
        let selection = selection.map_err(|path| Failure::BadRequest(path.message))?;
        let path = selection.as_ref().map_or(view.path, |selection| selection.matched_path);
        if path != view.path {
            outln!(self.trace.steps, "  the path is routed as {path}");
        }
        let (view, winner) = (RequestView { path, ..view }, selection.as_ref().map(|it| &it.route.config));
        let placement = winner.map(|winner| &winner.placement);
        let mut missed = Vec::new();
        if is_first {
            configuration.write_losers(&view, placement, &mut self.trace.steps);
            missed = configuration.unserved_for(&view, placement);
        }
        // A fallback without a backend exists only to answer 404 with the settings of its host.
        let is_dead_end = |route: &RouteConfig| {
            is_fallback(&route.placement) && route.action.as_ref().is_some_and(|action| action.pool.is_none())
        };
        let Some(winner) = winner else {
            outln!(self.trace.steps);
            missed.extend(missed.is_empty().then(|| configuration.why_no_route(&view)));
            return self.fail(missed, Failure::NoRoute);
        };
        self.no_route = is_dead_end(winner).then(|| configuration.why_no_route(&view)).filter(|_| missed.is_empty());
        // The controller's default backend has no object, and exists to show a page for 404.
        let has_object = configuration.objects.get(&origin(Kind::Route, &winner.placement.key)).is_some();
        let limit = if is_dead_end(winner) || !has_object { Severity::Fails } else { Severity::Warning };
        if !has_object && is_fallback(&winner.placement) && !is_dead_end(winner) && missed.is_empty() && is_first {
            let cause = configuration.why_no_route(&view);
            missed.push(Cause { message: format!("{}, so the default backend answers", cause.message), ..cause });
        }
        self.is_explained = is_dead_end(winner) && !missed.is_empty();
        self.trace.causes.extend(missed.into_iter().map(|cause| cause.at_most(limit)));
        self.trace.causes.extend(configuration.shadowed_by(&winner.placement, &view));
        if selection.is_some_and(|selection| selection.replaces_path) {
            head.uri = path::with_path(&head.uri, path).map_err(Failure::BadRequest)?;
        }
        Ok(winner)
    }

    fn check_listener(&mut self) -> FilterResult {
        let (configuration, name) = (self.configuration, self.socket);
        let id = Id::new(Kind::Listener, &Key::new("", name));
        self.write_problems(&id);
        // Outside the controller, the ports of Gateways may be unknown.
        let is_hidden =
            configuration.gaps.hides(&id) || (configuration.gaps.outside_cluster && listener_name::is_exclusive(name));
        let exists = configuration.listeners.contains_key(name) || BUILT_IN_LISTENERS.contains(&name) || is_hidden;
        let cause = if self.listener.broken && configuration.gaps_of(&id).is_empty() {
            return self.fail(configuration.why_broken(&id), Failure::BrokenListener);
        } else if !exists {
            let message = format!("there is no listener {name}");
            Cause::fails("ListenerNotFound", message, "Create it, or name another Listener or Gateway with --listener.")
        } else if let Some(why) = (configuration.bind_error)(name) {
            let message = format!("the listener {name} could not open its port: {why}");
            Cause::fails("BindFailed", message, "Give the listener a free port, from 1024 up.")
        } else if self.listener.tls.is_some() && !self.test_request.is_https() {
            Cause::fails(
                "ListenerNeedsTls",
                format_args!("the listener {name} expects TLS"),
                "Use https:// in the URL.",
            )
        } else {
            return Ok(());
        };
        self.trace.causes.push(cause);
        Ok(())
    }

    fn check_tls(&mut self, server_name: &str, route: &RouteConfig) {
        let (configuration, owner) = (self.configuration, origin(Kind::Route, &route.placement.key));
        let object = configuration.objects.get(&owner).filter(|_| (configuration.visible)(&owner));
        if let Some(class) =
            object.and_then(|object| configuration.compiler.settings.class_of(object, configuration.objects))
        {
            outln!(self.trace.steps, "  Brolly serves the class {class}");
        }
        let has_site = !is_fallback(&route.placement) || (self.no_route.is_none() && self.trace.causes.is_empty());
        if self.listener.tls.is_some() && self.test_request.is_https() && has_site && (configuration.visible)(&owner) {
            let listener = (self.socket, self.listener);
            let causes = configuration.check_certificate(server_name, listener, &owner, &mut self.trace.steps);
            let limit = if self.test_request.insecure { Severity::Warning } else { Severity::Fails };
            self.trace.causes.extend(causes.into_iter().map(|cause| cause.at_most(limit)));
        }
        outln!(self.trace.steps);
    }

    /// Returns whether the user may see the route.
    fn announce(&mut self, route: &RouteConfig) -> bool {
        let key = &route.placement.key;
        let is_visible = self.configuration.is_visible(Kind::Route, key);
        if is_visible {
            outln!(self.trace.steps, "Route {key} wins");
            self.write_problems(&origin(Kind::Route, key));
        } else {
            outln!(self.trace.steps, "A route that you may not list wins");
            self.trace.is_incomplete = true;
        }
        self.trace.route = is_visible.then(|| key.clone());
        is_visible
    }

    /// `None` if the user cannot follow the route any further.
    fn enter(&mut self, route: &'a RouteConfig) -> FilterResult<Option<&'a Action>> {
        let pools = &self.configuration.snapshot.pools;
        let action =
            route.action.as_ref().filter(|action| action.pool.as_ref().is_none_or(|it| pools.contains_key(it)));
        match action {
            _ if !self.announce(route) => Ok(None),
            None => self.broken(route).map(|()| None),
            action => Ok(action),
        }
    }

    /// Succeeds if the route is broken only in the user's view, because the user cannot read what it refers to.
    fn broken(&mut self, route: &RouteConfig) -> FilterResult {
        let (configuration, owner) = (self.configuration, origin(Kind::Route, &route.placement.key));
        let (causes, gaps) = (configuration.why_broken(&owner), configuration.gaps_of(&owner));
        let is_sure = |cause: &Cause| !["ServiceNotFound", "PortNotFound"].contains(&&*cause.reason);
        if gaps.is_empty() || causes.iter().any(is_sure) {
            return self.fail(causes, Failure::BrokenRoute);
        }
        outln!(self.trace.steps, "  its filters cannot be followed, because they need objects that you cannot read");
        self.trace.is_incomplete = true;
        let needs_password = gaps.iter().any(|it| it.field.contains("basicAuth") || it.field.ends_with("/auth-secret"));
        if needs_password && self.test_request.headers.iter().all(|(name, _)| name != header::AUTHORIZATION) {
            self.responder = Some("basicAuth");
            return Err(Failure::Unauthorized.into());
        }
        let named = configuration.objects.get(&owner).and_then(|object| object.pool()).map(|pool| &pool.key);
        let own = Vec::from_iter(
            configuration.snapshot.pools.keys().filter(|key| origin(Kind::Pool, key) == owner).chain(named),
        );
        if let [pool] = own[..] {
            self.add_pool(pool, route, None, Severity::Fails);
        }
        Ok(())
    }

    fn check_client_certificate(&mut self, action: &Action) -> FilterResult {
        let by_listener = self.listener.tls.as_ref().is_some_and(|tls| tls.settings.client_ca.is_some());
        let is_required =
            by_listener || action.client_cert.as_ref().is_some_and(|it| it.mode == ClientAuthMode::Trusted);
        if by_listener || action.client_cert.is_some() {
            outln!(self.trace.steps, "  it asks for a client certificate");
        }
        if !is_required || self.test_request.client_certificate {
            return Ok(());
        }
        let who = match (&self.trace.route, by_listener) {
            (Some(route), false) => origin(Kind::Route, route).to_string(),
            _ => format!("the listener {}", self.socket),
        };
        let advice = "Send a certificate from the trusted CA. To explain such a request, add --client-certificate.";
        let cause = Cause::fails("Refused", format_args!("{who} requires a client certificate"), advice);
        self.fail(vec![cause], Failure::ClientCertificate)
    }

    /// Returns the pools that get a share of such requests, each with the name of its filter.
    fn apply(&mut self, chain: &Chain, context: &mut FilterContext) -> FilterResult<Vec<(&'static str, Key)>> {
        let (pools, mut shares) = (&self.configuration.snapshot.pools, Vec::new());
        let pool = |key: &Key| pools.get(key).cloned();
        let result = chain.dry_run(context, self.test_request.body_length(), &pool, &mut |entry, step| {
            let what = match step {
                DryStep::Expired => "has expired".into(),
                DryStep::Assumed => "depends on live state; assumed to pass".into(),
                DryStep::Applies => "applies".into(),
                DryStep::Answers => {
                    self.responder = Some(entry.name);
                    "answers".into()
                }
                DryStep::FailsShare => "answers 500 to some requests, because one of its backends is invalid".into(),
                DryStep::Shares(pool) => {
                    let what = format!("sends some requests to the pool {pool}");
                    shares.push((entry.name, pool));
                    what
                }
            };
            outln!(self.trace.steps, "  {} {what}", entry.name);
        });
        let owner = self.trace.route.as_ref().map(|route| origin(Kind::Route, route));
        let is_broken = result.as_ref().is_err_and(|reply| reply.failure == Some(Failure::BrokenRoute));
        if let Some(owner) = owner.filter(|_| is_broken || (result.is_ok() && chain.has_invalid_share())) {
            let limit = if is_broken { Severity::Fails } else { Severity::Partial };
            let causes = self.configuration.why_broken(&owner);
            self.is_explained = is_broken && !causes.is_empty();
            self.trace.causes.extend(causes.into_iter().map(|cause| cause.at_most(limit)));
        }
        result.map(|()| shares)
    }

    fn forward(
        &mut self,
        route: &RouteConfig,
        action: &Action,
        FilterContext { request, touched, diverted, .. }: &FilterContext,
        shares: Vec<(&'static str, Key)>,
    ) -> FilterResult {
        self.responder = None;
        let pool = diverted.as_ref().or(action.pool.as_ref()).ok_or(Failure::NoRoute)?;
        if !self.configuration.snapshot.pools.contains_key(pool) {
            return self.broken(route);
        }
        let others = request.headers.iter().filter(|(name, _)| *name != header::HOST).map(|(name, value)| {
            let is_hidden = touched.contains(name) && is_sensitive_name(name.as_str());
            if name == "x-request-id"
                && !touched.contains(name)
                && !self.test_request.headers.contains(&(name.clone(), value.clone()))
            {
                return format!("{name}: (a new ID)");
            }
            format!("{name}: {}", if is_hidden { "(hidden)".into() } else { lossy(value) })
        });
        self.trace.request = Some(Forwarded {
            method: request.method.to_string(),
            target: request.target.to_string(),
            host: request.headers.get(header::HOST).map(|host| lossy(host).into_owned()),
            preserve_host: request.preserve_host,
            headers: others.collect(),
            is_grpc: headers::is_grpc(&request.headers),
        });
        self.add_pool(pool, route, None, if shares.is_empty() { Severity::Fails } else { Severity::Partial });
        for (via, pool) in shares {
            self.add_pool(&pool, route, Some(via), Severity::Partial);
        }
        // The default backend has taken the place of a pool without endpoints, and answers with an error page.
        let is_standby = |key: &&Key| {
            let mut filters = action.filters.iter().flat_map(|chain| &chain.0);
            *key != pool
                && filters.any(|it| matches!(&it.filter, crate::filter::Filter::Standby(it) if it.pool == *pool))
        };
        if let Some(main) = action.pool.as_ref().filter(is_standby) {
            self.add_pool(main, route, Some("default-backend"), Severity::Fails);
        }
        Ok(())
    }

    fn add_pool(&mut self, key: &Key, route: &RouteConfig, via: Option<&'static str>, limit: Severity) {
        let destination =
            self.configuration.destination(key, Some(route)).filter(|_| self.configuration.shows_pool(key, route));
        let Some(mut destination) = destination else {
            outln!(self.trace.steps, "\nPool {key} gets it");
            self.trace.is_incomplete = true;
            return;
        };
        if self.trace.request.as_ref().is_some_and(|request| request.is_grpc) {
            destination.check = Some(Check::Grpc);
        }
        self.trace.pools.push(Share { destination, limit, via });
    }

    fn write_problems(&mut self, id: &Id) {
        for finding in self.configuration.findings(id) {
            outln!(self.trace.steps, "  problem: {}", finding.text.replace('\n', " "));
        }
    }

    fn fail<T>(&mut self, causes: Vec<Cause>, failure: Failure) -> FilterResult<T> {
        self.is_explained = !causes.is_empty();
        self.trace.causes.extend(causes);
        Err(failure.into())
    }

    fn record(&mut self, reply: &ClientResponse) {
        let ClientResponse { response, failure } = reply;
        let location = response.headers().get(header::LOCATION).map(|location| lossy(location).into_owned());
        self.trace.answer = Some(Answer { status: response.status().as_u16(), location, failure: *failure });
        let cause = match (&self.trace.route, failure) {
            _ if self.is_explained => None,
            (_, Some(Failure::NoRoute)) if self.no_route.is_some() => self.no_route.take(),
            (_, Some(failure @ Failure::BrokenListener)) => {
                Some(Cause::fails("Invalid", failure, "Ask the operator of Brolly to run brolly status."))
            }
            (Some(route), _) => filters::refusal(reply, &origin(Kind::Route, route), self.responder, self.test_request),
            (None, failure) => failure.map(|failure| Cause::fails("BadRequest", failure, "Correct the request.")),
        };
        self.trace.causes.extend(cause);
    }
}
