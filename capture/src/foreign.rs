//! Files that are not read, told by their magic numbers so that the refusal can name them.

use crate::event::Error;

/// Each with the place of its magic number.
type Magic = (usize, &'static [u8], &'static str);

const PACKERS: [Magic; 9] = [
    (0, b"\x28\xb5\x2f\xfd", "zstd"),
    (0, b"\xfd7zX", "xz"),
    (0, b"BZh", "bzip2"),
    (0, b"\x04\x22\x4d\x18", "lz4"),
    (0, b"PK\x03\x04", "zip"),
    (0, b"7z\xbc\xaf", "7-Zip"),
    (0, b"Rar!\x1a", "RAR"),
    (0, b"\x1f\x8b", "gzip twice"),
    (257, b"ustar", "tar"),
];

/// Wireshark reads all of these.
const CAPTURES: [Magic; 17] = [
    (0, b"snoop\0\0\0", "Sun snoop"),
    (0, b"GMBU", "Microsoft Network Monitor"),
    (0, b"RTSS", "Microsoft Network Monitor"),
    (0, b"TRSNIFF data", "Sniffer for DOS"),
    (0, b"XCP\0", "NetXray or Sniffer for Windows"),
    (0, b"TR\0d\0", "HP-UX nettl"),
    (0, b"iptrace ", "AIX iptrace"),
    (0, b"ObserverPktBuffer", "Viavi Observer"),
    (0, b"\x7fver", "OmniPeek"),
    (0, b"\xaa\xaa\xaa\xaa", "InfoVista 5View"),
    (0, b"\x05VNF", "Visual Networks"),
    (0, b"\x01\x10\x4c\x00\x01\x05", "Novell LANalyzer"),
    (0, b"\0\0\x02\0\x12\x05\0\x10", "Tektronix K12"),
    (0, b"cpse", "Colasoft Capsa"),
    (0, b"Session Transcript", "Catapult DCT2000"),
    (4, b"NetScaler", "NetScaler"),
    (0, b"\xa1\xb2\xcd\x34", "modified big-endian pcap"),
];

pub(crate) fn refusal(head: &[u8]) -> Option<Error> {
    let name = |known: &[Magic]| {
        let found = known.iter().find(|(at, magic, _)| head.get(*at..).is_some_and(|rest| rest.starts_with(magic)));
        found.map(|(.., name)| *name)
    };
    name(&PACKERS).map(Error::Packed).or_else(|| name(&CAPTURES).map(Error::OtherFormat))
}
