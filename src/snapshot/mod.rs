//! The immutable configuration that workers serve from, and how one snapshot becomes the next.

mod certificates;
mod listener;
mod ocsp_stapling;
mod publisher;

use std::{sync::Arc, time::Duration};

pub use certificates::CertificateBinding;
use foldhash::HashMap;
pub use listener::{ListenAddress, ListenerConfig};
pub use ocsp_stapling::Ocsp;
pub use publisher::{Edits, Publisher};

use crate::{
    filter::Chain,
    key::Key,
    routing::{Placement, Routable, Router},
    telemetry::{MetricFamilies, RouteSeries},
    tls::ClientCa,
    upstream::{Pool, config::Retry},
};

/// The current snapshot. Loading it takes no lock.
pub type SharedSnapshot = Arc<arc_swap::ArcSwap<Snapshot>>;

/// By name.
pub type Listeners = HashMap<Arc<str>, Arc<ListenerConfig>>;

#[derive(Clone, Default)]
pub struct Snapshot {
    /// Rises with each change, within one process.
    pub version: u64,
    /// Of the objects that it was compiled from, so the same on every replica.
    pub hash: u64,
    pub router: Router<Route>,
    pub certificates: certificates::Certificates,
    /// Routes name their pool and do not hold it, so that a change of endpoints touches no route.
    pub pools: Arc<HashMap<Key, Arc<Pool>>>,
    pub routes: Arc<HashMap<Key, Arc<Route>>>,
}

pub struct Route {
    pub config: RouteConfig,
    pub series: Arc<RouteSeries>,
    _stapler: Option<Arc<ocsp_stapling::Stapler>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RouteConfig {
    pub placement: Placement,
    /// `None` for a broken route, which keeps its place and answers 500.
    pub action: Option<Action>,
    /// A broken route keeps this too, so that clients get as far as its 500.
    pub certificate_binding: Option<Arc<CertificateBinding>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Action {
    /// `None` where a filter answers.
    pub pool: Option<Key>,
    pub https: Https,
    pub client_cert: Option<ClientCertPolicy>,
    pub filters: Option<Arc<Chain>>,
    pub strip: Option<Strip>,
    pub preserve_host: Option<bool>,
    pub timeout: Option<Duration>,
    pub retry: Option<Arc<Retry>>,
}

/// Whether plain HTTP is redirected.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Https {
    #[default]
    Optional,
    Required,
    /// Required for a host that a claim with a certificate names in full.
    WhereCertified,
}

/// What a route asks of a client's certificate.
#[derive(Clone, Debug, PartialEq)]
pub struct ClientCertPolicy {
    pub ca: ClientCa,
    pub mode: ClientAuthMode,
    /// Whether endpoints get the certificate itself.
    pub pass_on: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ClientAuthMode {
    Trusted,
    TrustedOrNone,
    /// Endpoints are told the verdict, and decide.
    Nothing,
}

impl From<ClientCa> for ClientCertPolicy {
    fn from(ca: ClientCa) -> Self {
        Self { ca, mode: ClientAuthMode::Trusted, pass_on: false }
    }
}

/// The prefix to take off the path.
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
        self.pools.values().for_each(|pool| pool.collect(out));
    }
}
