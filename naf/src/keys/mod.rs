//! Finding the key that a username stands for: in memory, in the store if it was pushed, or at a BSF.

mod cache;
mod pace;
mod pushed;
mod supplier;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use arc_swap::ArcSwap;
use gba::ua::Association;
use gba::{Btid, NafId, PushRequest, Refusal};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use store::Ledger;
use tokio::sync::Semaphore;

use self::cache::Cache;
pub(crate) use self::pace::Client;
use self::pace::Pace;
pub(crate) use self::pushed::new_ptid;
pub(crate) use self::supplier::Supplier;
use crate::failure::Failure;
use crate::settings::{Service, Settings};

/// Look-ups under way at BSFs and in the store. More wait for their turn, within the limit on connections.
const MAX_LOOKUPS: usize = 512;
/// Pushes that wait for a BSF. More are refused.
const MAX_PUSHING: usize = 256;

pub(crate) struct Keys {
    supplier: Supplier,
    ledger: Arc<Ledger>,
    cache: ArcSwap<Cache>,
    pace: Mutex<Pace>,
    lookups: Semaphore,
    pushing: Semaphore,
    /// Look-ups that had to wait, or were refused, because of others that found no key.
    pub held_back: AtomicU64,
}

/// What a key is for.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    pub settings: &'a Settings,
    pub service: &'a Service,
    /// The Ua security protocol identifier.
    pub protocol: [u8; 5],
    /// A B-TID or a P-TID.
    pub username: &'a str,
}

impl Wanted<'_> {
    pub fn naf_id(&self) -> Result<Vec<u8>, Refusal> {
        Ok(NafId::new(&self.service.terms.fqdn, self.protocol)?.to_vec())
    }

    fn id(&self) -> [u8; 32] {
        id(self.service.gsid, self.protocol, &self.service.terms.fqdn, self.username)
    }
}

/// Stands for all that a key and its USS depend on. It names pushed keys in the store, so it must never change.
fn id(gsid: Option<u32>, protocol: [u8; 5], fqdn: &str, username: &str) -> [u8; 32] {
    let gsid = gsid.map_or(u64::MAX, u64::from).to_be_bytes();
    // The BSF's name ignores case; the base64 before it does not.
    let (user, domain) = username.split_at(username.rfind('@').unwrap_or(username.len()));
    let hasher = Sha256::new().chain_update(gsid).chain_update(protocol).chain_update(fqdn).chain_update([0]);
    hasher.chain_update(user).chain_update(domain.to_ascii_lowercase()).finalize().into()
}

/// A look-up that has been charged for, and whose time has come.
pub(crate) struct Turn(pace::Turn);

impl Keys {
    pub fn new(supplier: Supplier, ledger: Arc<Ledger>) -> Self {
        Self {
            supplier,
            ledger,
            cache: ArcSwap::default(),
            pace: Mutex::default(),
            lookups: Semaphore::new(MAX_LOOKUPS),
            pushing: Semaphore::new(MAX_PUSHING),
            held_back: AtomicU64::new(0),
        }
    }

    /// The key if it is in memory. Fails for a username that needs no look-up to be refused.
    pub fn known(&self, wanted: Wanted<'_>, now: i64) -> Result<Option<Arc<Association>>, Failure> {
        if let Some(bsfs) = wanted.service.bsfs.as_ref().filter(|_| !pushed::is_ptid(wanted.username)) {
            let btid = Btid::parse(wanted.username.as_bytes()).map_err(|_| Refusal::UnknownBtid)?;
            if !btid.domain().is_some_and(|bsf| bsfs.covers(bsf)) {
                return Err(gba::ua::Rejection::Forbidden("this service takes no keys from that BSF").into());
            }
        }
        Ok(self.cache.load().get(&wanted.id(), now))
    }

    pub async fn wait_for_turn(&self, client: Client, settings: &Settings) -> Result<Turn, Failure> {
        let booked = self.pace.lock().book(client, &settings.limits, Instant::now());
        if !booked.as_ref().is_ok_and(|turn| turn.wait.is_zero()) {
            self.held_back.fetch_add(1, Relaxed);
            tokio::time::sleep(booked.as_ref().map_err(Failure::clone)?.wait).await;
        }
        booked.map(Turn)
    }

    pub async fn fetch(&self, Turn(turn): Turn, wanted: Wanted<'_>, now: i64) -> Result<Arc<Association>, Failure> {
        let (id, limits) = (wanted.id(), &wanted.settings.limits);
        let fetch = async {
            let room = tokio::time::timeout(wanted.service.timeout, self.lookups.acquire()).await;
            let _room = room.map_err(|_| Failure::Unavailable("the BSF is busy"))?;
            let found = match pushed::is_ptid(wanted.username) {
                true => pushed::find(&self.ledger, &id).await?,
                false => {
                    Some(self.supplier.key(wanted.settings, wanted.service, wanted.username, &wanted.naf_id()?).await?)
                }
            };
            Ok(found.filter(|association| association.expiry() > now).ok_or(Refusal::UnknownBtid)?)
        };
        let association = self.cache.load_full().fill(id, now, limits.max_keys, fetch).await?;
        self.pace.lock().refund(&turn, limits, Instant::now());
        Ok(association)
    }

    /// Has a BSF make a push, and keeps its keys. Returns the GPI, and when the keys expire.
    pub async fn push(&self, wanted: Wanted<'_>, request: &PushRequest<'_>) -> Result<(Vec<u8>, i64), Failure> {
        let _room = self.pushing.try_acquire().map_err(|_| Failure::Unavailable("too many pushes are under way"))?;
        // Before a vector is spent.
        if self.ledger.count_pushes().await? >= wanted.settings.limits.max_pushes {
            return Err(Failure::Unavailable("too many pushed keys are in force"));
        }
        let (gpi, association) = self.supplier.push(wanted.settings, wanted.service, request).await?;
        pushed::keep(&self.ledger, &wanted.id(), &association).await?;
        Ok((gpi, association.expiry()))
    }

    /// Each key must be asked for again, even one that is on its way now.
    pub fn forget(&self) {
        self.cache.store(Arc::default());
    }

    pub fn sweep(&self, settings: &Settings, now: i64) {
        self.cache.load().sweep(now, settings.limits.max_keys);
        self.pace.lock().sweep(Instant::now());
    }

    pub fn cached(&self) -> usize {
        self.cache.load().len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values were worked out from docs/store.md with Python's hashlib.
    #[test]
    fn a_key_keeps_its_name_in_the_store() {
        let name = |gsid, username| hex::encode(id(gsid, [1, 0, 0, 0, 2], "app.example", username));
        assert_eq!(name(Some(1), "p.Ab"), "d1c95e8c3fc09739808753b1eec9460df991675bb71ad791cf7f5106a263105c");
        assert_eq!(name(None, "p.Ab"), "89397bbd87bac4ea5ea440b9c05a4dff6ff90d6239efef6424a0f99750021970");
        assert!(name(None, "Ab@BSF") == name(None, "Ab@bsf") && name(None, "Ab@bsf") != name(None, "ab@bsf"));
    }
}
