//! What goes into the store and comes out of it.

use std::borrow::Cow;
use std::time::{Duration, SystemTime};

use zeroize::Zeroizing;

/// Octets that hold keys.
pub type Secret = Zeroizing<Vec<u8>>;

/// The store is out of reach, so nothing is known of the entry asked for. It is never the same as "not found".
#[derive(Debug, thiserror::Error)]
#[error("the store cannot be used: {0}")]
pub struct Unavailable(pub(crate) String);

/// What a subscriber has at most one of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// Found by its B-TID.
    Bootstrap,
    /// Found by the TMPI; it has no value beyond its owner.
    Tmpi,
}

/// A subscriber's entry, and the alias by which it is found.
pub struct Entry<'a> {
    pub impi: &'a str,
    pub alias: &'a str,
    pub value: &'a [u8],
    /// Unix time.
    pub expires: u64,
}

/// An entry that is neither expired nor superseded.
pub struct Found {
    pub impi: String,
    pub value: Secret,
}

/// What the store can tell without asking a server.
#[derive(Debug)]
pub struct Status {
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

/// One name for all the ways in which an HSS may let a card be named: its IMSI, if the IMPI is derived from that, and
/// otherwise the IMPI as the KDF has it, in lower case.
pub(crate) fn subscriber(impi: &str) -> Cow<'_, str> {
    let Ok(parsed) = gba::Impi::new(impi) else { return impi.into() };
    if let Some(imsi) = parsed.derived_imsi() {
        return impi[..imsi.len()].into();
    }
    if impi.bytes().all(|octet| octet.is_ascii() && !octet.is_ascii_uppercase()) {
        return impi.into();
    }
    String::from_utf8_lossy(&parsed.normalised()).to_ascii_lowercase().into()
}

pub(crate) fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
