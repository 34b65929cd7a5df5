//! Nonces that cost no memory until they are answered, and that every node on one store takes.
//!
//! A nonce is base64url of: the Unix time in milliseconds, 8 random octets, and the first half of the store's
//! signature on those and the service's FQDN. The other half never leaves, and names the nonce's uses in the store.
//!
//! A request that proves its key uses up its count. One that is refused sooner, or must wait for its key, uses up only
//! its own digest: a recording of it then opens nothing, and a forgery costs the real UE nothing.

use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gba::ua::Claim;
use gba::ub::DigestHeader;
use sha2::{Digest, Sha256};
use store::{Ledger, Ticket};
use tokio::sync::Semaphore;

use crate::failure::Failure;
use crate::settings::Limits;

/// Anybody can have a digest noted, so only so many are at the store at once, and proven requests pass the rest.
static UNPROVEN: Semaphore = Semaphore::const_new(64);

pub(crate) fn issue(ledger: &Ledger, fqdn: &str) -> String {
    let start = [now().to_be_bytes(), fastrand::u64(..).to_be_bytes()];
    let signature = ledger.sign(&[start.as_flattened(), fqdn.as_bytes()].concat());
    URL_SAFE_NO_PAD.encode([start.as_flattened(), &signature[..16]].concat())
}

/// One request's use of a nonce that we gave out.
pub(crate) struct Use {
    /// The same for every use of the nonce.
    pub nonce: [u8; 16],
    issued: u64,
    /// The names in the store of its count, and of its digest unless this request has put that there.
    count: [u8; 16],
    digest: Option<[u8; 16]>,
}

impl Use {
    /// If the nonce is still in force.
    pub fn of(claim: &Claim<'_>, ledger: &Ledger, fqdn: &str, limits: &Limits) -> Option<Self> {
        let found = Self::new([claim.nonce(), claim.username(), claim.response()], claim.count(), ledger, fqdn)?;
        // Another node's clock may be ahead.
        (u128::from(now().abs_diff(found.issued)) < limits.nonce_lifetime.as_millis()).then_some(found)
    }

    /// From a header that need not fit its request or this node's settings, since it may fit others.
    pub fn named_in(authorization: &str, ledger: &Ledger, spelling: impl FnOnce(&str) -> String) -> Option<Self> {
        let header = DigestHeader::parse(authorization).ok()?;
        let (count, (_, fqdn)) =
            (u32::from_str_radix(header.get("nc")?, 16).ok()?, header.get("realm")?.split_once('@')?);
        Self::new(
            [header.get("nonce")?, header.get("username")?, header.get("response")?],
            count,
            ledger,
            &spelling(fqdn),
        )
    }

    fn new([nonce, username, response]: [&str; 3], count: u32, ledger: &Ledger, fqdn: &str) -> Option<Self> {
        let mut octets = [0; 32];
        URL_SAFE_NO_PAD.decode_slice(nonce, &mut octets).ok().filter(|length| *length == octets.len())?;
        let (start, half) = (octets.first_chunk::<16>()?, octets.last_chunk()?);
        let signature = ledger.recognise(&[start, fqdn.as_bytes()].concat(), half)?;
        // With the username, so that one subscriber cannot use up the counts of another's nonce.
        let hasher = Sha256::new().chain_update(&signature[16..]).chain_update(count.to_be_bytes());
        let hash = hasher.chain_update(username).finalize();
        let (count, secret) = hash.split_first_chunk::<16>()?;
        let hasher = Sha256::new().chain_update(secret).chain_update(response.to_ascii_lowercase());
        let mut digest: [u8; 16] = *hasher.finalize().first_chunk()?;
        digest[0] = count[0];
        let issued = u64::from_be_bytes(*start.first_chunk()?);
        Some(Self { nonce: *start, issued, count: *count, digest: Some(digest) })
    }

    /// Keeps this digest from serving any other request, on any node.
    pub async fn spend_digest(&mut self, ledger: &Ledger, limits: &Limits) -> Result<(), Failure> {
        let Some(id) = self.digest else { return Ok(()) };
        let _room = UNPROVEN.acquire().await;
        spend(Ticket { issued: self.issued, id, rival: Some(self.count) }, ledger, limits).await?;
        self.digest = None;
        Ok(())
    }

    /// Of all who try, on any node, one succeeds.
    pub async fn spend_count(&self, ledger: &Ledger, limits: &Limits) -> Result<(), Failure> {
        spend(Ticket { issued: self.issued, id: self.count, rival: self.digest }, ledger, limits).await
    }
}

async fn spend(ticket: Ticket, ledger: &Ledger, limits: &Limits) -> Result<(), Failure> {
    let oldest = now().saturating_sub(limits.nonce_lifetime.as_millis() as u64);
    ledger.spend(ticket, oldest, limits.max_nonces).await?.then_some(()).ok_or(Failure::Stale)
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}
