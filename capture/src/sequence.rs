//! Puts TCP segments or SCTP chunks in order, once each.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::hop::{Hop, Stamp, Transport};

/// What a waiting piece costs besides its octets.
const OVERHEAD: usize = 256;
/// How many gaps are remembered, in case their data comes after all.
const MAX_GAPS: usize = 16;
/// Data further than this before the first ever seen belongs to a new connection on the same ports.
const MAX_LATENESS: u64 = 1 << 20;
/// Positions start here, so that earlier numbers have one too.
const ORIGIN: u64 = 1 << 32;

/// A TCP segment's data, or an SCTP chunk's.
pub(crate) struct Piece<D> {
    pub stamp: Stamp,
    pub hop: Hop,
    pub lane: u16,
    pub data: D,
}

impl<D: AsRef<[u8]>> Piece<D> {
    /// How many numbers it takes: TCP counts octets, and SCTP chunks.
    fn span(&self) -> u64 {
        match self.hop.transport {
            Transport::Tcp => self.data.as_ref().len() as u64,
            Transport::Sctp => 1,
        }
    }

    /// The part of it that has the positions `part`, if it starts at `start`.
    fn part(&self, start: u64, part: &Range<u64>) -> Piece<&[u8]> {
        let data = match self.hop.transport {
            Transport::Tcp => &self.data.as_ref()[(part.start - start) as usize..(part.end - start) as usize],
            Transport::Sctp => self.data.as_ref(),
        };
        Piece { stamp: self.stamp, hop: self.hop, lane: self.lane, data }
    }
}

/// What comes out, in order.
pub(crate) enum Delivery<'a> {
    Next(Piece<&'a [u8]>),
    /// So many numbers before this piece have been given up.
    Gap(u64, Stamp, Hop),
    /// Data from a gap that had been given up, with its positions.
    Late(Piece<&'a [u8]>, Range<u64>),
}

/// Positions are sequence numbers that do not wrap.
pub(crate) struct Sequence {
    first: u64,
    next: u64,
    /// Without a handshake the start is unknown at first: an earlier piece may yet come.
    started: bool,
    waiting: BTreeMap<u64, Piece<Vec<u8>>>,
    gaps: Vec<Range<u64>>,
    held: usize,
}

impl Sequence {
    pub fn new(number: u32, started: bool) -> Self {
        let first = ORIGIN + u64::from(number);
        Self { first, next: first, started, waiting: BTreeMap::new(), gaps: Vec::new(), held: 0 }
    }

    fn position(&self, number: u32) -> u64 {
        self.next.saturating_add_signed(number.wrapping_sub(self.next as u32).cast_signed().into())
    }

    pub fn held(&self) -> usize {
        self.held
    }

    pub fn is_started(&self) -> bool {
        self.started
    }

    /// Whether data at `number` may have been seen before.
    pub fn may_repeat(&self, number: u32) -> bool {
        self.position(number) < self.next || !self.waiting.is_empty()
    }

    /// Whether everything before `number` has been delivered.
    pub fn has_reached(&self, number: u32) -> bool {
        self.started && self.position(number) == self.next
    }

    /// Whether a stream that starts at `number` can be this one.
    pub fn may_start_at(&self, number: u32) -> bool {
        u64::from((self.first as u32).wrapping_sub(number)) < MAX_LATENESS
    }

    /// Whether data at `number` is too early to be of this stream.
    pub fn is_foreign(&self, number: u32) -> bool {
        self.position(number) + MAX_LATENESS < self.first
    }

    /// When the piece that is next in line came.
    pub fn waiting_since(&self) -> Option<Stamp> {
        self.waiting.first_key_value().map(|(_, piece)| piece.stamp)
    }

    pub fn add(&mut self, number: u32, piece: &Piece<&[u8]>, deliver: &mut impl FnMut(Delivery<'_>)) {
        let start = self.position(number);
        if !self.started || start > self.next {
            self.first = self.first.min(start);
            if self.waiting.get(&start).is_none_or(|known| known.data.len() < piece.data.len()) {
                let Piece { stamp, hop, lane, data } = *piece;
                let replaced = self.waiting.insert(start, Piece { stamp, hop, lane, data: data.to_vec() });
                self.held += data.len() + OVERHEAD;
                self.held -= replaced.map_or(0, |piece| piece.data.len() + OVERHEAD);
            }
            return;
        }
        if start < self.next {
            self.fill_gaps(start, piece, deliver);
        }
        self.pass(start, piece, deliver);
        self.drain(deliver);
    }

    /// Stops waiting for what is missing before the piece that is next in line.
    pub fn give_up(&mut self, deliver: &mut impl FnMut(Delivery<'_>)) {
        let Some((&start, piece)) = self.waiting.first_key_value() else { return };
        if self.started {
            deliver(Delivery::Gap(start - self.next, piece.stamp, piece.hop));
        }
        self.remember(if self.started { self.next } else { 0 }..start);
        (self.next, self.started) = (start, true);
        self.drain(deliver);
    }

    fn pass(&mut self, start: u64, piece: &Piece<impl AsRef<[u8]>>, deliver: &mut impl FnMut(Delivery<'_>)) {
        let fresh = self.next..start + piece.span();
        if !fresh.is_empty() {
            deliver(Delivery::Next(piece.part(start, &fresh)));
            self.next = fresh.end;
        }
    }

    fn drain(&mut self, deliver: &mut impl FnMut(Delivery<'_>)) {
        while let Some(entry) = self.waiting.first_entry().filter(|entry| *entry.key() <= self.next) {
            let (start, piece) = entry.remove_entry();
            self.held -= piece.data.len() + OVERHEAD;
            self.pass(start, &piece, deliver);
            if self.waiting.is_empty() {
                // An emptied map keeps its last node, which is large beside an idle connection.
                self.waiting = BTreeMap::new();
            }
        }
    }

    fn fill_gaps(&mut self, start: u64, piece: &Piece<&[u8]>, deliver: &mut impl FnMut(Delivery<'_>)) {
        for gap in std::mem::take(&mut self.gaps) {
            let filled = gap.start.max(start)..gap.end.min(start + piece.span());
            if filled.is_empty() {
                self.remember(gap);
            } else {
                self.remember(gap.start..filled.start);
                self.remember(filled.end..gap.end);
                deliver(Delivery::Late(piece.part(start, &filled), filled));
            }
        }
    }

    fn remember(&mut self, gap: Range<u64>) {
        if !gap.is_empty() {
            if self.gaps.len() == MAX_GAPS {
                self.gaps.remove(0);
            }
            self.gaps.push(gap);
        }
    }
}
