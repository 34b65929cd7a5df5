//! What goes into the store and comes out of it.

use std::time::{Duration, SystemTime};

use zeroize::Zeroizing;

/// Octets that hold keys.
pub type Secret = Zeroizing<Vec<u8>>;

/// The store cannot be reached, or cannot be written; the text says which. It is never the same as "not found".
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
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
    /// `memory`, `redis`, `redis-cluster` or `redis-sentinel`.
    pub kind: &'static str,
    pub reachable: bool,
    /// Every primary is within reach and takes new entries.
    pub writable: bool,
    /// Operations that ended in [`Unavailable`].
    pub failures: u64,
    /// Those of them that found the store within reach, but unable to write.
    pub refused_writes: u64,
    /// Entries that no key opened, or that are of a later format.
    pub unreadable: u64,
    /// Known only in memory.
    pub bootstraps: Option<usize>,
    /// Known only in memory.
    pub open_challenges: Option<usize>,
}

/// The identifier of a subscriber's entries.
pub(crate) fn subscriber(impi: &str) -> String {
    gba::Impi::new(impi).map_or_else(|_| impi.into(), |impi| impi.subscriber().as_str().into())
}

/// The identifier that release 0.1.0 gave to an IMPI outside ASCII, where it differs: it folded the case of ASCII
/// letters only, and looked for an IMSI before it normalised.
pub(crate) fn former_subscriber(impi: &str) -> Option<String> {
    let parsed = gba::Impi::new(impi).ok().filter(|_| !impi.is_ascii())?;
    Some(String::from_utf8_lossy(&parsed.normalised()).to_ascii_lowercase())
        .filter(|former| *former != subscriber(impi))
}

pub(crate) fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
