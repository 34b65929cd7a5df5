//! What NAFs on one store share: the signatures of their nonces, the requests that they have served, and pushed keys.

mod memory;
mod shared;
mod ticket;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use subtle::ConstantTimeEq;

use self::memory::Memory;
pub use self::ticket::Ticket;
use crate::entry::{Secret, Unavailable};
use crate::keys::{Key, Keys};
use crate::store::Store;

const NONCE: &str = "nonce";

/// A NAF's view of a [`Store`].
pub struct Ledger {
    store: Arc<Store>,
    /// These two serve where the store is not shared. A restart then ends every nonce, with the memory of its uses.
    memory: Memory,
    own_keys: Keys,
    /// The time of the youngest ticket that the shared store failed to take, and the last such time that it was told.
    lost: AtomicU64,
    reported: AtomicU64,
}

impl Ledger {
    pub fn new(store: Arc<Store>) -> Result<Self, Unavailable> {
        Ok(Self { store, memory: Memory::default(), own_keys: Keys::random()?, lost: 0.into(), reported: 0.into() })
    }

    fn with_keys<T>(&self, work: impl FnOnce(&Keys) -> T) -> T {
        match self.store.as_shared() {
            Some(shared) => work(&shared.keys.load()),
            None => work(&self.own_keys),
        }
    }

    /// A MAC that every node on this store recognises.
    pub fn sign(&self, text: &[u8]) -> [u8; 32] {
        self.with_keys(|keys| *keys.sealing().derive(NONCE, text))
    }

    /// The signature on `text` that begins with `half`, under any of the store's keys.
    pub fn recognise(&self, text: &[u8], half: &[u8; 16]) -> Option<[u8; 32]> {
        let sign = |key: &Key| *key.derive(NONCE, text);
        self.with_keys(|keys| keys.all().iter().map(sign).find(|whole| whole[..16].ct_eq(half).into()))
    }

    /// Whether this is surely the ticket's first use. About `limit` are remembered, and none from before `oldest`.
    /// Whatever is no younger than a forgotten ticket, or than one that the store failed to take, is refused.
    pub async fn spend(&self, ticket: Ticket, oldest: u64, limit: usize) -> Result<bool, Unavailable> {
        let Some(store) = self.store.as_shared() else { return Ok(self.memory.spend(ticket, oldest, limit)) };
        let first = Box::pin(shared::spend(store, ticket, oldest, limit)).await.inspect_err(|_| {
            self.lost.fetch_max(ticket.issued, Relaxed);
        })?;
        Ok(first && ticket.issued > self.lost.load(Relaxed))
    }

    /// Has the other nodes, too, refuse the tickets that the store failed to take. Call it until the store is back.
    pub async fn report_losses(&self) {
        let lost = self.lost.load(Relaxed);
        if let Some(store) = self.store.as_shared().filter(|_| lost > self.reported.load(Relaxed))
            && shared::refuse_up_to(store, lost).await.is_ok()
        {
            self.reported.store(lost, Relaxed);
        }
    }

    /// Keeps a pushed key until `expires`, in Unix time.
    pub async fn keep_push(&self, name: &str, value: &[u8], expires: u64) -> Result<(), Unavailable> {
        match self.store.as_shared() {
            Some(store) => shared::keep_push(store, name, value, expires).await?,
            None => self.memory.keep_push(name, value, expires),
        }
        Ok(())
    }

    /// It may have expired a moment ago.
    pub async fn find_push(&self, name: &str) -> Result<Option<Secret>, Unavailable> {
        match self.store.as_shared() {
            Some(store) => shared::find_push(store, name).await,
            None => Ok(self.memory.find_push(name)),
        }
    }

    pub async fn count_pushes(&self) -> Result<usize, Unavailable> {
        match self.store.as_shared() {
            Some(store) => shared::count_pushes(store).await,
            None => Ok(self.memory.count_pushes()),
        }
    }

    /// Erases the pushed keys in memory that have expired. A server does so by itself.
    pub fn sweep(&self) {
        self.memory.sweep();
    }
}
