//! Whom an alias led to when this node last saw it. With that, the alias and the subscriber's entry can be read in one
//! round trip. A hint decides nothing: a wrong one only costs the second round trip again.

use std::hash::{BuildHasher, RandomState};

use dashmap::DashMap;

/// An alias's hash picks one of 65,536 places, where it displaces any other.
type Place = u16;

#[derive(Default)]
pub(crate) struct Hints {
    hasher: RandomState,
    places: DashMap<Place, (u64, Box<str>)>,
}

impl Hints {
    pub fn remember(&self, alias: &str, impi: &str) {
        let hash = self.hasher.hash_one(alias);
        self.places.insert(hash as Place, (hash, impi.into()));
    }

    pub fn impi(&self, alias: &str) -> Option<Box<str>> {
        let hash = self.hasher.hash_one(alias);
        self.places.get(&(hash as Place)).filter(|place| place.0 == hash).map(|place| place.1.clone())
    }
}
