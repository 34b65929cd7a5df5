//! Connectionless SCCP (ITU-T Q.713, Q.714), without I/O: unitdata, its segments, and what the network returns.

use std::time::{Duration, Instant};

use m3ua::ProtocolData;
use sccp::{ReturnCause, SccpAddress, SccpMessage, SubsystemNumber, UnitData};

/// MTP3's service indicator.
const SCCP: u8 = 3;
/// TS 29.002 §C.2.3 recommends the class that keeps messages in order.
const IN_SEQUENCE: u8 = 1;
const RETURN_ON_ERROR: u8 = 8;
/// What an SS7 link carries behind the routing label.
const MAX_UNITDATA: usize = 268;
/// The type, the class, three pointers and three lengths.
const UNITDATA_OVERHEAD: usize = 8;
/// Q.714 §4.1.1.1.1: the most that SCCP carries, in up to 16 segments.
const MAX_DATA: usize = 3952;
const MAX_REASSEMBLIES: usize = 256;
/// T(reassembly).
const REASSEMBLY_TIME: Duration = Duration::from_secs(10);
const SEGMENTATION: u8 = 0x10;
/// The messages of SCCP's management (Q.713 §5.1.1).
const SUBSYSTEM_ALLOWED: u8 = 1;
const SUBSYSTEM_STATUS_TEST: u8 = 3;

/// One end of a message: its point code in the routing label, and its SCCP address.
#[derive(Clone, PartialEq, Eq)]
pub struct Party {
    /// The point code.
    pub point_code: u32,
    /// The address, whose global title may be a subscriber's number.
    pub address: SccpAddress,
}

/// A whole message from SCCP.
pub struct Arrival {
    /// Who sent it.
    pub from: Party,
    /// Whom it is for.
    pub to: Party,
    /// Why the network gave it back, if it is a message of our own.
    pub returned: Option<ReturnCause>,
    /// What it carries.
    pub data: Vec<u8>,
}

impl Arrival {
    /// Whether it is for SCCP's own management, and so holds no TCAP.
    pub(crate) fn is_management(&self) -> bool {
        self.to.address.ssn == Some(SubsystemNumber::SccpMgmt)
    }

    /// The answer to a test of our subsystem (Q.714 §5.3.4.3). A point that has marked it as prohibited sends it
    /// nothing until then.
    pub(crate) fn answer_status_test(&self, subsystem: u8) -> Option<Vec<u8>> {
        match self.data[..] {
            [SUBSYSTEM_STATUS_TEST, tested, low, high, ..]
                if self.returned.is_none() && [1, subsystem].contains(&tested) =>
            {
                Some(vec![SUBSYSTEM_ALLOWED, tested, low, high, 0])
            }
            _ => None,
        }
    }
}

/// A UDT, unless it is too long for an SS7 link: the crate would cut its length octets short without a word.
pub(crate) fn write(from: &Party, to: &Party, network: u8, link: u8, data: Vec<u8>) -> Option<ProtocolData> {
    let addresses = from.address.encode().ok()?.len() + to.address.encode().ok()?.len();
    if addresses.max(data.len()) > 250 || UNITDATA_OVERHEAD + addresses + data.len() > MAX_UNITDATA {
        return None;
    }
    let mut unitdata = UnitData::new(to.address.clone(), from.address.clone(), data);
    if to.address.ssn != Some(SubsystemNumber::SccpMgmt) {
        (unitdata.protocol_class, unitdata.message_handling) = (IN_SEQUENCE, RETURN_ON_ERROR);
    }
    Some(ProtocolData::new(from.point_code, to.point_code, SCCP, network, 0, link, unitdata.encode().ok()?))
}

/// Reads SCCP messages, and joins those that come in segments (Q.714 §4.1.1.2).
#[derive(Default)]
pub struct Reassembly {
    /// The oldest first.
    open: Vec<Unfinished>,
}

struct Unfinished {
    from: Party,
    reference: [u8; 3],
    remaining: u8,
    since: Instant,
    data: Vec<u8>,
}

impl Reassembly {
    /// The message that `transfer` holds or completes, if any.
    ///
    /// # Errors
    /// Why the transfer is dropped, along with any segments before it.
    pub fn take(&mut self, transfer: &ProtocolData, now: Instant) -> Result<Option<Arrival>, &'static str> {
        if transfer.si != SCCP {
            return Err("it is not SCCP");
        }
        let message = SccpMessage::decode(&transfer.user_data).or(Err("it is not well-formed SCCP unitdata"))?;
        let (returned, options) = match &message {
            SccpMessage::Udt(_) => (None, &[][..]),
            SccpMessage::Xudt(message) => (None, &message.optional_part[..]),
            SccpMessage::Ludt(message) => (None, &message.optional_part[..]),
            SccpMessage::Udts(message) => (Some(message.return_cause), &[][..]),
            SccpMessage::Xudts(message) => (Some(message.return_cause), &[][..]),
            SccpMessage::Ludts(message) => (Some(message.return_cause), &[][..]),
        };
        let from = Party { point_code: transfer.opc, address: message.calling_party().clone() };
        let data = match segmentation(options)? {
            Some(segment) => self.join(&from, segment, message.data(), now)?,
            None => Some(within_limit(message.data().to_vec())?),
        };
        let to = Party { point_code: transfer.dpc, address: message.called_party().clone() };
        Ok(data.map(|data| Arrival { from, to, returned, data }))
    }

    fn join(
        &mut self,
        from: &Party,
        [flags, reference @ ..]: [u8; 4],
        part: &[u8],
        now: Instant,
    ) -> Result<Option<Vec<u8>>, &'static str> {
        let (is_first, remaining) = (flags & 0x80 != 0, flags & 0x0f);
        self.open.retain(|message| now.duration_since(message.since) < REASSEMBLY_TIME);
        let place = self.open.iter().position(|message| message.reference == reference && message.from == *from);
        let (since, before) = match place.map(|place| self.open.remove(place)) {
            None if is_first => (now, Vec::new()),
            Some(earlier) if !is_first && earlier.remaining == remaining + 1 => (earlier.since, earlier.data),
            // A second first segment ends both, or parts of two subscribers' vectors could be joined.
            _ => return Err("an SCCP segment is out of sequence"),
        };
        let data = within_limit([&before, part].concat())?;
        if remaining == 0 {
            return Ok(Some(data));
        }
        if self.open.len() == MAX_REASSEMBLIES {
            self.open.remove(0);
        }
        self.open.push(Unfinished { from: from.clone(), reference, remaining, since, data });
        Ok(None)
    }
}

fn within_limit(data: Vec<u8>) -> Result<Vec<u8>, &'static str> {
    if data.len() <= MAX_DATA { Ok(data) } else { Err("its SCCP data is longer than 3,952 octets") }
}

/// The Segmentation parameter (Q.713 §3.17) among a message's optional ones.
fn segmentation(mut options: &[u8]) -> Result<Option<[u8; 4]>, &'static str> {
    const MALFORMED: &str = "an optional SCCP parameter is malformed";
    while let [name @ 1..=u8::MAX, rest @ ..] = options {
        let (&length, rest) = rest.split_first().ok_or(MALFORMED)?;
        let (value, rest) = rest.split_at_checked(length.into()).ok_or(MALFORMED)?;
        if *name == SEGMENTATION {
            return value.try_into().map(Some).or(Err(MALFORMED));
        }
        options = rest;
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use sccp::ExtendedUnitData;

    use super::*;

    const FIRST: u8 = 0x80;

    fn party(point_code: u32) -> Party {
        Party { point_code, address: SccpAddress::with_ssn(SubsystemNumber::Hlr, None) }
    }

    fn segment(from: u32, reference: u16, flags: u8, data: &[u8]) -> ProtocolData {
        let mut message = ExtendedUnitData::new(party(1).address, party(from).address, data.to_vec());
        let [high, low] = reference.to_be_bytes();
        // Importance comes first.
        message.optional_part = vec![0x12, 1, 4, SEGMENTATION, 4, flags, low, high, 0, 0];
        ProtocolData::new(from, 1, SCCP, 2, 0, 0, message.encode().unwrap())
    }

    /// What the last of the segments gives.
    fn join(segments: &[ProtocolData], pause: Duration) -> Result<Option<Vec<u8>>, &'static str> {
        let (mut reassembly, start) = (Reassembly::default(), Instant::now());
        let outcomes = (0..).zip(segments).map(|(nth, segment)| reassembly.take(segment, start + pause * nth));
        Ok(outcomes.last().unwrap()?.map(|arrival| arrival.data))
    }

    #[test]
    fn segments_join_only_with_those_of_their_own_sender_and_reference() {
        let segments = [
            segment(2, 7, FIRST | 2, b"a"),
            segment(3, 7, FIRST | 1, b"x"),
            segment(2, 8, FIRST | 1, b"y"),
            segment(2, 7, 1, b"b"),
            segment(2, 7, 0, b"c"),
        ];
        assert_eq!(join(&segments, Duration::ZERO), Ok(Some(b"abc".to_vec())));
        assert_eq!(join(&segments[..4], Duration::ZERO), Ok(None));
    }

    #[test]
    fn a_gap_a_repeat_or_a_delay_ends_the_reassembly() {
        let of = |flags: &[u8]| flags.iter().map(|&flags| segment(2, 7, flags, b"a")).collect::<Vec<_>>();
        for flags in [&[FIRST | 2, 0][..], &[0], &[FIRST | 2, 1, 1, 0], &[FIRST | 1, FIRST | 1, 0]] {
            assert!(join(&of(flags), Duration::ZERO).is_err(), "{flags:?}");
        }
        assert!(join(&of(&[FIRST | 1, 0]), REASSEMBLY_TIME).is_err());
    }

    #[test]
    fn the_oldest_reassembly_gives_way_at_the_limit() {
        let firsts = (0..=MAX_REASSEMBLIES as u16).map(|reference| segment(2, reference, FIRST | 1, b"a"));
        let end = |reference| {
            join(&firsts.clone().chain([segment(2, reference, 0, b"b")]).collect::<Vec<_>>(), Duration::ZERO)
        };
        assert!(end(0).is_err());
        assert_eq!(end(1), Ok(Some(b"ab".to_vec())));
    }

    #[test]
    fn what_no_link_carries_is_not_written() {
        assert!(write(&party(1), &party(2), 2, 0, vec![0; 250]).is_some());
        assert!(write(&party(1), &party(2), 2, 0, vec![0; 256]).is_none());
    }
}
