//! The frames of pcap and pcapng files.
//!
//! Records are cut out here and parsed by `pcap-parser`. Its own readers are not used: they need the whole file header
//! in the first read, which a pipe does not promise, and stop at a block that is of no interest to us.

use std::io;
use std::ops::Range;
use std::time::Duration;

use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, EPB_MAGIC, IDB_MAGIC, PcapHeader, SHB_MAGIC, SPB_MAGIC};

use crate::input::{End, Input};

/// A longer record is taken for damage.
const MAX_RECORD: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;
/// The obsolete Packet Block, which `pcap-parser` does not read.
const PB_MAGIC: u32 = 2;

pub(crate) struct Frame<'a> {
    pub link_type: u32,
    pub time: Option<Duration>,
    pub data: &'a [u8],
}

pub(crate) enum File {
    Pcap(Option<PcapHeader>),
    PcapNg(Section),
}

#[derive(Default)]
pub(crate) struct Section {
    big_endian: bool,
    interfaces: Vec<Interface>,
}

struct Interface {
    link_type: u32,
    ticks_per_second: u64,
    offset: i64,
}

/// One record of the file.
pub(crate) enum Record<'a> {
    Frame(Frame<'a>),
    Other,
    Damaged,
}

impl File {
    /// The format that starts with these octets.
    pub fn recognise(head: &[u8]) -> Option<Self> {
        match word(head, 0..4, false)? {
            SHB_MAGIC => Some(Self::PcapNg(Section::default())),
            0xa1b2_c3d4 | 0xa1b2_3c4d | 0xa1b2_cd34 | 0xd4c3_b2a1 | 0x4d3c_b2a1 => Some(Self::Pcap(None)),
            _ => None,
        }
    }

    /// The next record; none once the input has ended.
    pub fn next<'a>(&mut self, input: &'a mut Input<'_>) -> io::Result<Option<Record<'a>>> {
        let head = input.peek(12)?;
        if head.is_empty() {
            return Ok(None);
        }
        // Files joined by `cat`. Read as a frame, a file header would have no octets.
        if matches!(self, Self::Pcap(_))
            && head.get(8..12) == Some(&[0; 4])
            && let Some(next) = Self::recognise(head)
        {
            *self = next;
        }
        let length = self.record_length(head).unwrap_or(12);
        if !(12..=MAX_RECORD).contains(&length) {
            return Ok(Some(Record::Damaged));
        }
        if input.peek(length)?.len() < length {
            input.abandon(End::Truncated);
            return Ok(None);
        }
        let record = input.take(length);
        let parsed = match self {
            Self::Pcap(Some(header)) => pcap_frame(header, record).map(Record::Frame),
            Self::Pcap(header) => pcap_parser::parse_pcap_header(record).ok().map(|(_, parsed)| {
                *header = Some(parsed);
                Record::Other
            }),
            Self::PcapNg(section) => section.block(record),
        };
        Ok(Some(parsed.unwrap_or(Record::Damaged)))
    }

    fn record_length(&mut self, head: &[u8]) -> Option<usize> {
        Some(match self {
            Self::Pcap(None) => 24,
            Self::Pcap(Some(header)) => {
                let own = if header.is_modified_format() { 24 } else { 16 };
                (word(head, 8..12, header.is_bigendian())? as usize).saturating_add(own)
            }
            Self::PcapNg(section) => {
                if word(head, 0..4, false)? == SHB_MAGIC {
                    *section = Section { big_endian: *head.get(8)? == 0x1a, interfaces: Vec::new() };
                }
                word(head, 4..8, section.big_endian)? as usize
            }
        })
    }
}

fn word(octets: &[u8], at: Range<usize>, big_endian: bool) -> Option<u32> {
    let octets = octets.get(at)?.try_into().ok()?;
    Some(if big_endian { u32::from_be_bytes(octets) } else { u32::from_le_bytes(octets) })
}

fn pcap_frame<'a>(header: &PcapHeader, record: &'a [u8]) -> Option<Frame<'a>> {
    let (_, frame) = match (header.is_modified_format(), header.is_bigendian()) {
        (true, _) => pcap_parser::parse_pcap_frame_modified(record),
        (_, true) => pcap_parser::parse_pcap_frame_be(record),
        _ => pcap_parser::parse_pcap_frame(record),
    }
    .ok()?;
    let nanoseconds = u64::from(frame.ts_usec) * if header.is_nanosecond_precision() { 1 } else { 1000 };
    let time = Duration::from_secs(frame.ts_sec.into()) + Duration::from_nanos(nanoseconds);
    // The upper bits tell of a frame check sequence.
    Some(Frame { link_type: header.network.0.cast_unsigned() & 0xffff, time: Some(time), data: frame.data })
}

impl Section {
    fn block<'a>(&mut self, record: &'a [u8]) -> Option<Record<'a>> {
        if word(record, record.len() - 4..record.len(), self.big_endian)? as usize != record.len() {
            return None;
        }
        match word(record, 0..4, self.big_endian)? {
            IDB_MAGIC | EPB_MAGIC | SPB_MAGIC => {}
            PB_MAGIC => return self.old_packet(record).map(Record::Frame),
            _ => return Some(Record::Other),
        }
        let parse = if self.big_endian { pcap_parser::parse_block_be } else { pcap_parser::parse_block_le };
        Some(match parse(record).ok()?.1 {
            Block::InterfaceDescription(block) if self.interfaces.len() < MAX_INTERFACES => {
                let exponent = u32::from(block.if_tsresol & 0x7f);
                let base: u64 = if block.if_tsresol & 0x80 == 0 { 10 } else { 2 };
                self.interfaces.push(Interface {
                    link_type: block.linktype.0.cast_unsigned(),
                    ticks_per_second: base.checked_pow(exponent)?,
                    // `pcap-parser` reads this option as little-endian in any section.
                    offset: if self.big_endian { block.if_tsoffset.swap_bytes() } else { block.if_tsoffset },
                });
                Record::Other
            }
            Block::EnhancedPacket(block) => {
                let interface = self.interfaces.get(block.if_id as usize)?;
                let time = interface.time(u64::from(block.ts_high) << 32 | u64::from(block.ts_low));
                let data = &block.data[..block.packet_data().len()];
                Record::Frame(Frame { link_type: interface.link_type, time, data })
            }
            Block::SimplePacket(block) => {
                let data = &block.data[..block.packet_data().len()];
                Record::Frame(Frame { link_type: self.interfaces.first()?.link_type, time: None, data })
            }
            _ => return None,
        })
    }

    fn old_packet<'a>(&self, record: &'a [u8]) -> Option<Frame<'a>> {
        let field = |at| word(record, at..at + 4, self.big_endian);
        let id = if self.big_endian { field(8)? >> 16 } else { field(8)? & 0xffff };
        let interface = self.interfaces.get(id as usize)?;
        let time = interface.time(u64::from(field(12)?) << 32 | u64::from(field(16)?));
        Some(Frame { link_type: interface.link_type, time, data: record.get(28..)?.get(..field(20)? as usize)? })
    }
}

impl Interface {
    fn time(&self, ticks: u64) -> Option<Duration> {
        let seconds = (ticks / self.ticks_per_second).checked_add_signed(self.offset)?;
        let nanoseconds = u128::from(ticks % self.ticks_per_second) * 1_000_000_000 / u128::from(self.ticks_per_second);
        Some(Duration::new(seconds, nanoseconds as u32))
    }
}
