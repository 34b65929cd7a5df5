//! The CAs that may vouch for a peer.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};
use webpki::{EndEntityCert, KeyUsage};
use x509_parser::prelude::{X509Certificate, X509Version};

use super::algorithms::{KeyKind, USABLE_KEYS, is_pss, unusable_key, unusable_signature};
use super::certificate::{Side, is_signature_of, parse, shortened};
use super::revocation::{self, Lapse, RevocationList};
use super::{PROVIDER, PeerCertificate, TlsError, pem};

/// Longer than any chain that webpki follows.
const MAX_CHAIN: usize = 10;

/// CA certificates, and their revocation lists. Cheap to clone. The default trusts nobody.
#[derive(Clone, Default)]
pub struct Trust {
    certificates: Arc<[CertificateDer<'static>]>,
    /// For each of the certificates.
    roles: Arc<[Role]>,
    pub(super) lists: Vec<Arc<RevocationList>>,
}

/// What a certificate in the file is good for.
enum Role {
    Anchor(TrustAnchor<'static>),
    /// Another in the file has signed it. As an anchor it would escape its dates, and that CA's constraints and lists.
    Intermediate,
    /// It is no CA's. webpki would take it as an anchor all the same.
    Peer,
}

/// What a chain that passed allows.
pub(super) struct Verified {
    /// A CA in it has name constraints.
    pub(super) constrained: bool,
}

impl Trust {
    /// Loads one or more CA certificates, as PEM or DER. A peer's self-signed certificate may be among them.
    ///
    /// # Errors
    /// If the file cannot be read, or holds no usable certificate.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, TlsError> {
        let path = path.as_ref();
        let certificates = pem::certificates(path)?;
        let authorities: Vec<_> =
            certificates.iter().filter_map(|der| parse(der).ok()).filter(|one| !is_no_ca(one)).collect();
        let roles = certificates.iter().zip(1..).map(|(der, number)| {
            let malformed = || pem::fault(path, format!("certificate {number} is not well-formed X.509"));
            Role::of(der, &authorities).ok_or_else(malformed)
        });
        let roles = roles.collect::<Result<_, _>>()?;
        Ok(Self { roles, certificates: certificates.into(), lists: Vec::new() })
    }

    /// Adds the revocation lists in a file, PEM or DER. Once all the lists of a CA are past their next update, its
    /// certificates are refused.
    ///
    /// # Errors
    /// If the file cannot be read, or holds a list that none of these CAs signed.
    pub fn with_revocation_lists(mut self, path: impl AsRef<Path>) -> Result<Self, TlsError> {
        self.lists.extend(RevocationList::load(path.as_ref(), &self.certificates)?.into_iter().map(Arc::new));
        Ok(self)
    }

    /// When each CA's revocation lists lapse, the earliest first.
    pub fn lapses(&self) -> Vec<Lapse> {
        revocation::lapses(&self.lists)
    }

    /// A sentence for each CA whose signatures cannot be checked, and which therefore vouches for nobody.
    pub fn unusable(&self) -> Vec<String> {
        self.certificates.iter().filter_map(|der| unusable_key(&parse(der).ok()?)).collect()
    }

    /// Checks all but the name.
    pub(super) fn verify(
        &self,
        peer: &PeerCertificate,
        lists: &[Arc<RevocationList>],
        now: UnixTime,
    ) -> Result<Verified, TlsError> {
        let path = self.path_of(peer, now)?;
        let path_length = path.len();
        // An anchor may be an intermediate CA that webpki cannot follow, which its issuer can still revoke.
        let authorities: Vec<_> = self.certificates.iter().filter_map(|der| parse(der).ok()).collect();
        let mut path: Vec<_> = path.iter().map(|der| parse(der)).collect::<Result<_, _>>()?;
        while let Some(above) =
            path.last().and_then(|top| signer_among(&authorities, top).or_else(|| issuer_among(&authorities, top)))
            && path.len() < path_length + authorities.len()
        {
            path.push(above.clone());
        }
        let now = i64::try_from(now.as_secs()).unwrap_or(i64::MAX);
        check_dates(&path[0], now)?;
        for link in path.windows(2) {
            revocation::check(lists.iter().map(Arc::as_ref), &link[0], &link[1], now)?;
        }
        Ok(Verified { constrained: path.iter().any(|link| !matches!(link.name_constraints(), Ok(None))) })
    }

    /// The peer's certificate, then each CA's up to the anchor's.
    fn path_of(&self, peer: &PeerCertificate, now: UnixTime) -> Result<Vec<CertificateDer<'static>>, TlsError> {
        let leaf = parse(peer.leaf())?;
        if let KeyKind { name, is_usable: false } = KeyKind::of(&leaf) {
            return Err(TlsError::Unusable(format!("its key is {name}, and only {USABLE_KEYS} can be checked")));
        }
        // `openssl req -x509` marks its certificates as CAs, which webpki refuses for a peer.
        if leaf.subject().as_raw() == leaf.issuer().as_raw() && self.certificates.contains(peer.leaf()) {
            return Ok(vec![peer.leaf().clone()]);
        }
        let usage = if peer.side() == Side::Client { KeyUsage::client_auth() } else { KeyUsage::server_auth() };
        let algorithms = PROVIDER.signature_verification_algorithms.all;
        let refusal = |error| {
            let cause = self.uncheckable(peer, &error).or_else(|| self.issued_by_a_peer(&leaf, &error));
            cause.unwrap_or_else(|| explain(error, &leaf, peer.side()))
        };
        let (mut anchors, mut intermediates) = (Vec::new(), peer.intermediates().to_vec());
        for (role, der) in self.listed() {
            match role {
                Role::Anchor(anchor) => anchors.push(anchor.clone()),
                Role::Intermediate => intermediates.push(der.clone()),
                Role::Peer => {}
            }
        }
        let end_entity = EndEntityCert::try_from(peer.leaf()).map_err(refusal)?;
        let path = end_entity
            .verify_for_usage(algorithms, &anchors, &intermediates, now, usage, None, None)
            .map_err(refusal)?;
        let anchor = self.listed().find(|(role, _)| matches!(role, Role::Anchor(anchor) if anchor == path.anchor()));
        let mut chain = vec![peer.leaf().clone()];
        chain.extend(path.intermediate_certificates().map(|link| link.der().into_owned()));
        chain.extend(anchor.map(|(_, der)| der.clone()));
        Ok(chain)
    }

    fn listed(&self) -> impl Iterator<Item = (&Role, &CertificateDer<'static>)> {
        self.roles.iter().zip(&*self.certificates)
    }

    fn issued_by_a_peer(&self, leaf: &X509Certificate<'_>, error: &webpki::Error) -> Option<TlsError> {
        let mut peers =
            self.listed().filter(|(role, _)| matches!(role, Role::Peer)).filter_map(|(_, der)| parse(der).ok());
        (matches!(error, webpki::Error::UnknownIssuer) && peers.any(|peer| has_issued(&peer, leaf)))
            .then(|| TlsError::Unusable("its issuer is in the CA file, but is not marked CA:TRUE".to_owned()))
    }

    /// webpki reports a signature that it cannot check much as it does a false one. This follows the issuers' names
    /// to find the link of a kind that we cannot use.
    fn uncheckable(&self, peer: &PeerCertificate, error: &webpki::Error) -> Option<TlsError> {
        use webpki::Error as E;
        let unknown_algorithm = matches!(error, E::UnsupportedSignatureAlgorithmContext(_));
        let unfit_key =
            matches!(error, E::InvalidSignatureForPublicKey | E::UnsupportedSignatureAlgorithmForPublicKeyContext(_));
        if !unknown_algorithm && !unfit_key {
            return None;
        }
        let known: Vec<_> =
            self.certificates.iter().chain(peer.intermediates()).filter_map(|der| parse(der).ok()).collect();
        let leaf = parse(peer.leaf()).ok()?;
        let chain: Vec<_> =
            std::iter::successors(Some(&leaf), |link| issuer_among(&known, link)).take(MAX_CHAIN).collect();
        let mut signatures =
            chain[..chain.len() - 1].iter().map(|link| &link.signature_algorithm).filter(|_| unknown_algorithm);
        let problem = if let Some(problem) = chain[1..].iter().find_map(|authority| unusable_key(authority)) {
            problem
        } else if let Some(hash) = signatures.clone().find_map(unusable_signature) {
            format!("it, or an intermediate CA's, is signed with {hash}; issue it again with SHA-256")
        } else {
            signatures.find(|algorithm| is_pss(algorithm))?;
            "its RSA-PSS signature must use SHA-256, SHA-384 or SHA-512, with a salt as long as the hash".to_owned()
        };
        Some(TlsError::Unusable(problem))
    }
}

impl fmt::Debug for Trust {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trust").field("authorities", &self.roles.len()).field("lists", &self.lists.len()).finish()
    }
}

impl Role {
    /// Among the `authorities` in its file. `None` if it is malformed.
    fn of(der: &CertificateDer<'_>, authorities: &[X509Certificate<'_>]) -> Option<Self> {
        let (anchor, certificate) = (webpki::anchor_from_trusted_cert(der).ok()?, parse(der).ok()?);
        // webpki passes over a critical extension that it does not know, such as policy constraints, only in an anchor.
        let can_be_in_a_chain = EndEntityCert::try_from(der).is_ok();
        Some(if is_no_ca(&certificate) {
            Self::Peer
        } else if certificate.is_ca() && can_be_in_a_chain && signer_among(authorities, &certificate).is_some() {
            Self::Intermediate
        } else {
            Self::Anchor(anchor.to_owned())
        })
    }
}

/// RFC 5280 §4.2.1.9. Old roots, and certificates of version 1, have no basic constraints and may be CAs all the same.
fn is_no_ca(certificate: &X509Certificate<'_>) -> bool {
    match certificate.basic_constraints() {
        Ok(Some(constraints)) => !constraints.value.ca,
        _ => {
            certificate.version() == X509Version::V3 && certificate.subject().as_raw() != certificate.issuer().as_raw()
        }
    }
}

fn has_issued(issuer: &X509Certificate<'_>, certificate: &X509Certificate<'_>) -> bool {
    issuer.subject().as_raw() == certificate.issuer().as_raw()
        && is_signature_of(issuer, certificate.tbs_certificate.as_ref(), &certificate.signature_value.data)
}

fn issuer_among<'a, 'd>(
    authorities: &'a [X509Certificate<'d>],
    certificate: &X509Certificate<'_>,
) -> Option<&'a X509Certificate<'d>> {
    let issuer = certificate.issuer().as_raw();
    authorities
        .iter()
        .find(|authority| authority.subject().as_raw() == issuer && certificate.subject().as_raw() != issuer)
}

/// As [`issuer_among`], by signature. It may check many, so it is not for certificates that a peer has sent.
fn signer_among<'a, 'd>(
    listed: &'a [X509Certificate<'d>],
    certificate: &X509Certificate<'_>,
) -> Option<&'a X509Certificate<'d>> {
    let is_other = |other: &X509Certificate<'_>| other.subject().as_raw() != certificate.subject().as_raw();
    listed.iter().find(|other| is_other(other) && has_issued(other, certificate))
}

fn check_dates(certificate: &X509Certificate<'_>, now: i64) -> Result<(), TlsError> {
    let validity = certificate.validity();
    match (validity.not_before.timestamp(), validity.not_after.timestamp()) {
        (start, _) if now < start => Err(TlsError::NotYetValid(start)),
        (_, end) if now > end => Err(TlsError::Expired(end)),
        _ => Ok(()),
    }
}

fn explain(error: webpki::Error, leaf: &X509Certificate<'_>, side: Side) -> TlsError {
    use webpki::Error as E;
    let seconds = |time: UnixTime| i64::try_from(time.as_secs()).unwrap_or(i64::MAX);
    let problem = match error {
        E::CertExpired { not_after, .. } => return TlsError::Expired(seconds(not_after)),
        E::CertNotValidYet { not_before, .. } => return TlsError::NotYetValid(seconds(not_before)),
        // The last two: a CA of the same name, with another key.
        E::UnknownIssuer | E::InvalidSignatureForPublicKey | E::UnsupportedSignatureAlgorithmForPublicKeyContext(_) => {
            return TlsError::Untrusted { issuer: shortened(&leaf.issuer().to_string()) };
        }
        E::UnsupportedCertVersion => "it is X.509 version 1; issue it again with a subjectAltName",
        E::CaUsedAsEndEntity => "it is a CA's; issue one for the peer, or make this very certificate the peer's own CA",
        E::NameConstraintViolation => "it has a name that its CA may not vouch for",
        E::RequiredEkuNotFoundContext(_) if side == Side::Client => "its extended key usage lacks clientAuth",
        E::RequiredEkuNotFoundContext(_) => "its extended key usage lacks serverAuth",
        E::UnsupportedSignatureAlgorithmContext(_) => "its signature's algorithm is not supported",
        other => return TlsError::Unusable(shortened(&other.to_string())),
    };
    TlsError::Unusable(problem.into())
}
