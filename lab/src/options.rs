//! The options that all of the lab's Diameter peers share.

use std::path::PathBuf;
use std::sync::Arc;

use diameter::{Application, Tap, Tls};
use messages::applications;
use messages::record::Recording;
use text::HostName;
use text::error::{Result, usage};

/// Who a lab peer is.
#[derive(Clone, clap::Args)]
pub struct Origin {
    /// Our Origin-Host
    #[arg(long, value_name = "NAME")]
    pub host: HostName,
    /// Our Origin-Realm [default: the host's domain]
    #[arg(long, value_name = "NAME")]
    pub realm: Option<HostName>,
}

impl Origin {
    pub fn realm(&self) -> Result<&str> {
        let domain = || self.host.split_once('.').map(|(_, domain)| domain);
        self.realm.as_deref().or_else(domain).ok_or_else(|| {
            usage(format!(
                "--host {} has no domain to take the realm from; write it in full, or add --realm",
                self.host
            ))
        })
    }

    /// A node of this name that offers these applications.
    pub fn config(&self, offered: &[Application]) -> Result<diameter::Config> {
        let mut config = diameter::Config::new(&*self.host, self.realm()?);
        config.product = "bsf-node lab".to_owned();
        config.applications = offered.to_vec();
        config.dictionary = Arc::new(applications::dictionary());
        Ok(config)
    }
}

/// The files for mutual TLS.
#[derive(Clone, Default, clap::Args)]
pub struct TlsArgs {
    /// Our certificate chain, in PEM; it must name --host
    #[arg(long, value_name = "FILE", requires_all = ["key", "ca"], help_heading = "TLS")]
    pub cert: Option<PathBuf>,
    /// Our private key, in PEM
    #[arg(long, value_name = "FILE", requires = "cert", help_heading = "TLS")]
    pub key: Option<PathBuf>,
    /// The CAs that we trust, in PEM
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    pub ca: Option<PathBuf>,
}

impl TlsArgs {
    /// The files for calling `--to`, if that is `secured`. `ca_has_other_use` allows `--ca` beside a cleartext address.
    pub fn for_calling(&self, secured: bool, ca_has_other_use: bool) -> Result<Option<Tls>> {
        if !secured && (self.cert.is_some() || self.ca.is_some() && !ca_has_other_use) {
            return Err(usage(
                "--to is a cleartext address, so the TLS files would go unused; use tls:// or --inband-tls",
            ));
        }
        self.load(secured)
    }

    /// Loads the files, if they were given. They must be if TLS is `needed`.
    pub fn load(&self, needed: bool) -> Result<Option<Tls>> {
        match (&self.cert, &self.key, &self.ca) {
            (Some(cert), Some(key), Some(ca)) => Tls::load(cert, key, ca).map(Some).map_err(usage),
            _ if needed => Err(usage("TLS is mutual here, and needs --cert, --key and --ca")),
            _ => Ok(None),
        }
    }
}

#[derive(clap::Args)]
pub struct RecordArgs {
    /// Record the Diameter and SS7 messages, in clear, for Wireshark. The file holds keys, so only you may read it
    #[arg(long, value_name = "FILE")]
    pub pcap: Option<PathBuf>,
}

impl RecordArgs {
    /// Creates the file, if one was asked for.
    pub fn start(&self) -> Result<Option<Recording>> {
        self.pcap.as_deref().map(Recording::create).transpose()
    }

    /// As [`Self::start`], for a node's configuration.
    pub fn tap(&self) -> Result<Option<Tap>> {
        Ok(self.start()?.map(Recording::tap))
    }
}
