//! Reassembly of IPv4 and IPv6 fragments.

use std::net::IpAddr;
use std::time::Duration;

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpNumber, Ipv6ExtensionSlice, LaxIpSlice};
use foldhash::HashMap;

use crate::hop::Stamp;

/// Each takes at most 64 KiB.
const MAX_DATAGRAMS: usize = 128;
/// After this an identification may name another datagram (RFC 8200 §4.5).
const LIFETIME: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Fragments(HashMap<(IpAddr, IpAddr, IpNumber, u32), (Stamp, IpDefragBuf)>);

impl Fragments {
    /// Returns the datagram that this fragment completes.
    pub fn add(&mut self, ip: &LaxIpSlice<'_>, stamp: Stamp) -> Option<IpDefragBuf> {
        let (identification, offset, more) = match ip {
            LaxIpSlice::Ipv4(ip) => {
                let header = ip.header();
                (header.identification().into(), header.fragments_offset(), header.more_fragments())
            }
            LaxIpSlice::Ipv6(ip) => ip.extensions().clone().into_iter().find_map(|extension| match extension {
                Ipv6ExtensionSlice::Fragment(header) => {
                    Some((header.identification(), header.fragment_offset(), header.more_fragments()))
                }
                _ => None,
            })?,
        };
        let payload = ip.payload();
        if payload.incomplete {
            return None;
        }
        let key = (ip.source_addr(), ip.destination_addr(), payload.ip_number, identification);
        let (first_seen, mut datagram) = (self.0.remove(&key))
            .filter(|(first_seen, _)| stamp.since(*first_seen) < LIFETIME)
            .unwrap_or_else(|| (stamp, IpDefragBuf::new(payload.ip_number, Vec::new(), Vec::new())));
        datagram.add(offset, more, payload.payload).ok()?;
        if datagram.is_complete() {
            return Some(datagram);
        }
        if self.0.len() == MAX_DATAGRAMS {
            let oldest = *self.0.iter().min_by_key(|(_, (first_seen, _))| first_seen.frame)?.0;
            self.0.remove(&oldest);
        }
        self.0.insert(key, (first_seen, datagram));
        None
    }
}
