//! For which NAFs another network's Zn-Proxy may speak.
//!
//! Policy goes by Origin-Host, and a partner's own CA can write any name into its certificate. Without this rule, its
//! proxy could claim the name, and so the keys, of a NAF of ours or of another partner.

use gba::Denial;

use super::domains::Domains;
use crate::config::{Config, Role};

/// The proxies of each domain. A domain of our own has none.
pub(crate) struct Partners(Domains<Vec<String>>);

impl Partners {
    pub(crate) fn new(config: &Config) -> Self {
        let mut domains = Domains::<Vec<String>>::default();
        for domain in config.own_domains() {
            domains.entry(domain);
        }
        for peer in config.peers.iter().filter(|peer| peer.role == Some(Role::ZnProxy)) {
            let default = peer.domain().filter(|domain| peer.realms.is_empty() && !config.is_own_domain(domain));
            for domain in peer.realms.iter().map(|realm| &**realm).chain(default) {
                domains.entry(domain).push(peer.host.to_string());
            }
        }
        Self(domains)
    }

    /// A NAF belongs to the network whose domain is the longest suffix of its name. A proxy may be a NAF itself.
    pub(crate) fn check(&self, proxy: &str, naf: &str) -> Result<(), Denial> {
        let proxies = self.0.find(naf.as_bytes(), Some);
        let its_own = proxies.is_some_and(|proxies| proxies.iter().any(|known| known.eq_ignore_ascii_case(proxy)));
        (its_own || naf.eq_ignore_ascii_case(proxy)).then_some(()).ok_or(Denial::ForeignNaf)
    }
}
