//! Joins rows into messages and frames.
//!
//! Text loses rows and ends early, so a length is not enough to go by: a row that starts a message or a frame ends
//! whatever came before. Rows are held until it is clear whether they do.

use std::collections::VecDeque;

use super::offsets::Joint;
use super::rows::Row;
use crate::event::Traffic;
use crate::file::Frame;
use crate::framer::{Framer, Verdict, starts_message};
use crate::hop::Stamp;
use crate::layers::{self, Inside};
use crate::packet::Dissector;
use crate::repeats::digest;

/// Raw IP, Ethernet, both kinds of Linux cooked, and loopback.
const LINK_TYPES: [u32; 5] = [101, 1, 113, 276, 0];
/// Enough of a frame to see its link and IP headers.
const FRAME_HEAD: usize = 64;
/// An IP and a TCP header.
const SMALLEST_FRAME: usize = 40;
/// The most padding that follows a frame's IP packet.
const MAX_TRAILER: usize = 32;
/// So many messages back, a second view of one is recognised.
const RECENT: usize = 64;

struct Held {
    length: usize,
    line: u64,
    joint: Joint,
}

#[derive(Default)]
pub(crate) struct Assembly {
    rows: VecDeque<Held>,
    octets: VecDeque<u8>,
    framer: Framer,
    /// The line of the last row that the framer took.
    line: u64,
    /// How much may still be padding, right after a frame.
    trailer: usize,
    /// The digests of the latest messages found in frames.
    in_frames: VecDeque<u64>,
    pub frames: u64,
}

impl Assembly {
    /// Whether a message or a frame has begun and not ended.
    pub(super) fn wants_more(&self) -> bool {
        // What would complete one message may be the start of the next.
        self.framer.missing() != self.octets.len() || self.octets.front() == Some(&1)
    }

    pub(super) fn add(&mut self, row: Row, line: u64, dissector: &mut Dissector) {
        let Row { octets, mut joint } = row;
        // A narrow row that starts with an IP header may be the middle of a tunnel's frame.
        if joint == Joint::Adjacent && octets.len() >= SMALLEST_FRAME && frame_in(&octets).is_some() {
            joint = Joint::Apart;
        }
        let ends_frame = joint == Joint::Apart && !matches!(starts_message(self.held(), false), Verdict::NeedMore);
        if ends_frame || joint == Joint::AfterGap {
            self.pass_on(true, dissector);
        }
        if joint == Joint::AfterGap {
            self.interrupt(dissector);
        }
        if !octets.is_empty() {
            self.rows.push_back(Held { length: octets.len(), line, joint });
            self.octets.extend(octets);
            self.pass_on(false, dissector);
        }
    }

    pub fn finish(&mut self, dissector: &mut Dissector) {
        self.pass_on(true, dissector);
        self.interrupt(dissector);
    }

    /// Whether this is a message that a frame gave already: `tshark -x` dumps it again, reassembled.
    pub fn is_second_view(&mut self, traffic: &Traffic) -> bool {
        let (Traffic::Diameter(message), 1..) = (traffic, self.frames) else { return false };
        let digest = digest(&message.bytes);
        if message.hop.is_none() {
            return self.in_frames.contains(&digest);
        }
        self.in_frames.truncate(RECENT - 1);
        self.in_frames.push_front(digest);
        false
    }

    fn held(&mut self) -> &[u8] {
        self.octets.make_contiguous()
    }

    fn interrupt(&mut self, dissector: &mut Dissector) {
        self.framer.interrupt(&mut dissector.flows.sink(Stamp { frame: self.line, time: None }));
    }

    /// Passes on the rows whose meaning is clear; all of them, if they are the `last` of their kind.
    fn pass_on(&mut self, last: bool, dissector: &mut Dissector) {
        while let Some(&Held { length, line, joint }) = self.rows.front() {
            let trailer = std::mem::take(&mut self.trailer);
            if joint == Joint::Follows && length <= trailer {
                self.trailer = trailer - length;
                self.take_row();
                continue;
            }
            let missing = self.framer.missing();
            let may_be_frame = joint != Joint::Follows && (joint != Joint::Adjacent || missing == 0);
            let held = self.held();
            match if joint == Joint::Follows { Verdict::No } else { starts_message(held, false) } {
                Verdict::Yes if missing > 0 => self.interrupt(dissector),
                Verdict::NeedMore if !last => return,
                Verdict::No if may_be_frame => match frame_in(held) {
                    Some((_, end)) if end > held.len() && !last => return,
                    Some((link_type, end)) => {
                        self.frame(link_type, end, dissector);
                        continue;
                    }
                    None if held.len() < FRAME_HEAD && held.len() != missing && held[0] != 1 && !last => return,
                    None => {}
                },
                _ => {}
            }
            self.line = line;
            let row = self.take_row();
            self.framer.push(&row, &mut dissector.flows.sink(Stamp { frame: line, time: None }));
        }
    }

    fn take_row(&mut self) -> Vec<u8> {
        let length = self.rows.pop_front().map_or(0, |row| row.length);
        self.octets.drain(..length).collect()
    }

    /// Reads the rows up to `end` as a frame.
    fn frame(&mut self, link_type: u32, end: usize, dissector: &mut Dissector) {
        self.interrupt(dissector);
        let mut data = Vec::new();
        while let Some(row) = self.rows.front().filter(|_| data.len() < end) {
            self.line = row.line;
            data.extend(self.take_row());
        }
        (self.frames, self.trailer) = (self.frames + 1, MAX_TRAILER);
        let stamp = Stamp { frame: self.line, time: None };
        dissector.frame(&Frame { link_type, time: None, data: &data }, stamp);
        // More than padding on the same row is not part of the frame.
        if let Some(rest) = data.get(end..).filter(|rest| rest.len() > MAX_TRAILER) {
            self.framer.push(rest, &mut dissector.flows.sink(stamp));
        }
    }
}

/// The link type and the length of the frame that starts with these octets.
fn frame_in(octets: &[u8]) -> Option<(u32, usize)> {
    let head = &octets[..octets.len().min(2 * FRAME_HEAD)];
    LINK_TYPES.into_iter().find_map(|link_type| {
        let (layer, rest) = layers::link(link_type, head)?;
        let Inside::Ip(packet) = layers::peel(layer, rest) else { return None };
        Some((link_type, head.len() - packet.len() + layers::ip_length(packet)?))
    })
}
