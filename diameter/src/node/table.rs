//! The settings in force, arranged for look-up. A reload replaces the whole of it.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use dictionaries::base;

use super::connection::{Link, Memory};
use super::identity::Identity;
use super::redirects::Redirects;
use super::{Config, NodeError, PeerConfig, Route};
use crate::codec::{MAX_LENGTH, is_identity};
use crate::{Endpoint, Fault, Message, MessageBuilder, OwnKeys};

/// Longer timers would risk overflow in the arithmetic on instants.
const LONGEST_TIMER: Duration = Duration::from_secs(365 * 86_400);
/// How many memories the origins that are not configured peers share, so that a busy one displaces few others.
const COMMON_MEMORIES: usize = 16;

#[derive(Debug)]
pub(crate) struct Table {
    pub(crate) config: Config,
    pub(crate) identity: Identity,
    pub(crate) redirects: Redirects,
    /// By host, in lower case.
    peers: OwnKeys<Vec<u8>, KnownPeer>,
    /// The peers whose host is a wildcard, by its domain in lower case.
    wildcards: OwnKeys<Vec<u8>, PeerConfig>,
    common_memories: [Arc<Memory>; COMMON_MEMORIES],
    /// By realm, in lower case.
    routes: OwnKeys<Vec<u8>, Vec<Hops>>,
}

#[derive(Debug)]
pub(crate) struct KnownPeer {
    pub(crate) config: PeerConfig,
    pub(crate) link: Arc<Link>,
    memory: Arc<Memory>,
    /// For the requests that it brings as an agent and that the handler does not share.
    unshared: Arc<Memory>,
}

/// The peers of a route.
#[derive(Debug)]
pub(crate) struct Hops {
    application: Option<u32>,
    pub(crate) links: Vec<Arc<Link>>,
    turn: Option<AtomicUsize>,
}

impl Table {
    /// `link_of` gives the link of each configured peer; it is called only once the settings are found sound.
    pub(crate) fn new(
        config: Config,
        state_id: u32,
        mut link_of: impl FnMut(&str) -> Arc<Link>,
    ) -> Result<Self, NodeError> {
        check(&config).map_err(NodeError::Config)?;
        let memory = || Memory::new(config.duplicate_cache);
        let (wildcards, named): (Vec<_>, Vec<_>) = config.peers.iter().cloned().partition(PeerConfig::is_wildcard);
        let wildcards = wildcards.into_iter().map(|peer| (key(&peer.host["*.".len()..]), peer)).collect();
        let known = |config: PeerConfig| {
            (key(&config.host), KnownPeer { link: link_of(&config.host), config, memory: memory(), unshared: memory() })
        };
        let peers: OwnKeys<_, _> = named.into_iter().map(known).collect();
        let mut routes: OwnKeys<Vec<u8>, Vec<Hops>> = OwnKeys::default();
        for route in &config.routes {
            let links = route.peers.iter().filter_map(|host| peers.get(&key(host))).map(|peer| peer.link.clone());
            let of_realm = routes.entry(key(&route.realm)).or_default();
            match of_realm.iter_mut().find(|hops| hops.application == route.application) {
                Some(hops) => hops.links.extend(links),
                None => of_realm.push(Hops {
                    application: route.application,
                    links: links.collect(),
                    turn: route.balance.then(AtomicUsize::default),
                }),
            }
        }
        let (identity, common_memories) = (Identity::new(&config, state_id), std::array::from_fn(|_| memory()));
        Ok(Self { identity, config, redirects: Redirects::default(), peers, wildcards, common_memories, routes })
    }

    pub(crate) fn peer(&self, host: &[u8]) -> Option<&KnownPeer> {
        self.peers.get(&*lower_case(host))
    }

    pub(crate) fn peers(&self) -> impl Iterator<Item = &KnownPeer> {
        self.peers.values()
    }

    /// What is configured for a host: under its own name, or else under a wildcard.
    pub(crate) fn terms(&self, host: &str) -> Option<&PeerConfig> {
        self.peer(host.as_bytes()).map(|peer| &peer.config).or_else(|| self.wildcard_of(host))
    }

    pub(crate) fn wildcard_of(&self, host: &str) -> Option<&PeerConfig> {
        let (label, domain) = host.split_once('.')?;
        let is_label = !label.is_empty() && label.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_".contains(&c));
        self.wildcards
            .get(&*lower_case(domain.as_bytes()))
            .filter(|_| is_label && !self.identity.is_host(host.as_bytes()))
    }

    /// Where the requests of an origin are remembered. New settings start afresh: a peer may have lost its right to
    /// the answers.
    pub(crate) fn memory_of(&self, origin: &str) -> &Arc<Memory> {
        let origin = lower_case(origin.as_bytes());
        let common = || &self.common_memories[self.peers.hasher().hash_one(&origin) as usize % COMMON_MEMORIES];
        self.peers.get(&*origin).map_or_else(common, |peer| &peer.memory)
    }

    /// Apart from the memory of its own name, where other agents may have left answers that it has no right to.
    pub(crate) fn unshared_memory_of(&self, agent: &str) -> &Arc<Memory> {
        self.peer(agent.as_bytes()).map_or_else(|| self.memory_of(agent), |peer| &peer.unshared)
    }

    pub(crate) fn memories(&self) -> impl Iterator<Item = &Arc<Memory>> {
        self.peers().flat_map(|peer| [&peer.memory, &peer.unshared]).chain(&self.common_memories)
    }

    pub(crate) fn is_on_a_route(&self, link: &Link) -> bool {
        self.routes.values().flatten().flat_map(|hops| &hops.links).any(|routed| routed.id() == link.id())
    }

    pub(crate) fn route(&self, realm: &[u8], application: u32) -> Option<&Hops> {
        let of_realm = |realm: &[u8]| {
            let all = self.routes.get(realm)?;
            let of = |wanted| all.iter().find(|hops| hops.application == wanted);
            of(Some(application)).or_else(|| of(None))
        };
        // Nearly always, the realm comes in lower case.
        of_realm(realm).or_else(|| of_realm(&lower_case(realm))).or_else(|| of_realm(Route::ANY_REALM.as_bytes()))
    }

    pub(crate) fn has_routes_to(&self, realm: &[u8]) -> bool {
        self.routes.contains_key(&*lower_case(realm))
    }

    /// RFC 6733 §7: unless it is a protocol error, the answer keeps to its command's grammar.
    pub(crate) fn refuse(&self, request: &Message, fault: &Fault) -> MessageBuilder {
        let mut answer = self.identity.answer(request, fault.result());
        if !fault.result().is_protocol_error() {
            for key in self.config.dictionary.required_in(answer.header()) {
                let ours = answer.avps().get(key).is_some() || key == base::RESULT_CODE;
                if let Some(avp) = request.find(key).filter(|avp| !ours && fault.culprit() != Some(avp.key())) {
                    answer.put_avp(avp);
                }
            }
        }
        answer.put_fault(fault);
        answer
    }
}

impl Hops {
    /// Where the next request starts to look, among the peers that can take it.
    pub(crate) fn next_turn(&self) -> Option<usize> {
        self.turn.as_ref().map(|turn| turn.fetch_add(1, Ordering::Relaxed))
    }
}

fn key(name: &str) -> Vec<u8> {
    name.as_bytes().to_ascii_lowercase()
}

pub(crate) fn lower_case(name: &[u8]) -> Cow<'_, [u8]> {
    let has_capitals = name.iter().fold(false, |any, letter| any | letter.is_ascii_uppercase());
    if has_capitals { name.to_ascii_lowercase().into() } else { name.into() }
}

/// Whether `host` is `domain`, or a name below it.
pub(crate) fn is_within(host: &[u8], domain: &str) -> bool {
    let Some(start) = host.len().checked_sub(domain.len()) else { return false };
    host[start..].eq_ignore_ascii_case(domain.as_bytes()) && matches!(host[..start], [] | [.., b'.'])
}

fn check(config: &Config) -> Result<(), String> {
    let hosts = config.peers.iter().map(|peer| &peer.host);
    if let Some(name) = hosts.clone().chain([&config.host, &config.realm]).find(|name| !is_identity(name.as_bytes())) {
        return Err(format!("{name:?} is not a Diameter identity: use 1 to 255 ASCII characters, without spaces"));
    }
    let mut known = foldhash::HashSet::default();
    if let Some(host) = hosts.clone().find(|host| !known.insert(key(host))) {
        return Err(format!("the peer {host} is configured twice"));
    }
    if let Some(host) = config.routes.iter().flat_map(|route| &route.peers).find(|host| !known.contains(&key(host))) {
        return Err(format!("a route names {host:?}, which is not among the peers"));
    }
    let is_routed = |host| config.routes.iter().flat_map(|route| &route.peers).any(|routed| key(routed) == key(host));
    let mut wildcards = config.peers.iter().filter(|peer| peer.is_wildcard());
    if let Some(peer) = wildcards.find(|peer| peer.agent || peer.connect.is_some() || is_routed(&peer.host)) {
        return Err(format!("{} is a wildcard, so it cannot be called, be an agent or be on a route", peer.host));
    }
    let mut endpoints = config.listen.iter().chain(config.peers.iter().flat_map(|peer| &peer.connect));
    if config.tls.is_none() && (endpoints.any(Endpoint::is_tls) || config.peers.iter().any(|peer| peer.tls_only)) {
        return Err("TLS is asked for, but there is no certificate".to_owned());
    }
    let timers = [config.watchdog, config.reconnect, config.timeout, config.handshake_timeout];
    if timers.iter().any(|timer| timer.is_zero() || *timer > LONGEST_TIMER) {
        return Err("every timer must be above zero, and at most a year".to_owned());
    }
    if !(1024..=MAX_LENGTH + 1).contains(&config.max_message) {
        return Err("the longest message must be between 1 KiB and 16 MiB".to_owned());
    }
    Ok(())
}
