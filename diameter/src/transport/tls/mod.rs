//! Mutual TLS (RFC 6733 §13.1), with CAs for each partner.

mod algorithms;
mod certificate;
mod credentials;
mod error;
mod pem;
mod revocation;
mod trust;
mod verifier;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;
use std::{fmt, io};

use rustls::client::Resumption;
use rustls::pki_types::{ServerName, UnixTime};
use rustls::server::{NoClientAuth, NoServerSessionStorage};
use rustls::{ClientConfig, ServerConfig};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use algorithms::PROVIDER;
pub use certificate::PeerCertificate;
use certificate::Side;
pub use credentials::Credentials;
pub use error::TlsError;
use error::explain_handshake;
pub use revocation::Lapse;
use revocation::RevocationList;
pub use trust::Trust;
use verifier::{Clients, Servers};

/// A node's certificate, and the CAs that it trusts for each peer. Cheap to clone.
///
/// Sessions are never resumed where a certificate is checked: resuming would skip the check of one that has since
/// expired or been revoked.
///
/// ```no_run
/// use diameter_stack::{Credentials, Partner, Tls, Trust};
///
/// let theirs = Trust::load("partner-ca.pem")?.with_revocation_lists("partner.crl")?;
/// let tls = Tls::new(Credentials::load("node.pem", "node.key")?, Trust::load("ca.pem")?)
///     .with_partner("proxy.partner.example", Partner::default().trust(theirs));
/// # Ok::<(), diameter_stack::TlsError>(())
/// ```
#[derive(Clone)]
pub struct Tls(Arc<Settings>);

#[derive(Clone)]
struct Settings {
    credentials: Credentials,
    trust: Trust,
    /// By host, in lower case.
    partners: BTreeMap<String, Partner>,
    /// Everyone's: a list holds wherever its CA is trusted.
    lists: Vec<Arc<RevocationList>>,
}

/// What differs for one peer.
#[derive(Clone, Debug, Default)]
pub struct Partner {
    trust: Option<Trust>,
    credentials: Option<Credentials>,
}

impl Partner {
    /// Only these CAs vouch for this peer, and they vouch for no other.
    #[must_use]
    pub fn trust(self, trust: Trust) -> Self {
        Self { trust: Some(trust), ..self }
    }

    /// The certificate to show when connecting to this peer, such as one that its operator issued to us.
    #[must_use]
    pub fn credentials(self, credentials: Credentials) -> Self {
        Self { credentials: Some(credentials), ..self }
    }
}

impl Tls {
    /// Shows `credentials` to every peer, and holds each to `trust`.
    pub fn new(credentials: Credentials, trust: Trust) -> Self {
        Self(Arc::new(Settings { credentials, lists: trust.lists.clone(), trust, partners: BTreeMap::new() }))
    }

    /// [`new`](Self::new), from three files.
    ///
    /// # Errors
    /// As [`Credentials::load`] and [`Trust::load`].
    pub fn load(certificate: impl AsRef<Path>, key: impl AsRef<Path>, ca: impl AsRef<Path>) -> Result<Self, TlsError> {
        Ok(Self::new(Credentials::load(certificate, key)?, Trust::load(ca)?))
    }

    /// Sets what differs for the peer whose [`host`](crate::PeerConfig::host) this is. Under a wildcard it holds for
    /// the callers that the wildcard admits, and for nobody else of their domain.
    #[must_use]
    pub fn with_partner(mut self, host: &str, partner: Partner) -> Self {
        let settings = Arc::make_mut(&mut self.0);
        settings.lists.extend(partner.trust.iter().flat_map(|trust| trust.lists.iter().cloned()));
        settings.partners.insert(key_of(host), partner);
        self
    }

    /// Checks a certificate against `host`'s own CAs, the date and the revocation lists, and that it names `host`.
    ///
    /// # Errors
    /// The first reason to refuse it.
    pub fn authenticate(&self, certificate: &PeerCertificate, host: &str) -> Result<(), TlsError> {
        self.authenticate_at(certificate, host, UnixTime::now())
    }

    /// The certificate that is shown by default.
    pub fn credentials(&self) -> &Credentials {
        &self.0.credentials
    }

    /// When the first of the node's own certificates stops being valid.
    pub fn expires(&self) -> SystemTime {
        let others = self.0.partners.values().filter_map(|partner| partner.credentials.as_ref());
        others.map(Credentials::expires).fold(self.0.credentials.expires(), SystemTime::min)
    }

    /// When each CA's revocation lists lapse, the earliest first.
    pub fn lapses(&self) -> Vec<Lapse> {
        revocation::lapses(&self.0.lists)
    }

    /// The certificate that is shown when we call `host`.
    pub(crate) fn credentials_for(&self, host: &str) -> &Credentials {
        self.partner(host).and_then(|partner| partner.credentials.as_ref()).unwrap_or(&self.0.credentials)
    }

    /// Settings for a server of another protocol, such as HTTP. If `mutual`, a client needs a certificate from the
    /// default CAs, not a partner's; [`PeerCertificate::of_client`] reads its names. Set `alpn_protocols` yourself.
    pub fn server_config(&self, mutual: bool) -> ServerConfig {
        self.server(mutual.then(|| Clients { tls: self.clone(), partners: false, mandatory: true }))
    }

    /// As a mutual [`server_config`](Self::server_config), but a client may come without a certificate.
    pub fn server_config_with_optional_certificate(&self) -> ServerConfig {
        self.server(Some(Clients { tls: self.clone(), partners: false, mandatory: false }))
    }

    /// Settings for a client of another protocol. A server is checked as by [`authenticate`](Self::authenticate),
    /// under the name or address that it is called by. Set `alpn_protocols` yourself.
    pub fn client_config(&self) -> ClientConfig {
        self.client(&self.0.credentials)
    }

    pub(super) async fn connect<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        socket: S,
        host: &str,
    ) -> io::Result<(TlsStream<S>, PeerCertificate)> {
        let name = ServerName::try_from(host.to_owned()).map_err(|_| {
            io::Error::new(io::ErrorKind::InvalidInput, format!("{host:?} is not a name that a certificate can hold"))
        })?;
        let connector = TlsConnector::from(Arc::new(self.client(self.credentials_for(host))));
        with_certificate(connector.connect(name, socket).await.map_err(explain_handshake)?.into(), Side::Server)
    }

    pub(super) async fn accept<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        socket: S,
    ) -> io::Result<(TlsStream<S>, PeerCertificate)> {
        let acceptor = TlsAcceptor::from(Arc::new(self.server(Some(Clients {
            tls: self.clone(),
            partners: true,
            mandatory: true,
        }))));
        with_certificate(acceptor.accept(socket).await.map_err(explain_handshake)?.into(), Side::Client)
    }

    /// As [`authenticate`](Self::authenticate), by the CAs of `partner`.
    pub(crate) fn authenticate_under(
        &self,
        partner: &str,
        certificate: &PeerCertificate,
        host: &str,
    ) -> Result<(), TlsError> {
        self.check(partner, certificate, host, UnixTime::now())
    }

    fn partner(&self, host: &str) -> Option<&Partner> {
        self.0.partners.get(&key_of(host))
    }

    fn authenticate_at(&self, certificate: &PeerCertificate, host: &str, now: UnixTime) -> Result<(), TlsError> {
        self.check(host, certificate, host, now)
    }

    fn check(&self, partner: &str, certificate: &PeerCertificate, host: &str, now: UnixTime) -> Result<(), TlsError> {
        let trust = self.partner(partner).and_then(|partner| partner.trust.as_ref()).unwrap_or(&self.0.trust);
        certificate.check_name(host, trust.verify(certificate, &self.0.lists, now)?.constrained)
    }

    /// The check of a client that has not said yet who it is.
    fn admit(&self, certificate: &PeerCertificate, partners: bool, now: UnixTime) -> Result<(), TlsError> {
        let mut outcome = self.0.trust.verify(certificate, &self.0.lists, now);
        for trust in self.0.partners.values().filter(|_| partners).filter_map(|partner| partner.trust.as_ref()) {
            if outcome.is_ok() {
                break;
            }
            match trust.verify(certificate, &self.0.lists, now) {
                Err(TlsError::Untrusted { .. }) => {}
                more_telling => outcome = more_telling,
            }
        }
        outcome.map(drop)
    }

    fn client(&self, credentials: &Credentials) -> ClientConfig {
        let mut config = ClientConfig::builder_with_provider(PROVIDER.clone())
            .with_safe_default_protocol_versions()
            .expect("ring has suites for TLS 1.2 and 1.3")
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Servers(self.clone())))
            .with_client_cert_resolver(credentials.signer.clone());
        config.resumption = Resumption::disabled();
        config
    }

    fn server(&self, clients: Option<Clients>) -> ServerConfig {
        let mutual = clients.is_some();
        let mut config = self.0.credentials.server(clients.map_or(Arc::new(NoClientAuth), |clients| Arc::new(clients)));
        if mutual {
            config.session_storage = Arc::new(NoServerSessionStorage {});
            config.send_tls13_tickets = 0;
        }
        config
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").field("credentials", &self.0.credentials).finish_non_exhaustive()
    }
}

fn key_of(host: &str) -> String {
    host.trim_end_matches('.').to_ascii_lowercase()
}

fn with_certificate<S>(stream: TlsStream<S>, side: Side) -> io::Result<(TlsStream<S>, PeerCertificate)> {
    let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
    let certificate = PeerCertificate::new(chain, side).map_err(io::Error::other)?;
    Ok((stream, certificate))
}
