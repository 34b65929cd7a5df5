//! Nonces that cost no memory until they are answered, and that every node on one store takes.
//!
//! A nonce is base64url of: the Unix time in milliseconds, 8 random octets, and the first half of the store's
//! signature on those and the service's FQDN. The other half never leaves, and names the nonce's uses in the store.

use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gba::ua::Claim;
use sha2::{Digest, Sha256};
use store::{Ledger, Ticket};

use crate::failure::Failure;
use crate::settings::Limits;

pub(crate) fn issue(ledger: &Ledger, fqdn: &str) -> String {
    let start = [now().to_be_bytes(), fastrand::u64(..).to_be_bytes()];
    let signature = ledger.sign(&[start.as_flattened(), fqdn.as_bytes()].concat());
    URL_SAFE_NO_PAD.encode([start.as_flattened(), &signature[..16]].concat())
}

/// One request's use of a nonce that we gave out lately.
pub(crate) struct Use {
    /// The same for every use of the nonce.
    pub nonce: [u8; 16],
    ticket: Ticket,
}

impl Use {
    pub fn of(claim: &Claim<'_>, ledger: &Ledger, fqdn: &str, limits: &Limits) -> Option<Self> {
        let mut octets = [0; 32];
        URL_SAFE_NO_PAD.decode_slice(claim.nonce(), &mut octets).ok().filter(|length| *length == octets.len())?;
        let (start, half) = (octets.first_chunk::<16>()?, octets.last_chunk()?);
        let issued = u64::from_be_bytes(*start.first_chunk()?);
        // Another node's clock may be ahead.
        if u128::from(now().abs_diff(issued)) >= limits.nonce_lifetime.as_millis() {
            return None;
        }
        let signature = ledger.recognise(&[start, fqdn.as_bytes()].concat(), half)?;
        // With the username, so that one subscriber cannot use up the counts of another's nonce.
        let hasher = Sha256::new().chain_update(&signature[16..]).chain_update(claim.count().to_be_bytes());
        let id = *hasher.chain_update(claim.username()).finalize().first_chunk()?;
        Some(Self { nonce: *start, ticket: Ticket { issued, id } })
    }

    /// Of all who try, on any node, one succeeds.
    pub async fn spend(&self, ledger: &Ledger, limits: &Limits) -> Result<(), Failure> {
        let oldest = now().saturating_sub(limits.nonce_lifetime.as_millis() as u64);
        ledger.spend(self.ticket, oldest, limits.max_nonces).await?.then_some(()).ok_or(Failure::Stale)
    }
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}
