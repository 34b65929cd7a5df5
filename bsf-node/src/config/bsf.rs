//! `[bsf]` and `[[naf]]`

use std::collections::HashSet;
use std::sync::Arc;

use bsf::nafs::{self, KnownBy, Nafs};
use bsf::sources::GussCache;
use bsf::{Partners, Stack, audit};
use gba::{GpiLengths, MncDigits, NafInterface, NafPolicy, NamePattern, PushSettings};
use meter::rate::Rate;
use serde::Deserialize;

use super::Application::Zh;
use super::values::{parse, parse_each};
use super::{AddressRange, Config, Findings, HostName, Interval, Role, Route, Size};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Bsf {
    pub(crate) hss_realm: Option<HostName>,
    pub(crate) max_key_lifetime: Interval,
    pub(crate) encrypt_gpi_lengths: bool,
    pub(crate) mnc_digits: u8,
    guss_timestamp: bool,
    guss_cache: Size,
}

impl Default for Bsf {
    fn default() -> Self {
        Self {
            hss_realm: None,
            max_key_lifetime: Interval::seconds(7 * 86_400),
            encrypt_gpi_lengths: true,
            mnc_digits: 2,
            guss_timestamp: false,
            guss_cache: Size(64 << 20),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Naf {
    #[serde(deserialize_with = "parse")]
    pub(crate) host: NamePattern,
    #[serde(default, deserialize_with = "parse_each")]
    pub(crate) fqdns: Vec<NamePattern>,
    #[serde(default)]
    pub(crate) push: bool,
    pub(crate) group: Option<String>,
    #[serde(default)]
    pub(crate) gsids: Vec<u32>,
    #[serde(default)]
    pub(crate) require_gsids: Vec<u32>,
    #[serde(default)]
    pub(crate) send_impi: bool,
    #[serde(default)]
    pub(crate) allow_2g: bool,
    #[serde(default)]
    pub(crate) allow_digest: bool,
    /// Without it, all.
    interfaces: Option<Vec<Interface>>,
    /// Identifies it on cleartext Nbsp.
    #[serde(default)]
    pub(crate) from: Vec<AddressRange>,
    /// Identify it on Nbsp as the subject of a token.
    #[serde(default)]
    pub(crate) instance_ids: Vec<sbi::NfInstanceId>,
    /// Of its requests, on all interfaces together.
    pub(crate) rate: Option<Rate>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Interface {
    Zn,
    Zpn,
    Nbsp,
}

impl From<Interface> for NafInterface {
    fn from(interface: Interface) -> Self {
        match interface {
            Interface::Zn => Self::Zn,
            Interface::Zpn => Self::Zpn,
            Interface::Nbsp => Self::Nbsp,
        }
    }
}

impl Config {
    /// A NAF that `before` knew keeps its counters.
    pub(crate) fn nafs(&self, before: &Nafs) -> Arc<Nafs> {
        Arc::new(Nafs::new(self.nafs.iter().map(Naf::settings), before))
    }

    /// The BSF's settings, if the node is one.
    pub(crate) fn bsf_settings(
        &self,
        nafs: &Arc<Nafs>,
        stack: &Stack,
        ss7_tap: Option<&hlr::Tap>,
    ) -> Option<bsf::Settings> {
        Some(bsf::Settings {
            push: self.bsf.as_ref()?.push_settings(),
            nafs: nafs.clone(),
            agents: self.agents(),
            partners: self.partners(),
            sources: self.source_settings(stack, ss7_tap),
            audit: self
                .audit
                .as_ref()
                .map(|log| audit::Settings { file: log.file.to_path_buf(), required: log.required }),
        })
    }

    pub(super) fn hss_realm(&self) -> &HostName {
        self.bsf.as_ref().and_then(|bsf| bsf.hss_realm.as_ref()).unwrap_or(&self.node.realm)
    }
}

impl Bsf {
    pub(super) fn guss_cache(&self) -> Option<Arc<GussCache>> {
        self.guss_timestamp.then(|| Arc::new(GussCache::new(self.guss_cache.0)))
    }

    pub(super) fn push_settings(&self) -> PushSettings {
        let mut settings = PushSettings::default();
        settings.max_key_lifetime = self.max_key_lifetime.0.as_secs();
        settings.lengths = if self.encrypt_gpi_lengths { GpiLengths::Encrypted } else { GpiLengths::Clear };
        settings.mnc_digits = MncDigits::new(self.mnc_digits).unwrap_or_default();
        settings
    }
}

impl Naf {
    pub(super) fn settings(&self) -> nafs::Settings {
        let mut policy = NafPolicy::new(self.host.clone());
        policy.fqdns = self.fqdns.iter().cloned().collect();
        policy.push = self.push;
        policy.group = self.group.clone();
        policy.gsids = self.gsids.clone();
        policy.require_gsids = self.require_gsids.clone();
        policy.send_impi = self.send_impi;
        policy.allow_2g = self.allow_2g;
        policy.allow_digest = self.allow_digest;
        if let Some(listed) = &self.interfaces {
            policy.interfaces = listed.iter().copied().map(Into::into).collect();
        }
        let known_by = KnownBy { addresses: self.from.clone(), instance_ids: self.instance_ids.clone() };
        nafs::Settings { policy, rate: self.rate, known_by }
    }

    fn is_known_on_nbsp(&self) -> bool {
        !self.from.is_empty() || !self.instance_ids.is_empty()
    }

    /// Whether it is for the NAFs behind a partner's Zn-Proxy, or looks as if it had been: it is in another network,
    /// and nothing says that it calls by itself.
    fn may_be_a_partners(&self, config: &Config, partners: &Partners) -> bool {
        let host = self.host.as_str();
        let calls_itself =
            self.is_known_on_nbsp() || config.peers.iter().any(|peer| peer.host.eq_ignore_ascii_case(host));
        let mut proxies = config.peers.iter().filter(|peer| peer.role == Some(Role::ZnProxy));
        let mut domains = host.match_indices('.').map(|(dot, _)| &host[dot + 1..]);
        proxies.any(|proxy| partners.check(&proxy.host, host).is_ok())
            || !(calls_itself || domains.any(|domain| config.is_own_domain(domain)))
    }

    fn check_interfaces(&self, index: usize, config: &Config, partners: &Partners, findings: &mut Findings) {
        let (key, host) = (format!("naf[{index}].interfaces"), &self.host);
        match &self.interfaces {
            Some(listed) if listed.is_empty() => {
                findings.warn(key, format!("{host} has no interface, so it will get no key"))
            }
            Some(listed) if !listed.contains(&Interface::Nbsp) && self.is_known_on_nbsp() => {
                findings.warn(
                    key,
                    format!("`from` and `instance_ids` are for Nbsp, where the policy of {host} does not hold"),
                );
            }
            None if config.nbsp.is_some() && self.may_be_a_partners(config, partners) => findings.warn(
                format!("naf[{index}].host"),
                format!(
                    "the policy of {host}, in another network, holds on Nbsp too, where a partner's certificate could \
                     call for any of its FQDNs; set interfaces = [\"zn\", \"zpn\"], or list \"nbsp\" if that is meant"
                ),
            ),
            _ => {}
        }
    }

    /// A replica chooses its own name, so it can choose that of a NAF which has no `[[peer]]`.
    fn check_replicas(&self, index: usize, config: &Config, findings: &mut Findings) {
        let host = self.host.as_str();
        let peer = |name: &str| config.peers.iter().find(|peer| peer.host.eq_ignore_ascii_case(name));
        let replicas = host.split_once('.').and_then(|(_, domain)| peer(&format!("*.{domain}")));
        if let Some(replicas) = replicas.filter(|replicas| !replicas.from.is_empty() || replicas.ca.is_some())
            && self.is_known_on_nbsp()
            && self.interfaces.is_none()
            && peer(host).is_none()
        {
            let problem = format!(
                "any replica of {} could call as {host}; set interfaces = [\"nbsp\"], or list all if that is meant",
                replicas.host
            );
            findings.warn(format!("naf[{index}].host"), problem);
        }
    }
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    if let Some(bsf) = &config.bsf
        && MncDigits::new(bsf.mnc_digits).is_none()
    {
        findings.error("bsf.mnc_digits", format!("an MNC has 2 or 3 digits, not {}", bsf.mnc_digits));
    }
    if config.bsf.is_some() && config.uses_zh() {
        let realm = config.hss_realm();
        let leads_there = |route: &Route| route.realm == *realm && route.application.is_none_or(|only| only == Zh);
        if !config.routes.iter().any(leads_there) {
            findings.warn("bsf", format!("no [[route]] for Zh leads to {realm}, so no vector can be fetched"));
        }
    }
    let (mut hosts, partners) = (HashSet::new(), config.partners());
    for (index, naf) in config.nafs.iter().enumerate() {
        if !hosts.insert(naf.host.as_str().to_ascii_lowercase()) {
            findings.error(format!("naf[{index}].host"), format!("{} has a [[naf]] already; merge the two", naf.host));
        }
        if naf.fqdns.is_empty() {
            findings.warn(format!("naf[{index}].fqdns"), format!("{} has no FQDN, so it will get no key", naf.host));
        }
        naf.check_interfaces(index, config, &partners, findings);
        naf.check_replicas(index, config, findings);
    }
}
