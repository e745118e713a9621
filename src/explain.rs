//! Explains which route a request would match, why other routes lose, and what would be forwarded. Sends no traffic.

use std::{fmt::Write, net::IpAddr};

use http::{HeaderName, HeaderValue, Method, Request, Uri, header, request::Parts};

use crate::{
    api::BUILT_IN_LISTENERS,
    compile::{Compiler, built_in_listener, origin},
    filter::{Chain, ClientResponse, FilterContext, FilterResult},
    key::Key,
    proxy::DryRun,
    routing::{Field, MatchFailure, NormalisedRequest, RequestView, normalise_host, path},
    snapshot::{Action, Listeners, Passthrough, RouteConfig, RouteMode, Snapshot},
    source::{Id, Kind, Objects},
    upstream::Pool,
    wire::Failure,
};

const MAX_LISTED: usize = 10;
/// The default client address, from the range that is reserved for documentation.
pub const SOME_CLIENT: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 1));

macro_rules! outln {
    ($($argument:tt)*) => { _ = writeln!($($argument)*) };
}

pub struct Question {
    pub url: Uri,
    pub method: Method,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// Defaults to the listener named after the URL's scheme.
    pub listener: Option<String>,
    pub client: IpAddr,
}

pub struct World<'a> {
    pub snapshot: &'a Snapshot,
    pub listeners: &'a Listeners,
    pub compiler: &'a Compiler,
    pub objects: &'a Objects,
    /// Whether the user is allowed to see an object.
    pub visible: &'a dyn Fn(&Id) -> bool,
}

/// Parses a URL. The default scheme is http.
pub fn url(text: &str) -> Result<Uri, &'static str> {
    let url = if text.contains("://") { text.parse::<Uri>() } else { format!("http://{text}").parse() };
    url.ok()
        .filter(|url| matches!(url.scheme_str(), Some("http" | "https")))
        .ok_or("expected a URL such as https://shop.example.com/cart")
}

pub fn header_line(text: &str) -> Result<(HeaderName, HeaderValue), &'static str> {
    text.split_once(':')
        .and_then(|(name, value)| name.parse().ok().zip(value.trim().parse().ok()))
        .ok_or("expected 'Name: value'")
}

impl World<'_> {
    /// Returns the explanation, and whether Brolly itself would reject the request.
    pub fn explain(&self, question: &Question) -> (String, bool) {
        let mut text = String::new();
        let answer = self.follow(question, &mut text).err();
        if let Some(ClientResponse { response, failure }) = answer.as_deref() {
            let location = response.headers().get(header::LOCATION).map(|location| format!(" to {}", lossy(location)));
            let detail = failure.map(|failure| format!(": {failure}")).or(location).unwrap_or_default();
            outln!(text, "Brolly answers {}{detail}", response.status().as_u16());
        }
        // Objects contain untrusted text, so remove terminal control characters.
        (
            text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}"),
            answer.is_some_and(|answer| answer.failure.is_some()),
        )
    }

    fn follow(&self, question: &Question, out: &mut String) -> FilterResult {
        let mut dry_run = DryRun::begin(head(question), question.client, question.url.scheme_str() == Some("https"))?;
        let listener = question.listener.as_deref().or(question.url.scheme_str()).unwrap_or_default();
        if let Some(passthrough) = self.passthrough(&question.url, listener) {
            return self.write_passthrough(&passthrough, listener, out);
        }
        let route = self.choose(&mut dry_run.head, listener, out)?;
        if !self.is_visible(Kind::Route, &route.placement.key) {
            outln!(out, "A route that you may not list wins");
            return Ok(());
        }
        outln!(out, "Route {} wins", route.placement.key);
        self.write_problems(Kind::Route, &route.placement.key, out);
        let has_pool = |action: &&Action| action.pool.as_ref().is_none_or(|key| self.snapshot.pools.contains_key(key));
        let action = route.action.as_ref().filter(has_pool).ok_or(Failure::BrokenRoute)?;
        if action.client_cert.is_some() {
            outln!(out, "  it asks for a client certificate");
        }
        let mut context =
            dry_run.follow(action, |host| self.snapshot.certificates.names(host, &self.compiler.settings.owners))?;
        action.filters.iter().try_for_each(|chain| apply_filters(chain, &mut context, out))?;
        let (key, pool) =
            action.pool.as_ref().and_then(|key| self.snapshot.pools.get_key_value(key)).ok_or(Failure::NoRoute)?;
        outln!(out, "\nPool {key} gets it");
        if !self.is_visible(Kind::Pool, key) {
            return Ok(());
        }
        if origin(Kind::Pool, key).kind == Kind::Pool {
            self.write_problems(Kind::Pool, key, out);
        }
        write_upstream_request(&context, pool, out)
    }

    /// A client sends the URL's host as its TLS server name.
    fn passthrough(&self, url: &Uri, name: &str) -> Option<Passthrough> {
        let (host, built_in) = (normalise_host(url.host()?.as_bytes())?, built_in_listener(name));
        let listener = self.listeners.get(name).map_or(&built_in, |listener| listener);
        self.snapshot.passthrough(&host, (name, listener), &self.compiler.settings.owners)
    }

    fn write_passthrough(&self, passthrough: &Passthrough, listener: &str, out: &mut String) -> FilterResult {
        let Passthrough { route, blocked_by } = passthrough;
        let key = &route.route.config.placement.key;
        outln!(out, "The TLS connection on the listener {listener} is passed through without being decrypted\n");
        if !self.is_visible(Kind::Route, key) {
            outln!(out, "A route that you may not list wins");
            return Ok(());
        }
        outln!(out, "Route {key} wins");
        self.write_problems(Kind::Route, key, out);
        if let Some(other) = blocked_by {
            if self.is_visible(Kind::Route, other) {
                outln!(out, "  Route {other} controls access to the same host");
            }
            return Err(Failure::SkipsAccessControl.into());
        }
        let (key, pool) =
            route.pool().and_then(|key| self.snapshot.pools.get_key_value(key)).ok_or(Failure::BrokenRoute)?;
        outln!(out, "\nPool {key} gets it");
        if self.is_visible(Kind::Pool, key) {
            write_truncated(pool.members.iter().map(|member| member.address().into()).collect(), "  ", out);
        }
        if pool.can_serve() { Ok(()) } else { Err(Failure::Empty.into()) }
    }

    fn choose(&self, head: &mut Parts, name: &str, out: &mut String) -> FilterResult<&RouteConfig> {
        let (normal, listener) = (NormalisedRequest::of(head).map_err(Failure::BadRequest)?, self.listeners.get(name));
        let view = normal.view(name, &self.compiler.settings.owners);
        outln!(out, "{} {}{} on the listener {name}", view.method, view.host, view.path);
        self.write_problems(Kind::Listener, &Key::new("", name), out);
        let scope = listener.and_then(|listener| listener.scope.as_ref());
        if listener.is_some_and(|listener| listener.broken) {
            return Err(Failure::BrokenListener.into());
        } else if listener.is_none() && !BUILT_IN_LISTENERS.contains(&name) {
            outln!(out, "  there is no such Listener");
        } else if scope.is_some_and(|scope| !scope.accepts(&view)) {
            outln!(out, "  it is outside that Listener's scope");
        }
        let selection =
            self.snapshot.select(&view, normal.readings(), scope).map_err(|path| Failure::BadRequest(path.message))?;
        let path = selection.as_ref().map_or(view.path, |selection| selection.matched_path);
        if path != view.path {
            outln!(out, "  the path is routed as {path}");
        }
        let winner = selection.as_ref().map(|selection| &selection.route.config);
        self.write_losers(&RequestView { path, ..view }, winner, out);
        if selection.is_some_and(|selection| selection.replaces_path) {
            head.uri = path::with_path(&head.uri, path).map_err(Failure::BadRequest)?;
        }
        outln!(out);
        Ok(winner.ok_or(Failure::NoRoute)?)
    }

    /// Lists the other routes that match, then the routes that match the host but not the rest.
    fn write_losers(&self, view: &RequestView<'_>, winner: Option<&RouteConfig>, out: &mut String) {
        let best = winner.and_then(|winner| winner.placement.judge(view).ok());
        let others = self
            .snapshot
            .routes
            .values()
            .filter(|route| !matches!(route.config.mode(), RouteMode::Stream(_)))
            .map(|route| &route.config.placement)
            .filter(|it| self.is_visible(Kind::Route, &it.key));
        let others = others.filter(|it| winner.is_none_or(|winner| winner.placement.key != it.key));
        let mut losers: Vec<_> = others
            .filter_map(|placement| {
                let (distance, why) = match placement.judge(view) {
                    Ok(rank) => (0, format!("matches too, but {}", rank.loses_by(best.as_ref()?))),
                    Err(MatchFailure::Owner) => {
                        (1, format!("matches, but the host belongs to the namespace {}", view.owners.join(" and ")))
                    }
                    Err(MatchFailure::Listener) => (1, "is not on this listener".into()),
                    Err(MatchFailure::Expression) => (1, "has an expression that is false".into()),
                    Err(MatchFailure::Field(Field::Header(name))) => {
                        (1, format!("wants another value of the header {name}"))
                    }
                    Err(MatchFailure::Field(Field::Query(name))) => {
                        (1, format!("wants another value of the parameter {name}"))
                    }
                    Err(MatchFailure::Method) => (1, "wants another method".into()),
                    Err(MatchFailure::Path) => (2, "wants another path".into()),
                    Err(MatchFailure::Host) => return None,
                };
                Some((distance, placement.priority, format!("Route {} {why}", placement.key)))
            })
            .collect();
        losers.sort();
        write_truncated(losers.into_iter().map(|(.., line)| line).collect(), "  ", out);
    }

    fn write_problems(&self, kind: Kind, key: &Key, out: &mut String) {
        let verdict = self.compiler.verdict(&origin(kind, key), self.objects).filter(|_| self.is_visible(kind, key));
        verdict.iter().flat_map(|verdict| &verdict.problems).for_each(|problem| outln!(out, "  problem: {problem}"));
    }

    fn is_visible(&self, kind: Kind, key: &Key) -> bool {
        (self.visible)(&origin(kind, key))
    }
}

fn head(Question { url, method, headers, .. }: &Question) -> Parts {
    let (mut head, ()) = Request::new(()).into_parts();
    let target = url.path_and_query().map_or("", |target| target.as_str());
    head.uri = format!("/{}", target.strip_prefix('/').unwrap_or(target)).parse().unwrap_or_default();
    head.method = method.clone();
    head.headers.extend(headers.iter().cloned());
    if let Some(host) = url.authority().and_then(|authority| authority.as_str().parse().ok()) {
        head.headers.entry(header::HOST).or_insert(host);
    }
    head
}

fn apply_filters(chain: &Chain, context: &mut FilterContext, out: &mut String) -> FilterResult {
    for entry in &chain.0 {
        let outcome = entry.is_active().then(|| entry.filter.apply(context));
        let what = match &outcome {
            None => "has expired",
            Some(None) => "depends on live state; assumed to pass",
            Some(Some(Ok(()))) => "applies",
            Some(Some(Err(_))) => "answers",
        };
        outln!(out, "  {} {what}", entry.name);
        outcome.flatten().transpose()?;
    }
    Ok(())
}

fn write_upstream_request(
    FilterContext { request, touched, .. }: &FilterContext,
    pool: &Pool,
    out: &mut String,
) -> FilterResult {
    let mut in_use =
        pool.backends.iter().filter(|it| it.weight > 0 && it.silence.is_none() && !it.members.is_empty()).peekable();
    in_use.peek().ok_or(Failure::Empty)?;
    for backend in in_use {
        let own = request.headers.get(header::HOST).filter(|_| request.preserve_host.unwrap_or(backend.preserve_host));
        let name = backend
            .key
            .as_ref()
            .map_or("its Service".into(), |key| format!("Backend {key}, of weight {}", backend.weight));
        outln!(
            out,
            "  {name}: {} {}{}, Host: {}",
            request.method,
            backend.path_prefix,
            request.target,
            lossy(own.unwrap_or(&backend.authority))
        );
        let addresses = pool.members[backend.members.clone()].iter().map(|member| {
            let cause = pool.report(member).cause.map(|cause| format!(", which is down: {cause}")).unwrap_or_default();
            format!("{}{}{cause}", member.address(), if member.is_secure() { " over TLS" } else { "" })
        });
        write_truncated(addresses.collect(), "    ", out);
    }
    outln!(out, "  with the headers");
    for (name, value) in request.headers.iter().filter(|(name, _)| *name != header::HOST) {
        let hidden = touched.contains(name) && crate::report::audit::is_sensitive_name(name.as_str());
        outln!(out, "    {name}: {}", if hidden { "(hidden)".into() } else { lossy(value) });
    }
    Ok(())
}

fn lossy(value: &HeaderValue) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(value.as_bytes())
}

fn write_truncated(lines: Vec<String>, indent: &str, out: &mut String) {
    lines.iter().take(MAX_LISTED).for_each(|line| outln!(out, "{indent}{line}"));
    if lines.len() > MAX_LISTED {
        outln!(out, "{indent}and {} more", lines.len() - MAX_LISTED);
    }
}
