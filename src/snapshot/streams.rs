//! Layer-4 routes: TCP, UDP and TLS passthrough.
//!
//! They are ordinary routes with a pool, whose [`RouteMode`] says that Brolly relays bytes instead of HTTP requests. A
//! TCP or UDP route is selected by its listener, and a passthrough route by the TLS server name (SNI).

use std::{sync::Arc, time::Duration};

use foldhash::HashMap;
use http::{HeaderMap, Method};

use super::{ListenerConfig, Route, RouteConfig, Snapshot};
use crate::{
    filter::Filter,
    key::Key,
    routing::{HostPattern, Matcher, Owners, Placement, RequestView, Routable, Router, Test},
    telemetry::{MetricFamilies, StreamSeries},
};

/// What kind of traffic a route carries.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum RouteMode {
    #[default]
    Http,
    /// TLS connections whose server name matches one of the route's hosts are relayed to the route's pool, still
    /// encrypted. Only the hosts, listeners and priority of the placement and the pool of the action apply to them.
    ///
    /// The route also remains an HTTP route, with its whole match and action, for requests that Brolly can read: plain
    /// HTTP, and HTTPS on a connection that was opened for another name.
    ///
    /// If the route has settings that passthrough would skip, such as access control, the compiler must fail closed
    /// with `Action { mode, ..Action::default() }`: without a pool, connections are closed and requests get 500.
    /// [`Snapshot::passthrough`] checks the routes that other objects have for the same host.
    TlsPassthrough,
    /// The TCP connections or UDP datagrams of the route's listeners are relayed to its pool. It matches no HTTP request.
    Stream(StreamOptions),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StreamOptions {
    /// The connection or session is closed after this long without data in either direction.
    pub idle_timeout: Duration,
    /// Whether each TCP connection to an endpoint starts with a PROXY protocol header (version 1).
    pub send_proxy_protocol: bool,
}

pub struct StreamRoute {
    /// The route's placement, reduced to what is known without reading HTTP.
    placement: Placement,
    pub route: Arc<Route>,
    pub series: Arc<StreamSeries>,
}

impl Routable for StreamRoute {
    fn placement(&self) -> &Placement {
        &self.placement
    }
}

#[derive(Clone, Default)]
pub struct StreamRoutes {
    by_key: Arc<HashMap<Key, Arc<StreamRoute>>>,
    by_listener: Router<StreamRoute>,
    by_server_name: Router<StreamRoute>,
    passthrough_count: usize,
}

/// The passthrough route that a TLS connection belongs to.
pub struct Passthrough {
    pub route: Arc<StreamRoute>,
    /// Another route of the same host whose access control would be skipped. The connection must then be closed.
    pub blocked_by: Option<Key>,
}

impl StreamRoutes {
    /// While this is false, TLS handshakes do no extra work.
    pub fn has_passthrough(&self) -> bool {
        self.passthrough_count > 0
    }

    /// The route of a TCP or UDP listener.
    pub fn for_listener(&self, listener: &str) -> Option<&Arc<StreamRoute>> {
        self.by_listener.find(&view("", listener, &HeaderMap::new(), &[]))
    }

    /// Replaces or removes the route with this key. HTTP routes are ignored.
    pub(super) fn set(&mut self, key: &Key, route: Option<&Arc<Route>>, workers: usize) {
        let route = route.filter(|route| route.config.mode() != RouteMode::Http);
        if route.is_none() && !self.by_key.contains_key(key) {
            return;
        }
        let previous = Arc::make_mut(&mut self.by_key).remove(key);
        if let Some(previous) = &previous {
            self.router_for(previous).remove(previous);
            self.passthrough_count -= usize::from(previous.is_passthrough());
        }
        let Some(route) = route else { return };
        let Placement { priority, created, matcher: Matcher { hosts, listeners, .. }, .. } = &route.config.placement;
        let matcher = Matcher { hosts: hosts.clone(), listeners: listeners.clone(), ..Matcher::default() };
        let entry = Arc::new(StreamRoute {
            placement: Placement { key: key.clone(), priority: *priority, created: *created, matcher },
            route: route.clone(),
            series: previous.map_or_else(|| StreamSeries::new(workers).into(), |previous| previous.series.clone()),
        });
        self.router_for(&entry).insert(&entry);
        self.passthrough_count += usize::from(entry.is_passthrough());
        Arc::make_mut(&mut self.by_key).insert(key.clone(), entry);
    }

    pub(super) fn collect(&self, out: &mut MetricFamilies) {
        self.by_key.values().for_each(|entry| entry.series.collect(&entry.route.series.route, out));
    }

    fn router_for(&mut self, entry: &StreamRoute) -> &mut Router<StreamRoute> {
        if entry.is_passthrough() { &mut self.by_server_name } else { &mut self.by_listener }
    }
}

impl StreamRoute {
    /// `None` if the route is invalid.
    pub fn pool(&self) -> Option<&Key> {
        self.route.config.action.as_ref()?.pool.as_ref()
    }

    /// `None` for a passthrough route.
    pub fn options(&self) -> Option<StreamOptions> {
        if let RouteMode::Stream(options) = self.route.config.mode() { Some(options) } else { None }
    }

    fn is_passthrough(&self) -> bool {
        self.route.config.mode() == RouteMode::TlsPassthrough
    }
}

impl Snapshot {
    /// Decides whether a TLS connection is passed through. `None` means that Brolly terminates TLS as usual.
    /// `host` is the normalised server name.
    pub fn passthrough(
        &self,
        host: &str,
        (name, listener): (&str, &ListenerConfig),
        owners: &Owners,
    ) -> Option<Passthrough> {
        let headers = HeaderMap::new();
        let view = view(host, name, &headers, owners.of(host));
        let route = self.streams.by_server_name.find(&view).filter(|_| allows_passthrough(listener, &view))?;

        let key = &route.placement.key;
        let same_object = |other: &Key| other == key || key.ingress().is_some_and(|it| other.ingress() == Some(it));
        let mut others = self
            .router
            .naming_host(&view)
            .into_iter()
            .map(|other| &other.config)
            .filter(|other| other.mode() == RouteMode::Http && !same_object(&other.placement.key));
        let is_this_host = |pattern: &HostPattern| pattern.is_exact() && pattern.tail() == host;
        if !route.placement.matcher.hosts.iter().any(is_this_host) {
            // A wildcard does not take a host away from the routes that name it exactly.
            return others.next().is_none().then(|| Passthrough { route: route.clone(), blocked_by: None });
        }
        let blocked_by = others.find(|other| other.controls_access()).map(|other| other.placement.key.clone());
        Some(Passthrough { route: route.clone(), blocked_by })
    }
}

impl RouteConfig {
    pub fn mode(&self) -> RouteMode {
        self.action.as_ref().map_or(RouteMode::Http, |action| action.mode)
    }

    /// Whether the route keeps some clients out. An invalid route keeps all of them out.
    pub fn controls_access(&self) -> bool {
        let mut filters = self.filters().into_iter().flat_map(|chain| &chain.0).map(|entry| &entry.filter);
        self.action.as_ref().is_none_or(|action| action.client_cert.is_some()) || filters.any(Filter::controls_access)
    }
}

/// A listener terminates TLS if passthrough would skip one of its own rules: its client certificate check, or a scope
/// that looks at more than the host.
fn allows_passthrough(listener: &ListenerConfig, view: &RequestView<'_>) -> bool {
    let in_scope = listener.scope.as_ref().is_none_or(|scope| {
        let mut hosts_only = true;
        scope.for_each_call(&mut |test| hosts_only &= matches!(test, Test::Host(_) | Test::HostRegexp(_)));
        hosts_only && scope.accepts(view)
    });
    in_scope && !listener.broken && listener.tls.as_ref().is_some_and(|tls| tls.settings.client_ca.is_none())
}

fn view<'a>(host: &'a str, listener: &'a str, headers: &'a HeaderMap, owners: &'a [Box<str>]) -> RequestView<'a> {
    RequestView { host, path: "/", query: "", method: const { &Method::GET }, headers, listener, owners }
}
