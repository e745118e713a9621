//! Builds the next snapshot from compiled edits, keeps live state such as health and limits, and publishes it.

use std::{collections::HashMap, sync::Arc};

use tokio::sync::watch;

use super::{
    CertificateBinding, ClientSettings, ListenerConfig, Listeners, Route, RouteConfig, RouteMode, SharedSnapshot,
    Snapshot, VirtualListener, ocsp_stapling::Stapler,
};
use crate::{
    object_key::Key,
    telemetry::RouteSeries,
    tls::KeyPair,
    upstream::{Pool, Supervisor, config::PoolConfig},
};

/// Settings for the whole process that come from objects which flags name, and so can change while it runs.
#[derive(Debug, Default)]
pub struct Defaults {
    pub certificate: Option<KeyPair>,
    pub clients: ClientSettings,
    /// A Listener object of the same name replaces one of these.
    pub listeners: Vec<(&'static str, ListenerConfig)>,
}

/// The changes from one compilation. `None` removes the entry.
#[derive(Debug, Default)]
pub struct Edits {
    pub routes: Vec<(Key, Option<RouteConfig>)>,
    pub pools: Vec<(Key, Option<PoolConfig>)>,
    pub listeners: Vec<(Key, Option<ListenerConfig>)>,
    /// Each list replaces all virtual listeners of the socket that has this name.
    pub virtual_listeners: Vec<(Arc<str>, Vec<VirtualListener>)>,
    /// Bindings that belong to an object rather than to one route. Each list replaces all earlier bindings of that
    /// object.
    pub certificate_bindings: Vec<(Key, Vec<Arc<CertificateBinding>>)>,
    pub defaults: Option<Defaults>,
    pub hash: u64,
}

impl Edits {
    pub fn is_empty(&self) -> bool {
        self.routes.is_empty()
            && self.defaults.is_none()
            && self.pools.is_empty()
            && self.listeners.is_empty()
            && self.virtual_listeners.is_empty()
            && self.certificate_bindings.is_empty()
    }
}

type StapledBinding = (Arc<CertificateBinding>, Option<Arc<Stapler>>);

pub struct Publisher {
    published: SharedSnapshot,
    supervisor: Arc<Supervisor>,
    /// Published separately from the snapshot, because a change of listeners opens and closes sockets.
    listeners: watch::Sender<Listeners>,
    listener_objects: HashMap<Arc<str>, ListenerConfig>,
    defaults: Defaults,
    /// Each binding keeps its OCSP stapler running.
    certificate_bindings: HashMap<Key, Vec<StapledBinding>>,
}

impl Publisher {
    pub fn new(published: SharedSnapshot, supervisor: Arc<Supervisor>) -> Self {
        Self {
            published,
            supervisor,
            listeners: watch::Sender::default(),
            listener_objects: HashMap::new(),
            defaults: Defaults::default(),
            certificate_bindings: HashMap::new(),
        }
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
        edits.virtual_listeners.into_iter().for_each(|(socket, all)| next.virtual_listeners.set(socket, all));
        let listeners_changed = edits.defaults.is_some() || !edits.listeners.is_empty();
        if let Some(defaults) = edits.defaults {
            next.certificates.default.clone_from(&defaults.certificate);
            self.defaults = defaults;
        }
        self.published.store(Arc::new(next));
        for (key, config) in edits.listeners {
            self.listener_objects.remove(key.name());
            self.listener_objects.extend(config.map(|config| (key.name().into(), config)));
        }
        if listeners_changed {
            self.listeners.send_modify(|listeners| *listeners = self.merge_listeners(listeners));
        }
    }

    fn merge_listeners(&self, previous: &Listeners) -> Listeners {
        let clients =
            (self.defaults.clients != ClientSettings::default()).then(|| Arc::new(self.defaults.clients.clone()));
        let defaults = self.defaults.listeners.iter().map(|(name, config)| (*name, config));
        let all = defaults.chain(self.listener_objects.iter().map(|(name, config)| (&**name, config)));
        all.map(|(name, config)| {
            let mut config = ListenerConfig { clients: clients.clone(), ..config.clone() };
            // Keep the acceptor, so that TLS sessions can still be resumed.
            if let Some(previous) = previous.get(name).filter(|previous| previous.tls == config.tls) {
                config.tls.clone_from(&previous.tls);
            }
            (name.into(), config.into())
        })
        .collect()
    }

    fn set_bindings(&mut self, next: &mut Snapshot, key: Key, bindings: Vec<Arc<CertificateBinding>>) {
        let previous = self.certificate_bindings.remove(&key);
        previous.iter().flatten().for_each(|(binding, _)| next.certificates.remove(binding));
        let bindings =
            Vec::from_iter(bindings.iter().map(|it| (it.clone(), next.certificates.insert(it, &self.supervisor))));
        self.certificate_bindings.extend((!bindings.is_empty()).then_some((key, bindings)));
    }

    fn set_pool(&self, next: &mut Snapshot, key: Key, config: Option<PoolConfig>) {
        let pools = &mut next.pools;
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
        let previous = next.routes.remove(&key).inspect(|route| next.router.remove(route));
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
        next.routes.insert(key, route);
    }
}

/// The paths of an Ingress share their limits, so a new path inherits the counters of the Ingress's existing paths.
/// So do the matches of one rule of an HTTPRoute.
fn share_limits(current: &Snapshot, edits: &mut [(Key, Option<RouteConfig>)]) {
    let limited = |key: &Key| current.routes.get(key)?.config.filters().filter(|chain| chain.has_limits());
    let group = |key: &Key| key.ingress().or_else(|| key.rule());
    let earlier: HashMap<_, _> = edits.iter().filter_map(|(key, _)| Some((group(key)?, limited(key)?))).collect();
    for (key, config) in edits {
        let chain = config.as_mut().and_then(|config| config.action.as_mut()?.filters.as_mut());
        if let Some((chain, earlier)) = chain.zip(group(key).and_then(|group| earlier.get(&group))) {
            Arc::make_mut(chain).inherit(earlier);
        }
    }
}
