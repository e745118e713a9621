//! The graph from routes to pools to backends, with the health of each.

use std::collections::{BTreeMap, HashMap};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::objects::visible;
use crate::{
    admin::{
        auth::{rbac::Permissions, request::ApiRequest},
        error::Result,
        peers::ObservedSnapshot,
    },
    compile::origin,
    filter::{Chain, Filter},
    fleet::Coverage,
    object_key::Key,
    report::FleetHealth,
    snapshot::RouteConfig,
    source::{Content, Id, Kind},
    upstream::{Member, Pool},
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TopologyQuery {
    /// Only routes whose name, host, path or pool contains this text.
    #[serde(default)]
    search: String,
    /// The maximum number of routes to return. Failing routes come first.
    limit: Option<usize>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Topology {
    /// The number of routes before `limit` is applied.
    total_routes: usize,
    routes: Vec<RouteNode>,
    /// The pools of these routes. If no route was left out, all other pools too.
    pools: Vec<PoolNode>,
    /// Which replicas this includes. Absent if no other replica was asked.
    #[serde(default, skip_serializing_if = "Coverage::is_alone")]
    replicas: Coverage,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Down,
    Degraded,
    Healthy,
    /// Disabled, or of weight 0.
    Drained,
}

#[derive(Serialize, JsonSchema)]
struct Node {
    /// The name that metrics and analytics use.
    id: String,
    /// The object that defines this node, as `Kind/namespace/name`.
    object: String,
    health: Health,
    detail: String,
}

#[derive(Serialize, JsonSchema)]
struct RouteNode {
    #[serde(flatten)]
    node: Node,
    /// The id of each pool that the route sends requests to, mapped to `pool` or to the name of the filter that sends
    /// them.
    pools: BTreeMap<String, &'static str>,
}

#[derive(Serialize, JsonSchema)]
struct PoolNode {
    #[serde(flatten)]
    node: Node,
    backends: Vec<Node>,
}

pub async fn topology(request: ApiRequest, TopologyQuery { search, limit }: TopologyQuery) -> Result<Topology> {
    let (permissions, search) = (request.permissions().await?, search.to_lowercase());
    let (described, backends) = (
        visible(&request, Kind::Route, permissions.clone()).await?,
        visible(&request, Kind::Backend, permissions.clone()).await?,
    );
    let snapshot = request.observed_snapshot().await;
    let mut summaries: HashMap<_, _> =
        described.iter().map(|state| (&state.object.id.key, state.live(&snapshot).summary)).collect();

    let shown = snapshot.routes.iter().filter(|(key, _)| permissions.can_list(&origin(Kind::Route, key)));
    let mut routes: Vec<_> = shown
        .map(|(key, route)| route_node(&route.config, summaries.remove(key).unwrap_or_default(), &snapshot))
        .collect();
    let all = routes.len();
    routes.retain(|RouteNode { node, pools }| {
        [&node.id, &node.detail].into_iter().chain(pools.keys()).any(|text| text.to_lowercase().contains(&search))
    });
    routes.sort_by(|a, b| (a.node.health, &a.node.id).cmp(&(b.node.health, &b.node.id)));
    let total_routes = routes.len();
    routes.truncate(limit.unwrap_or(usize::MAX));

    let is_complete = search.is_empty() && routes.len() == all;
    let wanted = |key: &Key| is_complete || routes.iter().any(|route| route.pools.contains_key(&key.to_string()));
    let shown = snapshot.pools.iter().filter(|(key, _)| permissions.can_list(&origin(Kind::Pool, key)) && wanted(key));
    let mut pools: BTreeMap<_, _> =
        shown.map(|(key, pool)| (key, pool_node(key, pool, &snapshot.health, &permissions))).collect();
    for object in backends
        .iter()
        .map(|state| &state.object)
        .filter(|object| matches!(&object.content, Content::Backend(spec) if !spec.enabled))
    {
        if let Some(pool) = object.pool().and_then(|pool| pools.get_mut(&pool.key)) {
            pool.backends.push(Node::new(&object.id.key, &object.id, Health::Drained, "disabled".into()));
        }
    }
    Ok(Topology {
        total_routes,
        routes,
        pools: pools.into_values().collect(),
        replicas: snapshot.health.coverage.clone(),
    })
}

impl Node {
    fn new(key: &Key, object: &Id, health: Health, detail: String) -> Self {
        Self {
            id: key.to_string(),
            object: format!("{}/{}/{}", object.kind, object.key.namespace(), object.key.name()),
            health,
            detail,
        }
    }
}

pub fn route_health(config: &RouteConfig, snapshot: &ObservedSnapshot) -> Health {
    match config.action.as_ref().map(|action| action.pool.as_ref().map(|key| snapshot.pools.get(key))) {
        Some(Some(Some(pool))) => pool_health(pool, &snapshot.health).0,
        Some(None) => config.filters().map_or(Health::Healthy, |chain| split_health(chain, snapshot)),
        Some(Some(None)) | None => Health::Down,
    }
}

/// The pools of the weighted backends that are valid.
pub fn weighted_backends(chain: &Chain) -> impl Iterator<Item = &Key> {
    chain
        .0
        .iter()
        .filter_map(|entry| if let Filter::Backend(backend) = &entry.filter { Some(&backend.0) } else { None })
}

/// The health of a route's weighted backends together. A route without any responds by itself, and is healthy.
fn split_health(chain: &Chain, snapshot: &ObservedSnapshot) -> Health {
    let Some(Filter::Split(split)) =
        chain.0.iter().map(|entry| &entry.filter).find(|it| matches!(it, Filter::Split(_)))
    else {
        return Health::Healthy;
    };
    let valid = Vec::from_iter(
        weighted_backends(chain)
            .filter_map(|key| snapshot.pools.get(key))
            .map(|it| pool_health(it, &snapshot.health).0),
    );
    if valid.iter().all(|health| *health == Health::Down) {
        Health::Down
    } else if valid.len() == split.0.len() && valid.iter().all(|health| *health == Health::Healthy) {
        Health::Healthy
    } else {
        Health::Degraded
    }
}

fn route_node(config: &RouteConfig, detail: String, snapshot: &ObservedSnapshot) -> RouteNode {
    let (key, own) = (&config.placement.key, config.action.as_ref().and_then(|action| action.pool.as_ref()));
    let pools = config.filters().into_iter().flat_map(|chain| chain.pools()).chain(own.map(|key| ("pool", key)));
    RouteNode {
        node: Node::new(key, &origin(Kind::Route, key), route_health(config, snapshot), detail),
        pools: pools.map(|(via, key)| (key.to_string(), via)).collect(),
    }
}

fn pool_node(key: &Key, pool: &Pool, fleet: &FleetHealth, permissions: &Permissions) -> PoolNode {
    let (owner, (health_of_pool, detail)) = (origin(Kind::Pool, key), pool_health(pool, fleet));
    let backends = pool.backends.iter().filter_map(|backend| {
        let (health, count) = health(pool, fleet, &pool.members[backend.members.clone()], backend.not_ready.len());
        let Some(own) = &backend.key else { return Some(Node::new(key, &owner, health, format!("Service, {count}"))) };
        let (object, health) =
            (Id::new(Kind::Backend, own), if backend.weight == 0 { Health::Drained } else { health });
        permissions
            .can_list(&object)
            .then(|| Node::new(own, &object, health, format!("{count}, weight {}", backend.weight)))
    });
    PoolNode { backends: backends.collect(), node: Node::new(key, &owner, health_of_pool, detail) }
}

pub fn pool_health(pool: &Pool, fleet: &FleetHealth) -> (Health, String) {
    health(pool, fleet, &pool.members, pool.backends.iter().map(|backend| backend.not_ready.len()).sum())
}

fn health(pool: &Pool, fleet: &FleetHealth, members: &[Member], not_ready: usize) -> (Health, String) {
    let total = members.len() + not_ready;
    let up = || members.iter().filter(|member| fleet.is_up(pool, member));
    let health = match up().count() {
        _ if !up().any(|member| member.weight > 0.0) => Health::Down,
        count if count < total => Health::Degraded,
        _ => Health::Healthy,
    };
    (health, format!("{}/{total} healthy", up().count()))
}
