//! Sealed entries that expire, in memory or in Redis: open challenges, and each subscriber's bootstrap and TMPI.
//! The store deals in names and octets, and knows nothing of what they mean. docs/store.md gives the format.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

mod connection;
mod entry;
mod hints;
mod keys;
mod memory;
mod naf;
mod shared;
mod store;
#[cfg(test)]
mod tests;

pub use self::connection::{Layout, Server, ServerSettings, ServerTls};
pub use self::entry::{Entry, Found, Kind, Secret, Status, Unavailable};
pub use self::keys::Keys;
pub use self::naf::{Ledger, Ticket};
pub use self::store::{Place, Store};
