//! Watches the API server.

mod client;
mod list_item;
mod on_demand;
pub mod read;
mod watch;
mod watch_health;
mod watched_kind;
mod whole_object_cache;

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

pub use client::client;
use kube::{Client, core::ApiResource};
pub use list_item::Item;
use on_demand::OnDemand;
pub use on_demand::Wanted;
use watch::{Event, Scope, Watch};
use watched_kind::WatchedKind;
pub use whole_object_cache::ItemCache;

use super::{
    Change, Changes,
    object::{Id, Kind, Object, decode},
};
use crate::telemetry::MetricFamilies;

/// The running watches.
#[derive(Clone)]
pub struct Watches {
    kinds: Vec<Arc<WatchedKind>>,
    /// Each watched kind, with its namespace or `None` for the whole cluster.
    scopes: Vec<(Kind, Option<Arc<str>>)>,
    /// The number of initial lists that readiness waits for.
    pub lists: usize,
}

/// Starts to watch each of `kinds` in each of `namespaces`, or in the whole cluster if that is empty.
///
/// Outside `namespaces`, it also watches the Services and EndpointSlices next to each Service in `named_objects`, and
/// the Services in the namespace `home`.
pub fn watch(
    client: &Client,
    kinds: impl Iterator<Item = Kind>,
    namespaces: &[String],
    named_objects: &[Id],
    home: Option<&str>,
    wanted: &Wanted,
    changes: &Changes,
) -> Watches {
    let mut watches = Watches { kinds: Vec::new(), scopes: Vec::new(), lists: 0 };
    for kind in kinds {
        let shared = WatchedKind::new(kind, client.clone());
        watches.kinds.push(shared.clone());
        if kind.is_on_demand() {
            tokio::spawn(OnDemand::run(shared, namespaces.to_vec(), wanted.clone(), changes.clone()));
        } else if namespaces.is_empty() || !kind.is_namespaced() {
            watches.spawn(&shared, None, false, changes);
        } else {
            let named = named_objects.iter().filter(|id| id.kind == Kind::Service).map(|id| id.key.namespace());
            let mut all: BTreeSet<&str> = namespaces.iter().map(String::as_str).collect();
            all.extend(named.filter(|_| matches!(kind, Kind::Service | Kind::EndpointSlice)));
            all.into_iter().for_each(|namespace| watches.spawn(&shared, Some(namespace.into()), false, changes));
        }
    }
    home.into_iter().for_each(|home| watches.add_optional(Kind::Service, home, changes));
    watches
}

impl Watches {
    /// Also watches `kind` in `namespace`. If RBAC forbids that, Brolly starts as if there were no such objects.
    pub fn add_optional(&mut self, kind: Kind, namespace: &str, changes: &Changes) {
        let is_watched =
            self.scopes.iter().any(|(of, at)| *of == kind && at.as_deref().is_none_or(|at| at == namespace));
        if let Some(shared) = self.find(kind).filter(|_| !is_watched).cloned() {
            self.spawn(&shared, Some(namespace.into()), true, changes);
        }
    }

    fn spawn(&mut self, shared: &Arc<WatchedKind>, namespace: Option<Arc<str>>, is_optional: bool, changes: &Changes) {
        self.scopes.push((shared.kind, namespace.clone()));
        let is_first = AtomicBool::new(true);
        let (kind, scope) = (shared.kind, namespace.clone().map_or(Scope::Cluster, Scope::Namespace));
        let to_change = move |event| match event {
            Event::Listed(objects) => {
                is_first.store(false, Relaxed);
                Some(Change::Listed(kind, namespace.clone(), objects))
            }
            Event::Put(object) => Some(Change::Put(object)),
            Event::Deleted(id) => Some(Change::Remove(id)),
            Event::Forbidden if is_optional => {
                is_first.swap(false, Relaxed).then(|| Change::Listed(kind, namespace.clone(), Vec::new()))
            }
            Event::Forbidden => Some(Change::Forbidden(kind, namespace.clone())),
            Event::Failed => None,
        };
        tokio::spawn(Watch::new(shared.clone(), scope, to_object, changes.clone(), to_change).run());
        self.lists += 1;
    }

    fn find(&self, kind: Kind) -> Option<&Arc<WatchedKind>> {
        self.kinds.iter().find(|shared| shared.kind == kind)
    }

    /// The kind, in the version that this cluster serves.
    pub fn resource(&self, kind: Kind) -> ApiResource {
        self.find(kind).map_or_else(|| kind.resource(), |shared| shared.resource())
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        self.kinds.iter().for_each(|shared| shared.health.collect(shared.kind, out));
    }
}

fn to_object(kind: Kind, item: Item) -> Object {
    decode::decode(kind, &item.metadata, item.body)
}
