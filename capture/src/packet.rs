//! From a frame, through any tunnels, down to its TCP segment or SCTP packet.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use etherparse::{IpNumber, LaxIpSlice, TcpSlice, UdpSlice};

use crate::chunks::DataChunks;
use crate::event::{Problem, Warning};
use crate::exported::Exported;
use crate::file::Frame;
use crate::flows::Flows;
use crate::fragments::Fragments;
use crate::framer::is_message_start;
use crate::hop::{Hop, Stamp, Transport};
use crate::layers::{self, Inside, Layer};

/// RFC 6951.
const SCTP_OVER_UDP: u16 = 9899;
/// How many IP headers may stand before the one that carries the message.
const MAX_TUNNELS: u8 = 8;
const MAX_UNKNOWN_LINK_TYPES: usize = 16;
const LINK_SCTP: u32 = 248;
const LINK_EXPORTED_PDU: u32 = 252;
/// For a segment that was saved without its IP header.
const NO_ADDRESSES: Addresses = (IpAddr::V4(Ipv4Addr::UNSPECIFIED), IpAddr::V4(Ipv4Addr::UNSPECIFIED));

type Addresses = (IpAddr, IpAddr);

/// Why a frame that might hold Diameter was not read to its end.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Skip {
    Snapped,
    Encrypted,
    TooDeep,
    Opaque,
    Broken,
}

#[derive(Default)]
pub(crate) struct Dissector {
    fragments: Fragments,
    pub flows: Flows,
    unknown_link_types: BTreeMap<u32, u64>,
    skipped: BTreeMap<Skip, u64>,
    /// The first reason that the frame in hand has given.
    skip: Option<Skip>,
}

impl Dissector {
    pub fn frame(&mut self, frame: &Frame<'_>, stamp: Stamp) {
        let data = frame.data;
        match (frame.link_type, layers::link(frame.link_type, data)) {
            // `text2pcap` without options, and the link types for private use, hold messages with nothing around them.
            _ if is_message_start(data) => self.flows.lone(data, stamp),
            (_, Some((layer, rest))) => self.enter(layers::peel(layer, rest), stamp, 0),
            (LINK_SCTP, _) => self.transport(NO_ADDRESSES, IpNumber::SCTP, data, stamp, 0),
            (LINK_EXPORTED_PDU, _) => self.exported(data, stamp),
            (unknown, None) => match layers::peel(Layer::Unknown, data) {
                Inside::Ip(packet) => self.ip(packet, stamp, 0),
                _ if self.unknown_link_types.len() < MAX_UNKNOWN_LINK_TYPES
                    || self.unknown_link_types.contains_key(&unknown) =>
                {
                    *self.unknown_link_types.entry(unknown).or_default() += 1;
                }
                _ => self.skip(Skip::Opaque),
            },
        }
        if let Some(skip) = self.skip.take() {
            *self.skipped.entry(skip).or_default() += 1;
        }
    }

    pub fn saw_encrypted(&self) -> bool {
        self.flows.encrypted > 0 || self.skipped.contains_key(&Skip::Encrypted)
    }

    /// What was left out, once the capture has ended. Where no message was found, encryption has a warning of its own.
    pub fn omissions(&self, found_message: bool) -> Vec<Warning> {
        let unread = |frames, reason| Some(Problem::Unread { frames, reason });
        let skipped = self.skipped.iter().filter_map(|(skip, &frames)| match skip {
            Skip::Snapped => Some(Problem::Snapped(frames)),
            Skip::Encrypted if !found_message => None,
            Skip::Encrypted => unread(frames, "they are encrypted (IPsec, MACsec or WireGuard)"),
            Skip::TooDeep => unread(frames, "their tunnels are nested more than 8 deep"),
            Skip::Opaque => unread(frames, "no IP packet was found in what their tunnel or link carries"),
            Skip::Broken => unread(frames, "their headers are malformed or cut short"),
        });
        let orphans = Some(self.fragments.orphans()).filter(|frames| *frames > 0);
        let orphans = orphans.and_then(|frames| unread(frames, "they are fragments of IP packets that are not whole"));
        let encrypted = self.flows.encrypted_diameter;
        let encrypted = (found_message && encrypted > 0).then_some(Problem::Encrypted(encrypted));
        let links = self.unknown_link_types.iter().map(|(link_type, frames)| Warning::of_link(*link_type, *frames));
        links.chain(skipped.chain(orphans).chain(encrypted).map(Warning::of_file)).collect()
    }

    fn skip(&mut self, why: Skip) {
        self.skip.get_or_insert(why);
    }

    fn exported(&mut self, frame: &[u8], stamp: Stamp) {
        let Some(pdu) = Exported::parse(frame) else { return self.skip(Skip::Broken) };
        let addresses = pdu.addresses().unwrap_or(NO_ADDRESSES);
        match (pdu.protocol, pdu.hop()) {
            (b"ip" | b"ipv6", _) => self.ip(pdu.data, stamp, 0),
            (b"tcp", _) => self.transport(addresses, IpNumber::TCP, pdu.data, stamp, 0),
            (b"sctp", _) => self.transport(addresses, IpNumber::SCTP, pdu.data, stamp, 0),
            (_, Some(hop)) => self.flows.unnumbered(hop, pdu.data, stamp),
            (b"diameter", None) if !is_message_start(pdu.data) && !pdu.data.starts_with(&[1]) => {
                self.skip(Skip::Broken);
            }
            (name, None) if name == b"diameter" || is_message_start(pdu.data) => self.flows.lone(pdu.data, stamp),
            (_, None) => self.enter(layers::peel(Layer::Unknown, pdu.data), stamp, 0),
        }
    }

    /// `depth` is the number of IP headers so far.
    fn enter(&mut self, inside: Inside<'_>, stamp: Stamp, depth: u8) {
        match inside {
            Inside::Ip(_) if depth > MAX_TUNNELS => self.skip(Skip::TooDeep),
            Inside::Ip(packet) => self.ip(packet, stamp, depth),
            Inside::Nothing => {}
            Inside::Encrypted => self.skip(Skip::Encrypted),
            Inside::Opaque => self.skip(Skip::Opaque),
            Inside::Broken => self.skip(Skip::Broken),
        }
    }

    fn ip(&mut self, packet: &[u8], stamp: Stamp, depth: u8) {
        let Ok((ip, fault)) = LaxIpSlice::from_slice(packet) else { return self.skip(Skip::Broken) };
        let (addresses, payload) = ((ip.source_addr(), ip.destination_addr()), ip.payload());
        if payload.incomplete {
            self.skip(Skip::Snapped);
        }
        if fault.is_some() {
            self.skip(Skip::Broken);
        } else if !payload.fragmented {
            self.transport(addresses, payload.ip_number, payload.payload, stamp, depth + 1);
        } else if let Some(whole) = self.fragments.add(&ip, stamp) {
            self.transport(addresses, whole.ip_number(), whole.data(), stamp, depth + 1);
        }
    }

    fn transport(&mut self, addresses: Addresses, protocol: IpNumber, data: &[u8], stamp: Stamp, depth: u8) {
        let hop = |transport| {
            let &[a, b, c, d] = data.first_chunk()?;
            let source = SocketAddr::new(addresses.0, u16::from_be_bytes([a, b]));
            Some(Hop { source, destination: SocketAddr::new(addresses.1, u16::from_be_bytes([c, d])), transport })
        };
        let inside = match protocol {
            IpNumber::TCP => match (hop(Transport::Tcp), TcpSlice::from_slice(data)) {
                (Some(hop), Ok(segment)) => return self.flows.tcp(hop, &segment, stamp),
                _ => Inside::Broken,
            },
            IpNumber::SCTP => match (hop(Transport::Sctp), data.split_first_chunk::<12>()) {
                (Some(hop), Some((&[_, _, _, _, a, b, c, d, ..], chunks))) => {
                    let mut chunks = DataChunks(chunks);
                    self.flows.sctp(hop, u32::from_be_bytes([a, b, c, d]), &mut chunks, stamp);
                    if chunks.is_broken() { Inside::Broken } else { Inside::Nothing }
                }
                _ => Inside::Broken,
            },
            IpNumber::UDP => match UdpSlice::from_slice_lax(data) {
                Ok(udp) if [udp.source_port(), udp.destination_port()].contains(&SCTP_OVER_UDP) => {
                    return self.transport(addresses, IpNumber::SCTP, udp.payload(), stamp, depth);
                }
                // No transport of Diameter, but one that probes and scripts use.
                Ok(udp) if is_message_start(udp.payload()) => return self.flows.lone(udp.payload(), stamp),
                Ok(udp) => layers::in_udp(udp.destination_port(), udp.payload()),
                Err(_) => Inside::Broken,
            },
            IpNumber::IPV4 | IpNumber::IPV6 => Inside::Ip(data),
            IpNumber::GRE => layers::peel(Layer::Gre, data),
            IpNumber::MPLS_IN_IP => layers::peel(layers::MPLS, data),
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => Inside::Encrypted,
            IpNumber::IP_COMP => Inside::Opaque,
            // An error quotes a packet that was seen already.
            IpNumber::ICMP | IpNumber::IPV6_ICMP => Inside::Nothing,
            _ => layers::peel(Layer::Unknown, data),
        };
        self.enter(inside, stamp, depth);
    }
}
