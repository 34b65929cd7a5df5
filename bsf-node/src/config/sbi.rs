//! The 5G side: `[nbsp]`, `[nrf]` and `[sbi]`.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::Arc;

use bsf::nafs::Nafs;
use bsf::nbsp::{self, Advertisement};
use http::Address;
use sbi::client::{self, Client};
use sbi::model::nbsp::{SERVICE, is_fqdn};
use sbi::model::nrf::{GBA_BSF, PlmnId};
use sbi::token::TokenRules;
use sbi::{ApiRoot, NfInstanceId, TokenKey};
use serde::Deserialize;
use text::AddressRange;

use super::{Config, FilePath, Findings, Interval, Role, Size, deserialize_from_str};

const MAX_KEY_FILE: u64 = 1 << 20;

/// `[nbsp]`
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Nbsp {
    pub(crate) listen: Vec<Address>,
    pub(crate) token_keys: Vec<TokenKeyFile>,
    pub(crate) token_issuer: Option<NfInstanceId>,
    pub(crate) require_token: bool,
    refuse_late: bool,
    pub(crate) max_body: Size,
    pub(crate) max_streams: u32,
    pub(crate) max_connections: usize,
    pub(crate) max_connections_per_address: usize,
    /// Requests of one NAF that are worked on at once.
    pub(crate) max_in_flight: usize,
    proxy_protocol_from: Vec<AddressRange>,
}

impl Default for Nbsp {
    fn default() -> Self {
        Self {
            listen: Vec::new(),
            token_keys: Vec::new(),
            token_issuer: None,
            require_token: false,
            refuse_late: true,
            max_body: Size(16 << 10),
            max_streams: 256,
            max_connections: 512,
            max_connections_per_address: 128,
            max_in_flight: 2048,
            proxy_protocol_from: Vec::new(),
        }
    }
}

/// The keys in a PEM file.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "FilePath")]
pub(crate) struct TokenKeyFile(pub(crate) Vec<TokenKey>);

impl TryFrom<FilePath> for TokenKeyFile {
    type Error = String;

    fn try_from(path: FilePath) -> Result<Self, String> {
        let pem = text::read(&path, MAX_KEY_FILE).map_err(|error| error.to_string())?;
        TokenKey::from_pem(&pem).map(Self).map_err(|fault| format!("{}: {fault}", path.display()))
    }
}

/// `[nrf]`
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Nrf {
    pub(crate) url: ApiRoot,
    /// Without it, the node registers if it serves Nbsp.
    register: Option<bool>,
    #[serde(default)]
    advertise: Vec<ApiRoot>,
    #[serde(default)]
    pub(crate) plmns: Vec<Plmn>,
    #[serde(default = "default_heartbeat")]
    pub(crate) heartbeat: Interval,
    /// Whether every call to an HSS or UDM carries a token, and not only where its profile asks for one.
    #[serde(default)]
    pub(crate) tokens: bool,
    #[serde(default)]
    through_scp: bool,
}

/// `[sbi]`: how the node calls into the core.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Sbi {
    scp: Vec<ApiRoot>,
    ping: Option<Interval>,
}

fn default_heartbeat() -> Interval {
    Interval::seconds(30)
}

/// A network, written `MCC-MNC`.
#[derive(Clone, Debug)]
pub(crate) struct Plmn(pub(crate) PlmnId);

impl FromStr for Plmn {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_digits = |text: &str| text.bytes().all(|octet| octet.is_ascii_digit());
        match text.split_once('-') {
            Some((mcc, mnc)) if mcc.len() == 3 && (2..=3).contains(&mnc.len()) && is_digits(mcc) && is_digits(mnc) => {
                Ok(Self(PlmnId { mcc: mcc.into(), mnc: mnc.into() }))
            }
            _ => Err(format!("{text:?} is not a PLMN; write its MCC and MNC, like \"001-01\"")),
        }
    }
}

deserialize_from_str!(Plmn, "an MCC and MNC in quotes, like \"001-01\"");

impl Config {
    /// The node's identity in a 5G core.
    pub(crate) fn instance_id(&self) -> NfInstanceId {
        self.node.instance_id.unwrap_or_else(|| NfInstanceId::for_host(&self.node.host))
    }

    /// Whether the node keeps a profile at the NRF.
    pub(crate) fn registers(&self) -> bool {
        self.nbsp.is_some() && self.nrf.as_ref().is_some_and(|nrf| nrf.register != Some(false))
    }

    /// A client with the node's certificate and CAs. It calls through the SCPs, if there are any and it may.
    pub(super) fn sbi_client(&self, may_use_scp: bool) -> Client {
        let Sbi { scp, ping } = self.sbi.clone().unwrap_or_default();
        Client::new(client::Settings {
            instance_id: Some(self.instance_id()),
            scps: if may_use_scp { scp } else { Vec::new() },
            ping: ping.map_or(client::MIN_PING, |ping| ping.0),
            ..client::Settings::new(GBA_BSF, self.tls.as_ref().map(diameter::Tls::client_config))
        })
    }

    pub(super) fn nrf(&self) -> Option<Arc<sbi::nrf::Nrf>> {
        let Nrf { url, through_scp, .. } = self.nrf.as_ref()?;
        let client = self.sbi_client(*through_scp);
        Some(Arc::new(sbi::nrf::Nrf::new(client, url.clone(), self.instance_id(), self.node.timeout.0)))
    }

    fn advertisement(&self) -> Option<Advertisement> {
        let nrf = self.nrf.as_ref().filter(|_| self.registers())?;
        Some(Advertisement {
            nrf: self.nrf()?,
            host: self.node.host.to_string(),
            advertise: nrf.advertise.clone(),
            plmns: nrf.plmns.iter().map(|plmn| plmn.0.clone()).collect(),
            heartbeat: nrf.heartbeat.0,
        })
    }
}

impl Nbsp {
    pub(crate) fn settings(&self, config: &Config, nafs: Arc<Nafs>) -> nbsp::Settings {
        let keys: Vec<_> = self.token_keys.iter().flat_map(|file| file.0.clone()).collect();
        let rules = TokenRules { keys, issuer: self.token_issuer, audience: config.instance_id(), scope: SERVICE };
        let proxies = config.peers.iter().filter(|peer| peer.role == Some(Role::ZnProxy));
        nbsp::Settings {
            instance_id: config.instance_id(),
            refuse_late: self.refuse_late,
            nafs,
            proxies: proxies.map(|peer| peer.host.clone()).collect(),
            tls: config.tls.clone(),
            tokens: Some(rules).filter(|rules| !rules.keys.is_empty()),
            require_token: self.require_token,
            max_in_flight: self.max_in_flight,
            listener: http::Options {
                balancers: self.proxy_protocol_from.clone(),
                max_connections: self.max_connections,
                max_connections_per_address: self.max_connections_per_address,
                max_body: self.max_body.0,
                max_streams: self.max_streams,
                ..http::Options::default()
            },
            advertisement: config.advertisement(),
        }
    }
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    let tables = [
        ("nbsp", config.nbsp.is_some()),
        ("sbi", config.sbi.is_some()),
        ("nrf", config.nrf.is_some()),
        ("source", !config.sources.is_empty()),
    ];
    for (table, _) in tables.into_iter().filter(|(_, present)| *present && config.bsf.is_none()) {
        findings.error(table, "only a BSF has a 5G side; add [bsf], which may be empty");
    }
    if let Some(nbsp) = &config.nbsp {
        check_nbsp(nbsp, config, findings);
        check_callers(nbsp, config, findings);
    }
    if let Some(nrf) = &config.nrf {
        check_nrf(nrf, config, findings);
    }
    if let Some(sbi) = &config.sbi {
        check_sbi(sbi, config, findings);
    }
}

fn check_sbi(sbi: &Sbi, config: &Config, findings: &mut Findings) {
    if sbi.ping.is_some_and(|ping| ping.0 < client::MIN_PING) {
        findings.error("sbi.ping", "TS 29.500 §5.2.6 allows one PING a minute; give at least \"60s\"");
    }
    for (index, ApiRoot { origin, .. }) in sbi.scp.iter().enumerate() {
        let key = format!("sbi.scp[{index}]");
        if origin.tls {
            config.require_tls(key, findings);
        } else if config.tls.is_some()
            && origin.host != "localhost"
            && !origin.address().is_some_and(|ip| ip.is_loopback())
        {
            findings.warn(key, "vectors come from this SCP in cleartext, even those of an https:// producer");
        }
    }
}

fn check_nbsp(nbsp: &Nbsp, config: &Config, findings: &mut Findings) {
    if nbsp.listen.is_empty() {
        findings.error("nbsp.listen", "give an address, such as [\"https://0.0.0.0:7777\"], or remove [nbsp]");
    }
    for (index, _) in nbsp.listen.iter().enumerate().filter(|(_, address)| address.tls) {
        config.require_tls(format!("nbsp.listen[{index}]"), findings);
    }
    for (key, set) in [("nbsp.require_token", nbsp.require_token), ("nbsp.token_issuer", nbsp.token_issuer.is_some())] {
        if set && nbsp.token_keys.is_empty() {
            findings.error(key, "tokens cannot be checked without `token_keys`, the NRF's certificate or public key");
        }
    }
    if !(1 << 10..=1 << 20).contains(&nbsp.max_body.0) {
        findings.error("nbsp.max_body", "give a size from \"1KiB\" to \"1MiB\"");
    }
    for (key, limit) in [
        ("nbsp.max_streams", nbsp.max_streams as usize),
        ("nbsp.max_connections", nbsp.max_connections),
        ("nbsp.max_connections_per_address", nbsp.max_connections_per_address),
        ("nbsp.max_in_flight", nbsp.max_in_flight),
    ] {
        if limit == 0 {
            findings.error(key, "0 would refuse every NAF; give at least 1");
        }
    }
}

fn check_callers(nbsp: &Nbsp, config: &Config, findings: &mut Findings) {
    let (mut instances, mut ranges) = (HashMap::new(), HashMap::new());
    for (index, naf) in config.nafs.iter().enumerate() {
        for (key, is_empty) in [("from", naf.from.is_empty()), ("instance_ids", naf.instance_ids.is_empty())] {
            if naf.host.is_wildcard() && !is_empty {
                let message =
                    "this must lead to one NAF's name, and `host` is a wildcard; give that NAF its own [[naf]]";
                findings.error(format!("naf[{index}].{key}"), message);
            }
        }
        for (place, id) in naf.instance_ids.iter().enumerate() {
            let key = format!("naf[{index}].instance_ids[{place}]");
            if let Some(other) = instances.insert(id, index).filter(|other| *other != index) {
                findings
                    .error(key, format!("{id} is {}'s already; an instance has one policy", config.nafs[other].host));
            } else if nbsp.token_keys.is_empty() {
                findings.warn(key, "no token can be checked, since [nbsp] has no `token_keys`");
            }
        }
        for (place, range) in naf.from.iter().enumerate() {
            if let Some(other) = ranges.insert(range.0, index).filter(|other| *other != index) {
                let message = format!("{} is {}'s too, so it identifies neither", range.0, config.nafs[other].host);
                findings.warn(format!("naf[{index}].from[{place}]"), message);
            }
        }
    }
}

fn check_nrf(nrf: &Nrf, config: &Config, findings: &mut Findings) {
    if nrf.url.origin.tls {
        config.require_tls("nrf.url", findings);
    }
    if nrf.through_scp && config.sbi.as_ref().is_none_or(|sbi| sbi.scp.is_empty()) {
        findings.error("nrf.through_scp", "there is no SCP; give `scp` in [sbi]");
    }
    if nrf.register == Some(true) && config.nbsp.is_none() {
        findings.error("nrf.register", "there is no service to register; add [nbsp]");
    }
    if nrf.heartbeat.0.as_secs() == 0 {
        findings.error("nrf.heartbeat", "it counts in whole seconds; give at least \"1s\"");
    }
    let listen = config.nbsp.as_ref().map_or(&[][..], |nbsp| &nbsp.listen);
    for entrance in config.advertisement().map(|offer| offer.entrances(listen)).unwrap_or_default() {
        let origin = entrance.root.origin;
        if origin.address().map_or_else(|| !is_fqdn(&origin.host), |address| address.is_unspecified()) {
            let message =
                format!("{origin} cannot be registered; give `advertise` an FQDN or address that NAFs can call");
            findings.error("nrf.advertise", message);
        }
    }
}
