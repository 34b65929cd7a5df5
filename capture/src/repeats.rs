//! Tells a retransmission from other data under the same number.
//!
//! Scripts that wrap logged messages in headers, and captures joined from such files, make their TSNs and sequence
//! numbers up. Taken at their word, those numbers would hide all messages but the first.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use crate::hop::Transport;

/// So many of the latest pieces are remembered, besides the first.
const RECENT: usize = 31;
/// A Diameter header.
const HEAD: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fingerprint {
    number: u32,
    length: u16,
    /// Whether it is one whole Diameter message, by its length.
    is_message: bool,
    /// TCP may cut a retransmission differently, so only the start of a segment is sure to be the same.
    head: Option<u16>,
    whole: u32,
}

impl Fingerprint {
    pub fn of(number: u32, data: &[u8]) -> Self {
        let head = data.first_chunk::<HEAD>().filter(|head| head[0] == 1);
        let is_message = head.is_some_and(|head| head[1..4] == (data.len() as u32).to_be_bytes()[1..]);
        let head = head.map(|head| digest(head) as u16);
        Self { number, length: data.len() as u16, is_message, head, whole: digest(data) as u32 }
    }

    fn contradicts(&self, earlier: &Self, transport: Transport) -> bool {
        let distance = self.number.wrapping_sub(earlier.number);
        match transport {
            Transport::Sctp => distance == 0 && self != earlier,
            Transport::Tcp if self.is_message && earlier.is_message => {
                distance < earlier.length.into() && self != earlier
            }
            Transport::Tcp => distance == 0 && self.head.zip(earlier.head).is_some_and(|(now, then)| now != then),
        }
    }
}

pub(crate) fn digest(data: &[u8]) -> u64 {
    FixedState::default().hash_one(data)
}

/// The first piece of a flow, and its latest.
#[derive(Default)]
pub(crate) struct Seen(VecDeque<Fingerprint>);

impl Seen {
    pub fn held(&self) -> usize {
        self.0.capacity() * size_of::<Fingerprint>()
    }

    pub fn is_contradicted_by(&self, piece: &Fingerprint, transport: Transport) -> bool {
        self.0.iter().any(|earlier| piece.contradicts(earlier, transport))
    }

    pub fn is_latest(&self, piece: &Fingerprint) -> bool {
        self.0.back() == Some(piece)
    }

    pub fn add(&mut self, piece: Fingerprint) {
        if self.0.len() > RECENT {
            self.0.swap_remove_front(1);
        }
        self.0.push_back(piece);
    }
}
