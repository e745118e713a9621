//! Builds the next snapshot from compiled edits, keeps live state such as health and limits, and publishes it.

use std::{collections::HashMap, sync::Arc};

use tokio::sync::watch;

use super::{CertificateBinding, ListenerConfig, Listeners, Route, RouteConfig, RouteMode, SharedSnapshot, Snapshot};
use crate::{
    key::Key,
    telemetry::RouteSeries,
    upstream::{Pool, Supervisor, config::PoolConfig},
};

/// The changes from one compilation. `None` removes the entry.
#[derive(Debug, Default)]
pub struct Edits {
    pub routes: Vec<(Key, Option<RouteConfig>)>,
    pub pools: Vec<(Key, Option<PoolConfig>)>,
    pub listeners: Vec<(Key, Option<ListenerConfig>)>,
    /// Bindings that belong to an object rather than to one route. Each list replaces all earlier bindings of that
    /// object.
    pub certificate_bindings: Vec<(Key, Vec<Arc<CertificateBinding>>)>,
    pub hash: u64,
}

impl Edits {
    pub fn is_empty(&self) -> bool {
        self.routes.is_empty()
            && self.pools.is_empty()
            && self.listeners.is_empty()
            && self.certificate_bindings.is_empty()
    }
}

pub struct Publisher {
    published: SharedSnapshot,
    supervisor: Arc<Supervisor>,
    /// Published separately from the snapshot, because a change of listeners opens and closes sockets.
    listeners: watch::Sender<Listeners>,
    certificate_bindings: HashMap<Key, Vec<Arc<CertificateBinding>>>,
}

impl Publisher {
    pub fn new(published: SharedSnapshot, supervisor: Arc<Supervisor>) -> Self {
        Self { published, supervisor, listeners: watch::Sender::default(), certificate_bindings: HashMap::new() }
    }

    pub fn listeners(&self) -> watch::Receiver<Listeners> {
        self.listeners.subscribe()
    }

    pub fn current(&self) -> Arc<Snapshot> {
        self.published.load_full()
    }

    /// All edits of routes and pools take effect atomically.
    pub fn publish(&mut self, mut edits: Edits) {
        let mut next = Snapshot::clone(&self.current());
        next.version += 1;
        next.hash = edits.hash;
        share_limits(&next, &mut edits.routes);
        edits.pools.into_iter().for_each(|(key, config)| self.set_pool(&mut next, key, config));
        edits.routes.into_iter().for_each(|(key, config)| self.set_route(&mut next, key, config));
        edits.certificate_bindings.into_iter().for_each(|(key, bindings)| self.set_bindings(&mut next, key, bindings));
        self.published.store(Arc::new(next));
        for (key, config) in edits.listeners {
            self.listeners.send_modify(|listeners| set_listener(listeners, key.name(), config));
        }
    }

    fn set_bindings(&mut self, next: &mut Snapshot, key: Key, bindings: Vec<Arc<CertificateBinding>>) {
        self.certificate_bindings.remove(&key).iter().flatten().for_each(|binding| next.certificates.remove(binding));
        bindings.iter().for_each(|binding| drop(next.certificates.insert(binding, &self.supervisor)));
        self.certificate_bindings.extend((!bindings.is_empty()).then_some((key, bindings)));
    }

    fn set_pool(&self, next: &mut Snapshot, key: Key, config: Option<PoolConfig>) {
        let pools = Arc::make_mut(&mut next.pools);
        match (config, pools.get(&key)) {
            // Keep the old pool until the new DNS name is resolved. Otherwise requests would fail during the lookup.
            (Some(config), Some(_)) if config.resolving => {}
            (Some(config), previous) => {
                let pool = Pool::new(&key, config, previous.map(|pool| &**pool), &self.supervisor);
                pools.insert(key, Arc::new(pool));
            }
            (None, _) => drop(pools.remove(&key).inspect(|pool| pool.retire())),
        }
    }

    fn set_route(&self, next: &mut Snapshot, key: Key, config: Option<RouteConfig>) {
        let routes = Arc::make_mut(&mut next.routes);
        let previous = routes.remove(&key).inspect(|route| next.router.remove(route));
        previous
            .iter()
            .flat_map(|route| &route.config.certificate_binding)
            .for_each(|binding| next.certificates.remove(binding));
        let Some(mut config) = config else { return next.streams.set(&key, None, self.supervisor.workers) };
        let chain = config.action.as_mut().and_then(|action| action.filters.as_mut());
        if let Some((chain, earlier)) = chain.zip(previous.as_ref().and_then(|route| route.config.filters())) {
            Arc::make_mut(chain).inherit(earlier);
        }
        let stapler =
            config.certificate_binding.as_ref().and_then(|binding| next.certificates.insert(binding, &self.supervisor));
        let pool =
            config.action.as_ref().and_then(|action| Some(action.pool.as_ref()?.to_string())).unwrap_or_default();
        let series = previous.map(|route| route.series.clone()).filter(|series| *series.pool == pool);
        let series =
            series.unwrap_or_else(|| Arc::new(RouteSeries::new(key.to_string(), pool, self.supervisor.workers)));
        let route = Arc::new(Route { config, series, _stapler: stapler });
        if !matches!(route.config.mode(), RouteMode::Stream(_)) {
            next.router.insert(&route);
        }
        next.streams.set(&key, Some(&route), self.supervisor.workers);
        routes.insert(key, route);
    }
}

/// The paths of an Ingress share their limits, so a new path inherits the counters of the Ingress's existing paths.
fn share_limits(current: &Snapshot, edits: &mut [(Key, Option<RouteConfig>)]) {
    let limited = |key: &Key| current.routes.get(key)?.config.filters().filter(|chain| chain.has_limits());
    let earlier: HashMap<_, _> = edits.iter().filter_map(|(key, _)| Some((key.ingress()?, limited(key)?))).collect();
    for (key, config) in edits {
        let chain = config.as_mut().and_then(|config| config.action.as_mut()?.filters.as_mut());
        if let Some((chain, earlier)) = chain.zip(key.ingress().and_then(|ingress| earlier.get(&ingress))) {
            Arc::make_mut(chain).inherit(earlier);
        }
    }
}

fn set_listener(listeners: &mut Listeners, name: &str, config: Option<ListenerConfig>) {
    let (previous, Some(mut config)) = (listeners.remove(name), config) else { return };
    // Keep the acceptor, so that TLS sessions can still be resumed.
    if let Some(previous) = previous.filter(|previous| previous.tls == config.tls) {
        config.tls.clone_from(&previous.tls);
    }
    listeners.insert(name.into(), config.into());
}
