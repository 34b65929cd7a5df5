//! Copies of GUSSs, for the timestamp option of Zh (TS 33.220 §4.5.2).
//!
//! A copy is never used on its own word: only once the HSS has said, in the answer that brings the vector, that the
//! copy's timestamp is still that of the subscriber's GUSS.

use std::collections::HashMap;

use bytes::Bytes;
use diameter::Time;
use gba::UeId;
use parking_lot::Mutex;

/// A timestamp counts whole seconds, so a GUSS could change again under the same one. It is kept only once its second
/// is past by this much, which allows for the HSS's clock.
const SETTLED_AFTER: i64 = 300;
/// What an entry is taken to need beside its octets.
const OVERHEAD: usize = 256;

/// The copies that were used last, within a bound on their size.
pub struct GussCache {
    limit: usize,
    generations: Mutex<Generations>,
}

/// Each holds up to half of the limit. When the young is full, the old is forgotten.
#[derive(Default)]
struct Generations {
    young: HashMap<Key, Kept>,
    young_size: usize,
    old: HashMap<Key, Kept>,
}

/// The identity just as the HSS is asked for it: only the HSS knows which spellings are one subscriber.
#[derive(PartialEq, Eq, Hash)]
struct Key {
    is_public: bool,
    identity: Box<[u8]>,
}

/// A GUSS as the HSS last sent it.
#[derive(Clone)]
pub(super) struct Kept {
    pub(super) timestamp: Time,
    /// The private identity that a public one led to.
    pub(super) impi: Option<Bytes>,
    pub(super) guss: Bytes,
}

impl GussCache {
    /// An empty cache of at most `limit` octets.
    pub fn new(limit: usize) -> Self {
        Self { limit, generations: Mutex::default() }
    }

    pub(super) fn get(&self, ue: &UeId) -> Option<Kept> {
        let (key, generations) = (Key::new(ue), self.generations.lock());
        generations.young.get(&key).or_else(|| generations.old.get(&key)).cloned()
    }

    /// Puts `kept` in the place of the subscriber's copy. Without one, the copy is deleted.
    pub(super) fn set(&self, ue: &UeId, kept: Option<Kept>) {
        let key = Key::new(ue);
        let size =
            |kept: &Kept| OVERHEAD + key.identity.len() + kept.impi.as_ref().map_or(0, Bytes::len) + kept.guss.len();
        // Declared before the lock, so that it is freed after it.
        let _forgotten;
        let generations = &mut *self.generations.lock();
        generations.old.remove(&key);
        generations.young_size -= generations.young.remove(&key).as_ref().map_or(0, size);
        let Some(kept) = kept.filter(|kept| size(kept) <= self.limit / 2) else { return };
        if generations.young_size + size(&kept) > self.limit / 2 {
            _forgotten = std::mem::replace(&mut generations.old, std::mem::take(&mut generations.young));
            generations.young_size = 0;
        }
        generations.young_size += size(&kept);
        generations.young.insert(key, kept);
    }
}

impl Key {
    fn new(ue: &UeId) -> Self {
        match ue {
            UeId::Private(impi) => Self { is_public: false, identity: impi.as_bytes().into() },
            UeId::Public(identity) => Self { is_public: true, identity: identity.as_str().as_bytes().into() },
        }
    }
}

impl Kept {
    /// A copy of `guss`, if it has a timestamp that has settled by `now`. It holds on to no part of the HSS's answer.
    pub(super) fn new(guss: &[u8], impi: Option<&[u8]>, now: i64) -> Option<Self> {
        let timestamp = messages::guss::timestamp(guss).filter(|time| time.unix() + SETTLED_AFTER <= now)?;
        Some(Self { timestamp, impi: impi.map(Bytes::copy_from_slice), guss: Bytes::copy_from_slice(guss) })
    }
}

#[cfg(test)]
mod tests {
    use gba::{Impi, PublicId};

    use super::*;

    const GUSS: &[u8] = b"<guss><Extension><timestamp>1970-01-01T00:10:00Z</timestamp></Extension></guss>";

    fn private(name: impl ToString) -> UeId<'static> {
        UeId::Private(Impi::new(name.to_string()).unwrap())
    }

    #[test]
    fn a_guss_that_has_only_just_changed_is_not_kept() {
        assert_eq!([0, 899, 900].map(|now| Kept::new(GUSS, None, now).is_some()), [false, false, true]);
    }

    #[test]
    fn a_copy_is_for_one_spelling_of_one_kind_of_identity() {
        let cache = GussCache::new(1 << 20);
        cache.set(&private("a@b"), Kept::new(GUSS, None, 900));
        let identities = [private("a@b"), private("A@b"), UeId::Public(PublicId::new(b"a@b").unwrap())];
        assert_eq!(identities.map(|ue| cache.get(&ue).is_some()), [true, false, false]);
    }

    #[test]
    fn the_copies_that_were_used_last_stay_within_the_limit() {
        let cache = GussCache::new(100 * (OVERHEAD + 4 + GUSS.len()));
        for number in 1001..2000 {
            for ue in [private(number), private(1000)] {
                assert!(number == 1001 || cache.get(&private(1000)).is_some());
                cache.set(&ue, Kept::new(GUSS, None, 900));
            }
        }
        let kept: Vec<_> = (1001..2000).filter(|number| cache.get(&private(number)).is_some()).collect();
        assert!((49..100).contains(&kept.len()) && kept[0] > 1900, "{kept:?}");
    }
}
