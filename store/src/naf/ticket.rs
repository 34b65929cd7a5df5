//! The mark that a served request leaves.

/// Stands for one request, which is to be served once. The oldest sorts first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket {
    /// When its nonce was made, in milliseconds of Unix time.
    pub issued: u64,
    /// It is stored as it is, so it must look random and tell nothing.
    pub id: [u8; 16],
}
