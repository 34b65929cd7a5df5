//! One direction of a TCP connection or an SCTP association.

use crate::event::{Problem, Sink, Traffic};
use crate::framer::Framer;
use crate::hop::{Hop, Stamp, Transport};
use crate::http::HttpFramer;
use crate::repeats::{Fingerprint, Seen};
use crate::sequence::{Delivery, Piece, Sequence};

/// Interleaved SCTP streams (RFC 8260) beyond this many share a framer.
const MAX_LANES: u16 = 64;
/// RFC 6733 §11.4 and its errata.
const DIAMETER_PORTS: [u16; 3] = [3868, 5658, 5868];

pub(crate) struct Flow {
    pub sequence: Sequence,
    pub stream: Stream,
    /// The last frame that named it.
    pub last_frame: u64,
    /// A FIN or RST was seen.
    pub closed: bool,
    /// The sequence number of the FIN.
    end: Option<u32>,
    seen: Seen,
    /// One number has stood for different data, so the order of the capture is all there is to go by.
    numbers_made_up: bool,
}

/// What becomes of the data once it is in order.
pub(crate) struct Stream {
    pub hop: Hop,
    /// The latest frame among the pieces so far: only then was everything up to here known.
    stamp: Stamp,
    lanes: Vec<Framer>,
    http: Option<Box<HttpFramer>>,
    /// For data that came after its gap was given up, with the position where that data ended.
    late: Option<Box<(Framer, u64)>>,
    /// Missing, and not yet reported because the stream has not shown Diameter.
    missing: u64,
}

impl Flow {
    pub fn new(hop: Hop, sequence: Sequence, wants_http: bool) -> Self {
        let http = (wants_http && hop.transport == Transport::Tcp).then(Box::default);
        let stream = Stream { hop, stamp: Stamp::default(), lanes: Vec::new(), http, late: None, missing: 0 };
        Self {
            sequence,
            stream,
            last_frame: 0,
            closed: false,
            end: None,
            seen: Seen::default(),
            numbers_made_up: false,
        }
    }

    pub fn add(&mut self, number: u32, piece: &Piece<&[u8]>, events: &mut Vec<Traffic>) {
        let print = Fingerprint::of(number, piece.data);
        if self.sequence.may_repeat(number) && self.seen.is_contradicted_by(&print, piece.hop.transport) {
            self.numbers_made_up = true;
            self.stop_waiting(events);
        }
        if !self.numbers_made_up {
            self.sequence.add(number, piece, &mut |delivery| self.stream.take(delivery, events));
        } else if !self.seen.is_latest(&print) {
            self.add_next(piece, events);
        }
        self.seen.add(print);
        self.check_end(events);
    }

    /// Takes a piece as the next, whatever its number.
    pub fn add_next(&mut self, piece: &Piece<&[u8]>, events: &mut Vec<Traffic>) {
        if let Some(framer) = self.stream.lanes.get_mut(usize::from(piece.lane % MAX_LANES)) {
            framer.yield_to(piece.data, &mut Sink { stamp: piece.stamp, hop: Some(piece.hop), events });
        }
        self.stream.take(Delivery::Next(Piece { ..*piece }), events);
    }

    pub fn give_up(&mut self, events: &mut Vec<Traffic>) {
        self.sequence.give_up(&mut |delivery| self.stream.take(delivery, events));
        self.check_end(events);
    }

    /// A FIN says that the stream ends before `number`.
    pub fn end_at(&mut self, number: u32, events: &mut Vec<Traffic>) {
        self.end = Some(number);
        self.check_end(events);
    }

    fn check_end(&mut self, events: &mut Vec<Traffic>) {
        if self.end.is_some_and(|end| self.sequence.has_reached(end)) {
            self.stream.interrupt_http(true, events);
        }
    }

    /// Passes on all that is held.
    pub fn flush(&mut self, events: &mut Vec<Traffic>) {
        self.stop_waiting(events);
        self.stream.interrupt(events);
    }

    fn stop_waiting(&mut self, events: &mut Vec<Traffic>) {
        while self.sequence.waiting_since().is_some() {
            self.give_up(events);
        }
    }

    pub fn held(&self) -> usize {
        let more_lanes = self.stream.lanes.len().saturating_sub(1) * size_of::<Framer>();
        let http = self.stream.http.as_ref().map_or(0, |http| http.held());
        self.sequence.held()
            + self.seen.held()
            + more_lanes
            + http
            + self.stream.framers().map(Framer::held).sum::<usize>()
    }
}

impl Stream {
    fn framers(&self) -> impl Iterator<Item = &Framer> {
        self.lanes.iter().chain(self.late.as_ref().map(|late| &late.0))
    }

    fn is_diameter(&self) -> bool {
        self.framers().any(|framer| framer.is_diameter)
    }

    pub fn is_encrypted(&self) -> bool {
        self.framers().any(|framer| framer.is_encrypted)
    }

    /// Whether there is reason to think that it carries Diameter, though it may be encrypted.
    pub fn is_meant_for_diameter(&self) -> bool {
        self.is_diameter()
            || [self.hop.source, self.hop.destination].iter().any(|end| DIAMETER_PORTS.contains(&end.port()))
    }

    fn take(&mut self, delivery: Delivery<'_>, events: &mut Vec<Traffic>) {
        match delivery {
            Delivery::Next(piece) => {
                self.advance(piece.stamp, piece.hop);
                let lane = usize::from(piece.lane % MAX_LANES);
                if self.lanes.len() <= lane {
                    self.lanes.reserve_exact(lane + 1 - self.lanes.len());
                    self.lanes.resize_with(lane + 1, Framer::default);
                }
                self.lanes[lane].push(piece.data, &mut Sink { stamp: self.stamp, hop: Some(self.hop), events });
                if let Some(http) = &mut self.http {
                    http.push(piece.data, self.stamp, self.hop, &mut |found| events.push(Traffic::Http(found.into())));
                }
            }
            Delivery::Gap(missing, stamp, hop) => {
                self.interrupt(events);
                self.advance(stamp, hop);
                self.missing += missing;
            }
            Delivery::Late(piece, positions) => {
                let sink = &mut Sink { stamp: piece.stamp, hop: Some(piece.hop), events };
                let (framer, end) = &mut **self.late.get_or_insert_default();
                if std::mem::replace(end, positions.end) != positions.start {
                    framer.interrupt(sink);
                }
                framer.push(piece.data, sink);
            }
        }
        if self.missing > 0 && self.is_diameter() {
            let unit = if self.hop.transport == Transport::Tcp { "octet(s)" } else { "chunk(s)" };
            let gap = Problem::Gap(std::mem::take(&mut self.missing), unit);
            Sink { stamp: self.stamp, hop: Some(self.hop), events }.warn(gap);
        }
    }

    fn advance(&mut self, stamp: Stamp, hop: Hop) {
        self.hop = hop;
        if stamp.frame > self.stamp.frame {
            self.stamp = stamp;
        }
    }

    fn interrupt_http(&mut self, closed: bool, events: &mut Vec<Traffic>) {
        events
            .extend(self.http.as_mut().and_then(|http| http.interrupt(closed)).map(|last| Traffic::Http(last.into())));
    }

    fn interrupt(&mut self, events: &mut Vec<Traffic>) {
        self.interrupt_http(false, events);
        let sink = &mut Sink { stamp: self.stamp, hop: Some(self.hop), events };
        self.lanes
            .iter_mut()
            .chain(self.late.as_mut().map(|late| &mut late.0))
            .for_each(|framer| framer.interrupt(sink));
    }
}
