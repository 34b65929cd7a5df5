//! The store, whichever place its entries are in.

use std::sync::Arc;
use std::time::Duration;

use crate::connection::Server;
use crate::entry::{Entry, Found, Kind, Secret, Status, Unavailable};
use crate::keys::Keys;
use crate::memory::{self, Memory};
use crate::shared::{self, Shared};

/// Room for one open challenge, taken before a vector is spent on it.
pub struct Place<'a>(Reserved<'a>);

enum Reserved<'a> {
    Memory(memory::Place<'a>),
    Shared(shared::Place<'a>),
}

impl Place<'_> {
    /// Keeps a challenge until it is taken, or for `lifetime`.
    pub async fn fill(self, nonce: &str, challenge: Secret, lifetime: Duration) -> Result<(), Unavailable> {
        match self.0 {
            Reserved::Memory(place) => {
                place.fill(nonce, challenge, lifetime);
                Ok(())
            }
            Reserved::Shared(place) => Box::pin(place.fill(nonce, &challenge, lifetime)).await,
        }
    }
}

/// The store. Each operation ends in bounded time, and each is atomic for all the nodes that share it.
pub struct Store(Backend);

/// A server's futures are large. They are boxed, so that a request on the store in memory does not carry their room.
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
    /// one whose node died is free after `lifetime`. It fails if the challenge or its bootstrap could not be stored.
    pub async fn reserve(&self, limit: usize, lifetime: Duration) -> Result<Option<Place<'_>>, Unavailable> {
        Ok(match &self.0 {
            Backend::Memory(memory) => memory.reserve(limit).map(Reserved::Memory),
            Backend::Shared(shared) => Box::pin(shared.reserve(limit, lifetime)).await?.map(Reserved::Shared),
        }
        .map(Place))
    }

    /// Uses up a challenge: of all who ask for it, one gets it.
    pub async fn take_challenge(&self, nonce: &str) -> Result<Option<Secret>, Unavailable> {
        match &self.0 {
            Backend::Memory(memory) => Ok(memory.take_challenge(nonce)),
            Backend::Shared(shared) => Box::pin(shared.take_challenge(nonce)).await,
        }
    }

    /// Stores an entry. The subscriber's earlier one of this kind ceases in the same instant.
    pub async fn replace(&self, kind: Kind, entry: Entry<'_>) -> Result<(), Unavailable> {
        self.replace_after(async { Ok(()) }, kind, entry).await
    }

    /// As [`replace`](Self::replace), if `first` succeeds. The two share what round trips they can.
    pub async fn replace_after(
        &self,
        first: impl Future<Output = Result<(), Unavailable>>,
        kind: Kind,
        entry: Entry<'_>,
    ) -> Result<(), Unavailable> {
        match &self.0 {
            Backend::Memory(memory) => first.await.map(|()| memory.replace(kind, &entry)),
            Backend::Shared(shared) => Box::pin(shared.replace_after(first, kind, &entry)).await,
        }
    }

    /// The entry that has this alias.
    pub async fn find(&self, kind: Kind, alias: &str) -> Result<Option<Found>, Unavailable> {
        match &self.0 {
            Backend::Memory(memory) => Ok(memory.find(kind, alias)),
            Backend::Shared(shared) => Box::pin(shared.find(kind, alias)).await,
        }
    }

    /// Ends the subscriber's entry of this kind, if there is one.
    pub async fn remove(&self, kind: Kind, impi: &str) -> Result<(), Unavailable> {
        match &self.0 {
            Backend::Memory(memory) => {
                memory.remove(kind, impi);
                Ok(())
            }
            Backend::Shared(shared) => Box::pin(shared.remove(kind, impi)).await,
        }
    }

    /// As [`remove`](Self::remove), together with a `step` that cannot be undone. If the store fails, the step is not
    /// taken; if the step fails, the entry stays.
    pub async fn remove_with<E>(
        &self,
        kind: Kind,
        impi: &str,
        step: impl FnOnce() -> Result<(), E>,
    ) -> Result<Result<(), E>, Unavailable> {
        match &self.0 {
            Backend::Memory(memory) => Ok(step().map(|()| memory.remove(kind, impi))),
            Backend::Shared(shared) => Box::pin(shared.remove_with(kind, impi, step)).await,
        }
    }

    /// Fails if no entry could be removed now, so that no vector is spent on a request that must fail.
    pub async fn check_removal(&self) -> Result<(), Unavailable> {
        match &self.0 {
            Backend::Memory(_) => Ok(()),
            Backend::Shared(shared) => Box::pin(shared.check_removal()).await,
        }
    }

    /// Whether other nodes see the same entries.
    pub fn is_shared(&self) -> bool {
        self.as_shared().is_some()
    }

    pub(crate) fn as_shared(&self) -> Option<&Shared> {
        if let Backend::Shared(shared) = &self.0 { Some(shared) } else { None }
    }

    pub fn status(&self) -> Status {
        match &self.0 {
            Backend::Memory(memory) => memory.status(),
            Backend::Shared(shared) => shared.status(),
        }
    }
}
