//! The wire format of RFC 6733 §3 and §4.

mod avp;
mod builder;
mod fault;
mod index;
mod message;
mod result;
mod value;

pub(crate) use avp::is_identity;
pub use avp::{Avp, Avps};
pub use builder::MessageBuilder;
pub(crate) use builder::{put, put_avp};
pub use fault::Fault;
pub(crate) use index::Index;
pub use message::{Flags, Header, Message};
pub use result::ResultCode;
pub use value::{Address, Time, Value};

/// The length of a message header.
pub(crate) const HEADER_LENGTH: usize = 20;

/// The most that a 24-bit length field holds.
pub(crate) const MAX_LENGTH: usize = 0xFF_FFFF;

const fn padded(length: usize) -> usize {
    (length + 3) & !3
}

#[inline]
fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}
