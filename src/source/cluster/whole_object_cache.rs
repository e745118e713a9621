//! A copy of the few objects that Brolly needs whole, because it writes or copies them.

use std::collections::{BTreeMap, HashMap};

use tokio::sync::mpsc;

use super::{Event, Item, Scope, Watch, Watches};
use crate::{
    object_key::Key,
    source::object::{Id, Kind, decode},
};

const EVENT_QUEUE_CAPACITY: usize = 256;

type Message = (Kind, Scope, Event<(Id, Item)>);

pub struct ItemCache {
    watches: Watches,
    items: BTreeMap<Id, Item>,
    /// Whether each watch has delivered its first list.
    is_listed: HashMap<(Kind, Scope), bool>,
    sender: mpsc::Sender<Message>,
    events: mpsc::Receiver<Message>,
}

pub struct CacheUpdate {
    /// The objects that may have changed, each with its previous version.
    pub replaced: Vec<(Id, Option<Item>)>,
    pub is_list: bool,
}

impl ItemCache {
    pub fn new(watches: &Watches) -> Self {
        let (sender, events) = mpsc::channel(EVENT_QUEUE_CAPACITY);
        Self { watches: watches.clone(), items: BTreeMap::new(), is_listed: HashMap::new(), sender, events }
    }

    pub fn watch_object(&mut self, kind: Kind, key: &Key) {
        self.watch(kind, Scope::Object(key.clone()), None);
    }

    /// In each of `namespaces`, or in the whole cluster if that is empty.
    pub fn watch_labelled(&mut self, kind: Kind, namespaces: &[String], selector: &str) {
        let scopes = namespaces.iter().map(|namespace| Scope::Namespace(namespace.as_str().into()));
        for scope in scopes.chain(namespaces.is_empty().then_some(Scope::Cluster)) {
            self.watch(kind, scope, Some(selector.into()));
        }
    }

    fn watch(&mut self, kind: Kind, scope: Scope, labels: Option<String>) {
        let Some(shared) = self.watches.find(kind).cloned() else { return };
        self.is_listed.insert((kind, scope.clone()), false);
        let (own_scope, sender) = (scope.clone(), self.sender.clone());
        let watch = Watch::new(shared, scope, identified, sender, move |event| Some((kind, own_scope.clone(), event)));
        tokio::spawn(watch.with_labels(labels).run());
    }

    /// Whether every watch that covers the namespace has delivered its first list.
    pub fn is_listed(&self, namespace: &str) -> bool {
        self.is_listed
            .iter()
            .all(|((_, scope), is_listed)| *is_listed || scope.namespace().is_some_and(|it| it != namespace))
    }

    pub fn get(&self, id: &Id) -> Option<&Item> {
        self.items.get(id)
    }

    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Item> {
        self.items.iter().filter(move |(id, _)| id.kind == kind).map(|(_, item)| item)
    }

    /// Waits for the next change, and applies it. Cancel-safe.
    pub async fn changed(&mut self) -> CacheUpdate {
        while let Some((kind, scope, event)) = self.events.recv().await {
            let is_list = matches!(event, Event::Listed(_));
            let replaced = match event {
                Event::Put((id, item)) => vec![(id.clone(), self.items.insert(id, item))],
                Event::Deleted(id) => vec![(id.clone(), self.items.remove(&id))],
                Event::Listed(listed) => {
                    let old = self.items.extract_if(.., |id, _| id.kind == kind && scope.contains(&id.key));
                    let mut replaced = Vec::from_iter(old.map(|(id, item)| (id, Some(item))));
                    replaced.extend(listed.into_iter().map(|(id, item)| (id.clone(), self.items.insert(id, item))));
                    self.is_listed.insert((kind, scope), true);
                    replaced
                }
                Event::Forbidden | Event::Failed => continue,
            };
            return CacheUpdate { replaced, is_list };
        }
        // The channel never closes, because the cache holds a sender.
        std::future::pending().await
    }
}

fn identified(kind: Kind, mut item: Item) -> (Id, Item) {
    item.metadata.managed_fields = None;
    (decode::id(kind, &item.metadata), item)
}
