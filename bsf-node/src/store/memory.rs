//! The store of a single node, in its own memory.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dashmap::DashMap;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::{Entry, Found, Kind, Secret, Status, subscriber, unix_time};

/// Expired challenges are swept this often, since they count against a limit.
const SWEEP: Duration = Duration::from_secs(1);
/// Subscribers' entries are swept at every so many sweeps.
const SWEEPS_PER_FULL_SWEEP: usize = 10;
/// A sweep locks one shard at a time: with a million subscribers, about 4,000 of them.
const SHARDS: usize = 256;

/// Stands for a nonce or an alias, at a fixed size and with no allocation.
type Id = [u8; 16];

fn id(name: &str) -> Id {
    let digest = Sha256::digest(name);
    std::array::from_fn(|index| digest[index])
}

#[derive(Default)]
pub(super) struct Memory {
    challenges: DashMap<Id, Challenge>,
    /// Challenges, and places reserved for them.
    places: AtomicUsize,
    bootstraps: Table,
    tmpis: Table,
}

struct Challenge {
    expires: Instant,
    value: Secret,
}

/// The entries of one kind. `subscribers` alone says what is current. Its lock is taken before that of `aliases`.
struct Table {
    subscribers: DashMap<Arc<str>, Current>,
    aliases: DashMap<Id, Arc<str>>,
}

struct Current {
    alias: Id,
    expires: u64,
    value: Zeroizing<Box<[u8]>>,
}

impl Default for Table {
    fn default() -> Self {
        Self { subscribers: DashMap::with_shard_amount(SHARDS), aliases: DashMap::with_shard_amount(SHARDS) }
    }
}

impl Table {
    /// Leaves an alias that has since gone to another subscriber, as it does when an HSS repeats a RAND.
    fn forget_alias(&self, alias: &Id, owner: &str) {
        self.aliases.remove_if(alias, |_, impi| subscriber(impi) == owner);
    }

    fn sweep(&self, now: u64) {
        self.subscribers.retain(|owner, current| {
            if current.expires <= now {
                self.forget_alias(&current.alias, owner);
            }
            current.expires > now
        });
    }
}

pub(super) struct Place<'a>(&'a Memory);

impl Place<'_> {
    pub fn fill(self, nonce: &str, value: &[u8], lifetime: Duration) {
        let challenge = Challenge { expires: Instant::now() + lifetime, value: value.to_vec().into() };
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
            self.bootstraps.sweep(unix_time().as_secs());
            self.tmpis.sweep(unix_time().as_secs());
        }
    }

    fn table(&self, kind: Kind) -> &Table {
        match kind {
            Kind::Bootstrap => &self.bootstraps,
            Kind::Tmpi => &self.tmpis,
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
        let table = self.table(kind);
        let owner = Arc::<str>::from(subscriber(entry.impi));
        let impi = if *owner == *entry.impi { Arc::clone(&owner) } else { entry.impi.into() };
        let current =
            Current { alias: id(entry.alias), expires: entry.expires, value: Box::<[u8]>::from(entry.value).into() };
        let slot = table.subscribers.entry(owner);
        if let dashmap::Entry::Occupied(earlier) = &slot {
            table.forget_alias(&earlier.get().alias, earlier.key());
        }
        table.aliases.insert(current.alias, impi);
        slot.insert(current);
    }

    pub fn find(&self, kind: Kind, alias: &str) -> Option<Found> {
        let (table, alias) = (self.table(kind), id(alias));
        let impi = table.aliases.get(&alias)?.to_string();
        let current = table.subscribers.get(&*subscriber(&impi))?;
        let holds = current.alias == alias && current.expires > unix_time().as_secs();
        holds.then(|| Found { impi, value: current.value.to_vec().into() })
    }

    pub fn remove(&self, kind: Kind, impi: &str) {
        let table = self.table(kind);
        table.subscribers.remove_if(&*subscriber(impi), |owner, current| {
            table.forget_alias(&current.alias, owner);
            true
        });
    }

    pub fn status(&self) -> Status {
        Status {
            kind: "memory",
            reachable: true,
            failures: 0,
            unreadable: 0,
            bootstraps: Some(self.bootstraps.subscribers.len()),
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
        memory.reserve(1).unwrap().fill("nonce", b"v", Duration::ZERO);
        memory.sweep(true);
        assert_eq!((memory.bootstraps.subscribers.len(), memory.bootstraps.aliases.len()), (1, 1));
        assert_eq!((memory.challenges.len(), memory.places.load(Relaxed)), (0, 0));
    }

    #[test]
    fn a_repeated_nonce_holds_one_place() {
        let memory = Memory::default();
        for _ in 0..3 {
            memory.reserve(2).unwrap().fill("nonce", b"v", Duration::from_secs(60));
        }
        assert_eq!(memory.places.load(Relaxed), 1);
    }
}
