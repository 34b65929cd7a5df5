//! From a frame down to its TCP segment or SCTP packet.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use etherparse::{IpNumber, LaxIpSlice, TcpSlice, UdpSlice};

use crate::file::Frame;
use crate::flows::Flows;
use crate::fragments::Fragments;
use crate::hop::{Hop, Stamp, Transport};

/// RFC 6951.
const SCTP_OVER_UDP: u16 = 9899;
const MAX_TUNNELS: u8 = 4;
const MAX_UNKNOWN_LINK_TYPES: usize = 16;

#[derive(Default)]
pub(crate) struct Dissector {
    fragments: Fragments,
    pub flows: Flows,
    pub unknown_link_types: BTreeSet<u32>,
    pub snapped: u64,
    pub saw_ipsec: bool,
}

impl Dissector {
    pub fn frame(&mut self, frame: &Frame<'_>, stamp: Stamp) {
        let data = frame.data;
        // The numbers are those of tcpdump.org's list of link types.
        let packet = match frame.link_type {
            1 => after_ether_type(data, 12, 14),
            113 => after_ether_type(data, 14, 16),
            276 => after_ether_type(data, 0, 20),
            // Loopback. The address family's value and byte order vary; the IP header tells the version.
            0 | 108 => data.get(4..),
            12 | 14 | 101 | 228 | 229 => Some(data),
            unknown => {
                if self.unknown_link_types.len() < MAX_UNKNOWN_LINK_TYPES {
                    self.unknown_link_types.insert(unknown);
                }
                None
            }
        };
        if let Some(packet) = packet {
            self.ip(packet, stamp, 0);
        }
    }

    fn ip(&mut self, packet: &[u8], stamp: Stamp, tunnels: u8) {
        let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else { return };
        let (addresses, payload) = ((ip.source_addr(), ip.destination_addr()), ip.payload());
        self.snapped += u64::from(payload.incomplete);
        if !payload.fragmented {
            self.transport(addresses, payload.ip_number, payload.payload, stamp, tunnels);
        } else if let Some(whole) = self.fragments.add(&ip, stamp) {
            self.transport(addresses, whole.ip_number(), whole.data(), stamp, tunnels);
        }
    }

    fn transport(&mut self, addresses: (IpAddr, IpAddr), protocol: IpNumber, data: &[u8], stamp: Stamp, tunnels: u8) {
        let hop = |transport| {
            let &[a, b, c, d] = data.first_chunk()?;
            let source = SocketAddr::new(addresses.0, u16::from_be_bytes([a, b]));
            Some(Hop { source, destination: SocketAddr::new(addresses.1, u16::from_be_bytes([c, d])), transport })
        };
        match protocol {
            IpNumber::TCP => {
                if let (Some(hop), Ok(segment)) = (hop(Transport::Tcp), TcpSlice::from_slice(data)) {
                    self.flows.tcp(hop, &segment, stamp);
                }
            }
            IpNumber::SCTP => {
                if let (Some(hop), Some((&[_, _, _, _, a, b, c, d, ..], chunks))) =
                    (hop(Transport::Sctp), data.split_first_chunk::<12>())
                {
                    self.flows.sctp(hop, u32::from_be_bytes([a, b, c, d]), DataChunks(chunks), stamp);
                }
            }
            IpNumber::UDP => {
                if let Ok(udp) = UdpSlice::from_slice_lax(data)
                    && [udp.source_port(), udp.destination_port()].contains(&SCTP_OVER_UDP)
                {
                    self.transport(addresses, IpNumber::SCTP, udp.payload(), stamp, tunnels);
                }
            }
            IpNumber::IPV4 | IpNumber::IPV6 if tunnels < MAX_TUNNELS => self.ip(data, stamp, tunnels + 1),
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => self.saw_ipsec = true,
            _ => {}
        }
    }
}

/// The IP packet behind a link header of `length` octets with its EtherType `at`, and behind any VLAN tags.
fn after_ether_type(frame: &[u8], at: usize, length: usize) -> Option<&[u8]> {
    let (mut ether_type, mut rest) = (frame.get(at..at + 2)?, frame.get(length..)?);
    loop {
        match ether_type {
            [0x08, 0x00] | [0x86, 0xdd] => return Some(rest),
            [0x81 | 0x91, 0x00] | [0x88, 0xa8] => (ether_type, rest) = (rest.get(2..4)?, rest.get(4..)?),
            _ => return None,
        }
    }
}

/// User data in an SCTP packet.
pub(crate) struct DataChunk<'a> {
    pub tsn: u32,
    /// The fragments of one message have consecutive TSNs among the chunks of their lane.
    pub lane: u16,
    pub data: &'a [u8],
}

/// The DATA (RFC 9260 §3.3.1) and I-DATA (RFC 8260 §2.1) chunks of a packet.
pub(crate) struct DataChunks<'a>(&'a [u8]);

impl<'a> Iterator for DataChunks<'a> {
    type Item = DataChunk<'a>;

    fn next(&mut self) -> Option<DataChunk<'a>> {
        loop {
            let &[kind, _, high, low] = self.0.first_chunk()?;
            let length = usize::from(u16::from_be_bytes([high, low]));
            let body = self.0.get(4..length)?;
            self.0 = self.0.get(length.next_multiple_of(4)..).unwrap_or_default();
            let Some(&[a, b, c, d, e, f]) = body.first_chunk() else { continue };
            let (lane, data) = match kind {
                0 => (0, body.get(12..)?),
                64 => (u16::from_be_bytes([e, f]), body.get(16..)?),
                _ => continue,
            };
            return Some(DataChunk { tsn: u32::from_be_bytes([a, b, c, d]), lane, data });
        }
    }
}
