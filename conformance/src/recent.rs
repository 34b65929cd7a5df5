//! Remembering in bounded memory.

use std::hash::Hash;

use foldhash::HashMap;

/// A map that forgets its older half when it is full.
pub(crate) struct Recent<K, V> {
    newer: HashMap<K, V>,
    older: HashMap<K, V>,
    /// What the newer half points to, in octets.
    size: usize,
}

/// The bounds of each half.
const MAX_ENTRIES: usize = 28_000;
const MAX_SIZE: usize = 6 << 20;

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self { newer: HashMap::default(), older: HashMap::default(), size: 0 }
    }
}

impl<K: Eq + Hash, V> Recent<K, V> {
    /// `size` is the memory that the entry keeps alive besides itself.
    pub(crate) fn insert(&mut self, key: K, value: V, size: usize) {
        if self.newer.len() >= MAX_ENTRIES || self.size > MAX_SIZE {
            (self.older, self.size) = (std::mem::take(&mut self.newer), 0);
        }
        self.size += size;
        self.older.remove(&key);
        self.newer.insert(key, value);
    }

    pub(crate) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.newer.get_mut(key).or_else(|| self.older.get_mut(key))
    }

    /// `size` tells what was said of the entry when it was inserted.
    pub(crate) fn remove(&mut self, key: &K, size: impl Fn(&V) -> usize) -> Option<V> {
        self.newer.remove(key).inspect(|value| self.size -= size(value)).or_else(|| self.older.remove(key))
    }
}
