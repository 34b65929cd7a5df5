//! What Ub leaves behind: open challenges, and each subscriber's bootstrap and TMPI.
//!
//! The store deals in names and octets, and knows nothing of what they mean. docs/store.md gives the format.

mod connection;
mod keys;
mod memory;
mod shared;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use zeroize::Zeroizing;

pub(crate) use self::connection::{Server, ServerTls};
pub(crate) use self::keys::Keys;
use self::memory::Memory;
use self::shared::Shared;

/// Octets that hold keys.
pub(crate) type Secret = Zeroizing<Vec<u8>>;

/// The store is out of reach, so nothing is known of the entry asked for. It is never the same as "not found".
#[derive(Debug, thiserror::Error)]
#[error("the store cannot be used: {0}")]
pub(crate) struct Unavailable(String);

/// What a subscriber has at most one of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    /// Found by its B-TID.
    Bootstrap,
    /// Found by the TMPI; it has no value beyond its owner.
    Tmpi,
}

/// A subscriber's entry, and the alias by which it is found.
pub(crate) struct Entry<'a> {
    pub impi: &'a str,
    pub alias: &'a str,
    pub value: &'a [u8],
    /// Unix time.
    pub expires: u64,
}

/// An entry that is neither expired nor superseded.
pub(crate) struct Found {
    pub impi: String,
    pub value: Secret,
}

/// Room for one open challenge, taken before a vector is spent on it.
pub(crate) struct Place<'a>(Reserved<'a>);

enum Reserved<'a> {
    Memory(memory::Place<'a>),
    Shared(shared::Place<'a>),
}

impl Place<'_> {
    /// Keeps a challenge until it is taken, or for `lifetime`.
    pub async fn fill(self, nonce: &str, challenge: &[u8], lifetime: Duration) -> Result<(), Unavailable> {
        match self.0 {
            Reserved::Memory(place) => {
                place.fill(nonce, challenge, lifetime);
                Ok(())
            }
            Reserved::Shared(place) => place.fill(nonce, challenge, lifetime).await,
        }
    }
}

/// What the store can tell without asking a server.
#[derive(Debug)]
pub(crate) struct Status {
    /// `memory`, `redis` or `redis-cluster`.
    pub kind: &'static str,
    pub reachable: bool,
    /// Operations that ended in [`Unavailable`].
    pub failures: u64,
    /// Entries that no key opened, or that are of a later format.
    pub unreadable: u64,
    /// Known only in memory.
    pub bootstraps: Option<usize>,
    /// Known only in memory.
    pub open_challenges: Option<usize>,
}

/// The store. Each operation ends in bounded time, and each is atomic for all the nodes that share it.
pub(crate) struct Store(Backend);

enum Backend {
    Memory(Arc<Memory>),
    Shared(Box<Shared>),
}

impl Store {
    /// A store in this process.
    pub fn in_memory() -> Self {
        Self(Backend::Memory(Memory::start()))
    }

    /// A store in Redis or Valkey. A server that is out of reach is no error: it is tried until it answers.
    pub async fn shared(server: Server, keys: Keys) -> Self {
        Self(Backend::Shared(Box::new(Shared::start(server, keys).await)))
    }

    /// Takes a shared store's settings afresh: its keys at once, and its server at the next connection.
    pub fn reconfigure(&self, server: Server, keys: Keys) {
        if let Backend::Shared(shared) = &self.0 {
            shared.reconfigure(server, keys);
        }
    }

    /// Room for a challenge, or `None` if `limit` are open. A place that is dropped unfilled is free again;
    /// one whose node died is free after `lifetime`.
    pub async fn reserve(&self, limit: usize, lifetime: Duration) -> Result<Option<Place<'_>>, Unavailable> {
        Ok(match &self.0 {
            Backend::Memory(memory) => memory.reserve(limit).map(Reserved::Memory),
            Backend::Shared(shared) => shared.reserve(limit, lifetime).await?.map(Reserved::Shared),
        }
        .map(Place))
    }

    /// Uses up a challenge: of all who ask for it, one gets it.
    pub async fn take_challenge(&self, nonce: &str) -> Result<Option<Secret>, Unavailable> {
        match &self.0 {
            Backend::Memory(memory) => Ok(memory.take_challenge(nonce)),
            Backend::Shared(shared) => shared.take_challenge(nonce).await,
        }
    }

    /// Stores an entry. The subscriber's earlier one of this kind ceases in the same instant.
    pub async fn replace(&self, kind: Kind, entry: Entry<'_>) -> Result<(), Unavailable> {
        match &self.0 {
            Backend::Memory(memory) => {
                memory.replace(kind, &entry);
                Ok(())
            }
            Backend::Shared(shared) => shared.replace(kind, &entry).await,
        }
    }

    /// The entry that has this alias.
    pub async fn find(&self, kind: Kind, alias: &str) -> Result<Option<Found>, Unavailable> {
        match &self.0 {
            Backend::Memory(memory) => Ok(memory.find(kind, alias)),
            Backend::Shared(shared) => shared.find(kind, alias).await,
        }
    }

    /// Ends the subscriber's entry of this kind, if there is one.
    pub async fn remove(&self, kind: Kind, impi: &str) -> Result<(), Unavailable> {
        match &self.0 {
            Backend::Memory(memory) => {
                memory.remove(kind, impi);
                Ok(())
            }
            Backend::Shared(shared) => shared.remove(kind, impi).await,
        }
    }

    /// Fails at once if there is no connection, so that no vector is spent on a request that must fail.
    pub fn check(&self) -> Result<(), Unavailable> {
        match &self.0 {
            Backend::Memory(_) => Ok(()),
            Backend::Shared(shared) => shared.check(),
        }
    }

    pub fn status(&self) -> Status {
        match &self.0 {
            Backend::Memory(memory) => memory.status(),
            Backend::Shared(shared) => shared.status(),
        }
    }
}

/// One name for all the ways in which an HSS may let a card be named: its IMSI, if the IMPI is derived from that, and
/// otherwise the IMPI as the KDF has it, in lower case.
fn subscriber(impi: &str) -> Cow<'_, str> {
    let Ok(parsed) = gba::Impi::new(impi) else { return impi.into() };
    if let Some(imsi) = parsed.derived_imsi() {
        return impi[..imsi.len()].into();
    }
    if impi.bytes().all(|octet| octet.is_ascii() && !octet.is_ascii_uppercase()) {
        return impi.into();
    }
    String::from_utf8_lossy(&parsed.normalised()).to_ascii_lowercase().into()
}

fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
