//! What both ends must spell alike: the Ua protocol identifier, the product tokens, the realms and the password.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use zeroize::Zeroizing;

use crate::NafKey;
use crate::ub::{Algorithm, DigestHeader};

/// The Ua security protocol identifier of HTTP Digest: in clear, or inside TLS of this cipher suite (TS 33.220 §H.3).
pub fn protocol_id(cipher_suite: Option<u16>) -> [u8; 5] {
    match cipher_suite.map(u16::to_be_bytes) {
        None => [1, 0, 0, 0, 2],
        Some([high, low]) => [1, 0, 1, high, low],
    }
}

/// The key that a UE logs in with (TS 24.109 §5.2.1 and §5.2.2.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyKind {
    /// Ks_NAF or Ks_ext_NAF, for an application in the ME.
    Me,
    /// Ks_int_NAF, for an application on the UICC.
    Uicc,
    /// Ks_NAF from GBA_Digest.
    Digest,
}

impl KeyKind {
    pub(super) const ALL: [Self; 3] = [Self::Me, Self::Uicc, Self::Digest];

    /// The product token by which a UE offers it in User-Agent.
    pub fn token(self) -> &'static str {
        match self {
            Self::Me => "3gpp-gba",
            Self::Uicc => "3gpp-gba-uicc",
            Self::Digest => "3gpp-gba-digest",
        }
    }

    /// What stands before the `@` of a realm.
    pub(super) fn realm_prefix(self) -> &'static str {
        match self {
            Self::Me => "3GPP-bootstrapping",
            Self::Uicc => "3GPP-bootstrapping-uicc",
            Self::Digest => "3GPP-bootstrapping-digest",
        }
    }

    /// The kind that a realm asks for, if it is a realm of this NAF.
    pub(super) fn of_realm(realm: &str, fqdn: &str) -> Option<Self> {
        let (prefix, _) = realm.split_once('@').filter(|(_, host)| host.eq_ignore_ascii_case(fqdn))?;
        Self::ALL.into_iter().find(|kind| kind.realm_prefix().eq_ignore_ascii_case(prefix))
    }
}

/// §5.2.2.1: the key in base64.
pub(super) fn password(key: &NafKey) -> Zeroizing<String> {
    Zeroizing::new(STANDARD.encode(key.expose()))
}

/// The algorithm that a header names, under RFC 7616's name or the one in the examples of TS 24.109 §B.3.
pub(super) fn algorithm(header: &DigestHeader<'_>) -> Option<Algorithm> {
    match header.filled("algorithm") {
        None => Some(Algorithm::Md5),
        Some(name) if name.eq_ignore_ascii_case("SHA2-256") => Some(Algorithm::Sha256),
        Some(name) if name.eq_ignore_ascii_case("SHA2-512/256") => Some(Algorithm::Sha512_256),
        Some(name) => Algorithm::from_name(name).filter(|algorithm| *algorithm != Algorithm::AkaV1Md5),
    }
}
