//! `[store]`: Redis or Valkey in place of the node's memory.

use std::fmt;

use anyhow::{Context, anyhow, ensure};
use gba::ub::RecordFormat;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde::Deserialize;
use store::{Keys, Layout, Server, ServerSettings, ServerTls};
use text::error::Result;
use zeroize::Zeroizing;

use super::{Config, FilePath, Findings, Interval};

const MAX_FILE: u64 = 1 << 20;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Store {
    url: Urls,
    #[serde(default)]
    cluster: bool,
    sentinel: Option<String>,
    key_file: FilePath,
    /// Of the records that this node writes.
    format: Option<u8>,
    user: Option<String>,
    password_file: Option<FilePath>,
    sentinel_password_file: Option<FilePath>,
    ca: Option<FilePath>,
    cert: Option<FilePath>,
    key: Option<FilePath>,
    #[serde(default = "default_timeout")]
    timeout: Interval,
    /// All of the above, with its files read.
    #[serde(skip)]
    loaded: Option<(Server, Keys)>,
}

fn default_timeout() -> Interval {
    Interval::seconds(2)
}

#[derive(Clone, PartialEq, Deserialize)]
#[serde(untagged, expecting = "expected a URL in quotes, like \"redis://127.0.0.1:6379\", or a list of them")]
enum Urls {
    One(String),
    Several(Vec<String>),
}

/// A URL may hold a password.
impl fmt::Debug for Urls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Urls")
    }
}

/// Checks the section, and reads the files that it names.
pub(super) fn load(config: &mut Config, findings: &mut Findings) {
    let Some(store) = &mut config.store else { return };
    if config.bsf.is_none() && config.ua.is_none() {
        findings.error("store", "only a BSF or a NAF has a store; add [bsf] or [ua], or remove [store]");
    }
    if let Some(unknown) = store.format.filter(|number| RecordFormat::from_number(*number).is_none()) {
        findings.error("store.format", format!("this release writes format 1 or 2, not {unknown}"));
    }
    store.loaded = store.read(findings);
}

impl Config {
    /// A shared store may have nodes of an earlier release, until the operator says otherwise. Memory has none.
    pub(super) fn record_format(&self) -> RecordFormat {
        let Some(store) = &self.store else { return RecordFormat::V2 };
        store.format.and_then(RecordFormat::from_number).unwrap_or_default()
    }

    /// The shared store's server and keys, if the node has one.
    pub(crate) fn shared_store(&self) -> Option<(Server, Keys)> {
        self.store.as_ref()?.loaded.clone()
    }
}

impl Store {
    /// Where the entries are, which a reload cannot change.
    pub(super) fn place(&self) -> impl PartialEq + use<> {
        (self.url.clone(), self.cluster, self.sentinel.clone())
    }

    fn read(&self, findings: &mut Findings) -> Option<(Server, Keys)> {
        let keys = findings.ok("store.key_file", keys(&self.key_file));
        let layout = findings.ok("store.sentinel", self.layout());
        let sentinel_password = findings.ok("store.sentinel_password_file", self.sentinel_password());
        let password = findings.ok("store.password_file", self.password_file.as_ref().map(password).transpose());
        let ca = findings.ok("store.ca", self.ca.as_ref().map(certificates).transpose());
        let identity = findings.ok(if self.cert.is_some() { "store.cert" } else { "store.key" }, self.identity());
        let urls = match &self.url {
            Urls::One(url) => std::slice::from_ref(url),
            Urls::Several(urls) => urls,
        };
        let server = Server::new(ServerSettings {
            urls,
            layout: layout?,
            user: self.user.as_deref(),
            password: password?.as_ref().map(|text| text.as_str()),
            sentinel_password: sentinel_password?.as_ref().map(|text| text.as_str()),
            tls: ServerTls { ca: ca?, identity: identity? },
            timeout: self.timeout.0,
        });
        Some((findings.ok("store.url", server)?, keys?))
    }

    fn layout(&self) -> Result<Layout> {
        let Some(name) = &self.sentinel else { return Ok(if self.cluster { Layout::Cluster } else { Layout::Alone }) };
        ensure!(!self.cluster, "a cluster has no Sentinels; remove `cluster` or `sentinel`");
        ensure!(!name.is_empty(), "give the primary's name, as in the Sentinels' `sentinel monitor` line");
        Ok(Layout::Sentinel(name.clone()))
    }

    fn sentinel_password(&self) -> Result<Option<Zeroizing<String>>> {
        let file = self.sentinel_password_file.as_ref();
        ensure!(file.is_none() || self.sentinel.is_some(), "it is for Sentinels; give `sentinel`, or remove it");
        file.map(password).transpose()
    }

    fn identity(&self) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        match (&self.cert, &self.key) {
            (Some(cert), Some(key)) => {
                // Says now, and with advice, what the Redis client would find at each connection.
                diameter::Credentials::load(&**cert, &**key)?;
                Ok(Some((certificates(cert)?, text::read(key, MAX_FILE)?.into_bytes())))
            }
            (None, None) => Ok(None),
            _ => Err(anyhow!("`cert` and `key` are a TLS client certificate; give both or neither")),
        }
    }
}

fn keys(path: &FilePath) -> Result<Keys> {
    Keys::parse(&Zeroizing::new(text::read(path, MAX_FILE)?)).with_context(|| path.display().to_string())
}

fn password(path: &FilePath) -> Result<Zeroizing<String>> {
    let text = Zeroizing::new(text::read(path, MAX_FILE)?);
    let password = text.trim_end_matches(['\r', '\n']);
    ensure!(password.lines().count() == 1, "{} must hold the password alone, on one line", path.display());
    Ok(password.to_owned().into())
}

fn certificates(path: &FilePath) -> Result<Vec<u8>> {
    let pem = text::read(path, MAX_FILE)?.into_bytes();
    ensure!(CertificateDer::from_pem_slice(&pem).is_ok(), "{} holds no certificate in PEM form", path.display());
    Ok(pem)
}
