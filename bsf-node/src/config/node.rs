//! `[node]`

use std::num::NonZeroUsize;

use diameter::{Dictionary, Endpoint};
use messages::applications;
use serde::Deserialize;
use text::Pause;

use super::values::parse_each;
use super::{Config, FilePath, Findings, HostName, Interval, Size};

/// RFC 3539 §3.4.1.
const MIN_WATCHDOG: Interval = Interval::seconds(6);
const MAX_TIMER: Interval = Interval::seconds(86_400);
/// It is reserved in one piece, for each peer.
const MAX_DUPLICATE_CACHE: Size = Size(1 << 30);
/// The header has 24 bits for the length.
const MESSAGE_SIZES: std::ops::RangeInclusive<usize> = 4096..=1 << 24;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Node {
    pub(crate) host: HostName,
    pub(crate) realm: HostName,
    /// More Destination-Realms that are ours.
    #[serde(default)]
    pub(crate) other_realms: Vec<HostName>,
    #[serde(default, deserialize_with = "parse_each")]
    pub(crate) listen: Vec<Endpoint>,
    #[serde(default = "seconds::<30>")]
    pub(crate) watchdog: Interval,
    #[serde(default = "seconds::<30>")]
    pub(crate) reconnect: Interval,
    #[serde(default = "seconds::<5>")]
    pub(crate) timeout: Interval,
    #[serde(default = "mebibyte")]
    pub(crate) max_message: Size,
    /// How long a node that is told to stop goes on serving, while `/readyz` says 503.
    #[serde(default)]
    pub(crate) drain: Pause,
    /// Whether requests for other realms are passed on, unread, along the routes.
    #[serde(default)]
    pub(crate) relay: bool,
    /// Its NF instance ID in a 5G core. Without it, one is derived from `host`.
    pub(crate) instance_id: Option<sbi::NfInstanceId>,
    #[serde(default)]
    dictionaries: Vec<FilePath>,
    // The stack has the defaults of these.
    pub(crate) handshake_timeout: Option<Interval>,
    pub(crate) max_in_flight: Option<NonZeroUsize>,
    pub(crate) max_pending: Option<NonZeroUsize>,
    pub(crate) duplicate_cache: Option<Size>,
}

fn seconds<const N: u64>() -> Interval {
    Interval::seconds(N)
}

fn mebibyte() -> Size {
    Size(1 << 20)
}

impl Node {
    pub(crate) fn realms(&self) -> impl Iterator<Item = &HostName> {
        std::iter::once(&self.realm).chain(&self.other_realms)
    }

    pub(super) fn has_realm(&self, realm: &HostName) -> bool {
        self.realms().any(|ours| ours == realm)
    }

    pub(super) fn load_dictionaries(&self, findings: &mut Findings) -> Dictionary {
        let mut dictionary = applications::dictionary();
        for (index, path) in self.dictionaries.iter().enumerate() {
            let key = format!("node.dictionaries[{index}]");
            let loaded = applications::load_dictionary(&mut dictionary, path);
            for conflict in findings.ok(&key, loaded).unwrap_or_default() {
                findings.warn(&key, conflict);
            }
        }
        dictionary
    }

    pub(super) fn check(&self, config: &Config, findings: &mut Findings) {
        for (index, endpoint) in self.listen.iter().enumerate() {
            let key = format!("node.listen[{index}]");
            if endpoint.is_tls() {
                config.require_tls(&key, findings);
            }
            let same_socket = |other: &Endpoint| {
                (other.is_sctp(), other.hosts(), other.port())
                    == (endpoint.is_sctp(), endpoint.hosts(), endpoint.port())
            };
            if endpoint.port() != 0 && self.listen.iter().take(index).any(same_socket) {
                findings.error(key, format!("{endpoint} uses the port of an earlier address; give each its own"));
            }
        }
        if self.watchdog < MIN_WATCHDOG {
            let message = format!("{} is too short; RFC 3539 requires at least {MIN_WATCHDOG}", self.watchdog);
            findings.error("node.watchdog", message);
        }
        let timers = [
            ("watchdog", self.watchdog),
            ("reconnect", self.reconnect),
            ("timeout", self.timeout),
            ("drain", Interval(self.drain.0)),
        ];
        for (key, timer) in timers.into_iter().chain(self.handshake_timeout.map(|timer| ("handshake_timeout", timer))) {
            if timer > MAX_TIMER {
                findings.error(format!("node.{key}"), format!("{timer} is over the limit of {MAX_TIMER}"));
            }
        }
        if self.relay && config.bsf.is_some() {
            let message = "a BSF cannot be a relay: any NAF could then ask the HSS for vectors; run the relay as a node of its own";
            findings.error("node.relay", message);
        }
        if !self.relay && config.bsf.is_none() && config.proxy.is_none() {
            findings.warn("node", "the node serves nothing; add [bsf] or [proxy], even empty");
        }
        if self.duplicate_cache > Some(MAX_DUPLICATE_CACHE) {
            findings.error("node.duplicate_cache", "it is over the limit of 1GiB; each peer has a cache of this size");
        }
        if !MESSAGE_SIZES.contains(&self.max_message.0) {
            findings.error("node.max_message", format!("{} octets is not between 4KiB and 16MiB", self.max_message.0));
        }
    }
}
