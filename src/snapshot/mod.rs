//! The immutable configuration that workers serve from, and how one snapshot becomes the next.

mod certificates;
mod listener;
mod ocsp_stapling;
mod publisher;
mod route_selection;
mod streams;
mod virtual_listeners;

use std::{sync::Arc, time::Duration};

pub use certificates::CertificateBinding;
use foldhash::HashMap;
pub use listener::{ClientSettings, ListenAddress, ListenerConfig, ListenerProtocol, RealIp};
pub use ocsp_stapling::Ocsp;
pub use publisher::{Defaults, Edits, Publisher};
pub use streams::{Passthrough, RouteMode, StreamOptions, StreamRoute, TlsDestination};
pub use virtual_listeners::{Traffic, VirtualListener};

use crate::{
    cow_map::CowMap,
    filter::Chain,
    object_key::Key,
    routing::{Placement, Routable, Router},
    telemetry::{MetricFamilies, RouteSeries, spans::RouteTracing},
    tls::ClientCa,
    upstream::{Pool, config::Retry},
};

/// The current snapshot. Loading it takes no lock.
pub type SharedSnapshot = Arc<arc_swap::ArcSwap<Snapshot>>;

/// Listeners by name.
pub type Listeners = HashMap<Arc<str>, Arc<ListenerConfig>>;

#[derive(Clone, Default)]
pub struct Snapshot {
    /// Increases with each change. It is not comparable between processes.
    pub version: u64,
    /// A hash of the objects that the snapshot was compiled from. It is the same on every replica.
    pub hash: u64,
    pub router: Router<Route>,
    /// The index of the TCP, UDP and TLS passthrough routes.
    pub streams: streams::StreamRoutes,
    pub certificates: certificates::Certificates,
    pub virtual_listeners: virtual_listeners::VirtualListeners,
    /// Routes refer to pools by key, so a change of endpoints does not rebuild any route.
    pub pools: CowMap<Key, Arc<Pool>>,
    pub routes: CowMap<Key, Arc<Route>>,
}

pub struct Route {
    pub config: RouteConfig,
    pub series: Arc<RouteSeries>,
    _stapler: Option<Arc<ocsp_stapling::Stapler>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RouteConfig {
    pub placement: Placement,
    /// `None` for an invalid route, which still matches requests and responds with 500.
    pub action: Option<Action>,
    /// An invalid route keeps its certificate, so that clients complete the handshake and see the 500.
    pub certificate_binding: Option<Arc<CertificateBinding>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Action {
    /// HTTP, TLS passthrough, or plain TCP or UDP.
    pub mode: RouteMode,
    /// `None` if the route has no pool, because a filter responds.
    pub pool: Option<Key>,
    pub https: Https,
    /// Whether a filter sends the redirect to HTTPS, so that the filters before it can respond first.
    pub defers_https: bool,
    pub client_cert: Option<ClientCertPolicy>,
    pub filters: Option<Arc<Chain>>,
    pub strip: Option<Strip>,
    pub preserve_host: Option<bool>,
    pub timeout: Option<Duration>,
    pub retry: Option<Arc<Retry>>,
    pub tracing: RouteTracing,
}

/// Whether plain HTTP requests are redirected to HTTPS.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Https {
    #[default]
    Optional,
    Required,
    /// Required only if a certificate is bound to exactly the requested host.
    WhereCertified,
}

/// A route's requirements for client certificates.
#[derive(Clone, Debug, PartialEq)]
pub struct ClientCertPolicy {
    pub ca: ClientCa,
    pub mode: ClientAuthMode,
    /// Whether the certificate is forwarded to the backend in a header.
    pub forwards_certificate: bool,
    /// Where a client without an acceptable certificate is redirected.
    pub error_page: Option<http::HeaderValue>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ClientAuthMode {
    /// The client must send a trusted certificate.
    Trusted,
    /// The client may send no certificate, but one that it sends must be trusted.
    TrustedOrNone,
    /// Every client is allowed. The backend receives the verification result and decides.
    Any,
}

impl From<ClientCa> for ClientCertPolicy {
    fn from(ca: ClientCa) -> Self {
        Self { ca, mode: ClientAuthMode::Trusted, forwards_certificate: false, error_page: None }
    }
}

/// The prefix that `stripPrefix` removes from the path.
#[derive(Clone, Debug, PartialEq)]
pub struct Strip {
    pub segments: usize,
    pub prefix: http::HeaderValue,
}

impl RouteConfig {
    pub fn filters(&self) -> Option<&Chain> {
        self.action.as_ref()?.filters.as_deref()
    }
}

impl Routable for Route {
    fn placement(&self) -> &Placement {
        &self.config.placement
    }
}

impl Snapshot {
    pub fn collect(&self, out: &mut MetricFamilies) {
        out.gauge(
            "brolly_snapshot_version",
            "Rises with each change that this process applies.",
            &[],
            self.version as f64,
        );
        let hash = format!("{:016x}", self.hash);
        out.gauge("brolly_snapshot_info", "The hash is the same on replicas that are in step.", &[("hash", &hash)], 1);
        for Route { config, series, .. } in self.routes.values().map(|route| &**route) {
            series.collect(out);
            config.filters().inspect(|chain| chain.collect(&series.route, out));
        }
        self.streams.collect(out);
        self.pools.values().for_each(|pool| pool.collect(out));
    }
}
