//! Watches the API server.

mod client;
mod health;
mod item;
mod kind;
mod on_demand;
mod watch;

use std::{collections::BTreeSet, sync::Arc};

pub use client::client;
use item::Item;
use kind::WatchedKind;
use kube::Client;
use on_demand::OnDemand;
pub use on_demand::Wanted;
use watch::{Event, Scope, Watch};

use super::{
    Change, Changes,
    object::{Id, Kind, Object, decode},
};
use crate::telemetry::MetricFamilies;

/// The running watches.
pub struct Watches {
    kinds: Vec<Arc<WatchedKind>>,
    /// The number of initial lists that readiness waits for.
    pub lists: usize,
}

/// Starts to watch every kind in each of `namespaces`, or in the whole cluster if that is empty.
///
/// Outside `namespaces`, it also watches the Services and EndpointSlices next to each Service in `named_objects`, and
/// the Services in the namespace `home`.
pub fn watch(
    client: &Client,
    namespaces: &[String],
    named_objects: &[Id],
    home: Option<&str>,
    wanted: &Wanted,
    changes: &Changes,
) -> Watches {
    let mut watches = Watches { kinds: Vec::new(), lists: 0 };
    for kind in Kind::ALL {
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

    pub fn collect(&self, out: &mut MetricFamilies) {
        self.kinds.iter().for_each(|shared| shared.health.collect(shared.kind, out));
    }
}

fn to_object(kind: Kind, item: Item) -> Object {
    decode::decode(kind, &item.metadata, item.body)
}
