//! `[[peer]]` and `[[route]]`

use std::collections::HashSet;
use std::net::IpAddr;
use std::str::FromStr;

use diameter::Endpoint;
use meter::rate::Rate;
use serde::{Deserialize, Deserializer, de};

use super::values::parse_some;
use super::{AddressRange, Config, FilePath, Findings, HostName, deserialize_from_str};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Peer {
    #[serde(deserialize_with = "host_or_wildcard")]
    pub(crate) host: HostName,
    #[serde(default, deserialize_with = "parse_some")]
    pub(crate) connect: Option<Endpoint>,
    /// The addresses that we call it from.
    #[serde(default, deserialize_with = "addresses")]
    pub(crate) bind: Vec<IpAddr>,
    #[serde(default)]
    pub(crate) from: Vec<AddressRange>,
    pub(crate) role: Option<Role>,
    /// The domains of the NAFs that it speaks for. By default a `zn-proxy` has its own, and an `agent` all.
    #[serde(default)]
    pub(crate) realms: Vec<HostName>,
    /// TLS starts after the CER, on a cleartext address.
    #[serde(default)]
    pub(crate) inband_tls: bool,
    pub(super) ca: Option<FilePath>,
    pub(super) crl: Option<FilePath>,
    pub(super) cert: Option<FilePath>,
    pub(super) key: Option<FilePath>,
    /// Of our requests to it.
    pub(crate) rate: Option<Rate>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Agent,
    ZnProxy,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    pub(crate) realm: HostName,
    pub(crate) application: Option<Application>,
    pub(crate) peers: Vec<HostName>,
    #[serde(default)]
    pub(crate) balance: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Application {
    Zh,
    Zn,
    Zpn,
}

impl FromStr for Role {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "agent" => Ok(Self::Agent),
            "zn-proxy" => Ok(Self::ZnProxy),
            _ => Err(format!("{text:?} is not a role; use \"agent\" or \"zn-proxy\", or leave the key out")),
        }
    }
}

impl FromStr for Application {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "zh" => Ok(Self::Zh),
            "zn" => Ok(Self::Zn),
            "zpn" => Ok(Self::Zpn),
            _ => Err(format!("{text:?} is not an application; use \"zh\", \"zn\" or \"zpn\", or leave the key out")),
        }
    }
}

deserialize_from_str!(Role, "\"agent\" or \"zn-proxy\"");
deserialize_from_str!(Application, "\"zh\", \"zn\" or \"zpn\"");

fn host_or_wildcard<'de, D: Deserializer<'de>>(from: D) -> Result<HostName, D::Error> {
    HostName::parse_or_wildcard(String::deserialize(from)?.trim()).map_err(de::Error::custom)
}

pub(super) fn addresses<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<IpAddr>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "write an IP address in quotes, or a list of them")]
    enum Texts {
        One(String),
        List(Vec<String>),
    }
    let address = |text: &String| {
        let advice = || format!("{text:?} is not an IP address; give one of this machine's, without a port");
        text.trim().trim_start_matches('[').trim_end_matches(']').parse().map_err(|_| de::Error::custom(advice()))
    };
    match Texts::deserialize(from)? {
        Texts::One(text) => Ok(vec![address(&text)?]),
        Texts::List(texts) => texts.iter().map(address).collect(),
    }
}

/// `bind` must give each attempt to connect an address.
pub(super) fn fault_of_bind(bind: &[IpAddr], connect: Option<&Endpoint>) -> Option<&'static str> {
    let Some(endpoint) = connect else { return (!bind.is_empty()).then_some("`bind` needs `connect` beside it") };
    let of_family = |v4: bool| bind.iter().filter(|address| address.is_ipv4() == v4).count();
    let unreachable = |host: &String| host.parse::<IpAddr>().is_ok_and(|far| of_family(far.is_ipv4()) == 0);
    if bind.is_empty() {
        None
    } else if endpoint.hosts().iter().all(unreachable) {
        Some("it has no address of the same IP version as `connect`")
    } else if !endpoint.is_sctp() && of_family(true).max(of_family(false)) > 1 {
        Some("only SCTP calls from several addresses; give at most one of each IP version")
    } else {
        None
    }
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    let mut hosts = HashSet::new();
    for (index, peer) in config.peers.iter().enumerate() {
        if !hosts.insert(peer.host.to_ascii_lowercase()) {
            findings
                .error(format!("peer[{index}].host"), format!("{} has a [[peer]] already; merge the two", peer.host));
        }
        peer.check(&format!("peer[{index}]"), config, findings);
    }
    let mut destinations = HashSet::new();
    for (index, route) in config.routes.iter().enumerate() {
        if !destinations.insert((route.realm.to_ascii_lowercase(), route.application)) {
            let message =
                format!("{} has a [[route]] for this application already; list all peers in one", route.realm);
            findings.error(format!("route[{index}].realm"), message);
        }
        if route.peers.is_empty() {
            findings.error(format!("route[{index}].peers"), "the list is empty; name at least one [[peer]]");
        }
        let mut listed = HashSet::new();
        for (place, host) in route.peers.iter().enumerate() {
            let (key, name) = (format!("route[{index}].peers[{place}]"), host.to_ascii_lowercase());
            if !hosts.contains(&name) {
                findings.error(key, format!("{host} is not the host of any [[peer]]; add one, or correct the name"));
            } else if !listed.insert(name) {
                findings.error(key, format!("{host} is listed twice"));
            }
        }
    }
}

impl Peer {
    /// Whether we would exchange messages with it unprotected, over a connection of ours.
    pub(crate) fn is_dialled_in_clear(&self) -> bool {
        !self.inband_tls && self.connect.as_ref().is_some_and(|endpoint| !endpoint.is_tls())
    }

    pub(super) fn is_dialled_over_tls(&self) -> bool {
        self.connect.is_some() && !self.is_dialled_in_clear()
    }

    fn check(&self, table: &str, config: &Config, findings: &mut Findings) {
        let (host, key) = (&self.host, |name: &str| format!("{table}.{name}"));
        let own_keys =
            [("role", self.role.is_some()), ("connect", self.connect.is_some()), ("rate", self.rate.is_some())];
        for (name, _) in own_keys.into_iter().filter(|&(_, given)| given && host.starts_with('*')) {
            let message = format!(
                "a wildcard admits only callers that speak for themselves; `{name}` needs a [[peer]] with the host's own name"
            );
            findings.error(key(name), message);
        }
        if let Some(fault) = fault_of_bind(&self.bind, self.connect.as_ref()) {
            findings.error(key("bind"), fault);
        }
        if *host == config.node.host {
            findings.error(key("host"), format!("{host} is this node's own name"));
        }
        if let Some(endpoint) = &self.connect {
            if endpoint.port() == 0 {
                findings.error(key("connect"), format!("{endpoint} has port 0; give the peer's port"));
            }
            if endpoint.is_tls() {
                config.require_tls(key("connect"), findings);
                if self.inband_tls {
                    findings
                        .error(key("inband_tls"), format!("{endpoint} is TLS from the start; use tcp:// or sctp://"));
                }
            }
        }
        if let Some(rate) = self.rate.filter(|rate| rate.per_second().is_none()) {
            findings.error(key("rate"), format!("{rate} is too low; a peer's rate is at least 1/s"));
        }
        let files =
            [("ca", &self.ca), ("crl", &self.crl), ("cert", &self.cert)].map(|(name, file)| (name, file.is_some()));
        let needing_tls = [("inband_tls", self.inband_tls), ("role", self.role == Some(Role::ZnProxy))];
        if let Some((name, _)) = needing_tls.into_iter().chain(files).find(|&(_, given)| given) {
            config.require_tls(key(name), findings);
        }
        if self.role == Some(Role::ZnProxy) && self.is_dialled_in_clear() {
            findings.error(key("connect"), format!("{host} is a zn-proxy, which comes only over TLS; use tls://"));
        }
        if self.connect.is_some() || self.inband_tls {
            return;
        }
        let listens = |tls: bool| config.node.listen.iter().any(|endpoint| endpoint.is_tls() == tls);
        if self.from.is_empty() && config.tls_files.is_none() {
            let message = format!("{host} could never get in; give it `from` or `connect`, or set up [tls]");
            findings.error(key("host"), message);
        } else if (self.from.is_empty() || self.role == Some(Role::ZnProxy)) && !listens(true) {
            findings.warn(key("host"), format!("{host} can come only over TLS, and node.listen has no tls:// address"));
        } else if config.node.listen.is_empty() {
            findings.warn(key("host"), format!("{host} has no `connect`, and node.listen is empty"));
        }
    }
}
