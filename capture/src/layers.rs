//! The headers of links and tunnels, peeled off down to the next IP packet.

use etherparse::Ipv4HeaderSlice;

/// How far into a header of unknown layout an IP packet is sought.
const MAX_SEARCH: usize = 256;

/// A header that is to be peeled off next.
#[derive(Clone, Copy)]
pub(crate) enum Layer {
    Ethernet,
    /// What follows this EtherType.
    EtherType(u16),
    Gre,
    Ip,
    /// A header whose layout is not known here. It may have an IP packet behind it, or be other traffic.
    Unknown,
    /// The payload of a tunnel that does not say what it carries, or names something unknown.
    Payload,
}

/// What lies behind the headers.
pub(crate) enum Inside<'a> {
    Ip(&'a [u8]),
    /// Other traffic.
    Nothing,
    Encrypted,
    /// A tunnel's payload, in which no IP packet was found.
    Opaque,
    /// The headers are cut short.
    Broken,
}

pub(crate) const MPLS: Layer = Layer::EtherType(0x8847);

/// The layer behind a link's own header, if the link type is known. The numbers are those of tcpdump.org's list.
pub(crate) fn link(link_type: u32, frame: &[u8]) -> Option<(Layer, &[u8])> {
    let behind = |length: usize| frame.get(length..).unwrap_or_default();
    let ether_type = |at| number(frame, at).map_or(Layer::Ip, Layer::EtherType);
    Some(match link_type {
        1 => (Layer::Ethernet, frame),
        // Linux cooked.
        113 => (ether_type(14), behind(16)),
        276 => (ether_type(0), behind(20)),
        // Loopback. The address family's value and byte order vary; the IP header tells the version.
        0 | 108 => (Layer::Ip, behind(4)),
        12 | 14 | 101 | 228 | 229 => (Layer::Ip, frame),
        219 => (MPLS, frame),
        239 => netfilter_payload(behind(4)).map_or((Layer::Unknown, &[]), |packet| (Layer::Payload, packet)),
        // PPP, Cisco HDLC, Frame Relay, ATM, pflog, Juniper's, and the tags of Linux's switch drivers. Their frames
        // without IP are the link's own business.
        9
        | 11
        | 50
        | 51
        | 100
        | 104
        | 106
        | 107
        | 112
        | 117
        | 166
        | 204
        | 130..=137
        | 164
        | 167
        | 168
        | 178..=181
        | 281..=285 => (Layer::Unknown, frame),
        _ => return None,
    })
}

/// The attribute NFULA_PAYLOAD of an NFLOG frame. Lengths and types are in the order of the host that captured.
fn netfilter_payload(mut attributes: &[u8]) -> Option<&[u8]> {
    loop {
        let (length, kind) = match *attributes.first_chunk()? {
            [high, low, 0, kind] | [low, high, kind, _] => (usize::from(u16::from_be_bytes([high, low])), kind),
        };
        if kind == 9 {
            return attributes.get(4..length.min(attributes.len()));
        }
        attributes = attributes.get(length.max(4).next_multiple_of(4)..)?;
    }
}

/// What a UDP datagram to `port` carries. A tunnel on another port is still found, as an unknown layer.
pub(crate) fn in_udp(port: u16, payload: &[u8]) -> Inside<'_> {
    let behind = |length: usize| payload.get(length..).unwrap_or_default();
    match (port, payload) {
        // RFC 7348; Linux and Flannel use the second port.
        (4789 | 8472, [flags, _, _, 0, ..]) if flags & 0x08 != 0 => peel(Layer::Ethernet, behind(8)),
        // RFC 8926 §3.4.
        (6081, &[options @ 0..64, _, high, low, ..]) => {
            peel(tunnelled(u16::from_be_bytes([high, low])), behind(8 + 4 * usize::from(options)))
        }
        (2152, [0x30..0x40, 255, ..]) => gtp_payload(payload).map_or(Inside::Broken, |pdu| peel(Layer::Payload, pdu)),
        (4754, _) => peel(Layer::Gre, payload),
        (6635, _) => peel(MPLS, payload),
        // ESP (RFC 3948 §2.1), which is neither IKE nor a keepalive; and WireGuard's data.
        (4500, [_, _, _, _, _, ..]) if payload[..4] != [0; 4] => Inside::Encrypted,
        (_, [4, 0, 0, 0, ..]) if payload.len() > 32 && payload.len().is_multiple_of(16) => Inside::Encrypted,
        _ => peel(Layer::Unknown, payload),
    }
}

/// TS 29.281 §5.1 and §5.2.
fn gtp_payload(packet: &[u8]) -> Option<&[u8]> {
    let mut end = if packet[0] & 0x07 == 0 { 8 } else { 12 };
    while packet[0] & 0x04 != 0 && *packet.get(end - 1)? != 0 {
        end += 4 * usize::from(*packet.get(end).filter(|words| **words > 0)?);
    }
    packet.get(end..)
}

/// The layer that GRE or Geneve names by its EtherType.
fn tunnelled(protocol: u16) -> Layer {
    match protocol {
        0x6558 => Layer::Ethernet,
        0x0800 | 0x86dd | 0x0806 | 0x8847 | 0x8848 => Layer::EtherType(protocol),
        _ => Layer::Payload,
    }
}

/// Every round takes octets off or ends the loop, so tags and labels need no limit.
pub(crate) fn peel(mut layer: Layer, mut data: &[u8]) -> Inside<'_> {
    loop {
        let typed = |at| number(data, at).map(|next| (Layer::EtherType(next), at + 2));
        let step = match layer {
            Layer::Ip | Layer::EtherType(0x0800 | 0x86dd) => return Inside::Ip(data),
            Layer::Ethernet => typed(12),
            Layer::EtherType(0x8100 | 0x88a8 | 0x9100 | 0x9200) => typed(2),
            // RFC 3032 §2.1: nothing says what follows the last label.
            Layer::EtherType(0x8847 | 0x8848) => {
                data.get(2).map(|bottom| (if bottom & 1 == 0 { layer } else { Layer::Payload }, 4))
            }
            // MACsec, with the E bit or without (IEEE 802.1AE §9.5).
            Layer::EtherType(0x88e5) => match data.first() {
                Some(control) if control & 0x08 != 0 => return Inside::Encrypted,
                control => control.and_then(|control| typed(if control & 0x20 == 0 { 6 } else { 14 })),
            },
            Layer::Gre => gre(data),
            Layer::EtherType(_) | Layer::Unknown => return search(data).map_or(Inside::Nothing, Inside::Ip),
            Layer::Payload => {
                let at_start = matches!(data, [0x45..0x50 | 0x60..0x70, ..]).then_some(data);
                return search(data).or(at_start).map_or(Inside::Opaque, Inside::Ip);
            }
        };
        match step.and_then(|(next, length)| Some((next, data.get(length..)?))) {
            Some(next) => (layer, data) = next,
            None => return Inside::Broken,
        }
    }
}

/// The layer behind a GRE header (RFC 2784, RFC 2890) and any ERSPAN header, and where it starts.
fn gre(packet: &[u8]) -> Option<(Layer, usize)> {
    let flags = number(packet, 0)?;
    let end = 4 + 4 * (flags & 0xb000).count_ones() as usize;
    Some(match number(packet, 2)? {
        // Type I has no sequence number, and no header of its own.
        0x88be => (Layer::Ethernet, if flags & 0x1000 == 0 { end } else { end + 8 }),
        0x22eb => {
            let details = number(packet, end + 10)?;
            let mirrored = if details & 0x7c00 == 0 { Layer::Ethernet } else { Layer::Payload };
            (mirrored, end + 12 + 8 * usize::from(details & 1))
        }
        protocol => (tunnelled(protocol), end),
    })
}

fn number(data: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*data.get(at..)?.first_chunk()?))
}

/// The first IP packet in `data`, told by its checksum or by its ending where `data` does.
fn search(data: &[u8]) -> Option<&[u8]> {
    // What may follow is a frame check sequence or padding.
    let is_packet = |packet: &&[u8]| {
        ip_length(packet).is_some_and(|length| {
            let ends_here = packet.len().checked_sub(length).is_some_and(|trailer| trailer <= 8);
            ends_here || has_checksum(packet)
        })
    };
    (0..data.len().min(MAX_SEARCH)).map(|at| &data[at..]).find(is_packet)
}

/// The length of the IP packet that starts here, if its header is too orderly to be chance.
pub(crate) fn ip_length(packet: &[u8]) -> Option<usize> {
    let is_usual = |protocol| matches!(protocol, 1 | 4 | 6 | 17 | 41 | 43 | 44 | 47 | 50 | 51 | 58 | 60 | 132);
    let is_unicast = |first: &u8| matches!(first, 0 | 0x20..0x40 | 0xfc..=0xfe);
    match *packet.first_chunk::<10>()? {
        // A sender that leaves the checksum to its network card captures a wrong one.
        [first @ 0x45..0x50, _, high, low, _, _, flags, offset, _, protocol] => {
            let plain = first == 0x45 && flags & !0x40 == 0 && offset == 0 && is_usual(protocol);
            let length = usize::from(u16::from_be_bytes([high, low]));
            (length > 20 && (plain || is_usual(protocol) && has_checksum(packet))).then_some(length)
        }
        [0x60..0x70, _, _, _, high, low, protocol, 1..=255, source, _] => {
            let length = 40 + usize::from(u16::from_be_bytes([high, low]));
            // Text has lower-case letters for the version, and digits and punctuation for the rarer protocols.
            let is_likely = matches!(protocol, 6 | 17 | 132) || protocol > 1 && is_usual(protocol) && high < 0x20;
            let orderly = is_likely && is_unicast(&source) && packet.get(24).is_some_and(is_unicast);
            (orderly && length >= 48).then_some(length)
        }
        _ => None,
    }
}

fn has_checksum(packet: &[u8]) -> bool {
    Ipv4HeaderSlice::from_slice(packet)
        .is_ok_and(|header| header.to_header().calc_header_checksum() == header.header_checksum())
}
