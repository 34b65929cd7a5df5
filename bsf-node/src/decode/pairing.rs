//! Finds each answer's request, in bounded memory.

use std::hash::Hash;
use std::net::IpAddr;

use capture::Transport;
use foldhash::HashMap;

use super::source::Captured;

/// A map that forgets its older half when it is full.
pub(crate) struct Recent<K, V> {
    newer: HashMap<K, V>,
    older: HashMap<K, V>,
    /// What the newer half points to, in octets.
    size: usize,
}

/// The bounds of each half.
const MAX_ENTRIES: usize = 28_000;
const MAX_SIZE: usize = 6 << 20;

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self { newer: HashMap::default(), older: HashMap::default(), size: 0 }
    }
}

impl<K: Eq + Hash, V> Recent<K, V> {
    /// `size` is the memory that the entry keeps alive besides itself.
    pub(crate) fn insert(&mut self, key: K, value: V, size: usize) {
        if self.newer.len() >= MAX_ENTRIES || self.size > MAX_SIZE {
            (self.older, self.size) = (std::mem::take(&mut self.newer), 0);
        }
        self.size += size;
        self.older.remove(&key);
        self.newer.insert(key, value);
    }

    pub(crate) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.newer.get_mut(key).or_else(|| self.older.get_mut(key))
    }

    /// `size` tells what was said of the entry when it was inserted.
    fn remove(&mut self, key: &K, size: impl Fn(&V) -> usize) -> Option<V> {
        self.newer.remove(key).inspect(|value| self.size -= size(value)).or_else(|| self.older.remove(key))
    }
}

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
