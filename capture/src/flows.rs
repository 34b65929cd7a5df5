//! All the flows of a capture, within a budget of memory, and their events in the order of the frames.
//!
//! A flow with a hole waits for it to be filled. Meanwhile the later events of other flows wait too, so that an answer
//! never comes out before its request merely because something earlier was lost.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use etherparse::TcpSlice;
use foldhash::HashMap;

use crate::chunks::DataChunks;
use crate::event::{Sink, Traffic};
use crate::flow::Flow;
use crate::framer::Framer;
use crate::hop::{Hop, Stamp};
use crate::sequence::{Piece, Sequence};

/// Past this many flows, the half that was silent longest is forgotten.
const MAX_FLOWS: usize = 28_000;
/// For data out of order and the events behind it.
const MAX_WAITING: usize = 12 << 20;
/// For all that flows hold, unfinished messages included. The longest message, 16 MiB, fits.
const MAX_HELD: usize = 36 << 20;
const EVENT_OVERHEAD: usize = 256;
/// A hole is waited for until both have passed; an unknown start, only for the frames.
const PATIENCE: (u64, Duration) = (256, Duration::from_secs(10));

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    Addresses(Hop, u32),
    /// Ports and verification tag, which stay the same on every path of a multihomed association.
    Association(u16, u16, u32),
}

#[derive(Default)]
pub(crate) struct Flows {
    flows: HashMap<Key, Box<Flow>>,
    /// The flows that wait, by the frame of the piece that is next in line. One frame belongs to one flow.
    stalled: BTreeMap<u64, Key>,
    held: usize,
    out_of_order: usize,
    fresh: Vec<Traffic>,
    delayed: BTreeMap<(u64, u64), Traffic>,
    delayed_size: usize,
    serial: u64,
    pub wants_http: bool,
    pub encrypted: u64,
    pub encrypted_diameter: u64,
}

impl Flows {
    pub fn tcp(&mut self, hop: Hop, segment: &TcpSlice<'_>, stamp: Stamp) {
        let key = Key::Addresses(hop, 0);
        let number = segment.sequence_number().wrapping_add(segment.syn().into());
        if segment.syn() && self.flows.get(&key).is_none_or(|flow| flow.closed || !flow.sequence.may_start_at(number)) {
            self.open(key, Flow::new(hop, Sequence::new(number, true), self.wants_http), stamp);
        }
        // What a RST carries is a remark, not data.
        if !segment.payload().is_empty() && !segment.rst() {
            self.add(key, number, &Piece { stamp, hop, lane: 0, data: segment.payload() });
        }
        if (segment.fin() || segment.rst())
            && let Some(flow) = self.flows.get_mut(&key)
        {
            flow.closed = true;
        }
        if segment.fin() && self.wants_http {
            let end = number.wrapping_add(segment.payload().len() as u32);
            self.change(key, |flow, events| flow.end_at(end, events));
        }
    }

    pub fn sctp(&mut self, hop: Hop, tag: u32, chunks: &mut DataChunks<'_>, stamp: Stamp) {
        let mut key = Key::Association(hop.source.port(), hop.destination.port(), tag);
        // Generated captures use no tag, or one for both directions.
        let is_reply = |flow: &Flow| hop.source != hop.destination && flow.stream.hop == hop.reversed();
        if tag == 0 || self.flows.get(&key).is_some_and(|flow| is_reply(flow)) {
            key = Key::Addresses(hop, tag);
        }
        for chunk in chunks {
            self.add(key, chunk.tsn, &Piece { stamp, hop, lane: chunk.lane, data: chunk.data });
        }
    }

    /// Data that another program has put in order.
    pub fn unnumbered(&mut self, hop: Hop, data: &[u8], stamp: Stamp) {
        let key = Key::Addresses(hop, 0);
        if !self.flows.contains_key(&key) {
            self.open(key, Flow::new(hop, Sequence::new(0, false), self.wants_http), stamp);
        }
        self.change(key, |flow, events| {
            flow.last_frame = stamp.frame;
            flow.add_next(&Piece { stamp, hop, lane: 0, data }, events);
        });
    }

    /// Messages that belong to no connection.
    pub fn lone(&mut self, data: &[u8], stamp: Stamp) {
        let (mut framer, sink) = (Framer::default(), &mut self.sink(stamp));
        framer.is_diameter = true;
        framer.push(data, sink);
        framer.interrupt(sink);
    }

    /// For events of no connection, which take their place among the others.
    pub fn sink(&mut self, stamp: Stamp) -> Sink<'_> {
        Sink { stamp, hop: None, events: &mut self.fresh }
    }

    fn add(&mut self, key: Key, number: u32, piece: &Piece<&[u8]>) {
        if self.flows.get(&key).is_none_or(|flow| flow.sequence.is_foreign(number)) {
            self.open(key, Flow::new(piece.hop, Sequence::new(number, false), self.wants_http), piece.stamp);
        }
        self.change(key, |flow, events| {
            flow.last_frame = piece.stamp.frame;
            flow.add(number, piece, events);
        });
    }

    fn open(&mut self, key: Key, mut flow: Flow, stamp: Stamp) {
        self.close(key);
        if self.flows.len() >= MAX_FLOWS {
            self.close_oldest(MAX_FLOWS / 2);
        }
        flow.last_frame = stamp.frame;
        self.flows.insert(key, Box::new(flow));
    }

    fn close(&mut self, key: Key) {
        self.change(key, Flow::flush);
        if let Some(flow) = self.flows.remove(&key) {
            self.held -= flow.held();
            if flow.stream.is_encrypted() {
                self.encrypted += 1;
                self.encrypted_diameter += u64::from(flow.stream.is_meant_for_diameter());
            }
        }
    }

    fn close_oldest(&mut self, count: usize) {
        let mut keys: Vec<_> = self.flows.iter().map(|(key, flow)| (flow.last_frame, *key)).collect();
        keys.sort_unstable_by_key(|(last_frame, _)| *last_frame);
        keys.into_iter().take(count).for_each(|(_, key)| self.close(key));
    }

    /// Changes a flow, and keeps the books.
    fn change(&mut self, key: Key, change: impl FnOnce(&mut Flow, &mut Vec<Traffic>)) {
        let Some(flow) = self.flows.get_mut(&key) else { return };
        let books = |flow: &Flow| (flow.held(), flow.sequence.held(), flow.sequence.waiting_since().map(|at| at.frame));
        let before = books(flow);
        change(flow, &mut self.fresh);
        let after = books(flow);
        self.held = self.held + after.0 - before.0;
        self.out_of_order = self.out_of_order + after.1 - before.1;
        if before.2 != after.2 {
            if let Some(frame) = before.2 {
                self.stalled.remove(&frame);
            }
            self.stalled.extend(after.2.map(|frame| (frame, key)));
        }
    }

    /// Ends the waits that have lasted long enough, and hands over the events that nothing can come before.
    /// `idle` says that the next frame may be long in coming.
    pub fn release(&mut self, now: Stamp, idle: bool, ready: &mut VecDeque<Traffic>) {
        if self.stalled.is_empty() && self.delayed.is_empty() && self.held <= MAX_HELD {
            ready.extend(self.fresh.drain(..));
            return;
        }
        while self.held > MAX_HELD && self.stalled.is_empty() && !self.flows.is_empty() {
            self.close_oldest(self.flows.len().div_ceil(2));
        }
        loop {
            self.hand_over(ready);
            match self.stalled.first_key_value() {
                Some((_, &key)) if self.has_waited_enough(key, now, idle) => self.change(key, Flow::give_up),
                _ => break,
            }
        }
    }

    fn has_waited_enough(&self, key: Key, now: Stamp, idle: bool) -> bool {
        let Some(sequence) = self.flows.get(&key).map(|flow| &flow.sequence) else { return false };
        let Some(since) = sequence.waiting_since() else { return false };
        let patience_spent =
            (idle || now.frame - since.frame > PATIENCE.0) && (!sequence.is_started() || now.since(since) > PATIENCE.1);
        patience_spent || self.out_of_order + self.delayed_size > MAX_WAITING || self.held > MAX_HELD
    }

    /// The capture has ended.
    pub fn finish(&mut self, ready: &mut VecDeque<Traffic>) {
        self.close_oldest(self.flows.len());
        self.hand_over(ready);
    }

    fn hand_over(&mut self, ready: &mut VecDeque<Traffic>) {
        let place = |event: &Traffic| match event {
            Traffic::Diameter(message) => (message.frame, message.bytes.len() + EVENT_OVERHEAD),
            Traffic::Http(message) => (message.frame, message.size() + EVENT_OVERHEAD),
            Traffic::Warning(warning) => (warning.frame.unwrap_or_default(), EVENT_OVERHEAD),
        };
        for event in self.fresh.drain(..) {
            let (frame, size) = place(&event);
            (self.serial, self.delayed_size) = (self.serial + 1, self.delayed_size + size);
            self.delayed.insert((frame, self.serial), event);
        }
        let limit = self.stalled.first_key_value().map_or(u64::MAX, |(frame, _)| *frame);
        while let Some(entry) = self.delayed.first_entry().filter(|entry| entry.key().0 <= limit) {
            let event = entry.remove();
            self.delayed_size -= place(&event).1;
            ready.push_back(event);
        }
    }
}
