//! The frames that Wireshark's "Export PDUs" writes: tags that say what a PDU is and where it went, and then the PDU.

use std::net::{IpAddr, SocketAddr};

use crate::hop::{Hop, Transport};

#[derive(Default)]
pub(crate) struct Exported<'a> {
    /// The name of the dissector that it is meant for.
    pub protocol: &'a [u8],
    pub data: &'a [u8],
    source: Option<IpAddr>,
    destination: Option<IpAddr>,
    port_type: u32,
    ports: (u16, u16),
}

impl<'a> Exported<'a> {
    /// The tags are those of Wireshark's `exported_pdu_tlvs.h`.
    pub fn parse(mut frame: &'a [u8]) -> Option<Self> {
        let mut pdu = Self::default();
        loop {
            let (&[a, b, c, d], rest) = frame.split_first_chunk()?;
            let value;
            (value, frame) = rest.split_at_checked(u16::from_be_bytes([c, d]).into())?;
            let number = || value.iter().fold(0_u32, |number, octet| number << 8 | u32::from(*octet));
            let address = || {
                let version_4 = <[u8; 4]>::try_from(value).map(IpAddr::from);
                version_4.or_else(|_| <[u8; 16]>::try_from(value).map(IpAddr::from)).ok()
            };
            match u16::from_be_bytes([a, b]) {
                0 => return Some(Self { data: frame, ..pdu }),
                12 => pdu.protocol = value.split(|octet| *octet == 0).next()?,
                20 | 22 => pdu.source = address(),
                21 | 23 => pdu.destination = address(),
                24 => pdu.port_type = number(),
                25 => pdu.ports.0 = number() as u16,
                26 => pdu.ports.1 = number() as u16,
                _ => {}
            }
        }
    }

    pub fn addresses(&self) -> Option<(IpAddr, IpAddr)> {
        self.source.zip(self.destination)
    }

    pub fn hop(&self) -> Option<Hop> {
        let transport = match self.port_type {
            1 => Transport::Sctp,
            2 => Transport::Tcp,
            _ => return None,
        };
        let (source, destination) = self.addresses()?;
        let (source, destination) = (SocketAddr::new(source, self.ports.0), SocketAddr::new(destination, self.ports.1));
        Some(Hop { source, destination, transport })
    }
}
