//! The security associations that pushes made (TS 33.223 §5.2.3), in the store.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gba::ua::Association;
use store::Ledger;

use crate::failure::Failure;

/// No B-TID begins so: base64 has no full stop.
const PREFIX: &str = "p.";

/// Unique within the NAF (§4.3.10), and no clue to the subscriber. It is short, to leave room in a short message.
pub(crate) fn new_ptid() -> Result<String, Failure> {
    let mut random = [0; 15];
    getrandom::fill(&mut random).map_err(|_| Failure::Unavailable("the system gives no random numbers"))?;
    Ok(format!("{PREFIX}{}", URL_SAFE_NO_PAD.encode(random)))
}

pub(super) fn is_ptid(username: &str) -> bool {
    username.starts_with(PREFIX) && !username.contains('@')
}

pub(super) async fn keep(ledger: &Ledger, id: &[u8; 32], association: &Association) -> Result<(), Failure> {
    let expires = association.expiry().try_into().unwrap_or(0);
    Ok(ledger.keep_push(&hex::encode(id), &association.to_record(), expires).await?)
}

pub(super) async fn find(ledger: &Ledger, id: &[u8; 32]) -> Result<Option<Association>, Failure> {
    let record = ledger.find_push(&hex::encode(id)).await?;
    // Not "unknown": a node of a later release may well read the record.
    let read = record.map(|record| Association::from_record(&record)).transpose();
    read.map_err(|_| Failure::Unavailable("a stored key is damaged, or was written by a later release"))
}
