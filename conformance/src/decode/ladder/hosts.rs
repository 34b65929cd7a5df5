//! Which host is at each end of a message. Addresses do not tell: a lab may have all its hosts on one.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use diameter::Message;
use dictionaries::{base, zh, zn, zpn};
use foldhash::HashMap;

use super::super::decoder::Decoded;
use crate::outline::Content;
use crate::recent::Recent;
use crate::verify::data;

/// Past these, the least busy hosts share a lane, and all handsets do.
const MAX_LANES: usize = 12;
const MAX_HANDSETS: usize = 3;
/// Past this, only the ends of messages on the page are taken note of.
const MAX_ENDS: usize = 50_000;

/// One end of a connection.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum End {
    /// Its own address, and the other end's.
    Socket(SocketAddr, SocketAddr),
    /// Hex text has no connections, so each exchange stands for one.
    Exchange { identifiers: [u32; 2], asks: bool },
}

impl End {
    /// The sender and the receiver.
    pub(super) fn both(decoded: &Decoded<'_>) -> [Self; 2] {
        let identifiers = match (decoded.hop, decoded.content) {
            (Some(hop), _) => {
                return [Self::Socket(hop.source, hop.destination), Self::Socket(hop.destination, hop.source)];
            }
            (None, Content::Diameter(message, _)) => [message.header().hop_by_hop, message.header().end_to_end],
            (None, Content::Ub(_)) => [0; 2],
        };
        [true, false].map(|sends| Self::Exchange { identifiers, asks: sends == decoded.content.is_request() })
    }

    fn address(self) -> Option<SocketAddr> {
        if let Self::Socket(own, _) = self { Some(own) } else { None }
    }
}

/// What a host was seen to do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Deed {
    Bootstraps,
    ServesUb,
    AsksForKeys,
    GivesKeys,
    AsksForVectors,
    GivesVectors,
}

/// In rising order of certainty.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Name {
    #[default]
    Unknown,
    /// A Destination-Host that was sent to it.
    Addressed(String),
    /// The Origin-Host of what it sends.
    Claimed(String),
    /// It passes on what others wrote.
    Agent,
    /// The Origin-Host of a message that goes no further than the next hop.
    Certain(String),
}

impl Name {
    fn text(&self) -> Option<&str> {
        if let Self::Addressed(name) | Self::Claimed(name) | Self::Certain(name) = self { Some(name) } else { None }
    }
}

#[derive(Default)]
struct Facts {
    name: Name,
    deeds: BTreeSet<Deed>,
}

#[derive(Default)]
pub(super) struct Hosts {
    ends: HashMap<End, Facts>,
    /// Who first sent each answer.
    answers: Recent<(u32, String), End>,
}

#[derive(Default)]
pub(super) struct Lane {
    pub(super) name: String,
    pub(super) addresses: BTreeSet<IpAddr>,
    deeds: BTreeSet<Deed>,
    ends: Vec<End>,
    messages: usize,
}

impl Lane {
    /// Its place from left to right, and its part in GBA.
    pub(super) fn role(&self) -> (u8, &'static str) {
        let does = |deed| self.deeds.contains(&deed);
        match [Deed::AsksForKeys, Deed::GivesKeys, Deed::AsksForVectors, Deed::GivesVectors].map(does) {
            _ if does(Deed::Bootstraps) => (0, "Handset"),
            [true, false, false, false] => (1, "NAF"),
            [true, true, false, false] => (2, "Zn-Proxy or agent"),
            [false, false, false, true] => (5, "HSS"),
            [.., true] => (4, "Agent"),
            [false, false, false, false] if !does(Deed::ServesUb) => (6, ""),
            _ => (3, "BSF"),
        }
    }

    fn absorb(&mut self, other: Self) {
        self.addresses.extend(other.addresses);
        self.deeds.extend(other.deeds);
        self.ends.extend(other.ends);
        self.messages += other.messages;
    }
}

impl Hosts {
    pub(super) fn learn(&mut self, decoded: &Decoded<'_>, is_on_page: bool) {
        let ends @ [sender, receiver] = End::both(decoded);
        if !is_on_page && self.ends.len() >= MAX_ENDS && !self.ends.contains_key(&sender) {
            return;
        }
        let deeds = match decoded.content {
            Content::Ub(_) => Some([Deed::Bootstraps, Deed::ServesUb]),
            Content::Diameter(message, _) => {
                let name = self.sender(message, sender);
                self.name(sender, name);
                self.name(receiver, host(message, base::DESTINATION_HOST).map_or(Name::Unknown, Name::Addressed));
                match message.application() {
                    zn::APPLICATION | zpn::APPLICATION => Some([Deed::AsksForKeys, Deed::GivesKeys]),
                    zh::APPLICATION => Some([Deed::AsksForVectors, Deed::GivesVectors]),
                    _ => None,
                }
            }
        };
        let asker_first = if decoded.content.is_request() { ends } else { [receiver, sender] };
        for (end, deed) in asker_first.into_iter().zip(deeds.into_iter().flatten()) {
            self.ends.entry(end).or_default().deeds.insert(deed);
        }
    }

    fn sender(&mut self, message: &Message, end: End) -> Name {
        let Some(origin) = host(message, base::ORIGIN_HOST) else { return Name::Unknown };
        if is_upkeep(message) || end.address().is_none() {
            return Name::Certain(origin);
        }
        let key = (message.header().end_to_end, origin.clone());
        let is_passed_on = match self.answers.get_mut(&key) {
            _ if message.is_request() => message.find(base::ROUTE_RECORD).is_some(),
            Some(first) => first.address() != end.address(),
            None => {
                self.answers.insert(key, end, origin.len());
                false
            }
        };
        if is_passed_on { Name::Agent } else { Name::Claimed(origin) }
    }

    fn name(&mut self, end: End, new: Name) {
        let name = &mut self.ends.entry(end).or_default().name;
        *name = match (std::mem::take(name), new) {
            (Name::Claimed(one), Name::Claimed(other)) if one != other => Name::Agent,
            (old, new) => old.max(new),
        };
    }

    /// The lanes for messages with these ends, and the place of each end's lane.
    pub(super) fn lanes(&self, ends: impl Iterator<Item = End>) -> (Vec<Lane>, HashMap<End, usize>) {
        let neighbours = Neighbours::of(self);
        let (mut lanes, mut by_name, mut places) = (Vec::<Lane>::new(), HashMap::default(), HashMap::default());
        for end in ends {
            let place = *places.entry(end).or_insert_with(|| {
                let facts = self.ends.get(&end);
                let deeds = facts.map(|facts| facts.deeds.clone()).unwrap_or_default();
                let own = facts.and_then(|facts| facts.name.text().map(str::to_owned));
                let name = own.unwrap_or_else(|| neighbours.name(end, &deeds));
                let key = (name.clone(), deeds.contains(&Deed::Bootstraps));
                let place = *by_name.entry(key).or_insert(lanes.len());
                lanes.extend((place == lanes.len()).then(|| Lane { name, ..Lane::default() }));
                let addresses = end.address().map(|address| address.ip()).into_iter().collect();
                lanes[place].absorb(Lane { addresses, deeds, ends: vec![end], ..Lane::default() });
                place
            });
            lanes[place].messages += 1;
        }
        if lanes.iter().filter(|lane| lane.role().0 == 0).count() > MAX_HANDSETS {
            fold(&mut lanes, "handsets", |lane| lane.role().0 == 0);
        }
        if lanes.len() > MAX_LANES {
            let mut busiest: Vec<_> = lanes.iter().map(|lane| (lane.messages, lane.name.clone())).collect();
            busiest.sort_by_key(|(messages, _)| std::cmp::Reverse(*messages));
            busiest.truncate(MAX_LANES - 1);
            fold(&mut lanes, "other hosts", |lane| !busiest.iter().any(|(_, name)| *name == lane.name));
        }
        lanes.sort_by_key(Lane::role);
        let places =
            lanes.iter().enumerate().flat_map(|(place, lane)| lane.ends.iter().map(move |end| (*end, place))).collect();
        (lanes, places)
    }
}

fn fold(lanes: &mut Vec<Lane>, what: &str, is_folded: impl Fn(&Lane) -> bool) {
    let folded: Vec<_> = lanes.extract_if(.., |lane| is_folded(lane)).collect();
    let mut shared = Lane { name: format!("{} {what}", folded.len()), ..Lane::default() };
    let is_of_one_kind = folded.windows(2).all(|pair| pair[0].role() == pair[1].role());
    folded.into_iter().for_each(|lane| shared.absorb(lane));
    shared.deeds.retain(|_| is_of_one_kind);
    lanes.push(shared);
}

/// The names that are in use at each address, for the ends that have none of their own.
#[derive(Default)]
struct Neighbours<'a> {
    at_socket: HashMap<SocketAddr, BTreeSet<&'a str>>,
    at_ip: HashMap<IpAddr, BTreeSet<&'a str>>,
    bsfs_at_ip: HashMap<IpAddr, BTreeSet<&'a str>>,
}

impl<'a> Neighbours<'a> {
    fn of(hosts: &'a Hosts) -> Self {
        let mut all = Self::default();
        for (end, facts) in &hosts.ends {
            let Some((address, name)) = end.address().zip(facts.name.text()) else { continue };
            all.at_socket.entry(address).or_default().insert(name);
            all.at_ip.entry(address.ip()).or_default().insert(name);
            if facts.deeds.contains(&Deed::AsksForVectors) {
                all.bsfs_at_ip.entry(address.ip()).or_default().insert(name);
            }
        }
        all
    }

    fn name(&self, end: End, deeds: &BTreeSet<Deed>) -> String {
        let Some(address) = end.address() else { return "unknown".into() };
        let only = |names: Option<&BTreeSet<&'a str>>| names.filter(|names| names.len() == 1)?.first().copied();
        let (ip, is_handset) = (address.ip(), deeds.contains(&Deed::Bootstraps));
        let shared = match () {
            () if is_handset => None,
            () if deeds.contains(&Deed::ServesUb) => only(self.bsfs_at_ip.get(&ip)),
            () if ip.is_loopback() => only(self.at_socket.get(&address)),
            () => only(self.at_socket.get(&address)).or(only(self.at_ip.get(&ip))),
        };
        shared.map_or_else(
            || if ip.is_loopback() && !is_handset { address.to_string() } else { ip.to_string() },
            str::to_owned,
        )
    }
}

fn host(message: &Message, key: dictionaries::AvpKey) -> Option<String> {
    data(message, key).map(|name| text::safe_octets(&name[..name.len().min(255)]).to_ascii_lowercase())
}

/// Whether it only opens, watches or closes a connection.
pub(super) fn is_upkeep(message: &Message) -> bool {
    [base::CAPABILITIES_EXCHANGE, base::DEVICE_WATCHDOG, base::DISCONNECT_PEER].contains(&message.command())
}
