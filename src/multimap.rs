//! A map from each key to an ordered set of values. A key is removed with its last value.

use std::{
    collections::{BTreeSet, HashMap},
    hash::Hash,
};

#[derive(Debug)]
pub struct MultiMap<K, V>(HashMap<K, Values<V>>);

/// Most keys have one value, for which a `BTreeSet` would allocate room for eleven.
#[derive(Debug)]
enum Values<V> {
    One(V),
    Many(BTreeSet<V>),
}

impl<K: Eq + Hash, V: Ord> MultiMap<K, V> {
    pub fn insert(&mut self, key: K, value: V) {
        let values = match self.0.remove(&key) {
            None => Values::One(value),
            Some(Values::One(first)) => Values::Many([first, value].into()),
            Some(Values::Many(mut all)) => {
                all.insert(value);
                Values::Many(all)
            }
        };
        self.0.insert(key, values);
    }

    pub fn remove(&mut self, key: &K, value: &V) {
        let is_emptied = self.0.get_mut(key).is_some_and(|values| match values {
            Values::One(only) => only == value,
            Values::Many(all) => all.remove(value) && all.is_empty(),
        });
        if is_emptied {
            self.0.remove(key);
        }
    }

    pub fn get(&self, key: &K) -> impl Iterator<Item = &V> + use<'_, K, V> {
        let (only, all) = match self.0.get(key) {
            None => (None, None),
            Some(Values::One(only)) => (Some(only), None),
            Some(Values::Many(all)) => (None, Some(all)),
        };
        only.into_iter().chain(all.into_iter().flatten())
    }

    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.0.keys()
    }
}

impl<K, V> Default for MultiMap<K, V> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}
