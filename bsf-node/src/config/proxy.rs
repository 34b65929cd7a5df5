//! `[proxy]`, and what a `zn-proxy` peer needs.

use gba::NameSet;
use serde::Deserialize;

use super::{Application, Config, Findings, Peer, Role, Route};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Proxy {
    allow_cleartext: bool,
}

impl Config {
    /// Whether the Zn-Proxy may send by this route. Beside a BSF, the node's own realm is served here, and a route for
    /// every application of the HSS's realm leads to the HSS.
    pub(crate) fn leads_to_a_bsf(&self, route: &Route) -> bool {
        let serves_it = |bsf: &super::Bsf| {
            route.realm == self.node.realm
                || (route.application.is_none() && bsf.hss_realm.as_ref() == Some(&route.realm))
        };
        route.application != Some(Application::Zh) && !self.bsf.as_ref().is_some_and(serves_it)
    }

    /// The peers that may speak for any NAF.
    pub(crate) fn agents(&self) -> NameSet {
        self.peers.iter().filter(|peer| peer.role == Some(Role::Agent)).flat_map(|peer| peer.host.parse()).collect()
    }

    /// The node's realm, and the domain of its host.
    pub(crate) fn own_domains(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&*self.node.realm).chain(self.node.host.split_once('.').map(|(_, domain)| domain))
    }

    pub(crate) fn is_own_domain(&self, domain: &str) -> bool {
        self.own_domains().any(|own| own.eq_ignore_ascii_case(domain))
    }
}

impl Peer {
    /// The domain of its host, which is the network of a `zn-proxy` that has no `realms`.
    pub(crate) fn domain(&self) -> Option<&str> {
        self.host.split_once('.').map(|(_, domain)| domain)
    }

    fn may_be_in_clear(&self) -> bool {
        let insists_on_tls = self.inband_tls || self.role == Some(Role::ZnProxy);
        !insists_on_tls && (self.is_dialled_in_clear() || !self.from.is_empty())
    }
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    for (index, peer) in config.peers.iter().enumerate() {
        check_partner(config, index, peer, findings);
    }
    let Some(proxy) = &config.proxy else { return };
    if config.node.relay {
        findings.error("node.relay", "a relay forwards unchecked what [proxy] is there to check; choose one");
    }
    let routes: Vec<&Route> = config.routes.iter().filter(|route| config.leads_to_a_bsf(route)).collect();
    if routes.is_empty() {
        findings.warn("proxy", "no [[route]] leads to a home network, so nothing will be forwarded");
    }
    // TS 33.223 §4.3.7 asks for TLS between operators, and leaves one's own network to NDS/IP.
    let abroad =
        |peer: &Peer| routes.iter().find(|route| route.realm != config.node.realm && route.peers.contains(&peer.host));
    for (index, peer) in
        config.peers.iter().enumerate().filter(|(_, peer)| !proxy.allow_cleartext && peer.may_be_in_clear())
    {
        let Some(route) = abroad(peer) else { continue };
        let (key, remedy) =
            if peer.is_dialled_in_clear() { ("connect", "use tls://") } else { ("from", "remove `from`") };
        let message = format!(
            "keys from the home network {} would cross in clear; {remedy}, or set allow_cleartext = true under [proxy]",
            route.realm
        );
        findings.error(format!("peer[{index}].{key}"), message);
    }
}

fn check_partner(config: &Config, index: usize, peer: &Peer, findings: &mut Findings) {
    let key = |name: &str| format!("peer[{index}].{name}");
    if peer.role != Some(Role::ZnProxy) {
        if !peer.realms.is_empty() {
            findings.error(key("realms"), "`realms` is for a peer with role = \"zn-proxy\"");
        }
        return;
    }
    if config.node.relay {
        findings.error(
            key("role"),
            "a relay would pass on whatever a zn-proxy sends; make it an \"agent\" if that is meant",
        );
    }
    if peer.realms.is_empty() && peer.domain().is_none_or(|domain| config.is_own_domain(domain)) {
        let message = format!("{} is not named in a network of its own; list its NAFs' domains in `realms`", peer.host);
        findings.warn(key("host"), message);
    }
}
