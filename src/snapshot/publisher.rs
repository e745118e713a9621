//! Applies compiled edits to the current snapshot, carrying live state over, and swaps the result in.

use std::sync::Arc;

use super::{Published, Route, RouteConfig, Snapshot};
use crate::{
    key::Key,
    telemetry::RouteSeries,
    upstream::{Pool, Supervisor, config::PoolConfig},
};

/// What a compilation changed. `None` removes.
#[derive(Debug, Default)]
pub struct Edits {
    pub routes: Vec<(Key, Option<RouteConfig>)>,
    pub pools: Vec<(Key, Option<PoolConfig>)>,
    pub hash: u64,
}

pub struct Publisher {
    published: Published,
    supervisor: Arc<Supervisor>,
}

impl Publisher {
    pub fn new(published: Published, supervisor: Arc<Supervisor>) -> Self {
        Self { published, supervisor }
    }

    pub fn current(&self) -> Arc<Snapshot> {
        self.published.load_full()
    }

    /// All of the edits take effect in one instant.
    pub fn publish(&mut self, edits: Edits) {
        let mut next = Snapshot::clone(&self.current());
        next.version += 1;
        next.hash = edits.hash;
        edits.pools.into_iter().for_each(|(key, config)| self.set_pool(&mut next, key, config));
        edits.routes.into_iter().for_each(|(key, config)| self.set_route(&mut next, key, config));
        self.published.store(Arc::new(next));
    }

    fn set_pool(&self, next: &mut Snapshot, key: Key, config: Option<PoolConfig>) {
        let pools = Arc::make_mut(&mut next.pools);
        match (config, pools.get(&key)) {
            // Changing a name would otherwise fail requests for as long as the lookup takes.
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
        let Some(config) = config else { return };
        let pool = config.action.as_ref().map(|action| action.pool.to_string()).unwrap_or_default();
        let series = previous.map(|route| route.series.clone()).filter(|series| *series.pool == pool);
        let series =
            series.unwrap_or_else(|| Arc::new(RouteSeries::new(key.to_string(), pool, self.supervisor.workers)));
        let route = Arc::new(Route { config, series });
        next.router.insert(&route);
        routes.insert(key, route);
    }
}
