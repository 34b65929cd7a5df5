//! `[ua]` and `[[service]]`: the NAF, and the applications behind it.

use std::collections::HashSet;
use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use bsf::proxy::Homes;
use diameter::{Credentials, Tls, Trust};
use gba::NamePattern;
use gba::ua::{KeyKind, Terms};
use gba::ub::Algorithm;
use http::Address;
use meter::rate::Rate;
use serde::Deserialize;

use super::values::parse_each;
use super::{AddressRange, Application, Config, FilePath, Findings, HostName, Interval, Route, Size, tls};

/// TLS_AES_128_GCM_SHA256, which all that speak TLS 1.3 have.
const USUAL_SUITE: u16 = 0x1301;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Ua {
    pub(crate) listen: Vec<Address>,
    pub(crate) push_listen: Vec<Address>,
    proxy_protocol_from: Vec<AddressRange>,
    cert: Option<FilePath>,
    key: Option<FilePath>,
    nonce_lifetime: Interval,
    max_nonces: NonZeroUsize,
    max_keys: NonZeroUsize,
    max_pushes: NonZeroUsize,
    max_connections: NonZeroUsize,
    max_connections_per_address: NonZeroUsize,
    max_header: Size,
    max_body: Size,
    read_timeout: Interval,
    address_miss_rate: Rate,
    miss_rate: Rate,
    /// `cert` and `key`, or else those of `[tls]`, loaded.
    #[serde(skip)]
    pub(super) credentials: Option<Credentials>,
}

const fn count(count: usize) -> NonZeroUsize {
    NonZeroUsize::new(count).expect("no default is 0")
}

impl Default for Ua {
    fn default() -> Self {
        Self {
            listen: Vec::new(),
            push_listen: Vec::new(),
            proxy_protocol_from: Vec::new(),
            cert: None,
            key: None,
            nonce_lifetime: Interval::seconds(300),
            max_nonces: count(500_000),
            max_keys: count(200_000),
            max_pushes: count(200_000),
            max_connections: count(10_000),
            max_connections_per_address: count(1000),
            max_header: Size(16 << 10),
            max_body: Size(1 << 20),
            read_timeout: Interval::seconds(10),
            address_miss_rate: Rate { count: 100, period: Duration::from_secs(1) },
            miss_rate: Rate { count: 1000, period: Duration::from_secs(1) },
            credentials: None,
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Service {
    fqdn: HostName,
    upstream: Address,
    upstream_ca: Option<FilePath>,
    timeout: Option<Interval>,
    max_requests: Option<NonZeroUsize>,
    gsid: Option<u32>,
    assert: Option<bool>,
    #[serde(default)]
    require_uss: bool,
    #[serde(default)]
    require_auth_int: bool,
    keys: Option<Vec<Key>>,
    algorithms: Option<Vec<String>>,
    #[serde(default, deserialize_with = "parse_each")]
    bsfs: Vec<NamePattern>,
    #[serde(default)]
    push_clients: Vec<HostName>,
    /// For an `https://` upstream.
    #[serde(skip)]
    tls: Option<Tls>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Key {
    Me,
    Uicc,
    Digest,
}

fn algorithm(name: &str) -> Option<Algorithm> {
    Algorithm::from_name(name).filter(|algorithm| *algorithm != Algorithm::AkaV1Md5)
}

impl Ua {
    pub(crate) fn settings(&self, config: &Config) -> naf::Settings {
        let routes = config.routes_to_bsfs();
        // A B-TID's domain is the BSF's public name, which need not be under its realm.
        let ours = routes.homes.iter().find(|home| config.is_own_domain(&home.realm));
        let only = routes.homes.first().filter(|first| routes.homes.iter().all(|home| home.realm == first.realm));
        naf::Settings {
            host: config.node.host.to_string(),
            default_realm: ours.or(only).map(|home| home.realm.clone()),
            homes: Homes::new(routes),
            own_domains: config.own_domains().map(str::to_owned).collect(),
            services: config.services.iter().map(|service| service.settings(config)).collect(),
            limits: naf::Limits {
                nonce_lifetime: self.nonce_lifetime.0,
                max_nonces: self.max_nonces.get(),
                max_keys: self.max_keys.get(),
                max_pushes: self.max_pushes.get(),
                max_body: self.max_body.0,
                address_miss_rate: self.address_miss_rate,
                miss_rate: self.miss_rate,
            },
            listener: http::Options {
                tls: self.credentials.as_ref().map(|credentials| Arc::new(credentials.server_config())),
                balancers: self.proxy_protocol_from.clone(),
                max_connections: self.max_connections.get(),
                max_connections_per_address: self.max_connections_per_address.get(),
                max_header: self.max_header.0,
                read_timeout: self.read_timeout.0,
                ..http::Options::default()
            },
            push_tls: config.tls.clone(),
            push_protocol: gba::ua::protocol_id(self.listen.iter().all(|address| address.tls).then_some(USUAL_SUITE)),
        }
    }

    fn check(&self, config: &Config, findings: &mut Findings) {
        if self.listen.is_empty() {
            findings.error("ua.listen", "give an address, such as [\"http://0.0.0.0:80\"], or remove [ua]");
        }
        if self.listen.iter().any(|address| address.tls) && self.cert.is_none() {
            config.require_tls("ua.listen", findings);
        }
        for (index, address) in self.push_listen.iter().enumerate() {
            let key = format!("ua.push_listen[{index}]");
            if address.tls {
                config.require_tls(key, findings);
            } else if address.host != "localhost" && !address.host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()) {
                findings.error(key, "in cleartext the push API is for loopback; use 127.0.0.1, or https://");
            }
        }
        if !(1..=3600).contains(&self.nonce_lifetime.0.as_secs()) {
            findings.error("ua.nonce_lifetime", "give a time from \"1s\" to \"1h\"");
        }
        for (key, size, most) in
            [("ua.max_header", self.max_header, 256 << 10), ("ua.max_body", self.max_body, 64 << 20)]
        {
            if !(1 << 10..=most).contains(&size.0) {
                findings.error(key, format!("give a size from \"1KiB\" to \"{}KiB\"", most >> 10));
            }
        }
        if config.services.is_empty() {
            findings.warn("ua", "there is no [[service]], so every request will be refused");
        }
        if config.node.relay {
            findings.error("ua", "a relay cannot be a NAF; remove node.relay");
        } else if config.bsf.is_none() && config.routes_to_bsfs().homes.is_empty() {
            findings.warn("ua", "there is no [bsf], and no [[route]] leads to one, so no key can be fetched");
        }
    }
}

impl Service {
    fn settings(&self, config: &Config) -> naf::Service {
        let kind = |key: &Key| match key {
            Key::Me => KeyKind::Me,
            Key::Uicc => KeyKind::Uicc,
            Key::Digest => KeyKind::Digest,
        };
        let mut terms = Terms::new(&self.fqdn);
        (terms.require_integrity, terms.require_uss) = (self.require_auth_int, self.require_uss);
        self.keys.iter().for_each(|keys| terms.keys = keys.iter().map(kind).collect());
        self.algorithms.iter().for_each(|all| terms.algorithms = all.iter().flat_map(|name| algorithm(name)).collect());
        naf::Service {
            terms,
            upstream: self.upstream.clone(),
            upstream_tls: self.tls.as_ref().map(Tls::client_config),
            timeout: self.timeout.map_or(3 * config.node.timeout.0, |timeout| timeout.0),
            max_requests: self.max_requests.map_or(1024, NonZeroUsize::get),
            gsid: self.gsid,
            assert: self.assert.unwrap_or(true),
            bsfs: (!self.bsfs.is_empty()).then(|| naf::Bsfs::new(&self.bsfs)),
            push_clients: self.push_clients.iter().map(HostName::to_string).collect(),
        }
    }

    fn check(&self, table: &str, ua: &Ua, config: &Config, findings: &mut Findings) {
        let (key, fqdn) = (|name: &str| format!("{table}.{name}"), &*self.fqdn);
        if fqdn.contains('*') {
            findings.error(key("fqdn"), "a key is bound to one name; give each its own [[service]]");
        }
        if self.upstream.tls {
            config.require_tls(key("upstream"), findings);
        } else if self.upstream_ca.is_some() {
            findings.error(key("upstream_ca"), "the upstream is in cleartext; use https://");
        }
        if self.gsid.is_none() && (self.require_uss || self.assert == Some(true)) {
            findings.error(key("gsid"), "`require_uss` and `assert` need the `gsid` of a USS");
        }
        if self.keys.as_ref().is_some_and(Vec::is_empty) {
            findings.error(key("keys"), "give one or more of \"me\", \"uicc\" and \"digest\"");
        }
        if self
            .algorithms
            .as_ref()
            .is_some_and(|all| all.is_empty() || all.iter().any(|name| algorithm(name).is_none()))
        {
            findings.error(key("algorithms"), "give one or more of \"SHA-256\", \"SHA-512-256\" and \"MD5\"");
        }
        let shown = ua.credentials.as_ref().filter(|_| ua.listen.iter().any(|address| address.tls));
        if shown.is_some_and(|credentials| !credentials.certificate().covers(fqdn)) {
            findings.warn(key("fqdn"), format!("the certificate does not name {fqdn}, so UEs will refuse it"));
        }
        let served = |policy: gba::NafPolicy| {
            policy.fqdns.covers(fqdn) && self.gsid.is_none_or(|gsid| policy.gsids.contains(&gsid))
        };
        if config.bsf.is_some() && !config.own_policy().is_some_and(|naf| served(naf.settings().policy)) {
            let host = &config.node.host;
            findings.warn(table, format!("the node's own BSF needs a [[naf]] for {host} with this FQDN and GSID"));
        }
    }
}

impl Config {
    /// Whether the keys that the NAF got under `old` may be ones that it would not get now.
    pub(crate) fn withdraws_keys_of(&self, old: &Self) -> bool {
        self.bsf.is_some() && self.own_policy() != old.own_policy() || !old.key_sources().is_subset(&self.key_sources())
    }

    /// Each realm that is asked on Zn, with each peer on the way there.
    fn key_sources(&self) -> HashSet<[String; 2]> {
        let on_zn = |route: &&Route| self.leads_to_a_bsf(route) && route.application != Some(Application::Zpn);
        let pairs =
            self.routes.iter().filter(on_zn).flat_map(|route| route.peers.iter().map(|peer| [&route.realm, peer]));
        pairs.map(|pair| pair.map(|name| name.to_ascii_lowercase())).collect()
    }

    /// What the node's own BSF lets its NAF have.
    fn own_policy(&self) -> Option<&super::Naf> {
        let covering =
            self.nafs.iter().filter(|naf| gba::NameSet::from_iter([naf.host.clone()]).covers(&self.node.host));
        covering.min_by_key(|naf| naf.host.is_wildcard())
    }
}

/// Reads the certificates that the tables name.
pub(super) fn load(config: &mut Config, findings: &mut Findings) {
    let own = config.tls.as_ref().map(Tls::credentials);
    if let Some(ua) = &mut config.ua {
        ua.credentials = tls::own_credentials("ua", ua.cert.as_deref(), ua.key.as_deref(), findings).or(own.cloned());
    }
    for (index, service) in config.services.iter_mut().enumerate().filter(|(_, service)| service.upstream.tls) {
        let trust = |ca: &FilePath| findings.ok(format!("service[{index}].upstream_ca"), Trust::load(&**ca));
        let apart = own.cloned().zip(service.upstream_ca.as_ref().and_then(trust));
        service.tls = apart.map(|(credentials, trust)| Tls::new(credentials, trust)).or_else(|| config.tls.clone());
    }
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    config.ua.iter().for_each(|ua| ua.check(config, findings));
    let mut fqdns = HashSet::new();
    for (index, service) in config.services.iter().enumerate() {
        let table = format!("service[{index}]");
        let Some(ua) = &config.ua else { return findings.error(table, "only a NAF has services; add [ua]") };
        if !fqdns.insert(service.fqdn.to_ascii_lowercase()) {
            findings.error(format!("{table}.fqdn"), format!("{} has a [[service]] already", service.fqdn));
        }
        service.check(&table, ua, config, findings);
    }
}
