//! The front end for Brolly's own kinds: Route, Pool, Backend, Listener and FilterSet.

pub mod listener;
mod matcher;
mod passthrough;
mod pool;
mod route;

use std::collections::HashMap;

use super::shared::{
    Settings,
    conflicts::Conflicts,
    filter_set,
    front_end::{Context, FrontEnd, Trigger},
    lookup::Lookup,
    verdict::{Idle, Verdict},
};
use crate::{
    api::{Problem, Reason},
    object_key::Key,
    source::{Content, Id, Kind, Object, Objects},
};

#[derive(Default)]
pub struct Crds {
    routes: HashMap<Key, route::Summary>,
    pools: HashMap<Key, pool::Summary>,
    listeners: HashMap<Key, listener::Summary>,
    filter_sets: HashMap<Key, filter_set::Summary>,
    hosts: passthrough::HostIndex,
}

impl FrontEnd for Crds {
    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Route, Kind::Pool, Kind::Backend, Kind::Listener, Kind::FilterSet]
    }

    /// A FilterSet's Secrets and Pools affect the routes that use the FilterSet too.
    fn affected_by(&mut self, id: &Id, objects: &Objects, _: &Settings) -> Vec<Id> {
        match id.kind {
            Kind::FilterSet => objects.referrers(id).map(|route| route.id.clone()).collect(),
            _ => Vec::new(),
        }
    }

    fn compile(&mut self, id: &Id, trigger: Trigger, context: &mut Context<'_>) {
        match id.kind {
            Kind::Route => self.update_route(id, trigger, context),
            Kind::Pool => self.update_pool(id, context),
            Kind::Listener => self.update_listener(id, trigger, context),
            Kind::FilterSet => self.update_filter_set(id, context),
            // A Backend is compiled as part of its Pool.
            _ => {}
        }
    }

    fn verdict(&self, object: &Object, objects: &Objects, conflicts: &Conflicts) -> Option<Verdict> {
        let id = &object.id;
        let (mut problems, broken) = match id.kind {
            Kind::Route => {
                let route = self.routes.get(&id.key)?;
                let blocked = route.host_use.as_ref().and_then(|host_use| self.hosts.problem(host_use));
                let broken = !route.valid || blocked.is_some();
                (route.problems.iter().cloned().chain(blocked).collect(), broken)
            }
            Kind::Listener => {
                self.listeners.get(&id.key).map(|listener| (listener.problems.clone(), !listener.valid))?
            }
            Kind::FilterSet => self.filter_sets.get(&id.key).map(|set| (set.problems.clone(), !set.valid))?,
            Kind::Pool => (self.problems_in_pool(&id.key, id), false),
            _ => match pool::parse_backend(object) {
                Err(problem) => (vec![problem], false),
                Ok(_) => (object.parent.iter().flat_map(|pool| self.problems_in_pool(&pool.key, id)).collect(), false),
            },
        };
        if problems.iter().all(|problem| problem.reason != Reason::Invalid) {
            problems.extend(self.missing_pool(object, objects));
        }
        let idle = match &object.content {
            Content::Backend(spec) if !spec.enabled => Some(Idle::Disabled),
            Content::Route(spec) if !spec.enabled => Some(Idle::Disabled),
            Content::Route(_) => self
                .routes
                .get(&id.key)?
                .place
                .as_ref()
                .and_then(|place| conflicts.shadowed_by(place))
                .map(Idle::Shadowed),
            _ => None,
        };
        Some(Verdict { problems, broken, idle, ..Verdict::default() })
    }
}

impl Crds {
    fn update_route(&mut self, id: &Id, trigger: Trigger, context: &mut Context<'_>) {
        let (old, (new, config)) = (self.routes.remove(&id.key), compile_if_served(id, context, route::compile));
        let [before, after] =
            [&old, &new].map(|summary| summary.as_ref().and_then(|it| Some((it.place.as_ref()?, &it.reads))));
        before.inspect(|(place, _)| context.conflicts.remove(place));
        after.inspect(|(place, _)| context.conflicts.insert(place));
        if context.dependencies.replace(id, before.map(|(_, reads)| reads), after.map(|(_, reads)| reads))
            || trigger == Trigger::RegexMemory
        {
            context.out.edits.routes.push((id.key.clone(), config));
        }
        let [before, after] = [&old, &new].map(|summary| summary.as_ref()?.host_use.as_deref());
        let affected = self.hosts.replace(&id.key, before, after);
        context.out.changed_verdicts.extend(affected.iter().map(|key| Id::new(Kind::Route, key)));
        self.routes.extend(new.map(|summary| (id.key.clone(), summary)));
    }

    fn update_pool(&mut self, id: &Id, context: &mut Context<'_>) {
        let (old, (new, config)) = (self.pools.remove(&id.key), compile_if_served(id, context, pool::compile));
        if context.dependencies.replace(id, old.as_ref().map(|old| &old.reads), new.as_ref().map(|new| &new.reads)) {
            context.out.edits.pools.push((id.key.clone(), config));
        }
        self.pools.extend(new.map(|summary| (id.key.clone(), summary)));
        context.out.changed_verdicts.extend(context.objects.children(id).map(|child| child.id.clone()));
    }

    fn update_listener(&mut self, id: &Id, trigger: Trigger, context: &mut Context<'_>) {
        let (old, (new, config)) = (self.listeners.remove(&id.key), compile_if_served(id, context, listener::compile));
        if context.dependencies.replace(id, old.as_ref().map(|old| &old.reads), new.as_ref().map(|new| &new.reads))
            || trigger == Trigger::RegexMemory
        {
            context.out.edits.listeners.push((id.key.clone(), config));
        }
        self.listeners.extend(new.map(|summary| (id.key.clone(), summary)));
    }

    fn update_filter_set(&mut self, id: &Id, context: &mut Context<'_>) {
        let (old, (new, _)) = (self.filter_sets.remove(&id.key), compile_if_served(id, context, filter_set::compile));
        context.dependencies.replace(id, old.as_ref().map(|old| &old.reads), new.as_ref().map(|new| &new.reads));
        self.filter_sets.extend(new.map(|summary| (id.key.clone(), summary)));
    }

    fn problems_in_pool(&self, pool: &Key, owner: &Id) -> Vec<Problem> {
        let all = self.pools.get(pool).into_iter().flat_map(|summary| &summary.problems);
        all.filter(|(id, _)| id == owner).map(|(_, problem)| problem.clone()).collect()
    }

    fn missing_pool(&self, object: &Object, objects: &Objects) -> Option<Problem> {
        let pool = object.parent.as_ref().filter(|parent| parent.kind == Kind::Pool)?;
        let (reason, why) = match (self.pools.get(&pool.key), objects.get(pool).and_then(|other| other.class.as_ref()))
        {
            (Some(summary), _) if summary.valid => return None,
            (Some(_), _) => (Reason::PoolInvalid, "is invalid; see its status".into()),
            (None, Some(class)) => (Reason::PoolNotFound, format!("belongs to the class {class}")),
            (None, None) => (Reason::PoolNotFound, "does not exist".into()),
        };
        Some(Problem::new(reason, "spec.pool", format_args!("{pool} {why}")))
    }
}

/// Returns the summary and the configuration. Both are `None` if the object is deleted or belongs to another
/// controller.
fn compile_if_served<S, C>(
    id: &Id,
    Context { objects, settings, .. }: &Context<'_>,
    compile: fn(&Object, Lookup<'_>) -> (S, Option<C>),
) -> (Option<S>, Option<C>) {
    let compiled = settings.served(id, objects).map(|object| compile(object, Lookup::new(object, objects, settings)));
    let (summary, config) = compiled.unzip();
    (summary, config.flatten())
}
