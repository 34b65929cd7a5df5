//! The 5G side: `[nbsp]`, `[nrf]` and `[[source]]`.

use std::collections::HashMap;
use std::net::IpAddr;
use std::str::FromStr;

use serde::Deserialize;

use super::{Config, FilePath, Findings, HostName, Interval, Size, deserialize_from_str};
use crate::http::Address;
use crate::rate::Rate;
use crate::sbi::model::nbsp::is_fqdn;
use crate::sbi::model::nrf::PlmnId;
use crate::sbi::{ApiRoot, GussFiles, NfInstanceId, NumberRange, Origin, TokenKey};
use crate::text;

const MAX_KEY_FILE: u64 = 1 << 20;

/// `[nbsp]`
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Nbsp {
    pub(crate) listen: Vec<Address>,
    pub(crate) token_keys: Vec<TokenKeyFile>,
    pub(crate) token_issuer: Option<NfInstanceId>,
    pub(crate) require_token: bool,
    pub(crate) max_body: Size,
    pub(crate) max_streams: u32,
    pub(crate) max_connections: usize,
    pub(crate) max_connections_per_address: usize,
    /// Requests of one NAF that are worked on at once.
    pub(crate) max_in_flight: usize,
}

impl Default for Nbsp {
    fn default() -> Self {
        Self {
            listen: Vec::new(),
            token_keys: Vec::new(),
            token_issuer: None,
            require_token: false,
            max_body: Size(16 << 10),
            max_streams: 256,
            max_connections: 512,
            max_connections_per_address: 128,
            max_in_flight: 2048,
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
}

fn default_heartbeat() -> Interval {
    Interval::seconds(30)
}

impl Nrf {
    /// The addresses to register for an Nbsp that listens on `listen`; none if the node does not register.
    pub(crate) fn advertised(&self, host: &str, listen: &[Address]) -> Vec<ApiRoot> {
        let root = |address: &Address| {
            let is_any = address.host.parse().is_ok_and(|address: IpAddr| address.is_unspecified());
            // The certificate names the node's host, and seldom its address.
            let host = if address.tls || is_any { host.to_ascii_lowercase() } else { address.host.clone() };
            ApiRoot { origin: Origin { tls: address.tls, host, port: address.port }, prefix: String::new() }
        };
        match self.register {
            Some(false) => Vec::new(),
            _ if self.advertise.is_empty() || listen.is_empty() => listen.iter().map(root).collect(),
            _ => self.advertise.clone(),
        }
    }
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

/// `[[source]]`: where some subscribers' vectors come from.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct VectorSource {
    pub(crate) interface: SourceInterface,
    /// In order of preference. Without any, the NRF is asked.
    #[serde(default)]
    pub(crate) urls: Vec<ApiRoot>,
    #[serde(default)]
    pub(crate) imsis: Vec<NumberRange>,
    #[serde(default)]
    pub(crate) msisdns: Vec<NumberRange>,
    #[serde(default)]
    pub(crate) domains: Vec<HostName>,
    pub(crate) guss: Option<FilePath>,
    /// Of vectors, from each HSS or UDM.
    pub(crate) rate: Option<Rate>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SourceInterface {
    #[serde(alias = "Zh")]
    Zh,
    #[serde(alias = "N65")]
    N65,
    #[serde(alias = "N68")]
    N68,
}

impl VectorSource {
    /// Whether it names no range, and so takes every subscriber.
    pub(crate) fn takes_all(&self) -> bool {
        self.imsis.is_empty() && self.msisdns.is_empty() && self.domains.is_empty()
    }

    pub(crate) fn guss_files(&self) -> Option<GussFiles> {
        self.guss.as_ref().map(|folder| GussFiles(folder.to_path_buf()))
    }
}

impl Config {
    /// The node's identity in a 5G core.
    pub(crate) fn instance_id(&self) -> NfInstanceId {
        self.node.instance_id.unwrap_or_else(|| NfInstanceId::for_host(&self.node.host))
    }

    /// Whether the node keeps a profile at the NRF.
    pub(crate) fn registers(&self) -> bool {
        self.nbsp.is_some() && self.nrf.as_ref().is_some_and(|nrf| nrf.register != Some(false))
    }

    /// Whether some subscribers' vectors come over Zh.
    pub(crate) fn uses_zh(&self) -> bool {
        !self.sources.iter().any(VectorSource::takes_all)
            || self.sources.iter().any(|source| source.interface == SourceInterface::Zh)
    }
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    let tables =
        [("nbsp", config.nbsp.is_some()), ("nrf", config.nrf.is_some()), ("source", !config.sources.is_empty())];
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
    for index in 0..config.sources.len() {
        check_source(index, config, findings);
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
    if nrf.register == Some(true) && config.nbsp.is_none() {
        findings.error("nrf.register", "there is no service to register; add [nbsp]");
    }
    if nrf.heartbeat.0.as_secs() == 0 {
        findings.error("nrf.heartbeat", "it counts in whole seconds; give at least \"1s\"");
    }
    let listen = config.nbsp.as_ref().map_or(&[][..], |nbsp| &nbsp.listen);
    for ApiRoot { origin, .. } in nrf.advertised(&config.node.host, listen) {
        if origin.address().map_or_else(|| !is_fqdn(&origin.host), |address| address.is_unspecified()) {
            let message =
                format!("{origin} cannot be registered; give `advertise` an FQDN or address that NAFs can call");
            findings.error("nrf.advertise", message);
        }
    }
}

fn check_source(index: usize, config: &Config, findings: &mut Findings) {
    let (source, table) = (&config.sources[index], format!("source[{index}]"));
    if config.sources[..index].iter().any(VectorSource::takes_all) {
        findings.error(&table, "an earlier [[source]] has no range and takes every subscriber; move that one last");
    }
    match source.interface {
        SourceInterface::Zh if !source.urls.is_empty() => {
            findings.error(format!("{table}.urls"), "Zh finds its HSS by [[route]]; remove `urls`");
        }
        SourceInterface::Zh if source.rate.is_some() => {
            findings.error(format!("{table}.rate"), "on Zh the rate belongs in the HSS's [[peer]]");
        }
        SourceInterface::N65 | SourceInterface::N68 if source.urls.is_empty() && config.nrf.is_none() => {
            findings.error(&table, "give `urls`, or add [nrf] to have them discovered");
        }
        SourceInterface::N68 if !source.msisdns.is_empty() => {
            findings.error(format!("{table}.msisdns"), "a UDM gives vectors by IMSI or IMPI only; use Zh or N65");
        }
        _ => {}
    }
    for (place, _) in source.urls.iter().enumerate().filter(|(_, url)| url.origin.tls) {
        config.require_tls(format!("{table}.urls[{place}]"), findings);
    }
    if let Some(files) = source.guss_files() {
        findings.ok(format!("{table}.guss"), files.check());
    }
}
