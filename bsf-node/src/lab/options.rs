//! The options that all of the lab's Diameter peers share.

use std::path::PathBuf;
use std::sync::Arc;

use diameter::{Application, Tls};

use crate::applications;
use crate::config::HostName;
use crate::error::{Result, usage};

/// Who a lab peer is.
#[derive(Clone, clap::Args)]
pub(crate) struct Origin {
    /// Our Origin-Host
    #[arg(long, value_name = "NAME")]
    pub(crate) host: HostName,
    /// Our Origin-Realm [default: the host's domain]
    #[arg(long, value_name = "NAME")]
    pub(crate) realm: Option<HostName>,
}

impl Origin {
    pub(crate) fn realm(&self) -> Result<&str> {
        let domain = || self.host.split_once('.').map(|(_, domain)| domain);
        self.realm.as_deref().or_else(domain).ok_or_else(|| {
            usage(format!(
                "--host {} has no domain to take the realm from; write it in full, or add --realm",
                self.host
            ))
        })
    }

    /// A node of this name that offers these applications.
    pub(crate) fn config(&self, offered: &[Application]) -> Result<diameter::Config> {
        let mut config = diameter::Config::new(&*self.host, self.realm()?);
        config.product = concat!(env!("CARGO_PKG_NAME"), " lab").to_owned();
        config.applications = offered.to_vec();
        config.dictionary = Arc::new(applications::dictionary());
        Ok(config)
    }
}

/// The files for mutual TLS.
#[derive(Clone, Default, clap::Args)]
pub(crate) struct TlsArgs {
    /// Our certificate chain, in PEM; it must name --host
    #[arg(long, value_name = "FILE", requires_all = ["key", "ca"], help_heading = "TLS")]
    pub(crate) cert: Option<PathBuf>,
    /// Our private key, in PEM
    #[arg(long, value_name = "FILE", requires = "cert", help_heading = "TLS")]
    pub(crate) key: Option<PathBuf>,
    /// The CAs that we trust, in PEM
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    pub(crate) ca: Option<PathBuf>,
}

impl TlsArgs {
    /// The files for calling `--to`, if that is `secured`. `ca_has_other_use` allows `--ca` beside a cleartext address.
    pub(crate) fn for_calling(&self, secured: bool, ca_has_other_use: bool) -> Result<Option<Tls>> {
        if !secured && (self.cert.is_some() || self.ca.is_some() && !ca_has_other_use) {
            return Err(usage(
                "--to is a cleartext address, so the TLS files would go unused; use tls:// or --inband-tls",
            ));
        }
        self.load(secured)
    }

    /// Loads the files, if they were given. They must be if TLS is `needed`.
    pub(crate) fn load(&self, needed: bool) -> Result<Option<Tls>> {
        match (&self.cert, &self.key, &self.ca) {
            (Some(cert), Some(key), Some(ca)) => Tls::load(cert, key, ca).map(Some).map_err(usage),
            _ if needed => Err(usage("TLS is mutual here, and needs --cert, --key and --ca")),
            _ => Ok(None),
        }
    }
}
