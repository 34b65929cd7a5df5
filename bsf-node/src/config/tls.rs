//! `[tls]`, and the certificates of single peers.

use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, SystemTime};

use diameter::{Credentials, Endpoint, Lapse, Partner, Tls, TlsError, Trust};
use serde::Deserialize;

use super::{Config, FilePath, Findings, Peer};

/// How long before its end a certificate is pointed out.
pub(crate) const EXPIRY_WARNING: Duration = Duration::from_secs(14 * 86_400);

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Files {
    cert: FilePath,
    key: FilePath,
    ca: FilePath,
    crl: Option<FilePath>,
}

pub(super) fn load(config: &Config, findings: &mut Findings) -> Option<Tls> {
    let files = config.tls_files.as_ref()?;
    let mut loader = Loader { host: &config.node.host, findings, trusts: HashMap::new() };
    let credentials = loader.credentials("tls", Some(&files.cert), Some(&files.key));
    let trust = loader.trust("tls", &files.ca, files.crl.as_deref());
    let mut tls = Tls::new(credentials?, trust?);
    if let Some(peer) = config.peers.iter().find(|peer| peer.is_dialled_over_tls() && peer.cert.is_none()) {
        loader.must_call("tls", tls.credentials(), peer);
    }
    if config.node.listen.iter().any(Endpoint::is_tls) && !tls.credentials().may_be_called() {
        let message = "the certificate's extended key usage lacks serverAuth, so peers that call will refuse it";
        loader.findings.warn("tls.cert", message);
    }
    for (index, peer) in config.peers.iter().enumerate() {
        let table = format!("peer[{index}]");
        let trust = match (&peer.ca, &peer.crl) {
            (Some(ca), crl) => loader.trust(&table, ca, crl.as_deref()),
            (None, Some(_)) => {
                loader.findings.error(format!("{table}.crl"), "`crl` needs `ca` beside it");
                None
            }
            (None, None) => None,
        };
        let credentials = loader.credentials(&table, peer.cert.as_deref(), peer.key.as_deref());
        credentials.iter().filter(|_| peer.is_dialled_over_tls()).for_each(|ours| loader.must_call(&table, ours, peer));
        if trust.is_some() || credentials.is_some() {
            let partner = trust.into_iter().fold(Partner::default(), Partner::trust);
            tls = tls.with_partner(&peer.host, credentials.into_iter().fold(partner, Partner::credentials));
        }
    }
    Some(tls)
}

/// The `cert` and `key` of a table that may have its own.
pub(super) fn own_credentials(
    table: &str,
    cert: Option<&Path>,
    key: Option<&Path>,
    findings: &mut Findings,
) -> Option<Credentials> {
    let (given, missing) = match (cert, key) {
        (Some(cert), Some(key)) => return credentials(table, cert, key, findings),
        (Some(_), None) => ("cert", "key"),
        (None, Some(_)) => ("key", "cert"),
        (None, None) => return None,
    };
    findings.error(format!("{table}.{given}"), format!("`{given}` needs `{missing}` beside it"));
    None
}

fn credentials(table: &str, cert: &Path, key: &Path, findings: &mut Findings) -> Option<Credentials> {
    let loaded = Credentials::load(cert, key);
    let at_fault = if matches!(&loaded, Err(TlsError::File { path, .. }) if path == key) { "key" } else { "cert" };
    let credentials = findings.ok(format!("{table}.{at_fault}"), loaded)?;
    let key = format!("{table}.cert");
    let expiry = humantime::format_rfc3339_seconds(credentials.expires().max(SystemTime::UNIX_EPOCH));
    match credentials.expires().duration_since(SystemTime::now()) {
        Err(_) => findings.warn(key, format!("the certificate expired on {expiry}; renew it")),
        Ok(left) if left < EXPIRY_WARNING => findings.warn(key, format!("the certificate expires on {expiry}")),
        Ok(_) => {}
    }
    Some(credentials)
}

struct Loader<'a> {
    host: &'a str,
    findings: &'a mut Findings,
    /// The peers of one partner share their files.
    trusts: HashMap<(&'a Path, Option<&'a Path>), Trust>,
}

impl<'a> Loader<'a> {
    fn credentials(&mut self, table: &str, cert: Option<&Path>, key: Option<&Path>) -> Option<Credentials> {
        let credentials = own_credentials(table, cert, key, self.findings)?;
        // Only a warning: a certificate that serves HTTP alone may bear another name.
        if credentials.check_name(self.host).is_err() {
            let message = format!("the certificate does not name {}, so peers will refuse it", self.host);
            self.findings.warn(format!("{table}.cert"), message);
        }
        Some(credentials)
    }

    fn trust(&mut self, table: &str, ca: &'a Path, crl: Option<&'a Path>) -> Option<Trust> {
        if let Some(known) = self.trusts.get(&(ca, crl)) {
            return Some(known.clone());
        }
        let mut trust = self.findings.ok(format!("{table}.ca"), Trust::load(ca))?;
        for problem in trust.unusable() {
            self.findings.warn(format!("{table}.ca"), format!("{}: {problem}", ca.display()));
        }
        if let Some(crl) = crl {
            trust = self.findings.ok(format!("{table}.crl"), trust.with_revocation_lists(crl))?;
            for lapse in trust.lapses().into_iter().filter(Lapse::is_near) {
                self.findings.warn(format!("{table}.crl"), format!("{}: {lapse}", crl.display()));
            }
        }
        self.trusts.insert((ca, crl), trust.clone());
        Some(trust)
    }

    fn must_call(&mut self, table: &str, ours: &Credentials, peer: &Peer) {
        if !ours.may_call() {
            let message = format!(
                "the certificate's extended key usage lacks clientAuth, so {} will refuse our calls",
                peer.host
            );
            self.findings.warn(format!("{table}.cert"), message);
        }
    }
}
