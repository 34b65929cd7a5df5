//! Which group of producers serves a subscriber, where only the NRF knows (TS 29.510 §6.1.6.2.7, note 1).

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use meter::rate::{Bucket, Rate};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::nrf::coverage::Share;

/// Subscribers in one generation of a table. There are two tables of two generations.
const GENERATION: usize = 32_768;
/// Questions to the NRF for callers who have proved nothing.
const UNPROVEN_RATE: Rate = Rate { count: 20, period: Duration::from_secs(1) };
/// After the NRF has failed to answer, nobody waits for it for this long.
const RESPITE: Duration = Duration::from_secs(2);

/// What the NRF said of one subscriber.
#[derive(Clone)]
pub(super) struct Placement {
    /// None, if it knows no producer for the subscriber.
    pub(super) shares: Box<[Share]>,
    pub(super) learnt: Instant,
    pub(super) validity: Duration,
}

/// The NRF's answers, and how often it may be asked. Subscribers are known by a keyed hash, so it holds no identity.
#[derive(Default)]
pub(super) struct Groups {
    hasher: RandomState,
    /// What the unproven have asked for is in the second, so that they cannot push out the rest.
    tables: Mutex<[Table; 2]>,
    unproven: Bucket,
    failed: Mutex<Option<Instant>>,
}

/// When `young` is full, it takes the place of `old`.
#[derive(Default)]
struct Table {
    young: HashMap<u64, Placement>,
    old: HashMap<u64, Placement>,
}

impl Groups {
    /// The latest answer, which may have run out.
    pub(super) fn recall(&self, selector: &str) -> Option<Placement> {
        let (key, tables) = (self.hasher.hash_one(selector), self.tables.lock());
        let found = tables.iter().filter_map(|table| table.young.get(&key).or_else(|| table.old.get(&key)));
        found.max_by_key(|placement| placement.learnt).cloned()
    }

    pub(super) fn keep(&self, selector: &str, placement: Placement, unproven: bool) {
        let table = &mut self.tables.lock()[usize::from(unproven)];
        if table.young.len() >= GENERATION {
            table.old = std::mem::take(&mut table.young);
        }
        table.young.insert(self.hasher.hash_one(selector), placement);
    }

    pub(super) fn may_ask(&self, unproven: bool) -> bool {
        self.failed.lock().is_none_or(|failed| failed.elapsed() > RESPITE)
            && (!unproven || self.unproven.admit(UNPROVEN_RATE))
    }

    pub(super) fn note_failure(&self) {
        *self.failed.lock() = Some(Instant::now());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_the_unproven_is_bounded_and_displaces_only_their_own() {
        let groups = Groups::default();
        let placement = Placement { shares: [].into(), learnt: Instant::now(), validity: Duration::ZERO };
        groups.keep("known", placement.clone(), false);
        (0..=2 * GENERATION).for_each(|number| groups.keep(&number.to_string(), placement.clone(), true));
        assert_eq!(["known", "0", "40000"].map(|selector| groups.recall(selector).is_some()), [true, false, true]);
        let table = &groups.tables.lock()[1];
        assert_eq!([table.young.len(), table.old.len()], [1, GENERATION]);
    }
}
