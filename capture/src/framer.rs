//! Cuts a stream of octets into Diameter messages, and finds its way back to them after anything else.

use crate::event::{Problem, Sink};

const HEADER: usize = 20;
/// So many well-formed AVPs behind a plausible header are no coincidence.
const CONVINCING_AVPS: usize = 3;
/// The longest message that is believed on its header alone, or when found in the middle of a segment.
const MAX_UNLIKELY: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Framer {
    buffer: Vec<u8>,
    /// A message is known to start at the front of the buffer.
    in_step: bool,
    /// The front of the buffer is not where a segment began.
    mid_segment: bool,
    /// How far the AVPs of the message at the front have been followed.
    walked: usize,
    skipped: u64,
    /// Whether the stream has shown Diameter. Nothing is reported about one that has not.
    pub is_diameter: bool,
    /// Whether a segment began with a TLS or DTLS record.
    pub is_encrypted: bool,
}

pub(crate) enum Verdict {
    Yes,
    No,
    NeedMore,
}

impl Framer {
    /// The memory that waits for more octets.
    pub fn held(&self) -> usize {
        self.buffer.capacity()
    }

    /// How many octets the message that has begun still lacks, as far as is known; none between messages.
    pub fn missing(&self) -> usize {
        let length = length_at(&self.buffer, 1).unwrap_or(HEADER);
        if self.buffer.is_empty() { 0 } else { length.saturating_sub(self.buffer.len()).max(1) }
    }

    pub fn push(&mut self, segment: &[u8], sink: &mut Sink<'_>) {
        if !self.in_step || self.buffer.is_empty() {
            self.is_encrypted |=
                matches!(segment, [20..=23, 3, 0..=4, 0..=0x48, ..] | [20..=23, 0xfe, 0xfd | 0xff, ..]);
        }
        if self.buffer.is_empty() {
            self.mid_segment = false;
            let used = self.cut(segment, false, sink);
            self.buffer.extend_from_slice(&segment[used..]);
        } else {
            let mut buffer = std::mem::take(&mut self.buffer);
            buffer.extend_from_slice(segment);
            let used = self.cut(&buffer, false, sink);
            self.buffer = if used == 0 { buffer } else { buffer[used..].to_vec() };
        }
    }

    /// Ends the message that has begun, if `segment` starts one. For data without numbers, where a loss does not show.
    pub fn yield_to(&mut self, segment: &[u8], sink: &mut Sink<'_>) {
        if !self.buffer.is_empty() && is_message_start(segment) {
            // Wireshark exports a first segment, and then the message that it has reassembled.
            if segment.starts_with(&self.buffer) {
                (self.buffer, self.walked) = (Vec::new(), 0);
            }
            self.interrupt(sink);
        }
    }

    /// No more octets follow these: the stream has ended, or has a gap.
    pub fn interrupt(&mut self, sink: &mut Sink<'_>) {
        let buffer = std::mem::take(&mut self.buffer);
        self.cut(&buffer, true, sink);
        self.report_skipped(sink);
        self.in_step = false;
    }

    /// Passes on the messages in `data`, and returns how many octets are done with.
    fn cut(&mut self, data: &[u8], last: bool, sink: &mut Sink<'_>) -> usize {
        let mut at = 0;
        while at < data.len() {
            let rest = &data[at..];
            if !self.in_step {
                match starts_message(rest, !self.mid_segment) {
                    Verdict::Yes => {
                        (self.in_step, self.is_diameter) = (true, true);
                        self.report_skipped(sink);
                    }
                    Verdict::NeedMore if !last => break,
                    _ => {
                        let skip = memchr::memchr(1, &rest[1..]).map_or(rest.len(), |found| found + 1);
                        (at, self.skipped, self.mid_segment) = (at + skip, self.skipped + skip as u64, true);
                        continue;
                    }
                }
            }
            let length = length_at(rest, 1).unwrap_or(HEADER);
            // A wrong version or an odd length is believed only if the message ends with the segment.
            let sound = rest[0] == 1 && length.is_multiple_of(4) || length == rest.len();
            if length < HEADER || !sound {
                (self.in_step, self.mid_segment) = (false, true);
                continue;
            }
            let end = self.true_end(rest, length);
            if end <= rest.len() {
                sink.message(&rest[..end]);
            } else if last {
                sink.warn(Problem::Incomplete { have: rest.len(), length });
            } else {
                break;
            }
            (at, self.walked) = (at + end.min(rest.len()), 0);
        }
        at
    }

    /// Where the message ends: at `length`, unless that overstates it and another message stands in an AVP's place.
    fn true_end(&mut self, message: &[u8], length: usize) -> usize {
        self.walked = self.walked.max(HEADER);
        while self.walked < length {
            let rest = message.get(self.walked..).unwrap_or_default();
            let Some(avp_length) = length_at(rest, 5) else { break };
            match starts_message(rest, false) {
                Verdict::Yes => return self.walked,
                Verdict::NeedMore => break,
                Verdict::No if avp_length < 8 => self.walked = length,
                Verdict::No => self.walked += avp_length.next_multiple_of(4),
            }
        }
        length
    }

    fn report_skipped(&mut self, sink: &mut Sink<'_>) {
        if self.is_diameter && self.skipped > 0 {
            let skipped = std::mem::take(&mut self.skipped);
            if !self.is_encrypted {
                sink.warn(Problem::Skipped(skipped));
            }
        }
    }
}

fn length_at(data: &[u8], at: usize) -> Option<usize> {
    let &[a, b, c] = data.get(at..)?.first_chunk()?;
    Some(u32::from_be_bytes([0, a, b, c]) as usize)
}

/// Whether `data` starts with a message (RFC 6733 §3 and §4.1). Less is asked of one that starts a segment.
pub(crate) fn starts_message(data: &[u8], starts_segment: bool) -> Verdict {
    if data.first() != Some(&1) {
        return Verdict::No;
    }
    let (Some(length), Some(header)) = (length_at(data, 1), data.first_chunk::<HEADER>()) else {
        return Verdict::NeedMore;
    };
    if length < HEADER || !length.is_multiple_of(4) {
        return Verdict::No;
    }
    // Vendors' Application-Ids start with 01 too, and are followed by real AVPs; what then stands where the
    // Application-Id belongs is an AVP's flags.
    let usual = header[4] & 0x0f == 0 && matches!(header[8], 0 | 1 | 0xff) && length <= MAX_UNLIKELY;
    if !usual && !starts_segment {
        return Verdict::No;
    }
    match has_avps(data, length) {
        Verdict::No if starts_segment && usual => match data.get(length..) {
            // Malformed inside, but framed like a message.
            Some([] | [1, 0, ..]) => Verdict::Yes,
            Some(_) => Verdict::No,
            None => Verdict::NeedMore,
        },
        verdict => verdict,
    }
}

/// Whether `data` surely starts with a message, where anything else might stand.
pub(crate) fn is_message_start(data: &[u8]) -> bool {
    matches!(starts_message(data, false), Verdict::Yes)
}

fn has_avps(message: &[u8], length: usize) -> Verdict {
    let (mut at, mut has_base_avp) = (HEADER, false);
    for _ in 0..CONVINCING_AVPS {
        if at + 8 > length {
            return Verdict::No;
        }
        let Some(avp_length) = length_at(message, at + 5) else { return Verdict::NeedMore };
        if message[at + 4] & 0x1f != 0 || avp_length < 8 || at + avp_length > length {
            return Verdict::No;
        }
        // Session-Id, Origin-Host, Result-Code and the others that messages start with have codes from 257 to 299.
        has_base_avp |= matches!(message[at..], [0, 0, 1, 1..=43, ..]);
        at += avp_length.next_multiple_of(4);
        if at == length {
            break;
        }
    }
    if has_base_avp { Verdict::Yes } else { Verdict::No }
}
