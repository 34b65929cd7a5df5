//! `[bsf]` and `[[naf]]`

use std::collections::HashSet;

use serde::Deserialize;

use super::{AddressRange, Config, Findings, HostName, Interval};
use crate::rate::Rate;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Bsf {
    pub(crate) hss_realm: Option<HostName>,
    pub(crate) max_key_lifetime: Interval,
    pub(crate) encrypt_gpi_lengths: bool,
    pub(crate) mnc_digits: u8,
}

impl Default for Bsf {
    fn default() -> Self {
        Self {
            hss_realm: None,
            max_key_lifetime: Interval::seconds(7 * 86_400),
            encrypt_gpi_lengths: true,
            mnc_digits: 2,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Naf {
    pub(crate) host: String,
    #[serde(default)]
    pub(crate) fqdns: Vec<String>,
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
    /// Identifies it on cleartext Nbsp.
    #[serde(default)]
    pub(crate) from: Vec<AddressRange>,
    /// Of its requests, on all interfaces together.
    pub(crate) rate: Option<Rate>,
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    if let Some(bsf) = &config.bsf
        && !(2..=3).contains(&bsf.mnc_digits)
    {
        findings.error("bsf.mnc_digits", format!("an MNC has 2 or 3 digits, not {}", bsf.mnc_digits));
    }
    let mut hosts = HashSet::new();
    for (index, naf) in config.nafs.iter().enumerate() {
        if !hosts.insert(naf.host.to_ascii_lowercase()) {
            findings.error(format!("naf[{index}].host"), format!("{} has a [[naf]] already; merge the two", naf.host));
        }
        if naf.fqdns.is_empty() {
            findings.warn(format!("naf[{index}].fqdns"), format!("{} has no FQDN, so it will get no key", naf.host));
        }
    }
}
