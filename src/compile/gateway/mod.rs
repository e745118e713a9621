//! The front end for Gateway API. It compiles in three layers, each of which changes more often than the one before.
//!
//! 1. [`parents`]: a Gateway is compiled together with its ListenerSets, to sockets and virtual listeners.
//! 2. [`route`]: a route is attached to those listeners, and its rules are compiled to routes of the one model.
//! 3. [`backends`]: the routes share one pool for each Service port.
//!
//! A change of a route recompiles only that route, and adjusts the counters of its listeners. A new certificate
//! recompiles its Gateway but no route, and a change of endpoints recompiles only a pool.

mod action;
mod attachment;
mod backend_tls;
mod backends;
mod certificates;
mod class;
mod compiled_rules;
mod conflicts;
mod filters;
mod http_route;
mod listener;
mod matches;
mod namespaces;
mod parents;
mod route;
mod service_pool;
mod sockets;
mod status;
mod stream_route;

use std::collections::{BTreeSet, HashMap};

use backends::Backends;
use listener::Listener;
use parents::{CompiledGateway, Parent};
use route::{CompiledRoute, ListenerId};

use super::shared::{
    Settings,
    conflicts::Conflicts,
    front_end::{Context, FrontEnd, Trigger},
    lookup::Lookup,
    verdict::Verdict,
};
use crate::{
    object_key::Key,
    source::{ChangeSet, Content, Id, Kind, Object, Objects},
};

pub struct GatewayApi {
    settings: Settings,
    gateways: HashMap<Key, CompiledGateway>,
    /// The Gateways and the ListenerSets.
    parents: HashMap<Id, Parent>,
    routes: HashMap<Id, CompiledRoute>,
    attached_routes: HashMap<ListenerId, u32>,
    backends: Backends,
}

impl FrontEnd for GatewayApi {
    fn kinds(&self) -> &'static [Kind] {
        use Kind::*;
        &[GatewayClass, Gateway, ListenerSet, BackendTLSPolicy, HTTPRoute, GRPCRoute, TLSRoute, TCPRoute, UDPRoute]
    }

    fn update_globals(&mut self, change_set: &ChangeSet, context: &mut Context<'_>) -> Vec<Id> {
        if !self.settings.gateway.enabled {
            return Vec::new();
        }
        let mut routes = self.update_gateways(&self.outdated_gateways(change_set, context.objects), context);
        routes.extend(self.backends.update(change_set, context));
        routes
    }

    /// The other kinds are compiled in [`Self::update_globals`], because routes depend on them.
    fn compile(&mut self, id: &Id, trigger: Trigger, context: &mut Context<'_>) {
        if id.kind.is_gateway_route() {
            self.update_route(id, trigger, context);
        }
    }

    fn verdict(&self, object: &Object, objects: &Objects, _: &Conflicts) -> Option<Verdict> {
        match object.id.kind {
            _ if matches!(object.content, Content::Unreadable) => {
                Some(Verdict { problems: vec![object.decode_error()], broken: true, ..Verdict::default() })
            }
            Kind::GatewayClass => Some(class::verdict(object)),
            Kind::Gateway | Kind::ListenerSet => Some(self.parent_verdict(object)),
            Kind::BackendTLSPolicy => Some(self.backends.policy_verdict(object, objects, &self.settings)),
            _ => Some(self.routes.get(&object.id)?.verdict(object)),
        }
    }

    fn routes_of(&self, id: &Id) -> Vec<Key> {
        self.routes.get(id).map(|route| route.keys.to_vec()).unwrap_or_default()
    }
}

impl GatewayApi {
    pub fn new(settings: Settings) -> Self {
        let (gateways, parents, routes, attached_routes, backends) = Default::default();
        Self { settings, gateways, parents, routes, attached_routes, backends }
    }

    /// A ListenerSet affects both the Gateway that it belonged to, and the one that it belongs to now.
    fn outdated_gateways(&self, change_set: &ChangeSet, objects: &Objects) -> BTreeSet<Key> {
        let mut outdated = BTreeSet::new();
        for id in &change_set.objects {
            match id.kind {
                Kind::Gateway => _ = outdated.insert(id.key.clone()),
                Kind::ListenerSet => {
                    let references = objects.get(id).into_iter().flat_map(|set| &set.references);
                    outdated.extend(references.filter(|it| it.kind == Kind::Gateway).map(|it| it.key.clone()));
                    outdated.extend(self.parents.get(id).map(|before| before.gateway.clone()));
                }
                Kind::ConfigMap if self.settings.gateway.ports_config_map.as_ref() == Some(&id.key) => {
                    outdated.extend(self.gateways.keys().cloned());
                }
                _ => {}
            }
        }
        outdated
    }

    /// Returns the routes that must be attached again.
    fn update_gateways(&mut self, outdated: &BTreeSet<Key>, context: &mut Context<'_>) -> Vec<Id> {
        let Context { objects, settings, dependencies, out, .. } = context;
        // All old parents are removed first, because a ListenerSet may move from one of these Gateways to another.
        let members = outdated.iter().filter_map(|key| self.gateways.get(key)).flat_map(|gateway| &gateway.members);
        let old_parents: HashMap<_, _> = members.filter_map(|id| self.parents.remove_entry(id)).collect();
        let mut candidates = BTreeSet::from_iter(old_parents.keys().cloned());
        for key in outdated {
            let (id, old) = (Id::new(Kind::Gateway, key), self.gateways.remove(key).unwrap_or_default());
            let new = settings.served(&id, objects).and_then(|object| {
                let Content::Gateway(spec) = &object.content else { return None };
                Some(parents::compile(object, spec, Lookup::new(object, objects, settings)))
            });
            let (new, parents) = new.unwrap_or_default();
            dependencies.replace(&id, Some(&old.reads), Some(&new.reads));
            sockets::replace(&old.sockets, &new.sockets, &mut out.edits);
            out.changed_verdicts.insert(id);
            candidates.extend(new.members.iter().cloned());
            self.parents.extend(new.members.iter().cloned().zip(parents));
            self.gateways.extend((!new.members.is_empty()).then(|| (key.clone(), new)));
        }
        let mut routes = Vec::new();
        for id in candidates {
            let [old, new] = [&old_parents, &self.parents].map(|parents| parents.get(&id));
            if old.zip(new).is_none_or(|(old, new)| !old.is_same_for_routes(new)) {
                routes.extend(objects.referrers(&id).map(|it| &it.id).filter(|it| it.kind.is_gateway_route()).cloned());
            }
            out.changed_verdicts.extend((old != new).then_some(id));
        }
        routes
    }

    fn update_route(&mut self, id: &Id, trigger: Trigger, context: &mut Context<'_>) {
        let (objects, settings, old) = (context.objects, context.settings, self.routes.remove(id));
        let compiled = settings.served(id, objects).map(|object| {
            route::compile(object, &self.parents, &mut self.backends, Lookup::new(object, objects, settings))
        });
        let (new, configs) = compiled.unzip();

        let [before, after] = [&old, &new].map(|route| route.as_ref().map(|route| &route.reads));
        if context.dependencies.replace(id, before, after) || trigger == Trigger::RegexMemory {
            let kept: BTreeSet<_> = new.iter().flat_map(|route| &route.keys).collect();
            let removed = old.iter().flat_map(|route| &route.keys).filter(|key| !kept.contains(key));
            let edits = &mut context.out.edits.routes;
            edits.extend(removed.map(|key| (key.clone(), None)));
            edits.extend(configs.into_iter().flatten().map(|config| (config.placement.key.clone(), Some(config))));
        }

        let [before, after] = [&old, &new].map(|route| route.as_ref().map_or(&[][..], |route| &route.listeners));
        if before != after {
            self.count_attached(before, after);
            context.out.changed_verdicts.extend(before.iter().chain(after).map(|(parent, _)| parent.clone()));
        }
        let gateways = after.iter().filter_map(|(parent, _)| Some(self.parents.get(parent)?.gateway.clone()));
        self.backends.commit(id, gateways, context);
        self.routes.extend(new.map(|route| (id.clone(), route)));
    }

    fn count_attached(&mut self, before: &[ListenerId], after: &[ListenerId]) {
        after.iter().for_each(|listener| *self.attached_routes.entry(listener.clone()).or_default() += 1);
        for listener in before {
            let rest = self.attached_routes.remove(listener).filter(|count| *count > 1);
            self.attached_routes.extend(rest.map(|count| (listener.clone(), count - 1)));
        }
    }

    fn parent_verdict(&self, object: &Object) -> Verdict {
        let id = &object.id;
        // `brolly check` also asks about a ListenerSet whose Gateway is not in the files.
        let Some(parent) = self.parents.get(id) else {
            return Verdict { problems: object.problem().into_iter().cloned().collect(), ..Verdict::default() };
        };
        let attached = |listener: &Listener| {
            self.attached_routes.get(&(id.clone(), listener.section.name.clone())).copied().unwrap_or(0)
        };
        let gateway = self.gateways.get(&id.key).filter(|_| id.kind == Kind::Gateway);
        let status = match gateway {
            Some(gateway) => {
                let listener_sets = gateway.members[1..].iter().filter_map(|set| self.parents.get(set));
                status::of_gateway(parent, gateway, listener_sets, &attached)
            }
            None => status::of_listener_set(parent, &attached),
        };
        let own = parent.rejection.iter().chain(gateway.into_iter().flat_map(|gateway| &gateway.unresolved));
        Verdict {
            problems: own.chain(parent.listeners.iter().flat_map(Listener::problems)).cloned().collect(),
            broken: !parent.listeners.iter().any(Listener::can_serve),
            gateway_status: Some(status),
            ..Verdict::default()
        }
    }
}

#[cfg(test)]
mod tests;
