//! Tunnels, the link types of Linux and of routers, and exported PDUs.

use bsf_capture::{Error, Event, Problem, Reader, Transport};

use crate::build::*;
use crate::read;

pub type Wrap = fn(&[u8]) -> Vec<u8>;

fn octets(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

fn behind(header: &str, payload: &[u8]) -> Vec<u8> {
    [&octets(header), payload].concat()
}

/// Its destination starts like an IPv4 header, which misleads a reader of MPLS that goes by that.
pub fn ethernet(packet: &[u8]) -> Vec<u8> {
    behind(
        if packet[0] >> 4 == 4 { "460000000002 020000000001 0800" } else { "460000000002 020000000001 86dd" },
        packet,
    )
}

fn ip(protocol: u8, header: &str, payload: &[u8]) -> Vec<u8> {
    ipv4(101, 102, protocol, (0, 0), &behind(header, payload))
}

fn udp(port: u16, header: &str, payload: &[u8]) -> Vec<u8> {
    let payload = behind(header, payload);
    ip(17, &format!("c350 {port:04x} {:04x} 0000", 8 + payload.len()), &payload)
}

/// Each puts an IP packet into another.
pub const TUNNELS: [(&str, Wrap); 23] = [
    ("IP in IP", |packet| ip(if packet[0] >> 4 == 4 { 4 } else { 41 }, "", packet)),
    ("VXLAN", |packet| udp(4789, "08000000 00000100", &ethernet(packet))),
    ("VXLAN on another port", |packet| udp(14789, "08000000 00000100", &ethernet(packet))),
    ("VXLAN-GPE", |packet| udp(4790, "0c000003 00000100", &ethernet(packet))),
    ("Geneve", |packet| udp(6081, "02006558 00000100 01020301 00000000", &ethernet(packet))),
    ("GTP-U", |packet| udp(2152, &format!("30ff{:04x} 00000001", packet.len()), packet)),
    ("GTP-U of 5G", |packet| udp(2152, &format!("34ff{:04x} 00000001 00000085 01100900", packet.len() + 8), packet)),
    ("GRE", |packet| ip(47, "b0000800 00000000 00000001 00000002", packet)),
    ("NVGRE", |packet| ip(47, "20006558 00000100", &ethernet(packet))),
    ("GRE in UDP", |packet| udp(4754, "00006558", &ethernet(packet))),
    ("ERSPAN I", |packet| ip(47, "000088be", &ethernet(packet))),
    ("ERSPAN II", |packet| ip(47, "100088be 00000001 10010001 00000000", &ethernet(packet))),
    ("ERSPAN III", |packet| {
        ip(47, "100022eb 00000001 20010001 00000000 00000001 0c000000 00000000", &ethernet(packet))
    }),
    ("MPLS in GRE", |packet| ip(47, "00008847 00010040 00011140", packet)),
    ("MPLS in UDP", |packet| udp(6635, "00011140", packet)),
    ("pseudowire", |packet| ip(137, "00011140 00000000", &ethernet(packet))),
    ("pseudowire without a control word", |packet| ip(137, "00011140", &ethernet(packet))),
    ("L2TP", |packet| udp(1701, "0002 0001 0001 ff030021", packet)),
    ("L2TPv3", |packet| ip(115, "00000001 aabbccdd", &ethernet(packet))),
    ("EtherIP", |packet| ip(97, "3000", &ethernet(packet))),
    ("TZSP", |packet| udp(37008, "01000001 01", &ethernet(packet))),
    ("Jmirror", |packet| udp(30030, "00000001 00000002", packet)),
    ("SRv6", |packet| ipv6(7, 8, 43, &behind(&format!("8f020400 00000000 {:032x}", 1), &ethernet(packet)))),
];

fn packets(sent: &[u8]) -> [Vec<u8>; 3] {
    let data = segment(CLIENT, SERVER, 1, ACK, sent);
    [ipv4(1, 2, 6, (0, 0), &data), ipv6(1, 2, 6, &data), sctp(CLIENT, SERVER, 7, &data_chunk(1, sent))]
}

#[test]
fn every_tunnel_is_opened_inside_every_other() {
    let sent = message(1, b"x");
    for (outer_name, outer) in TUNNELS {
        for (inner_name, inner) in TUNNELS {
            for packet in packets(&sent) {
                let found = read(&pcap(&[outer(&inner(&packet))]));
                assert_eq!(
                    (found.octets(), &found.problems[..]),
                    (vec![sent.clone()], &[][..]),
                    "{inner_name} in {outer_name}"
                );
                assert_eq!(found.messages[0].hop.unwrap().source.port(), CLIENT.1);
            }
        }
    }
}

#[test]
fn headers_of_links_and_switches() {
    let (sent, addresses) = (message(1, b"x"), "020000000002 020000000001");
    let [packet, ..] = packets(&sent);
    for (link_type, header) in [
        (1, format!("{addresses} 8847 00010040 00011140")),
        (1, format!("{addresses} 8100 0001 8864 1100 0001 00b0 0021")),
        (1, format!("{addresses} 88e7 00000001 {addresses} 0800")),
        (1, format!("{addresses} 8926 00000000 0800")),
        (1, format!("{addresses} 88e5 2000 00000001 0000000000000001 0800")),
        (1, format!("{addresses} 00b0 aaaa03 000000 0800")),
        (9, "ff03 0021".into()),
        (104, "0f00 0800".into()),
        (105, format!("0800 0000 {addresses} 020000000003 0000 aaaa03 000000 0800")),
        (107, "0401 03cc".into()),
        (147, "0102030405".into()),
        (178, format!("4d474380 0003 030101 {addresses} 0800")),
        (239, format!("02000000 08000100 08000100 {:04x}0900", (packet.len() as u16 + 4).swap_bytes())),
        (239, format!("02000000 00080001 08000100 {:04x}0009", packet.len() + 4)),
        (252, "000c0004 69700000 00000000".into()),
        (252, format!("000c0010 6574685f776974686f75746663730000 00000000 {addresses} 0800")),
    ] {
        let found = read(&pcap_at(link_type, 1, &[behind(&header, &packet)]));
        assert_eq!((found.octets(), found.problems), (vec![sent.clone()], vec![]), "{link_type}: {header}");
    }
}

#[test]
fn messages_with_fewer_headers_than_usual() {
    let sent = message(1, b"x");
    let [.., over_sctp] = packets(&sent);
    let exported = behind("000c0008 6469616d65746572 00000000", &sent);
    for (link_type, frame) in
        [(1, &sent[..]), (147, &sent), (248, &over_sctp[20..]), (RAW_IP, &udp(3868, "", &sent)), (252, &exported)]
    {
        let found = read(&pcap_at(link_type, 1, &[frame.into()]));
        assert_eq!((found.octets(), found.problems), (vec![sent.clone()], vec![]), "{link_type}");
    }
}

#[test]
fn exported_pdus_keep_their_ends_and_are_joined() {
    let tags = "000c0008 6469616d65746572 00140004 c0000201 00150004 c0000202 \
                00180004 00000001 00190004 00009c40 001a0004 00000f1c 00000000";
    let sent = message(1, b"x");
    let found = read(&pcap_at(252, 1, &[&sent[..], &sent[..50], &sent[50..]].map(|pdu| behind(tags, pdu))));
    assert_eq!(found.octets(), vec![sent; 2]);
    let hop = found.messages[1].hop.unwrap();
    assert_eq!((hop.transport, hop.to_string()), (Transport::Sctp, "sctp 192.0.2.1:40000 -> 192.0.2.2:3868".into()));
}

#[test]
fn whatever_is_skipped_is_counted_and_said() {
    let [packet, ..] = packets(&message(1, b""));
    let nested = |depth| (0..depth).fold(packet.clone(), |packet, _| TUNNELS[1].1(&packet));
    for (frame, expected) in [
        (nested(9), "2 frame(s) are skipped: their tunnels are nested more than 8 deep"),
        (ip(50, "", &[7; 40]), "2 frame(s) are skipped: they are encrypted"),
        (udp(4500, "", &[7; 40]), "2 frame(s) are skipped: they are encrypted"),
        (ip(47, "00001234", &[7; 40]), "2 frame(s) are skipped: no IP packet"),
        (ip(6, "", &[7; 10]), "2 frame(s) are skipped: their headers are malformed"),
        (sctp(CLIENT, SERVER, 1, &[0, 3, 9, 9, 1, 1, 1, 1]), "2 frame(s) are skipped: their headers are malformed"),
        (ipv4(1, 2, 6, (9, 0x2000), &[7; 40]), "2 frame(s) are skipped: they are fragments"),
        (nested(3)[..200].into(), "2 frame(s) were truncated by the snapshot length"),
    ] {
        let found = read(&pcap(&[nested(8), frame.clone(), frame]));
        let [problem] = &found.problems[..] else { panic!("{expected}: {found:?}") };
        assert!(found.messages.len() == 1 && problem.to_string().starts_with(expected), "{problem}");
    }
    let file = pcap_at(105, 1, &vec![vec![0; 40]; 3]);
    let Some(Ok(Event::Warning(warning))) = Reader::new(&file[..]).unwrap().next() else { panic!() };
    assert!(warning.to_string().starts_with("3 frame(s) of link type 105"), "{warning}");
}

#[test]
fn other_traffic_is_passed_over_in_silence() {
    let mut rng = fastrand::Rng::with_seed(1);
    let [packet, ..] = packets(&message(1, b""));
    let mut frames = vec![packet, ip(1, "03030000 00000000", &packets(&message(2, b""))[1])];
    frames.extend((0..2000).map(|_| udp(5004, "8000", &(0..300).map(|_| rng.u8(..)).collect::<Vec<_>>())));
    let found = read(&pcap(&frames));
    assert_eq!((found.messages.len(), found.problems), (1, Vec::<Problem>::new()));
}

#[test]
fn the_obsolete_packet_block_of_pcapng() {
    let sent = message(1, b"");
    let [packet, ..] = packets(&sent);
    let (size, length) = (packet.len(), packet.len() + 32);
    let head = format!(
        "0a0d0d0a 0000001c 1a2b3c4d 00010000 ffffffffffffffff 0000001c 00000001 00000014 00650000 00000000 00000014 \
         00000002 {length:08x} 00000005 00000000 00000001 {size:08x} {size:08x}"
    );
    assert_eq!(read(&[behind(&head, &packet), octets(&format!("{length:08x}"))].concat()).octets(), [sent]);
}

#[test]
fn another_format_is_named_with_the_command_that_converts_it() {
    let Err(error @ Error::OtherFormat("Sun snoop")) = Reader::new(&b"snoop\0\0\0\0\0\0\x02"[..]) else { panic!() };
    assert!(error.to_string().contains("editcap -F pcapng"));
}
