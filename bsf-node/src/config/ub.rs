//! `[ub]`: where UEs bootstrap, and the limits on them.

use std::sync::Arc;
use std::time::Duration;

use diameter::Credentials;
use http::Address;
use meter::rate::Rate;
use serde::Deserialize;

use super::{AddressRange, Config, FilePath, Findings, HostName, Interval, Size, tls};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Ub {
    pub(crate) listen: Vec<Address>,
    /// Without it, the node's host.
    pub(crate) name: Option<HostName>,
    pub(crate) other_names: Vec<HostName>,
    pub(crate) key_lifetime: Interval,
    pub(crate) max_key_lifetime: Option<Interval>,
    pub(crate) allow_2g: bool,
    pub(crate) allow_digest: bool,
    pub(crate) tmpi_lifetime: Interval,
    pub(crate) challenge_lifetime: Interval,
    pub(crate) max_challenges: usize,
    pub(crate) max_connections: usize,
    pub(crate) max_connections_per_address: usize,
    pub(crate) max_header: Size,
    pub(crate) read_timeout: Interval,
    pub(crate) subscriber_rate: Rate,
    pub(crate) address_rate: Rate,
    pub(crate) proxy_protocol_from: Vec<AddressRange>,
    /// For handsets, in place of those of `[tls]`.
    pub(crate) cert: Option<FilePath>,
    pub(crate) key: Option<FilePath>,
    #[serde(skip)]
    pub(crate) credentials: Option<Credentials>,
}

impl Default for Ub {
    fn default() -> Self {
        Self {
            listen: Vec::new(),
            name: None,
            other_names: Vec::new(),
            key_lifetime: Interval::seconds(86_400),
            max_key_lifetime: None,
            allow_2g: true,
            allow_digest: true,
            tmpi_lifetime: Interval::seconds(7 * 86_400),
            challenge_lifetime: Interval::seconds(60),
            max_challenges: 100_000,
            max_connections: 10_000,
            max_connections_per_address: 1000,
            max_header: Size(8 << 10),
            read_timeout: Interval::seconds(10),
            subscriber_rate: Rate { count: 120, period: Duration::from_secs(60) },
            address_rate: Rate { count: 5000, period: Duration::from_secs(1) },
            proxy_protocol_from: Vec::new(),
            cert: None,
            key: None,
            credentials: None,
        }
    }
}

impl Ub {
    pub(crate) fn settings(&self, config: &Config) -> bsf::ub::Settings {
        bsf::ub::Settings {
            name: self.name.as_ref().unwrap_or(&config.node.host).to_string(),
            other_names: self.other_names.iter().map(HostName::to_string).collect(),
            key_lifetime: self.key_lifetime.0,
            max_key_lifetime: self.max_key_lifetime.map(|lifetime| lifetime.0),
            allow_2g: self.allow_2g,
            allow_digest: self.allow_digest,
            record_format: config.record_format(),
            tmpi_lifetime: self.tmpi_lifetime.0,
            challenge_lifetime: self.challenge_lifetime.0,
            max_challenges: self.max_challenges,
            subscriber_rate: self.subscriber_rate,
            address_rate: self.address_rate,
            listener: http::Options {
                // TS 33.220 §I.6.3: the BSF asks the UE for no certificate.
                tls: self.shown(config).map(|credentials| Arc::new(credentials.server_config())),
                balancers: self.proxy_protocol_from.clone(),
                max_connections: self.max_connections,
                max_connections_per_address: self.max_connections_per_address,
                max_header: self.max_header.0,
                read_timeout: self.read_timeout.0,
                ..http::Options::default()
            },
        }
    }

    pub(super) fn load(&mut self, findings: &mut Findings) {
        self.credentials = tls::own_credentials("ub", self.cert.as_deref(), self.key.as_deref(), findings);
    }

    /// The certificate that handsets see.
    fn shown<'a>(&'a self, config: &'a Config) -> Option<&'a Credentials> {
        self.credentials.as_ref().or(config.tls.as_ref().map(diameter::Tls::credentials))
    }

    /// TS 33.220 §I.6.2 and §M.7.2: a UE holds the certificate against the name that it derived.
    fn check_certificate(&self, config: &Config, findings: &mut Findings) {
        if !self.listen.iter().any(|address| address.tls) {
            if self.cert.is_some() {
                findings.warn("ub.cert", "ub.listen has no https:// address, so the certificate goes unused");
            }
            return;
        }
        let Some(credentials) = self.shown(config) else { return };
        let (key, remedy) = match self.cert {
            Some(_) => ("ub.cert", "issue it again with that name"),
            None => ("ub.listen", "give [ub] a `cert` and `key` with that name"),
        };
        let names = std::iter::once(self.name.as_ref().unwrap_or(&config.node.host)).chain(&self.other_names);
        for name in names.filter(|name| credentials.check_name(name).is_err()) {
            findings.warn(key, format!("the certificate does not name {name}, so handsets will refuse it; {remedy}"));
        }
    }

    pub(super) fn check(&self, config: &Config, findings: &mut Findings) {
        self.check_certificate(config, findings);
        if config.bsf.is_none() {
            findings.error("ub", "only a BSF serves Ub; add [bsf], which may be empty");
        }
        if self.listen.is_empty() {
            findings.error("ub.listen", "give an address, such as [\"http://0.0.0.0:8080\"], or remove [ub]");
        }
        for (index, address) in self.listen.iter().enumerate() {
            if address.tls && self.cert.is_none() {
                config.require_tls(format!("ub.listen[{index}]"), findings);
            }
        }
        for (key, lifetime) in [
            ("ub.key_lifetime", Some(self.key_lifetime)),
            ("ub.max_key_lifetime", self.max_key_lifetime),
            ("ub.tmpi_lifetime", Some(self.tmpi_lifetime)),
        ] {
            if lifetime.is_some_and(|lifetime| lifetime.0.as_secs() == 0) {
                findings.error(key, "it counts in whole seconds; give at least \"1s\"");
            }
        }
        for (key, limit) in [
            ("ub.max_challenges", self.max_challenges),
            ("ub.max_connections", self.max_connections),
            ("ub.max_connections_per_address", self.max_connections_per_address),
        ] {
            if limit == 0 {
                findings.error(key, "0 would refuse every UE; give at least 1");
            }
        }
        if !(1 << 10..=256 << 10).contains(&self.max_header.0) {
            findings.error("ub.max_header", "give a size from \"1KiB\" to \"256KiB\"");
        }
    }
}
