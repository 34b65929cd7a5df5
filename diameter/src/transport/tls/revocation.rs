//! Certificate revocation lists.
//!
//! webpki consults only the first list of an issuer, and refuses the version 1 lists that `openssl ca` writes by
//! default. Here every list counts, and each signature is checked once, when the file is loaded.

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use rustls::pki_types::CertificateDer;
use x509_parser::prelude::{CertificateRevocationList, FromDer, X509Certificate};

use super::algorithms::{unusable_key, unusable_signature};
use super::certificate::{is_signature_of, parse, shortened};
use super::error::date;
use super::{TlsError, pem};

/// How long before its next update a list is pointed out, unless that is over half of its life.
const NOTICE: i64 = 14 * 86_400;

pub(super) struct RevocationList {
    issuer: String,
    /// Two partners' CAs may share a name, but not a key.
    issuer_key: Vec<u8>,
    serials: HashSet<Vec<u8>>,
    this_update: i64,
    next_update: i64,
}

/// When the last of one CA's revocation lists is due for renewal. From then on, all that CA's peers are refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lapse {
    issuer: String,
    this_update: i64,
    next_update: i64,
}

impl Lapse {
    /// The list's next update.
    pub fn time(&self) -> SystemTime {
        system_time(self.next_update)
    }

    /// Whether it has passed or is less than 14 days away. Of a short-lived list, half its life must be over too.
    pub fn is_near(&self) -> bool {
        let notice = NOTICE.min((self.next_update - self.this_update).max(0) / 2);
        system_time(self.next_update - notice) <= SystemTime::now()
    }
}

impl fmt::Display for Lapse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (issuer, due) = (&self.issuer, date(self.next_update));
        let (is, effect) = match self.time() < SystemTime::now() {
            true => ("was", "so every peer of that CA is refused"),
            false => ("is", "and from then on every peer of that CA is refused"),
        };
        write!(
            f,
            "the revocation list of {issuer:?} {is} due for renewal on {due}, {effect}: fetch a fresh one and reload"
        )
    }
}

fn system_time(unix: i64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(unix.try_into().unwrap_or(0))
}

pub(super) fn lapses(lists: &[Arc<RevocationList>]) -> Vec<Lapse> {
    let mut by_age: Vec<&RevocationList> = lists.iter().map(Arc::as_ref).collect();
    by_age.sort_by_key(|list| list.next_update);
    let latest: BTreeMap<_, _> = by_age.into_iter().map(|list| (&list.issuer_key, list)).collect();
    let mut lapses: Vec<Lapse> = (latest.into_values().filter(|list| list.next_update != i64::MAX))
        .map(|list| Lapse { issuer: list.issuer.clone(), this_update: list.this_update, next_update: list.next_update })
        .collect();
    lapses.sort_by_key(|lapse| lapse.next_update);
    lapses
}

impl RevocationList {
    pub(super) fn load(path: &Path, authorities: &[CertificateDer<'_>]) -> Result<Vec<Self>, TlsError> {
        let authorities: Vec<_> = authorities.iter().filter_map(|der| parse(der).ok()).collect();
        let read = |der: &[u8]| {
            let (_, list) = CertificateRevocationList::from_der(der)
                .map_err(|_| pem::fault(path, "is not a well-formed revocation list: fetch it again"))?;
            let issuer = authorities.iter().find(|issuer| has_signed(issuer, &list));
            let issuer = issuer.ok_or_else(|| pem::fault(path, why_unsigned(&list, &authorities)))?;
            Ok(Self {
                issuer: shortened(&list.issuer().to_string()),
                this_update: list.last_update().timestamp(),
                issuer_key: issuer.public_key().raw.to_vec(),
                serials: list.iter_revoked_certificates().map(|entry| entry.serial().to_bytes_be()).collect(),
                next_update: list.next_update().map_or(i64::MAX, |time| time.timestamp()),
            })
        };
        pem::revocation_lists(path)?.iter().map(|der| read(der)).collect()
    }
}

fn why_unsigned(list: &CertificateRevocationList<'_>, authorities: &[X509Certificate<'_>]) -> String {
    let mut namesakes = authorities.iter().filter(|authority| authority.subject().as_raw() == list.issuer().as_raw());
    if let Some(hash) = unusable_signature(&list.signature_algorithm) {
        return format!("this list is signed with {hash}: have the CA sign it with SHA-256");
    }
    namesakes.find_map(unusable_key).unwrap_or_else(|| {
        let name = list.issuer().to_string();
        format!("none of the CAs signed this list: add the certificate of {name:?} to the CA file")
    })
}

fn has_signed(issuer: &X509Certificate<'_>, list: &CertificateRevocationList<'_>) -> bool {
    issuer.subject().as_raw() == list.issuer().as_raw()
        && is_signature_of(issuer, list.tbs_cert_list.as_ref(), &list.signature_value.data)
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
