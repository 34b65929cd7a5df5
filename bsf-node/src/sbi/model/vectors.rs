//! Asking for a vector: Nhss_gbaUEAU (TS 29.562) and Nudm_UEAU's GBA operation (TS 29.503).

use gba::{AkaVector, DigestVector, Refusal, Resync, Vector};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::sbi::json::{Hex, HexString};

/// Nhss_gbaUEAU's `AuthenticationInfoRequest`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct AuthenticationInfoRequest {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) authentication_scheme: Option<AuthenticationScheme>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) resynchronization_info: Option<ResynchronizationInfo>,
}

/// Nudm_UEAU's `GbaAuthenticationInfoRequest`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct GbaAuthenticationInfoRequest {
    pub(crate) auth_type: AuthenticationScheme,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) resynchronization_info: Option<ResynchronizationInfo>,
}

/// An `AuthenticationScheme`; a `GbaAuthType` has the first value only.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum AuthenticationScheme {
    #[serde(rename = "DIGEST_AKAV1_MD5")]
    Aka,
    #[serde(rename = "DIGEST_HTTP")]
    Digest,
}

/// A `ResynchronizationInfo`.
#[derive(Serialize, Deserialize)]
pub(crate) struct ResynchronizationInfo {
    pub(crate) rand: Hex<16>,
    pub(crate) auts: Hex<14>,
}

/// An `AuthenticationInfoResult`; a `GbaAuthenticationInfoResult` has the AKA vector only.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct AuthenticationInfoResult {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) impi: Option<String>,
    #[serde(rename = "3gAkaAv", skip_serializing_if = "Option::is_none")]
    pub(crate) aka: Option<AkaAv>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) digest_auth: Option<DigestAuthentication>,
}

/// A `3GAkaAv`.
#[derive(Serialize, Deserialize)]
pub(crate) struct AkaAv {
    pub(crate) rand: Hex<16>,
    pub(crate) xres: HexString,
    pub(crate) autn: Hex<16>,
    pub(crate) ck: Hex<16>,
    pub(crate) ik: Hex<16>,
}

/// A `DigestAuthentication`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct DigestAuthentication {
    pub(crate) digest_realm: String,
    pub(crate) digest_algorithm: String,
    pub(crate) digest_qop: String,
    pub(crate) ha1: Hex<16>,
}

impl From<&Resync> for ResynchronizationInfo {
    fn from(resync: &Resync) -> Self {
        Self { rand: (&resync.rand).into(), auts: (&resync.auts).into() }
    }
}

impl From<ResynchronizationInfo> for Resync {
    fn from(info: ResynchronizationInfo) -> Self {
        Self { rand: *info.rand.0, auts: *info.auts.0 }
    }
}

impl AuthenticationInfoResult {
    /// The vector in the result; of the scheme that was asked for, if it holds two.
    pub(crate) fn vector(&self, asked: Option<AuthenticationScheme>) -> Result<Vector, Refusal> {
        match (&self.aka, &self.digest_auth) {
            (Some(av), digest) if digest.is_none() || asked != Some(AuthenticationScheme::Digest) => {
                AkaVector::new(&*av.rand.0, &*av.autn.0, &av.xres.0, &*av.ck.0, &*av.ik.0).map(Vector::Aka)
            }
            (_, Some(digest)) => {
                let ha1 = Zeroizing::new(hex::encode(&digest.ha1.0[..]));
                let algorithm = digest.digest_algorithm.replace("_SESS", "-sess");
                DigestVector::new(&digest.digest_realm, Some(&algorithm), &ha1).map(Vector::Digest)
            }
            (_, None) => Err(Refusal::UnusableVector("it holds no vector")),
        }
    }
}
