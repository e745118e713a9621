//! Resolves `backendRefs` to pools. All routes that use a Service port in the same way share one pool.
//!
//! A change of endpoints recompiles only the pool. Its routes are recompiled only if the reference becomes valid or
//! invalid, or gets another pool.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use xxhash_rust::xxh3::xxh3_64;

pub use super::service_pool::Usage;
use super::{
    backend_tls,
    service_pool::{Destination, Resolution},
};
use crate::{
    api,
    api::{Problem, Reason, gateway::BackendRef},
    compile::shared::{
        Settings,
        front_end::Context,
        grants,
        lookup::{Lookup, Reads},
        pool,
        verdict::Verdict,
    },
    object_key::Key,
    source::{ChangeSet, Content, Id, Kind, Object, Objects},
    tls::KeyPair,
    upstream::config::PoolConfig,
};

#[derive(Default)]
pub struct Backends {
    /// By [`Destination::pool_key`]. The keys of one Service are adjacent, and so are those of one namespace.
    pools: BTreeMap<Key, SharedPool>,
    routes: HashMap<Id, Uses>,
    /// The pools that [`Self::resolve`] has used since the last [`Self::commit`].
    resolved: BTreeSet<Key>,
    policies: BTreeSet<Key>,
}

struct SharedPool {
    destination: Destination,
    resolution: Resolution,
    /// The latest result, until it is published.
    pending: Option<Box<(Reads, Option<PoolConfig>)>>,
    published: Option<Reads>,
    routes: BTreeSet<Id>,
    /// How many of the routes are attached to each Gateway.
    gateways: BTreeMap<Key, usize>,
}

#[derive(Default, PartialEq)]
struct Uses {
    pools: Box<[Key]>,
    gateways: Box<[Key]>,
}

impl Backends {
    /// Recompiles the pools that the changes affect. Returns the routes that must be recompiled because of that.
    pub fn update(&mut self, change_set: &ChangeSet, context: &mut Context<'_>) -> Vec<Id> {
        let (mut readers, mut namespaces) = (Vec::new(), BTreeSet::new());
        readers.extend(change_set.names.iter().flat_map(|name| context.dependencies.names.get(name)));
        for id in &change_set.objects {
            match id.kind {
                Kind::Service => readers.extend(context.dependencies.services.get(&id.key)),
                Kind::Pool => _ = namespaces.insert(id.key.namespace()),
                Kind::BackendTLSPolicy => {
                    namespaces.insert(id.key.namespace());
                    self.policies.remove(&id.key);
                    self.policies.extend(context.objects.get(id).map(|_| id.key.clone()));
                }
                _ => {}
            }
        }
        let mut outdated =
            BTreeSet::from_iter(readers.into_iter().filter(|id| id.kind == Kind::Service).map(|id| id.key.clone()));
        for namespace in namespaces {
            let (first, is_inside) = (Key::new(namespace, ""), |key: &&Key| key.namespace() == namespace);
            outdated.extend(self.pools.range(&first..).map(|(key, _)| key).take_while(is_inside).cloned());
            // Any of these may have won or lost a conflict.
            let policies = self.policies.range(&first..).take_while(is_inside);
            context.out.changed_verdicts.extend(policies.map(|key| Id::new(Kind::BackendTLSPolicy, key)));
        }
        // A Pool's Secret decides whether the Pool is valid.
        let of_pools = change_set.objects.iter().filter(|id| id.kind == Kind::Pool);
        let users = of_pools.flat_map(|id| context.objects.referrers(id)).filter(|it| it.id.kind.is_gateway_route());
        let mut routes = Vec::from_iter(users.map(|route| route.id.clone()));
        for key in outdated {
            let Some(pool) = self.pools.get_mut(&key) else { continue };
            if pool.compile(context.objects, context.settings) {
                routes.extend(pool.routes.iter().cloned());
            }
            pool.publish(&key, context);
        }
        routes
    }

    /// The key of the pool for a reference in `route`. `client` is the Gateway's certificate for backends, with its
    /// Secret. A problem that leaves the backend usable is recorded in `lookup`. Call [`Self::commit`] afterwards.
    pub fn resolve(
        &mut self,
        route: &Id,
        reference: &BackendRef,
        field: &str,
        usage: Usage,
        client: Option<&(Key, KeyPair)>,
        lookup: &mut Lookup<'_>,
    ) -> Result<Key, Problem> {
        let kind = match (&*reference.group, &*reference.kind) {
            ("", "Service") => Kind::Service,
            (api::GROUP, "Pool") if usage != Usage::Udp => Kind::Pool,
            (group, kind) => {
                let or_pool = if usage == Usage::Udp { "" } else { ", or a Pool of the group brolly.dev" };
                let why =
                    format_args!("the kind {kind} of the group {group:?} is not supported; use a Service{or_pool}");
                return Err(Problem::new(Reason::InvalidKind, field, why));
            }
        };
        let target = Id { kind, key: reference.key(&route.key) };
        grants::require(route, &target, field, lookup)?;
        if kind == Kind::Pool {
            return named_pool(target, field, lookup);
        }
        let port = reference.port.ok_or_else(|| {
            Problem::new(Reason::BackendNotFound, format!("{field}.port"), "is required for a Service")
        })?;
        let destination = Destination::new(target.key, port, usage, client, lookup.objects, lookup.settings);
        let (key, resolution) = self.acquire(destination, lookup.objects, lookup.settings);
        lookup.add_dependency_hash(xxh3_64(format!("{resolution:?}").as_bytes()));
        let problem = resolution.problem.clone().map(|problem| Problem { field: field.into(), ..problem });
        match problem {
            Some(problem) if resolution.pool.is_none() => Err(problem),
            problem => {
                lookup.problems.extend(problem);
                Ok(resolution.pool.clone().unwrap_or(key))
            }
        }
    }

    fn acquire(&mut self, destination: Destination, objects: &Objects, settings: &Settings) -> (Key, &Resolution) {
        let key = destination.pool_key();
        self.resolved.insert(key.clone());
        let is_current = self.pools.get(&key).is_some_and(|pool| pool.destination == destination);
        let pool = self.pools.entry(key.clone()).or_insert_with(|| SharedPool::new(destination.clone()));
        if !is_current {
            pool.destination = destination;
            pool.compile(objects, settings);
        }
        (key, &pool.resolution)
    }

    /// Records that `route` uses the backends that were resolved since the last call, and no others. It must be called
    /// after each compilation of a route, and when a route is removed. `gateways` are those that it is attached to.
    pub fn commit(&mut self, route: &Id, gateways: impl IntoIterator<Item = Key>, context: &mut Context<'_>) {
        let pools = std::mem::take(&mut self.resolved).into_iter().collect();
        let new = Uses { pools, gateways: BTreeSet::from_iter(gateways).into_iter().collect() };
        let old = self.routes.remove(route).unwrap_or_default();
        for key in BTreeSet::from_iter(old.pools.iter().chain(&new.pools)) {
            let Some(pool) = self.pools.get_mut(key) else { continue };
            let [before, after] = [&old, &new].map(|uses| uses.pools.contains(key).then_some(&*uses.gateways));
            if pool.replace_route(route, before, after) {
                let policies = backend_tls::targeting(&pool.destination.service, context.objects, context.settings);
                context.out.changed_verdicts.extend(policies.map(|(policy, _)| policy.id.clone()));
            }
            pool.publish(key, context);
            if pool.routes.is_empty() {
                context.dependencies.replace(&Id::new(Kind::Service, key), pool.published.as_ref(), None);
                context.out.edits.pools.push((key.clone(), None));
                self.pools.remove(key);
            }
        }
        self.routes.extend((!new.pools.is_empty()).then(|| (route.clone(), new)));
    }

    /// The verdict of a BackendTLSPolicy. Its ancestors are the Gateways whose routes use one of its Services.
    pub fn policy_verdict(&self, policy: &Object, objects: &Objects, settings: &Settings) -> Verdict {
        let services = policy.references.iter().filter(|id| id.kind == Kind::Service);
        let pools = services.flat_map(|service| {
            let from_first = self.pools.range(Destination::first_key(&service.key)..).map(|(_, pool)| pool);
            from_first.take_while(move |pool| pool.destination.service == service.key)
        });
        let users = pools.filter(|pool| pool.destination.usage.allows_tls());
        backend_tls::verdict(policy, users.flat_map(|pool| pool.gateways.keys()).collect(), objects, settings)
    }
}

impl SharedPool {
    fn new(destination: Destination) -> Self {
        let (resolution, routes, gateways) = Default::default();
        Self { destination, resolution, pending: None, published: None, routes, gateways }
    }

    /// Returns whether the result has changed for the routes.
    fn compile(&mut self, objects: &Objects, settings: &Settings) -> bool {
        let mut lookup = Lookup { objects, settings, reads: Reads::default(), problems: Vec::new(), resolving: false };
        let (resolution, config) = self.destination.compile(&mut lookup);
        self.pending = Some((lookup.reads, config).into());
        std::mem::replace(&mut self.resolution, resolution) != self.resolution
    }

    /// The dependencies are recorded as those of a Service with the pool's key, which no real Service can have.
    fn publish(&mut self, key: &Key, context: &mut Context<'_>) {
        let Some((reads, config)) = self.pending.take().map(|pending| *pending) else { return };
        if context.dependencies.replace(&Id::new(Kind::Service, key), self.published.as_ref(), Some(&reads)) {
            context.out.edits.pools.push((key.clone(), config));
        }
        self.published = Some(reads);
    }

    /// `before` and `after` are the route's Gateways, or `None` if it does not use this pool. Returns whether the set of
    /// Gateways has changed.
    fn replace_route(&mut self, route: &Id, before: Option<&[Key]>, after: Option<&[Key]>) -> bool {
        self.routes.remove(route);
        self.routes.extend(after.map(|_| route.clone()));
        let known = self.gateways.len();
        after.into_iter().flatten().for_each(|gateway| *self.gateways.entry(gateway.clone()).or_default() += 1);
        let with_added = self.gateways.len();
        before.into_iter().flatten().for_each(|gateway| *self.gateways.entry(gateway.clone()).or_insert(1) -= 1);
        self.gateways.retain(|_, routes| *routes > 0);
        known != with_added || with_added != self.gateways.len()
    }
}

fn named_pool(id: Id, field: &str, lookup: &mut Lookup<'_>) -> Result<Key, Problem> {
    let (objects, settings) = (lookup.objects, lookup.settings);
    let (Content::Pool(spec), Some(object)) =
        (lookup.get(&id, Reason::BackendNotFound, field)?, settings.served(&id, objects))
    else {
        return Err(Problem::new(
            Reason::BackendNotFound,
            field,
            format_args!("{id} belongs to another ingress class"),
        ));
    };
    // Only the outcome is recorded, so that a renewed Secret of the Pool changes no route.
    let problem = pool::assemble(&id.key, spec, Vec::new(), &mut Lookup::new(object, objects, settings)).err();
    lookup.add_dependency_hash(problem.is_some().into());
    match problem {
        Some(problem) => Err(Problem::new(Reason::PoolInvalid, field, format_args!("{id} is invalid: {problem}"))),
        None => Ok(id.key),
    }
}
