//! `[[source]]`

use std::sync::Arc;

use bsf::Stack;
use bsf::sources::{self, GussFiles, Kind, NumberRange, Ranges, core5g, zh};
use meter::rate::Rate;
use sbi::{ApiRoot, producers};
use serde::Deserialize;

use super::values::parse_some;
use super::{Config, FilePath, Findings, HostName, ss7};

/// Where some subscribers' vectors come from.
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
    /// Of vectors, from each HSS or UDM, or from the HLR.
    pub(crate) rate: Option<Rate>,
    // An HLR's address.
    pub(super) point_code: Option<ss7::PointCode>,
    #[serde(default, deserialize_with = "parse_some")]
    pub(super) global_title: Option<hlr::Digits>,
    pub(super) e214: Option<ss7::E214>,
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
    #[serde(alias = "HLR")]
    Hlr,
}

impl VectorSource {
    /// Whether it names no range, and so takes every subscriber.
    pub(crate) fn takes_all(&self) -> bool {
        self.ranges().takes_all()
    }

    fn ranges(&self) -> Ranges {
        Ranges { imsis: self.imsis.clone(), msisdns: self.msisdns.clone(), domains: self.domains.clone() }
    }

    pub(crate) fn guss_files(&self) -> Option<GussFiles> {
        self.guss.as_ref().map(|folder| GussFiles::new(folder.to_path_buf()))
    }
}

impl Config {
    /// Whether some subscribers' vectors come over Zh.
    pub(super) fn uses_zh(&self) -> bool {
        !self.sources.iter().any(VectorSource::takes_all)
            || self.sources.iter().any(|source| source.interface == SourceInterface::Zh)
    }

    /// The tables in their order, and then Zh for whoever is left.
    pub(super) fn source_settings(&self, stack: &Stack, ss7_tap: Option<&hlr::Tap>) -> Vec<sources::Settings> {
        let (realm, cache) = (self.hss_realm(), self.bsf.as_ref().and_then(super::Bsf::guss_cache));
        let zh = || Kind::Zh(zh::Zh { stack: stack.clone(), realm: realm.to_string(), guss_cache: cache.clone() });
        let (client, nrf) = (Arc::new(self.sbi_client(true)), self.nrf());
        let core5g = |api, table: &VectorSource| {
            let producers = producers::Settings {
                api,
                urls: table.urls.clone(),
                client: client.clone(),
                nrf: nrf.clone(),
                always_token: self.nrf.as_ref().is_some_and(|nrf| nrf.tokens),
                timeout: self.node.timeout.0,
            };
            Kind::Core5g(core5g::Settings { producers, rate: table.rate })
        };
        let settings = |table: &VectorSource| {
            let kind = match table.interface {
                SourceInterface::Zh => zh(),
                SourceInterface::N65 => core5g(&core5g::N65, table),
                SourceInterface::N68 => core5g(&core5g::N68, table),
                SourceInterface::Hlr => Kind::Hlr(self.ss7.as_ref()?.source_settings(table, self, ss7_tap)),
            };
            Some(sources::Settings { kind, ranges: table.ranges(), guss: table.guss_files() })
        };
        let mut all: Vec<_> = self.sources.iter().filter_map(settings).collect();
        if !self.sources.iter().any(VectorSource::takes_all) {
            all.push(sources::Settings { kind: zh(), ranges: Ranges::default(), guss: None });
        }
        all
    }
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    for index in 0..config.sources.len() {
        check_source(index, config, findings);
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
