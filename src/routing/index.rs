//! The route index: a tree that narrows by host, then by path segment, then by one literal header or parameter.
//!
//! The tree only selects candidates. Each candidate is then matched in full, and the best rank wins. Nodes are shared
//! between snapshots and copied on write, so a change copies only the nodes between the root and the changed route.

use std::sync::Arc;

use super::{Condition, Field, HostPattern, Overlay, Pattern, Placement, RequestView, listener_name, rank::Rank};
use crate::cow_map::CowMap;

/// The most path segments that are indexed. Editing and dropping the tree are recursive, so its depth is bounded.
const MAX_DEPTH: usize = 32;

pub trait Routable {
    fn placement(&self) -> &Placement;
}

pub struct Router<R> {
    exact_hosts: Arc<Node<R>>,
    /// Keyed by the literal labels that end the pattern, such as `example.com` for `*.example.com`.
    wildcard_hosts: Arc<Node<R>>,
    any_host: Arc<Node<R>>,
}

struct Node<R> {
    children: CowMap<Arc<[u8]>, Arc<Node<R>>>,
    /// One node for each header or query parameter that a route matches exactly. Its children are keyed by value.
    fields: Vec<(Field, Arc<Node<R>>)>,
    /// Best rank first.
    entries: Vec<Entry<R>>,
}

struct Entry<R> {
    rank: Rank,
    /// The index in the route's hosts of a wildcard pattern that must still be matched against the request.
    wildcard: Option<usize>,
    overlay: Overlay,
    route: Arc<R>,
}

enum Step<'a> {
    Child(&'a [u8]),
    Field(&'a Field),
}

impl<R: Routable> Router<R> {
    pub fn find(&self, request: &RequestView<'_>) -> Option<&Arc<R>> {
        let best = self.best(request, &|_| true)?;
        let covers_another_namespace = best.overlay == Overlay::Serves
            && self.best(request, &|overlay| overlay == Overlay::None).is_some_and(|covered| {
                covered.rank.is_path_beside(&best.rank)
                    && covered.route.placement().key.namespace() != best.route.placement().key.namespace()
            });
        match covers_another_namespace {
            true => self.best(request, &|overlay| overlay != Overlay::Serves).map(|entry| &entry.route),
            false => Some(&best.route),
        }
    }

    /// The best match among the routes that `include` accepts.
    fn best(&self, request: &RequestView<'_>, include: &impl Fn(Overlay) -> bool) -> Option<&Entry<R>> {
        let mut best = None;
        if let Some(node) = self.exact_hosts.child(request.host.as_bytes()) {
            node.search_path(request, include, &mut best);
        }
        if !self.wildcard_hosts.is_empty() {
            let tails = request.host.match_indices('.').map(|(dot, _)| &request.host[dot + 1..]).chain([""]);
            for node in tails.filter_map(|tail| self.wildcard_hosts.child(tail.as_bytes())) {
                node.search_path(request, include, &mut best);
            }
        }
        self.any_host.search_path(request, include, &mut best);
        best
    }

    /// The routes that list exactly the request's host, and that may serve it on its listener, whatever else they match.
    pub fn routes_for_exact_host(&self, request: &RequestView<'_>) -> Vec<&Arc<R>> {
        let (mut nodes, mut routes) = (Vec::from_iter(self.exact_hosts.child(request.host.as_bytes())), Vec::new());
        while let Some(node) = nodes.pop() {
            nodes.extend(node.children.values().chain(node.fields.iter().map(|(_, values)| values)).map(|it| &**it));
            routes.extend(node.entries.iter().map(|entry| &entry.route));
        }
        routes.retain(|route| {
            let Placement { key, matcher, .. } = route.placement();
            listener_name::is_among(request.listener, &matcher.listeners)
                && (request.owners.is_empty() || request.owners.iter().any(|owner| **owner == *key.namespace()))
        });
        routes
    }

    pub fn insert(&mut self, route: &Arc<R>) {
        let placement = route.placement();
        for (position, host) in placement.hosts().enumerate() {
            let wildcard = host.is_some_and(|host| !host.is_exact()).then_some(position);
            let entry = Entry {
                rank: placement.rank(host),
                wildcard,
                overlay: placement.matcher.overlay,
                route: route.clone(),
            };
            self.edit(placement, host, |entries| {
                entries.reserve_exact(1);
                entries.insert(entries.partition_point(|other| other.rank < entry.rank), entry);
            });
        }
    }

    pub fn remove(&mut self, route: &Arc<R>) {
        for host in route.placement().hosts() {
            self.edit(route.placement(), host, |entries| entries.retain(|entry| !Arc::ptr_eq(&entry.route, route)));
        }
    }

    fn edit(&mut self, placement: &Placement, host: Option<&HostPattern>, change: impl FnOnce(&mut Vec<Entry<R>>)) {
        let root = match host {
            Some(host) if host.is_exact() => &mut self.exact_hosts,
            Some(_) => &mut self.wildcard_hosts,
            None => &mut self.any_host,
        };
        let literal_segments = placement.matcher.path.literal_segments();
        let literal = placement.matcher.conditions.iter().find_map(|Condition { field, value }| match value {
            Pattern::Literal(value) => Some([Step::Field(field), Step::Child(value)]),
            _ => None,
        });
        let steps =
            host.map(|host| host.tail().as_bytes()).into_iter().chain(segments(&literal_segments)).map(Step::Child);
        Arc::make_mut(root).edit(&mut steps.chain(literal.into_iter().flatten()), change);
    }
}

fn segments(path: &str) -> impl Iterator<Item = &[u8]> {
    path.as_bytes().split(|byte| *byte == b'/').filter(|segment| !segment.is_empty()).take(MAX_DEPTH)
}

impl<R: Routable> Node<R> {
    fn child(&self, name: &[u8]) -> Option<&Self> {
        self.children.get(name).map(|child| &**child)
    }

    fn is_empty(&self) -> bool {
        self.children.is_empty() && self.fields.is_empty() && self.entries.is_empty()
    }

    fn search_path<'a>(
        &'a self,
        request: &RequestView<'_>,
        include: &impl Fn(Overlay) -> bool,
        best: &mut Option<&'a Entry<R>>,
    ) {
        let mut segments = segments(request.path);
        let mut next = Some(self);
        while let Some(node) = next {
            node.search_entries(request, include, best);
            for (field, values) in &node.fields {
                field.any(request, |value| {
                    values.child(value).inspect(|leaf| leaf.search_entries(request, include, best));
                    false
                });
            }
            next = if node.children.is_empty() { None } else { segments.next().and_then(|name| node.child(name)) };
        }
    }

    fn search_entries<'a>(
        &'a self,
        request: &RequestView<'_>,
        include: &impl Fn(Overlay) -> bool,
        best: &mut Option<&'a Entry<R>>,
    ) {
        let mut better = self.entries.iter().take_while(|entry| best.is_none_or(|best| entry.rank < best.rank));
        let found = better.find(|entry| {
            let placement = entry.route.placement();
            let wildcard = entry.wildcard.and_then(|position| placement.matcher.hosts.get(position));
            wildcard.is_none_or(|host| host.matches(request.host))
                && include(entry.overlay)
                && placement.match_failure(request).is_none()
        });
        *best = found.or(*best);
    }

    /// Applies `change` to the node at the end of `steps`. Creates missing nodes, and removes nodes that become empty.
    fn edit<'a>(&mut self, steps: &mut impl Iterator<Item = Step<'a>>, change: impl FnOnce(&mut Vec<Entry<R>>)) {
        match steps.next() {
            None => change(&mut self.entries),
            Some(Step::Child(name)) => {
                let (name, mut child) =
                    self.children.remove_entry(name).unwrap_or_else(|| (name.into(), Arc::default()));
                Arc::make_mut(&mut child).edit(steps, change);
                if !child.is_empty() {
                    self.children.insert(name, child);
                }
            }
            Some(Step::Field(field)) => {
                let known = self.fields.iter().position(|(other, _)| other == field);
                let mut values = known.map(|at| self.fields.swap_remove(at).1).unwrap_or_default();
                Arc::make_mut(&mut values).edit(steps, change);
                if !values.is_empty() {
                    self.fields.push((field.clone(), values));
                }
            }
        }
    }
}

// Written by hand because deriving would require `R: Default` and `R: Clone`.

impl<R> Default for Router<R> {
    fn default() -> Self {
        Self { exact_hosts: Arc::default(), wildcard_hosts: Arc::default(), any_host: Arc::default() }
    }
}

impl<R> Clone for Router<R> {
    fn clone(&self) -> Self {
        Self {
            exact_hosts: self.exact_hosts.clone(),
            wildcard_hosts: self.wildcard_hosts.clone(),
            any_host: self.any_host.clone(),
        }
    }
}

impl<R> Default for Node<R> {
    fn default() -> Self {
        Self { children: CowMap::default(), fields: Vec::new(), entries: Vec::new() }
    }
}

impl<R> Clone for Node<R> {
    fn clone(&self) -> Self {
        let copy = |entry: &Entry<R>| Entry { rank: entry.rank.clone(), route: entry.route.clone(), ..*entry };
        Self {
            children: self.children.clone(),
            fields: self.fields.clone(),
            entries: self.entries.iter().map(copy).collect(),
        }
    }
}

#[cfg(test)]
mod tests;
