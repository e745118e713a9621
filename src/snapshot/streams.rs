//! Layer-4 routes: TCP, UDP and TLS passthrough.
//!
//! They are ordinary routes with a pool, whose [`RouteMode`] says that Brolly relays bytes instead of HTTP requests. A
//! TCP or UDP route is selected by its listener, a passthrough route by the TLS server name (SNI), and a TLSRoute by both.

use std::{sync::Arc, time::Duration};

use foldhash::HashMap;
use http::{HeaderMap, Method};

use super::{ListenerConfig, Route, RouteConfig, Snapshot, Traffic};
use crate::{
    filter::Filter,
    object_key::Key,
    routing::{HostOwners, HostPattern, Matcher, Placement, RequestView, Routable, Router, Test, listener_name},
    telemetry::{MetricFamilies, StreamSeries},
    tls::{Acceptor, Choice, KeyPair},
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
    /// The TCP connections or UDP datagrams of the route's listeners are relayed to its pool, or to one of the weighted
    /// backends in its filters. It matches no HTTP request. Its hosts, if any, are matched against the TLS server name.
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

/// What becomes of a connection to a listener with TLS.
pub enum TlsDestination {
    Https,
    Passthrough(Passthrough),
    /// Brolly makes the handshake with this certificate, and relays the decrypted bytes.
    Terminated(Arc<StreamRoute>, Arc<Acceptor>, KeyPair),
    /// The socket belongs to a Gateway that has no listener, or no TLSRoute, for the server name.
    Nowhere,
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
        let Placement { priority, created, matcher: Matcher { hosts, listeners, rule, .. }, .. } =
            &route.config.placement;
        let matcher =
            Matcher { hosts: hosts.clone(), listeners: listeners.clone(), rule: rule.clone(), ..Matcher::default() };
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
    /// The pool for a new connection or session. `None` if the route is invalid, or the backend that was drawn.
    pub fn choose_pool(&self) -> Option<&Key> {
        let action = self.route.config.action.as_ref()?;
        action.pool.as_ref().or_else(|| action.filters.as_ref()?.choose_backend())
    }

    /// Every pool that [`Self::choose_pool`] can return.
    pub fn pools(&self) -> impl Iterator<Item = &Key> {
        let weighted = self.route.config.filters().into_iter().flat_map(|chain| chain.pools().map(|(_, pool)| pool));
        self.route.config.action.iter().flat_map(|action| &action.pool).chain(weighted)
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
    /// Whether [`Self::tls_destination`] can be anything but HTTPS. If not, the ClientHello need not be read first.
    pub fn routes_by_server_name(&self, socket: &str) -> bool {
        self.streams.has_passthrough() || self.virtual_listeners.has_socket(socket)
    }

    /// `host` is the normalised server name, or empty if the client sent none.
    pub fn tls_destination(
        &self,
        host: &str,
        (socket, config): (&str, &ListenerConfig),
        owners: &HostOwners,
    ) -> TlsDestination {
        if !host.is_empty()
            && let Some(passthrough) = self.passthrough(host, (socket, config), owners)
        {
            return TlsDestination::Passthrough(passthrough);
        }
        let is_exclusive = listener_name::is_exclusive(socket);
        let otherwise = if is_exclusive { TlsDestination::Nowhere } else { TlsDestination::Https };
        let Some(listener) = self.virtual_listeners.find(socket, host) else { return otherwise };
        let headers = HeaderMap::new();
        let view = view(host, &listener.name, &headers, owners.of(host));
        // On a shared socket, a TLSRoute takes no host away from an Ingress, and skips no rule of the socket.
        let may_relay = || {
            is_exclusive || (allows_passthrough(config, &view) && self.router.routes_for_exact_host(&view).is_empty())
        };
        if listener.traffic == Traffic::Http || !may_relay() {
            return TlsDestination::Https;
        }
        match (self.streams.by_listener.find(&view).cloned(), &listener.traffic, listener.certificate(host)) {
            (Some(route), Traffic::PassthroughTls, _) => {
                TlsDestination::Passthrough(Passthrough { route, blocked_by: None })
            }
            (Some(route), Traffic::TerminatedTls(acceptor), Some(pair)) => {
                TlsDestination::Terminated(route, acceptor.clone(), pair.clone())
            }
            _ => otherwise,
        }
    }

    /// The certificate for an HTTPS connection. On a shared socket, that of an Ingress or a Route comes first, then
    /// that of the Gateway's listener, and then the default.
    pub fn choose_certificate(
        &self,
        name: Option<&str>,
        (socket, config): (&str, &ListenerConfig),
        owners: &HostOwners,
    ) -> Choice {
        let host = name.unwrap_or_default().trim_end_matches('.');
        let listener = self.virtual_listeners.find(socket, host).filter(|listener| listener.traffic == Traffic::Http);
        let own = listener.and_then(|listener| listener.certificate(host));
        if listener_name::is_exclusive(socket) {
            let certificate = own.map(|pair| pair.certified.clone());
            return Choice {
                certificate,
                requests_client_certificate: config.optional_client_ca.is_some(),
                is_http: true,
            };
        }
        self.certificates.choose(name, socket, own.or(config.default_certificate.as_ref()), owners)
    }

    /// Decides whether a TLS connection is passed through. `None` means that Brolly terminates TLS as usual.
    /// `host` is the normalised server name.
    pub fn passthrough(
        &self,
        host: &str,
        (name, listener): (&str, &ListenerConfig),
        owners: &HostOwners,
    ) -> Option<Passthrough> {
        let headers = HeaderMap::new();
        let view = view(host, name, &headers, owners.of(host));
        let route = self.streams.by_server_name.find(&view).filter(|_| allows_passthrough(listener, &view))?;
        // The host's HTTPRoutes are on a virtual listener of this socket.
        let view = RequestView { listener: self.virtual_listeners.routing_name(name, host), ..view };

        let key = &route.placement.key;
        let same_object = |other: &Key| other == key || key.ingress().is_some_and(|it| other.ingress() == Some(it));
        let mut others = self
            .router
            .routes_for_exact_host(&view)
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
