//! The store in GBA's terms: challenges, bootstraps and TMPIs.

use std::sync::Arc;
use std::time::Duration;

use gba::ub::{Bootstrap, Challenge, Confirmation, Tmpi, UnreadableRecord};
use gba::{Btid, Impi, Refusal};
use meter::unix_now;
use store::{Entry, Kind, Place, Store, Unavailable};

pub struct Bootstraps(Arc<Store>);

/// Room for one challenge.
pub struct Room<'a>(Place<'a>, Duration);

impl Room<'_> {
    pub async fn keep(self, challenge: &Challenge) -> Result<(), Refusal> {
        self.0.fill(challenge.nonce(), challenge.to_record(), self.1).await.map_err(unavailable)
    }
}

impl Bootstraps {
    pub fn new(store: Arc<Store>) -> Self {
        Self(store)
    }

    pub(crate) fn are_shared(&self) -> bool {
        self.0.is_shared()
    }

    /// Fails if no Ks could be ended now.
    pub(crate) async fn check(&self) -> Result<(), Refusal> {
        self.0.check_removal().await.map_err(unavailable)
    }

    /// Room for a challenge that stays open for `lifetime`, unless `limit` are open.
    pub(crate) async fn reserve(&self, limit: usize, lifetime: Duration) -> Result<Option<Room<'_>>, Refusal> {
        Ok(self.0.reserve(limit, lifetime).await.map_err(unavailable)?.map(|place| Room(place, lifetime)))
    }

    pub(crate) async fn take_challenge(&self, nonce: &str) -> Result<Option<Challenge>, Refusal> {
        let record = self.0.take_challenge(nonce).await.map_err(unavailable)?;
        record.map(|record| Challenge::from_record(&record).map_err(unreadable)).transpose()
    }

    /// Supersedes the subscriber's bootstrap and TMPI.
    pub async fn confirm(&self, done: &Confirmation, tmpi_lifetime: Duration) -> Result<(), Refusal> {
        let (impi, expires) = (done.bootstrap.impi().as_str(), done.bootstrap.expiry().max(0) as u64);
        // First, so that a failure leaves the earlier key in force. A UE recovers from a lost TMPI by itself.
        let tmpi = async {
            match &done.tmpi {
                Some(tmpi) => {
                    let expires = expires.max(unix_now() + tmpi_lifetime.as_secs());
                    self.0.replace(Kind::Tmpi, Entry { impi, alias: tmpi.as_str(), value: &[], expires }).await
                }
                None => self.0.remove(Kind::Tmpi, impi).await,
            }
        };
        let entry = Entry { impi, alias: &alias(&done.btid), value: &done.bootstrap.to_record(), expires };
        self.0.replace_after(tmpi, Kind::Bootstrap, entry).await.map_err(unavailable)
    }

    pub(crate) async fn find(&self, btid: &Btid) -> Result<Option<Bootstrap>, Refusal> {
        let found = self.0.find(Kind::Bootstrap, &alias(btid)).await.map_err(unavailable)?;
        found.map(|found| Bootstrap::from_record(&found.value).map_err(unreadable)).transpose()
    }

    pub(crate) async fn resolve(&self, tmpi: &Tmpi) -> Result<Option<Impi>, Refusal> {
        let found = self.0.find(Kind::Tmpi, tmpi.as_str()).await.map_err(unavailable)?;
        found.map(|found| Impi::new(found.impi).map_err(|_| unreadable(UnreadableRecord))).transpose()
    }

    /// Ends the subscriber's Ks and runs `record`, or leaves the Ks if either fails. The TMPI stays: it is in the ME,
    /// and the card's loss of Ks does not touch it.
    pub(crate) async fn invalidate(
        &self,
        impi: &Impi,
        record: impl FnOnce() -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        self.0.remove_with(Kind::Bootstrap, impi.as_str(), record).await.map_err(unavailable)?
    }
}

/// The BSF's name ignores case; the base64 before it does not.
fn alias(btid: &Btid) -> String {
    let mut alias = btid.as_str().to_owned();
    let domain = alias.len() - btid.domain().map_or(0, str::len);
    alias[domain..].make_ascii_lowercase();
    alias
}

fn unavailable(error: Unavailable) -> Refusal {
    tracing::warn!(reason = %error, "a request needed the store");
    Refusal::StoreUnreachable
}

/// Not "unknown": a node of a later release may well read the record.
fn unreadable(error: UnreadableRecord) -> Refusal {
    tracing::warn!(reason = %error, "a request needed the store");
    Refusal::StoreUnreachable
}
