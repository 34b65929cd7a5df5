//! Text as people write and save it: files, values with units, errors with advice, and other people's text made safe to show.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

pub mod error;
mod file;
mod safe;
mod values;

pub use self::file::{decode, read, read_octets};
pub use self::safe::{is_unsafe, safe, safe_json, safe_octets};
pub use self::values::{AddressRange, HostName, Interval, Pause, Size};
