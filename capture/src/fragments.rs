//! Reassembly of IPv4 and IPv6 fragments.

use std::collections::VecDeque;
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

type Key = (IpAddr, IpAddr, IpNumber, u32);

struct Partial {
    first_seen: Stamp,
    datagram: IpDefragBuf,
    /// How many of the orphans are its fragments.
    orphans: u64,
}

#[derive(Default)]
pub(crate) struct Fragments {
    partial: HashMap<Key, Partial>,
    /// The datagrams completed last. A mirror port may show their fragments twice, and that is no loss.
    completed: VecDeque<Key>,
    /// The fragments that have not become part of a whole datagram.
    orphans: u64,
}

impl Fragments {
    pub fn orphans(&self) -> u64 {
        self.orphans
    }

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
        let known = self.partial.remove(&key).filter(|partial| stamp.since(partial.first_seen) < LIFETIME);
        let mut partial = known.unwrap_or_else(|| Partial {
            first_seen: stamp,
            datagram: IpDefragBuf::new(payload.ip_number, Vec::new(), Vec::new()),
            orphans: 0,
        });
        let is_new = u64::from(!self.completed.contains(&key));
        (partial.orphans, self.orphans) = (partial.orphans + is_new, self.orphans + is_new);
        partial.datagram.add(offset, more, payload.payload).ok()?;
        if partial.datagram.is_complete() {
            self.orphans -= partial.orphans;
            self.completed.truncate(MAX_DATAGRAMS - 1);
            self.completed.push_front(key);
            return Some(partial.datagram);
        }
        if self.partial.len() == MAX_DATAGRAMS {
            let oldest = *self.partial.iter().min_by_key(|(_, partial)| partial.first_seen.frame)?.0;
            self.partial.remove(&oldest);
        }
        self.partial.insert(key, partial);
        None
    }
}
