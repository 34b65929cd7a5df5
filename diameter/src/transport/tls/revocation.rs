//! Certificate revocation lists.
//!
//! webpki consults only the first list of an issuer, and refuses the version 1 lists that `openssl ca` writes by
//! default. Here every list counts, and each signature is checked once, when the file is loaded.

use std::collections::HashSet;
use std::path::Path;

use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer};
use x509_parser::prelude::{CertificateRevocationList, FromDer, X509Certificate};

use super::certificate::parse;
use super::{PROVIDER, TlsError, pem};

pub(super) struct RevocationList {
    /// Two partners' CAs may share a name, but not a key.
    issuer_key: Vec<u8>,
    serials: HashSet<Vec<u8>>,
    next_update: i64,
}

impl RevocationList {
    pub(super) fn load(path: &Path, authorities: &[CertificateDer<'_>]) -> Result<Vec<Self>, TlsError> {
        let read = |der: &[u8]| {
            let (_, list) = CertificateRevocationList::from_der(der)
                .map_err(|_| pem::fault(path, "is not a well-formed revocation list: fetch it again"))?;
            let mut issuers = authorities.iter().filter_map(|der| parse(der).ok());
            let issuer = issuers.find(|issuer| has_signed(issuer, &list)).ok_or_else(|| {
                let name = list.issuer().to_string();
                pem::fault(
                    path,
                    format!("none of the CAs signed this list: add the certificate of {name:?} to the CA file"),
                )
            })?;
            Ok(Self {
                issuer_key: issuer.public_key().raw.to_vec(),
                serials: list.iter_revoked_certificates().map(|entry| entry.serial().to_bytes_be()).collect(),
                next_update: list.next_update().map_or(i64::MAX, |time| time.timestamp()),
            })
        };
        pem::revocation_lists(path)?.iter().map(|der| read(der)).collect()
    }
}

fn has_signed(issuer: &X509Certificate<'_>, list: &CertificateRevocationList<'_>) -> bool {
    let key = SubjectPublicKeyInfoDer::from(issuer.public_key().raw);
    let verifies = |key: webpki::RawPublicKeyEntity<'_>| {
        let mut algorithms = PROVIDER.signature_verification_algorithms.all.iter();
        algorithms.any(|&algorithm| {
            key.verify_signature(algorithm, list.tbs_cert_list.as_ref(), &list.signature_value.data).is_ok()
        })
    };
    issuer.subject().as_raw() == list.issuer().as_raw()
        && webpki::RawPublicKeyEntity::try_from(&key).is_ok_and(verifies)
}

/// Checks one certificate against every list of its issuer. An issuer without a list revokes nothing.
pub(super) fn check<'a>(
    lists: impl Iterator<Item = &'a RevocationList>,
    certificate: &X509Certificate<'_>,
    issuer: &X509Certificate<'_>,
    now: i64,
) -> Result<(), TlsError> {
    let serial = certificate.serial.to_bytes_be();
    let mut fresh_until = None;
    for list in lists.filter(|list| list.issuer_key == issuer.public_key().raw) {
        if list.serials.contains(&serial) {
            return Err(TlsError::Revoked { serial: format!("{:X}", certificate.serial) });
        }
        fresh_until = fresh_until.max(Some(list.next_update));
    }
    fresh_until.filter(|&until| until < now).map_or(Ok(()), |until| Err(TlsError::StaleRevocationList(until)))
}
