//! The certificate that a peer presented, and the names in it.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer};
use x509_parser::prelude::{FromDer, GeneralName, X509Certificate};

use super::{PROVIDER, TlsError};

/// A certificate chain whose key the peer has shown that it holds. Cheap to clone.
#[derive(Clone)]
pub struct PeerCertificate(Arc<Chain>);

struct Chain {
    certificates: Vec<CertificateDer<'static>>,
    side: Side,
    dns_names: Vec<String>,
    addresses: Vec<IpAddr>,
    common_name: Option<String>,
    expires: SystemTime,
}

/// The part that the certificate's holder played in the handshake.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Client,
    Server,
}

impl PeerCertificate {
    /// Reads the chain that a client sent to a server made from [`Tls::server_config`](super::Tls::server_config).
    ///
    /// # Errors
    /// If the chain is empty or malformed.
    pub fn of_client(chain: &[CertificateDer<'_>]) -> Result<Self, TlsError> {
        Self::new(chain, Side::Client)
    }

    pub(super) fn new<'a>(
        chain: impl IntoIterator<Item = &'a CertificateDer<'a>>,
        side: Side,
    ) -> Result<Self, TlsError> {
        let certificates: Vec<_> = chain.into_iter().map(|der| der.clone().into_owned()).collect();
        let leaf = parse(certificates.first().ok_or_else(|| TlsError::Unusable("the peer sent none".into()))?)?;
        let (mut dns_names, mut addresses) = (Vec::new(), Vec::new());
        let alternatives = leaf.subject_alternative_name().map_err(|_| malformed())?;
        for name in alternatives.iter().flat_map(|extension| &extension.value.general_names) {
            match *name {
                GeneralName::DNSName(name) => dns_names.push(name.to_ascii_lowercase()),
                GeneralName::IPAddress(octets) => addresses.extend(
                    <[u8; 4]>::try_from(octets).map(IpAddr::from).or(<[u8; 16]>::try_from(octets).map(IpAddr::from)),
                ),
                _ => {}
            }
        }
        // RFC 2818 §3.1: the most specific Common Name counts, and only where there is no dNSName.
        let common_name = leaf.subject().iter_common_name().last().filter(|_| dns_names.is_empty());
        let common_name = common_name.and_then(|name| name.as_str().ok()).map(str::to_ascii_lowercase);
        let seconds = u64::try_from(leaf.validity().not_after.timestamp()).unwrap_or(0);
        let expires = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        Ok(Self(Arc::new(Chain { certificates, side, dns_names, addresses, common_name, expires })))
    }

    /// Whether a dNSName matches `fqdn`, in any letter case. A `*` in a name's first label stands for all or part of
    /// exactly one label (RFC 2818 §3.1), and needs two more labels after it. The Common Name does not count here.
    pub fn covers(&self, fqdn: &str) -> bool {
        self.0.dns_names.iter().any(|pattern| matches(pattern, fqdn))
    }

    /// The dNSNames, in lower case. They are the peer's text: escape them before showing them.
    pub fn names(&self) -> &[String] {
        &self.0.dns_names
    }

    /// When the certificate stops being valid.
    pub fn expires(&self) -> SystemTime {
        self.0.expires
    }

    /// Whether it has this very name, and not just a wildcard for it.
    pub(crate) fn spells_out(&self, host: &str) -> bool {
        self.0.dns_names.iter().chain(&self.0.common_name).any(|name| name.eq_ignore_ascii_case(host))
    }

    pub(super) fn leaf(&self) -> &CertificateDer<'static> {
        &self.0.certificates[0]
    }

    pub(super) fn intermediates(&self) -> &[CertificateDer<'static>] {
        &self.0.certificates[1..]
    }

    pub(super) fn side(&self) -> Side {
        self.0.side
    }

    /// Checks that the certificate is `host`'s. Old peers have their name only in the Common Name, which no name
    /// constraint restricts; so it does not count below a CA that has any.
    pub(super) fn check_name(&self, host: &str, constrained: bool) -> Result<(), TlsError> {
        let common_name = self.0.common_name.as_ref().filter(|_| !constrained);
        let named = match host.parse::<IpAddr>() {
            Ok(address) => self.0.addresses.contains(&address),
            Err(_) => self.covers(host) || common_name.is_some_and(|name| name.eq_ignore_ascii_case(host)),
        };
        if named {
            return Ok(());
        }
        let names =
            self.names().iter().chain(common_name).cloned().chain(self.0.addresses.iter().map(IpAddr::to_string));
        Err(TlsError::Misnamed { host: shortened(host), names: names.take(8).map(|name| shortened(&name)).collect() })
    }
}

impl fmt::Debug for PeerCertificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PeerCertificate").field("names", &self.0.dns_names).finish_non_exhaustive()
    }
}

pub(super) fn parse(der: &[u8]) -> Result<X509Certificate<'_>, TlsError> {
    X509Certificate::from_der(der).map(|(_, certificate)| certificate).map_err(|_| malformed())
}

fn malformed() -> TlsError {
    TlsError::Unusable("it is not well-formed X.509".into())
}

/// Keeps a peer's text from filling a log line.
pub(super) fn shortened(text: &str) -> String {
    text.chars().take(255).collect()
}

fn matches(pattern: &str, fqdn: &str) -> bool {
    let Some((head, rest)) = pattern.split_once('*') else { return pattern.eq_ignore_ascii_case(fqdn) };
    let (Some((tail, domain)), Some((label, parent))) = (rest.split_once('.'), fqdn.split_once('.')) else {
        return false;
    };
    let label = label.as_bytes();
    domain.eq_ignore_ascii_case(parent)
        && domain.trim_end_matches('.').contains('.')
        && !domain.contains('*')
        && label.len() >= (head.len() + tail.len()).max(1)
        && label[..head.len()].eq_ignore_ascii_case(head.as_bytes())
        && label[label.len() - tail.len()..].eq_ignore_ascii_case(tail.as_bytes())
        && label.iter().all(|&octet| octet.is_ascii_alphanumeric() || octet == b'-' || octet == b'_')
}

/// Whether `signer`'s key made this signature, by any algorithm that we can check.
pub(super) fn is_signature_of(signer: &X509Certificate<'_>, signed: &[u8], signature: &[u8]) -> bool {
    let key = SubjectPublicKeyInfoDer::from(signer.public_key().raw);
    let mut algorithms = PROVIDER.signature_verification_algorithms.all.iter();
    webpki::RawPublicKeyEntity::try_from(&key)
        .is_ok_and(|key| algorithms.any(|&algorithm| key.verify_signature(algorithm, signed, signature).is_ok()))
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn a_wildcard_stands_for_one_label() {
        for (pattern, fqdn, expected) in [
            ("tv.a.example", "TV.A.example", true),
            ("tv.a.example", "tv.a.example.evil", false),
            ("*.a.example", "tv.A.example", true),
            ("*.a.example", "x.tv.a.example", false),
            ("*.a.example", "a.example", false),
            ("*.a.example", ".a.example", false),
            ("*.a.example", "*.a.example", false),
            ("*.a.example", "tv\0.a.example", false),
            ("*.a.example", "é.a.example", false),
            ("naf*.a.example", "naf12.a.example", true),
            ("naf*.a.example", "tv.a.example", false),
            ("ab*ba.a.example", "aba.a.example", false),
            ("tv.*.a.example", "tv.x.a.example", false),
            ("*.*.example", "a.*.example", false),
            ("*.example", "a.example", false),
            ("*", "a", false),
        ] {
            assert_eq!(matches(pattern, fqdn), expected, "{pattern} and {fqdn}");
        }
    }
}
