//! A node's own certificate and key.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use rustls::ServerConfig;
use rustls::server::NoClientAuth;
use rustls::server::danger::ClientCertVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use super::algorithms::KeyKind;
use super::certificate::{Side, parse};
use super::{PROVIDER, PeerCertificate, TlsError, pem};

/// A certificate chain and its private key. Cheap to clone.
#[derive(Clone)]
pub struct Credentials {
    pub(super) signer: Arc<SingleCertAndKey>,
    certificate: PeerCertificate,
}

impl Credentials {
    /// Loads a chain, the node's own certificate first, and a PEM key without a passphrase. One file may hold both.
    ///
    /// # Errors
    /// If a file cannot be read or used, or the key is not the certificate's.
    pub fn load(certificate: impl AsRef<Path>, key: impl AsRef<Path>) -> Result<Self, TlsError> {
        let (chain_path, key_path) = (certificate.as_ref(), key.as_ref());
        let chain = pem::certificates(chain_path)?;
        let certificate =
            PeerCertificate::new(&chain, Side::Server).map_err(|error| pem::fault(chain_path, error.to_string()))?;
        let key = PROVIDER.key_provider.load_private_key(pem::private_key(key_path)?).map_err(|_| {
            let kind = parse(certificate.leaf()).map(|leaf| KeyKind::of(&leaf).name).unwrap_or_default();
            let problem =
                "this kind of key is not supported: use P-256, P-384, Ed25519, or RSA of 2048, 3072 or 4096 bits";
            pem::fault(key_path, format!("{problem}; going by the certificate, the key is {kind}"))
        })?;
        let certified = CertifiedKey::new(chain, key);
        certified.keys_match().map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                pem::fault(key_path, format!("is not the key of the first certificate in {}", chain_path.display()))
            }
            _ => pem::fault(
                chain_path,
                "is not a usable X.509 version 3 certificate: issue it again with a subjectAltName",
            ),
        })?;
        Ok(Self { signer: Arc::new(certified.into()), certificate })
    }

    /// The certificate, as a peer will see it.
    pub fn certificate(&self) -> &PeerCertificate {
        &self.certificate
    }

    /// Checks that a peer would take the certificate as naming `host`.
    ///
    /// # Errors
    /// [`TlsError::Misnamed`] if not.
    pub fn check_name(&self, host: &str) -> Result<(), TlsError> {
        self.certificate.check_name(host, false)
    }

    /// Settings for a server of another protocol that asks clients for no certificate. Set `alpn_protocols` yourself.
    pub fn server_config(&self) -> ServerConfig {
        self.server(Arc::new(NoClientAuth))
    }

    pub(super) fn server(&self, clients: Arc<dyn ClientCertVerifier>) -> ServerConfig {
        ServerConfig::builder_with_provider(PROVIDER.clone())
            .with_safe_default_protocol_versions()
            .expect("ring has suites for TLS 1.2 and 1.3")
            .with_client_cert_verifier(clients)
            .with_cert_resolver(self.signer.clone())
    }

    /// Whether its extended key usage lets it be shown as a client's: clientAuth.
    pub fn may_call(&self) -> bool {
        self.allows(Side::Client)
    }

    /// Whether its extended key usage lets it be shown as a server's: serverAuth.
    pub fn may_be_called(&self) -> bool {
        self.allows(Side::Server)
    }

    /// RFC 5280 §4.2.1.12: without the extension, a certificate is for any use.
    fn allows(&self, side: Side) -> bool {
        let Ok(leaf) = parse(self.certificate.leaf()) else { return false };
        let usage = leaf.extended_key_usage().ok().flatten();
        usage.is_none_or(|usage| if side == Side::Client { usage.value.client_auth } else { usage.value.server_auth })
    }

    /// When the certificate stops being valid.
    pub fn expires(&self) -> SystemTime {
        self.certificate.expires()
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").field("names", &self.certificate.names()).finish_non_exhaustive()
    }
}
