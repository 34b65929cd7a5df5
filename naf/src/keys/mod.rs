//! Finding the key that a username stands for: in memory, in the store if it was pushed, or at a BSF.

mod cache;
mod home;
mod pace;
mod pushed;
mod supplier;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use gba::ua::Association;
use gba::{NafId, PushRequest, Refusal};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use store::Ledger;
use tokio::sync::Semaphore;

use self::cache::Cache;
use self::home::Home;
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
/// For a BSF's rate to recover once those who miss have given way.
const RESPITE: Duration = Duration::from_millis(500);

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

    /// Its name in memory. A key no longer counts after a reload that would have it asked for elsewhere, or otherwise.
    fn cache_id(&self, origin: Origin<'_>) -> [u8; 32] {
        let Origin::Bsf(home) = origin else { return self.id() };
        let realm = if let Home::Realm(realm) = home { realm } else { "" };
        let hasher = Sha256::new().chain_update(self.id()).chain_update([u8::from(self.service.takes_uicc_key())]);
        hasher.chain_update(realm).finalize().into()
    }
}

/// Stands for a key and its USS. It names pushed keys in the store, so it must never change.
fn id(gsid: Option<u32>, protocol: [u8; 5], fqdn: &str, username: &str) -> [u8; 32] {
    let gsid = gsid.map_or(u64::MAX, u64::from).to_be_bytes();
    // The BSF's name ignores case; the base64 before it does not.
    let (user, domain) = username.split_at(username.rfind('@').unwrap_or(username.len()));
    let hasher = Sha256::new().chain_update(gsid).chain_update(protocol).chain_update(fqdn).chain_update([0]);
    hasher.chain_update(user).chain_update(domain.to_ascii_lowercase()).finalize().into()
}

/// Where a key is to be had.
#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    Pushed,
    Bsf(Home<'a>),
}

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

    /// Fails for a username that needs no look-up to be refused.
    pub fn origin<'a>(&self, wanted: Wanted<'a>) -> Result<Origin<'a>, Failure> {
        if pushed::is_ptid(wanted.username) {
            return Ok(Origin::Pushed);
        }
        let home = self.supplier.homes(wanted.settings, wanted.service, false).of(wanted.username)?;
        Ok(Origin::Bsf(home.ok_or(Refusal::UnknownBtid)?))
    }

    /// The key if it is in memory.
    pub fn known(&self, wanted: Wanted<'_>, origin: Origin<'_>, now: i64) -> Option<Arc<Association>> {
        self.cache.load().get(&wanted.cache_id(origin), now)
    }

    /// Only Zn is paced. Elsewhere a miss costs one read of the store and none of any rate, and a queue would only keep
    /// out those who share an address with a flood.
    pub async fn fetch(
        &self,
        client: Client,
        wanted: Wanted<'_>,
        origin: Origin<'_>,
        now: i64,
    ) -> Result<Arc<Association>, Failure> {
        // Taken now, so that a reload during the wait forgets this key too.
        let (cache, limits) = (self.cache.load_full(), &wanted.settings.limits);
        let fill = || cache.fill(wanted.cache_id(origin), now, limits.max_keys, self.look_up(wanted, origin, now));
        if !matches!(origin, Origin::Bsf(Home::Realm(_))) {
            return fill().await;
        }
        let turn = self.wait_for_turn(client, wanted.settings).await?;
        let mut fetched = fill().await;
        if matches!(fetched, Err(Failure::Busy)) && self.pace.lock().make_way(&turn, Instant::now()) {
            tokio::time::sleep(RESPITE).await;
            fetched = fill().await;
        }
        match fetched {
            Ok(_) => self.pace.lock().hit(&turn, limits, Instant::now()),
            Err(Failure::Unknown(_) | Failure::Denied(_)) => self.pace.lock().miss(&turn, Instant::now()),
            Err(_) => {}
        }
        fetched
    }

    async fn wait_for_turn(&self, client: Client, settings: &Settings) -> Result<pace::Turn, Failure> {
        let booked = self.pace.lock().book(client, &settings.limits, Instant::now());
        if booked.as_ref().is_ok_and(|turn| turn.wait.is_zero()) {
            return booked;
        }
        self.held_back.fetch_add(1, Relaxed);
        let turn = booked?;
        tokio::time::sleep(turn.wait).await;
        if self.pace.lock().has_lapsed(&turn, Instant::now()) { Err(Failure::Busy) } else { Ok(turn) }
    }

    async fn look_up(&self, wanted: Wanted<'_>, origin: Origin<'_>, now: i64) -> Result<Association, Failure> {
        let room = tokio::time::timeout(wanted.service.timeout, self.lookups.acquire()).await;
        let _room = room.map_err(|_| Failure::Unavailable("the BSF is busy"))?;
        let found = match origin {
            Origin::Pushed => pushed::find(&self.ledger, &wanted.id()).await?,
            Origin::Bsf(home) => {
                let Wanted { settings, service, username, .. } = wanted;
                Some(self.supplier.key(settings, service, (username, home), &wanted.naf_id()?).await?)
            }
        };
        Ok(found.filter(|association| association.expiry() > now).ok_or(Refusal::UnknownBtid)?)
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
