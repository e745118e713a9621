//! Watches the API server.

mod client;
mod health;
mod item;
mod item_cache;
mod kind;
mod on_demand;
mod watch;

use std::{collections::BTreeSet, sync::Arc};

pub use client::client;
pub use item::Item;
pub use item_cache::ItemCache;
use kind::WatchedKind;
use kube::{Client, core::ApiResource};
use on_demand::OnDemand;
pub use on_demand::Wanted;
use watch::{Event, Scope, Watch};

use super::{
    Change, Changes,
    object::{Id, Kind, Object, decode},
};
use crate::telemetry::MetricFamilies;

/// The running watches.
#[derive(Clone)]
pub struct Watches {
    kinds: Vec<Arc<WatchedKind>>,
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
    let mut watches = Watches { kinds: Vec::new(), lists: 0 };
    for kind in kinds {
        let shared = WatchedKind::new(kind, client.clone());
        watches.kinds.push(shared.clone());
        if kind.is_on_demand() {
            tokio::spawn(OnDemand::run(shared, namespaces.to_vec(), wanted.clone(), changes.clone()));
        } else if namespaces.is_empty() || !kind.is_namespaced() {
            watches.spawn(&shared, None, changes);
        } else {
            let named = named_objects.iter().filter(|id| id.kind == Kind::Service).map(|id| id.key.namespace());
            let mut all: BTreeSet<&str> = namespaces.iter().map(String::as_str).collect();
            all.extend(named.filter(|_| matches!(kind, Kind::Service | Kind::EndpointSlice)));
            all.extend(home.filter(|_| kind == Kind::Service));
            all.into_iter().for_each(|namespace| watches.spawn(&shared, Some(namespace.into()), changes));
        }
    }
    watches
}

impl Watches {
    fn spawn(&mut self, shared: &Arc<WatchedKind>, namespace: Option<Arc<str>>, changes: &Changes) {
        let (kind, scope) = (shared.kind, namespace.clone().map_or(Scope::Cluster, Scope::Namespace));
        let to_change = move |event| match event {
            Event::Listed(objects) => Some(Change::Listed(kind, namespace.clone(), objects)),
            Event::Put(object) => Some(Change::Put(object)),
            Event::Deleted(id) => Some(Change::Remove(id)),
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
