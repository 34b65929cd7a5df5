//! Where and when something was seen.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

/// One direction of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    /// The sender.
    pub source: SocketAddr,
    /// The receiver.
    pub destination: SocketAddr,
    /// What carried the message.
    pub transport: Transport,
}

impl Hop {
    /// The other direction.
    #[must_use]
    pub fn reversed(self) -> Self {
        Self { source: self.destination, destination: self.source, ..self }
    }
}

impl fmt::Display for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} -> {}", self.transport.name(), self.source, self.destination)
    }
}

/// The transports of RFC 6733 §2.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transport {
    /// TCP.
    Tcp,
    /// SCTP, bare or inside UDP (RFC 6951).
    Sctp,
}

impl Transport {
    /// `tcp` or `sctp`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tcp => "tcp",
            Self::Sctp => "sctp",
        }
    }
}

/// When a frame was seen.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stamp {
    pub frame: u64,
    pub time: Option<Duration>,
}

impl Stamp {
    /// The capture time that has passed since `earlier`.
    pub fn since(self, earlier: Self) -> Duration {
        self.time.zip(earlier.time).map_or(Duration::ZERO, |(now, then)| now.saturating_sub(then))
    }
}
