//! The mark that a served request leaves.

/// Stands for one request, which is to be served once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket {
    /// When its nonce was made, in milliseconds of Unix time.
    pub issued: u64,
    /// It is stored as it is, so it must look random and tell nothing.
    pub id: [u8; 16],
    /// The `id` of a ticket of the same time whose use rules this one out. The two must have the same first octet.
    pub rival: Option<[u8; 16]>,
}
