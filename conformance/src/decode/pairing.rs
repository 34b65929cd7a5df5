//! Finds each answer's request, in bounded memory.

use std::net::IpAddr;

use capture::Transport;

use super::source::Captured;
use crate::recent::Recent;

/// A connection, as the sender of a request sees it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Connection {
    /// An SCTP answer may take another path than its request, so there only the ports count.
    addresses: Option<[IpAddr; 2]>,
    ports: [u16; 2],
}

impl Connection {
    pub(crate) fn of(captured: &Captured) -> Option<Self> {
        let hop = captured.hop.map(|hop| if captured.message.is_request() { hop } else { hop.reversed() })?;
        let ends = [hop.source, hop.destination];
        Some(Self {
            addresses: (hop.transport == Transport::Tcp).then(|| ends.map(|end| end.ip())),
            ports: ends.map(|end| end.port()),
        })
    }

    pub(crate) fn reversed(self) -> Self {
        Self { addresses: self.addresses.map(|[a, b]| [b, a]), ports: [self.ports[1], self.ports[0]] }
    }
}

/// Keeps a `T` for each request that awaits its answer.
pub(crate) struct Pairing<T>(Recent<(Option<Connection>, [u32; 3]), (T, usize)>);

impl<T> Default for Pairing<T> {
    fn default() -> Self {
        Self(Recent::default())
    }
}

impl<T> Pairing<T> {
    fn key(captured: &Captured) -> (Option<Connection>, [u32; 3]) {
        let header = captured.message.header();
        (Connection::of(captured), [header.hop_by_hop, header.end_to_end, header.command])
    }

    /// `size` is the memory that `kept` keeps alive.
    pub(crate) fn request(&mut self, request: &Captured, size: usize, kept: T) {
        self.0.insert(Self::key(request), (kept, size), size);
    }

    pub(crate) fn answer(&mut self, answer: &Captured) -> Option<T> {
        Some(self.0.remove(&Self::key(answer), |(_, size)| *size)?.0)
    }
}
