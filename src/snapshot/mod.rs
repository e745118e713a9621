//! The immutable configuration that workers serve from, and how one snapshot becomes the next.

mod publisher;

use std::{sync::Arc, time::Duration};

use foldhash::HashMap;
pub use publisher::{Edits, Publisher};

use crate::{
    key::Key,
    routing::{Placement, Routable, Router},
    telemetry::{Families, RouteSeries},
    upstream::{Pool, config::Retry},
};

/// The current snapshot. Loading it takes no lock.
pub type Published = Arc<arc_swap::ArcSwap<Snapshot>>;

#[derive(Clone, Default)]
pub struct Snapshot {
    /// Rises with each change, within one process.
    pub version: u64,
    /// Of the objects that it was compiled from, so the same on every replica.
    pub hash: u64,
    pub router: Router<Route>,
    /// Routes name their pool and do not hold it, so that a change of endpoints touches no route.
    pub pools: Arc<HashMap<Key, Arc<Pool>>>,
    routes: Arc<HashMap<Key, Arc<Route>>>,
}

pub struct Route {
    pub config: RouteConfig,
    pub series: Arc<RouteSeries>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RouteConfig {
    pub placement: Placement,
    /// `None` for a broken route, which keeps its place and answers 500.
    pub action: Option<Action>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Action {
    pub pool: Key,
    pub strip: Option<Strip>,
    pub preserve_host: Option<bool>,
    pub timeout: Option<Duration>,
    pub retry: Option<Arc<Retry>>,
}

/// The prefix to take off the path.
#[derive(Clone, Debug, PartialEq)]
pub struct Strip {
    pub segments: usize,
    pub prefix: http::HeaderValue,
}

impl Routable for Route {
    fn placement(&self) -> &Placement {
        &self.config.placement
    }
}

impl Snapshot {
    pub fn collect(&self, out: &mut Families) {
        out.gauge(
            "brolly_snapshot_version",
            "Rises with each change that this process applies.",
            &[],
            self.version as f64,
        );
        let hash = format!("{:016x}", self.hash);
        out.gauge("brolly_snapshot_info", "The hash is the same on replicas that are in step.", &[("hash", &hash)], 1);
        self.routes.values().for_each(|route| route.series.collect(out));
        self.pools.values().for_each(|pool| pool.collect(out));
    }
}
