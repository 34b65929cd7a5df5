//! `[proxy]`, and what a `zn-proxy` peer needs.

use std::sync::Arc;

use bsf::nafs::Nafs;
use bsf::{Partners, proxy};
use gba::NameSet;
use serde::Deserialize;

use super::{Application, Config, Findings, Peer, Role, Route};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Proxy {
    allow_cleartext: bool,
}

impl Config {
    /// The Zn-Proxy's settings, if the node is one.
    pub(crate) fn proxy_settings(&self, nafs: &Arc<Nafs>) -> Option<proxy::Settings> {
        self.proxy.is_some().then(|| proxy::Settings {
            nafs: nafs.clone(),
            routes: self.routes_to_bsfs(),
            agents: self.agents(),
        })
    }

    pub(super) fn routes_to_bsfs(&self) -> proxy::Routes {
        let home = |route: &Route| proxy::Route {
            realm: route.realm.to_string(),
            zn: route.application != Some(Application::Zpn),
            zpn: route.application != Some(Application::Zn),
        };
        proxy::Routes {
            host: self.node.host.to_string(),
            realms: self.node.realms().map(ToString::to_string).collect(),
            own_bsf: self.bsf.as_ref().map(|bsf| bsf.push_settings().mnc_digits),
            btid_domains: self.btid_domains().map(ToString::to_string).collect(),
            homes: self.routes.iter().filter(|route| self.leads_to_a_bsf(route)).map(home).collect(),
        }
    }

    /// Ub's names, which stand behind the `@` of our B-TIDs.
    pub(crate) fn btid_domains(&self) -> impl Iterator<Item = &text::HostName> {
        self.ub
            .iter()
            .flat_map(|ub| std::iter::once(ub.name.as_ref().unwrap_or(&self.node.host)).chain(&ub.other_names))
    }

    /// Which NAFs each `zn-proxy` speaks for.
    pub(super) fn partners(&self) -> Partners {
        Partners::new(self.own_domains(), self.partners_domains())
    }

    /// Each `zn-proxy`, with each of its domains.
    fn partners_domains(&self) -> impl Iterator<Item = (&str, &str)> {
        self.peers.iter().filter(|peer| peer.role == Some(Role::ZnProxy)).flat_map(|peer| {
            let default = peer.domain().filter(|domain| peer.realms.is_empty() && !self.is_own_domain(domain));
            peer.realms.iter().map(|realm| &**realm).chain(default).map(|domain| (&*peer.host, domain))
        })
    }

    /// The networks that an agent does not gain by listing a domain above theirs: our partners', and ours unless it
    /// lists one of ours.
    pub(crate) fn networks_apart_from(&self, agent: &Peer) -> Vec<String> {
        let is_ours = agent.realms.iter().any(|realm| self.is_own_domain(realm));
        let partners = self.partners_domains().map(|(_, domain)| domain);
        self.own_domains().filter(|_| !is_ours).chain(partners).map(str::to_owned).collect()
    }

    /// Whether the Zn-Proxy may send by this route. Beside a BSF, the node's own realm is served here, and a route for
    /// every application of the HSS's realm leads to the HSS.
    pub(crate) fn leads_to_a_bsf(&self, route: &Route) -> bool {
        let serves_it = |bsf: &super::Bsf| {
            self.node.has_realm(&route.realm)
                || (route.application.is_none() && bsf.hss_realm.as_ref() == Some(&route.realm))
        };
        route.application != Some(Application::Zh) && !self.bsf.as_ref().is_some_and(serves_it)
    }

    /// The peers that may ask for any FQDN. The stack holds each to its `realms`.
    pub(crate) fn agents(&self) -> NameSet {
        self.peers.iter().filter(|peer| peer.role == Some(Role::Agent)).flat_map(|peer| peer.host.parse()).collect()
    }

    /// The node's realms, and the domain of its host.
    pub(crate) fn own_domains(&self) -> impl Iterator<Item = &str> {
        self.node.realms().map(|realm| &**realm).chain(self.node.host.split_once('.').map(|(_, domain)| domain))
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
    let abroad = |peer: &Peer| {
        routes.iter().find(|route| !config.node.has_realm(&route.realm) && route.peers.contains(&peer.host))
    };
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
        if !peer.realms.is_empty() && peer.role.is_none() {
            findings.error(key("realms"), "`realms` is for a peer with role = \"zn-proxy\" or \"agent\"");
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn routes_to_the_hss_and_to_our_own_bsf_are_not_the_proxys() {
        let text = "node = { host = 'proxy.visited.example', realm = 'visited.example' }
            bsf.hss_realm = 'hss.example'
            proxy.allow_cleartext = true
            peer = [{ host = 'p.example', connect = 'tcp://127.0.0.1' }]
            route = [
                { realm = 'home.example', peers = ['p.example'] },
                { realm = 'east.example', peers = ['p.example'], application = 'zpn' },
                { realm = 'zh.example', peers = ['p.example'], application = 'zh' },
                { realm = 'hss.example', peers = ['p.example'] },
                { realm = 'visited.example', peers = ['p.example'] },
            ]";
        let config = Config::parse(text, "test.toml".as_ref()).unwrap();
        let homes = config.proxy_settings(&Arc::default()).unwrap().routes.homes;
        let homes: Vec<_> = homes.iter().map(|home| (&*home.realm, home.zn, home.zpn)).collect();
        assert_eq!(homes, [("home.example", true, true), ("east.example", false, true)]);
    }
}
