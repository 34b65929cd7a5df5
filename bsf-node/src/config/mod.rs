//! The configuration file.
//!
//! Each section is a plain serde struct with `deny_unknown_fields`, made of the types in [`values`]. What serde
//! cannot see goes into the section's `check`, which names the key at fault; the line is found from the key. Each
//! section then makes the plain settings that its service is built from.

mod bsf;
mod findings;
mod node;
mod operations;
mod peers;
mod proxy;
mod reload;
mod sbi;
mod sources;
mod ss7;
mod store;
mod tls;
mod ua;
mod ub;
mod values;

use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use serde::Deserialize;
use text::error::Result;
use text::{AddressRange, HostName, Interval, Size, deserialize_from_str};

use self::bsf::{Bsf, Naf};
use self::findings::{Findings, Source};
use self::node::Node;
pub(crate) use self::operations::Admin;
use self::operations::{Audit, Log};
pub(crate) use self::peers::{Application, Peer, Role, Route};
use self::sbi::Nbsp;
pub(crate) use self::sources::VectorSource;
pub(crate) use self::store::Store;
pub(crate) use self::tls::EXPIRY_WARNING;
pub(crate) use self::ub::Ub;
use self::values::FilePath;

const MAX_FILE: u64 = 4 << 20;

/// A configuration that has passed every check, with the files that it names loaded.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) node: Node,
    #[serde(rename = "tls")]
    pub(crate) tls_files: Option<tls::Files>,
    #[serde(default, rename = "peer")]
    pub(crate) peers: Vec<Peer>,
    #[serde(default, rename = "route")]
    pub(crate) routes: Vec<Route>,
    pub(crate) bsf: Option<Bsf>,
    #[serde(default, rename = "naf")]
    pub(crate) nafs: Vec<Naf>,

    // The Zn-Proxy.
    pub(crate) proxy: Option<proxy::Proxy>,

    // Ub and the store.
    pub(crate) ub: Option<Ub>,
    pub(crate) store: Option<Store>,

    // The NAF.
    pub(crate) ua: Option<ua::Ua>,
    #[serde(default, rename = "service")]
    services: Vec<ua::Service>,

    // 5G.
    pub(crate) nbsp: Option<Nbsp>,
    pub(crate) nrf: Option<sbi::Nrf>,
    pub(crate) sbi: Option<sbi::Sbi>,
    #[serde(default, rename = "source")]
    pub(crate) sources: Vec<VectorSource>,

    // Zh'.
    pub(crate) ss7: Option<ss7::Ss7>,

    // Operations.
    pub(crate) admin: Option<Admin>,
    #[serde(default)]
    pub(crate) log: Log,
    pub(crate) audit: Option<Audit>,

    /// `[tls]` and the peers' own certificates, loaded.
    #[serde(skip)]
    pub(crate) tls: Option<diameter::Tls>,
    /// The built-in dictionaries and `node.dictionaries`.
    #[serde(skip)]
    pub(crate) dictionary: Arc<diameter::Dictionary>,
    /// What is allowed but probably not meant, each with its line.
    #[serde(skip)]
    pub(crate) warnings: Vec<String>,
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self> {
        Self::parse(&text::read(path, MAX_FILE)?, path)
    }

    /// Reads `text` as if it were the file at `path`.
    pub(crate) fn parse(text: &str, path: &Path) -> Result<Self> {
        let source = Source::new(text, path);
        let mut config: Self = source.deserialize()?;
        let mut findings = Findings::default();
        config.tls = tls::load(&config, &mut findings);
        config.dictionary = Arc::new(config.node.load_dictionaries(&mut findings));
        config.ub.iter_mut().for_each(|ub| ub.load(&mut findings));
        ua::load(&mut config, &mut findings);
        store::load(&mut config, &mut findings);
        config.check(&mut findings);
        config.warnings = source.judge(findings)?;
        Ok(config)
    }

    fn check(&self, findings: &mut Findings) {
        self.node.check(self, findings);
        peers::check(self, findings);
        bsf::check(self, findings);

        // The Zn-Proxy.
        proxy::check(self, findings);

        // Ub and the store.
        self.ub.iter().for_each(|ub| ub.check(self, findings));

        // The NAF.
        ua::check(self, findings);

        // 5G.
        sbi::check(self, findings);
        sources::check(self, findings);
        ss7::check(self, findings);

        // Operations.
        operations::check(self, findings);
    }

    /// When the first of the node's own certificates stops being valid.
    pub(crate) fn certificate_expires(&self) -> Option<SystemTime> {
        let ub = self.ub.as_ref().and_then(|ub| ub.credentials.as_ref()).map(diameter::Credentials::expires);
        let ua = self.ua.as_ref().and_then(|ua| ua.credentials.as_ref()).map(diameter::Credentials::expires);
        self.tls.iter().map(diameter::Tls::expires).chain(ub).chain(ua).min()
    }

    /// Notes a mistake under `key`, which asks for TLS, if there is no `[tls]`.
    pub(crate) fn require_tls(&self, key: impl std::fmt::Display, findings: &mut Findings) {
        if self.tls_files.is_none() {
            findings.error(key, "TLS needs a [tls] table with `cert`, `key` and `ca`");
        }
    }
}
