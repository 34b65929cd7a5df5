//! `[node]`

use diameter::Endpoint;
use serde::Deserialize;

use super::values::parse_each;
use super::{Config, Findings, HostName, Interval, Size};

/// RFC 3539 §3.4.1.
const MIN_WATCHDOG: Interval = Interval::seconds(6);
/// The header has 24 bits for the length.
const MESSAGE_SIZES: std::ops::RangeInclusive<usize> = 4096..=1 << 24;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Node {
    pub(crate) host: HostName,
    pub(crate) realm: HostName,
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
    /// Whether requests for other realms are passed on, unread, along the routes.
    #[serde(default)]
    pub(crate) relay: bool,
}

fn seconds<const N: u64>() -> Interval {
    Interval::seconds(N)
}

fn mebibyte() -> Size {
    Size(1 << 20)
}

impl Node {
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
        if !MESSAGE_SIZES.contains(&self.max_message.0) {
            findings.error("node.max_message", format!("{} octets is not between 4KiB and 16MiB", self.max_message.0));
        }
    }
}
