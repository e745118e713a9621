//! A hash map whose clones share most of their entries, so that a change of a large snapshot copies little.

use std::{
    borrow::Borrow,
    hash::{BuildHasher, Hash},
    sync::Arc,
};

use foldhash::{HashMap, fast::FixedState};

const SHARDS: usize = 64;
/// A map with more entries is split into shards.
const MAX_WHOLE: usize = 2 * SHARDS;

/// Copy-on-write: changing a clone of a map with 5,000 entries copies one shard of about 80.
#[derive(Clone)]
pub enum CowMap<K, V> {
    Whole(HashMap<K, V>),
    Sharded(Box<[Arc<HashMap<K, V>>; SHARDS]>),
}

fn shard_of(key: &(impl Hash + ?Sized)) -> usize {
    FixedState::default().hash_one(key) as usize % SHARDS
}

impl<K: Hash + Eq + Clone, V: Clone> CowMap<K, V> {
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        match self {
            Self::Whole(map) => map.get(key),
            Self::Sharded(shards) => shards[shard_of(key)].get(key),
        }
    }

    pub fn contains_key(&self, key: &K) -> bool {
        self.get(key).is_some()
    }

    pub fn insert(&mut self, key: K, value: V) {
        if let Self::Whole(map) = self
            && map.len() >= MAX_WHOLE
        {
            let entries = std::mem::take(map);
            *self = Self::Sharded(Box::new(std::array::from_fn(|_| Arc::default())));
            entries.into_iter().for_each(|(key, value)| self.insert(key, value));
        }
        self.part_mut(&key).insert(key, value);
    }

    pub fn remove_entry<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        self.part_mut(key).remove_entry(key)
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.remove_entry(key).map(|(_, value)| value)
    }

    fn part_mut(&mut self, key: &(impl Hash + ?Sized)) -> &mut HashMap<K, V> {
        match self {
            Self::Whole(map) => map,
            Self::Sharded(shards) => Arc::make_mut(&mut shards[shard_of(key)]),
        }
    }
}

impl<K, V> CowMap<K, V> {
    pub fn is_empty(&self) -> bool {
        match self {
            Self::Whole(map) => map.is_empty(),
            Self::Sharded(shards) => shards.iter().all(|shard| shard.is_empty()),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> + Clone {
        let (whole, shards) = match self {
            Self::Whole(map) => (Some(map), &[][..]),
            Self::Sharded(shards) => (None, &shards[..]),
        };
        whole.into_iter().chain(shards.iter().map(|shard| &**shard)).flatten()
    }

    pub fn keys(&self) -> impl Iterator<Item = &K> + Clone {
        self.iter().map(|(key, _)| key)
    }

    pub fn values(&self) -> impl Iterator<Item = &V> + Clone {
        self.iter().map(|(_, value)| value)
    }
}

impl<K, V> Default for CowMap<K, V> {
    fn default() -> Self {
        Self::Whole(HashMap::default())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_behaves_like_a_map_and_a_change_never_shows_in_an_earlier_clone(
            edits in prop::collection::vec((0..400_u16, prop::option::weighted(0.8, any::<u8>())), 0..600),
        ) {
            let (mut map, mut model, mut history) = (CowMap::default(), BTreeMap::new(), Vec::new());
            for (count, (key, value)) in edits.into_iter().enumerate() {
                history.extend((count % 50 == 0).then(|| (map.clone(), model.clone())));
                match value {
                    Some(value) => _ = (map.insert(key, value), model.insert(key, value)),
                    None => prop_assert_eq!(map.remove(&key), model.remove(&key)),
                }
                prop_assert_eq!((map.get(&key), map.is_empty()), (model.get(&key), model.is_empty()));
            }
            for (map, model) in history {
                prop_assert_eq!(BTreeMap::from_iter(map.iter().map(|(key, value)| (*key, *value))), model);
            }
        }
    }

    #[test]
    fn a_change_of_a_large_map_copies_few_entries() {
        let (mut map, value) = (CowMap::default(), Arc::new(()));
        (0..5000).for_each(|key| map.insert(key, value.clone()));
        let mut changed = map.clone();
        changed.remove(&7);
        assert!(Arc::strong_count(&value) < 5000 + 200);
    }
}
