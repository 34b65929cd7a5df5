//! Why a UE's request does not reach the application.

use crate::ub::HeaderError;

/// Why a NAF turns a request down. None holds a key or an identity.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    /// The Authorization header is unusable (HTTP 400).
    #[error("Authorization: {0}")]
    Malformed(#[from] HeaderError),
    /// The UE has proved nothing (HTTP 401). The challenge that goes with it asks for a bootstrap (§5.2.4, §5.2.5).
    #[error("{0}")]
    Unproven(&'static str),
    /// A new bootstrap would not help (HTTP 403), and the NAF ends the connection (§5.2.2.1).
    #[error("{0}")]
    Forbidden(&'static str),
}
