//! The store of a single node, in its own memory.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use foldhash::fast::RandomState;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::entry::{Entry, Found, Kind, Secret, Status, subscriber, unix_time};

/// Expired challenges are swept this often, since they count against a limit.
const SWEEP: Duration = Duration::from_secs(1);
/// Subscribers' entries are swept at every so many sweeps.
const SWEEPS_PER_FULL_SWEEP: usize = 10;
/// A sweep locks one shard at a time: with a million subscribers, about 4,000 of them.
const SHARDS: usize = 256;

/// Each entry costs a vector, and vectors are rationed, so a quick hash with a random seed resists floods well enough.
type DashMap<K, V> = dashmap::DashMap<K, V, RandomState>;

/// Stands for a nonce or an alias, at a fixed size and with no allocation.
type Id = [u8; 16];

fn id(name: &str) -> Id {
    let digest = Sha256::digest(name);
    std::array::from_fn(|index| digest[index])
}

pub(super) struct Memory {
    challenges: DashMap<Id, Challenge>,
    /// Challenges, and places reserved for them.
    places: AtomicUsize,
    /// It alone says what is current. Its lock is taken before that of `aliases`.
    subscribers: DashMap<Arc<str>, Box<ByKind<Option<Current>>>>,
    /// To the keys of `subscribers`.
    aliases: ByKind<DashMap<Id, Arc<str>>>,
}

/// Indexed by [`Kind`].
type ByKind<T> = [T; 2];

struct Challenge {
    expires: Instant,
    value: Secret,
}

struct Current {
    alias: Id,
    /// As it was spelt.
    impi: Box<str>,
    expires: u64,
    value: Zeroizing<Box<[u8]>>,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            challenges: DashMap::default(),
            places: AtomicUsize::new(0),
            subscribers: DashMap::with_hasher_and_shard_amount(<_>::default(), SHARDS),
            aliases: std::array::from_fn(|_| DashMap::with_hasher_and_shard_amount(<_>::default(), SHARDS)),
        }
    }
}

pub(super) struct Place<'a>(&'a Memory);

impl Place<'_> {
    pub fn fill(self, nonce: &str, value: Secret, lifetime: Duration) {
        let challenge = Challenge { expires: Instant::now() + lifetime, value };
        if self.0.challenges.insert(id(nonce), challenge).is_none() {
            // The challenge holds the place from here on.
            std::mem::forget(self);
        }
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.0.places.fetch_sub(1, Relaxed);
    }
}

impl Memory {
    /// An empty store that sweeps itself until it is dropped.
    pub fn start() -> Arc<Self> {
        let memory = Arc::default();
        tokio::spawn(Self::keep_sweeping(Arc::downgrade(&memory)));
        memory
    }

    async fn keep_sweeping(memory: Weak<Self>) {
        for full in (1..=SWEEPS_PER_FULL_SWEEP).map(|round| round == SWEEPS_PER_FULL_SWEEP).cycle() {
            tokio::time::sleep(SWEEP).await;
            let Some(memory) = memory.upgrade() else { return };
            let busy = memory.places.load(Relaxed) > 0;
            if (busy || full) && tokio::task::spawn_blocking(move || memory.sweep(full)).await.is_err() {
                return;
            }
        }
    }

    fn sweep(&self, full: bool) {
        let now = Instant::now();
        self.challenges.retain(|_, challenge| {
            if challenge.expires <= now {
                self.places.fetch_sub(1, Relaxed);
            }
            challenge.expires > now
        });
        if full {
            let now = unix_time().as_secs();
            self.subscribers.retain(|owner, entries| {
                for (kind, entry) in [Kind::Bootstrap, Kind::Tmpi].into_iter().zip(entries.iter_mut()) {
                    self.forget(kind, entry.take_if(|entry| entry.expires <= now), owner);
                }
                entries.iter().any(Option::is_some)
            });
        }
    }

    /// Leaves an alias that has since gone to another subscriber, as it does when an HSS repeats a RAND.
    fn forget(&self, kind: Kind, entry: Option<Current>, owner: &str) {
        if let Some(entry) = entry {
            self.aliases[kind as usize].remove_if(&entry.alias, |_, named| **named == *owner);
        }
    }

    pub fn reserve(&self, limit: usize) -> Option<Place<'_>> {
        let taken = self.places.fetch_add(1, Relaxed);
        Some(Place(self)).filter(|_| taken < limit)
    }

    pub fn take_challenge(&self, nonce: &str) -> Option<Secret> {
        let (_, challenge) = self.challenges.remove(&id(nonce))?;
        self.places.fetch_sub(1, Relaxed);
        (challenge.expires > Instant::now()).then_some(challenge.value)
    }

    pub fn replace(&self, kind: Kind, entry: &Entry<'_>) {
        let (alias, value) = (id(entry.alias), Box::<[u8]>::from(entry.value).into());
        let current = Current { alias, impi: entry.impi.into(), expires: entry.expires, value };
        let mut entries = self.subscribers.entry(subscriber(entry.impi).into()).or_default();
        let (owner, entries) = entries.pair_mut();
        self.forget(kind, entries[kind as usize].replace(current), owner);
        self.aliases[kind as usize].insert(alias, Arc::clone(owner));
    }

    pub fn find(&self, kind: Kind, alias: &str) -> Option<Found> {
        let alias = id(alias);
        let owner = Arc::clone(&*self.aliases[kind as usize].get(&alias)?);
        let entries = self.subscribers.get(&owner)?;
        let current = entries[kind as usize].as_ref()?;
        let holds = current.alias == alias && current.expires > unix_time().as_secs();
        holds.then(|| Found { impi: current.impi.to_string(), value: current.value.to_vec().into() })
    }

    pub fn remove(&self, kind: Kind, impi: &str) {
        let owner = subscriber(impi);
        if let Some(mut entries) = self.subscribers.get_mut(&*owner) {
            self.forget(kind, entries[kind as usize].take(), &owner);
        }
    }

    pub fn status(&self) -> Status {
        Status {
            kind: "memory",
            reachable: true,
            writable: true,
            failures: 0,
            refused_writes: 0,
            unreadable: 0,
            bootstraps: Some(self.aliases[Kind::Bootstrap as usize].len()),
            open_challenges: Some(self.challenges.len()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_is_left_of_what_expired_or_was_superseded() {
        let memory = Memory::default();
        let later = unix_time().as_secs() + 3600;
        for (impi, alias, expires) in [("a@x", "1", later), ("a@X", "2", later), ("b@x", "3", 1), ("c@x", "4", later)] {
            memory.replace(Kind::Bootstrap, &Entry { impi, alias, value: b"v", expires });
        }
        memory.remove(Kind::Bootstrap, "c@x");
        memory.reserve(1).unwrap().fill("nonce", b"v".to_vec().into(), Duration::ZERO);
        memory.sweep(true);
        assert_eq!((memory.subscribers.len(), memory.status().bootstraps), (1, Some(1)));
        assert_eq!((memory.challenges.len(), memory.places.load(Relaxed)), (0, 0));
    }

    #[test]
    fn each_entry_keeps_its_own_spelling_and_a_repeated_alias_its_last_owner() {
        let (memory, expires) = (Memory::default(), unix_time().as_secs() + 3600);
        let store = |kind, impi, alias| memory.replace(kind, &Entry { impi, alias, value: b"v", expires });
        let owner = |kind, alias| memory.find(kind, alias).map(|found| found.impi);
        store(Kind::Tmpi, "A@x", "t");
        store(Kind::Bootstrap, "a@X", "1");
        assert_eq!([owner(Kind::Tmpi, "t").unwrap(), owner(Kind::Bootstrap, "1").unwrap()], ["A@x", "a@X"]);

        store(Kind::Bootstrap, "b@x", "1");
        memory.remove(Kind::Bootstrap, "a@x");
        assert_eq!(owner(Kind::Bootstrap, "1").unwrap(), "b@x");
    }

    #[test]
    fn a_repeated_nonce_holds_one_place() {
        let memory = Memory::default();
        for _ in 0..3 {
            memory.reserve(2).unwrap().fill("nonce", b"v".to_vec().into(), Duration::from_secs(60));
        }
        assert_eq!(memory.places.load(Relaxed), 1);
    }
}
