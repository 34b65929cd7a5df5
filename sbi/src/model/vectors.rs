//! Asking for a vector: Nhss_gbaUEAU (TS 29.562) and Nudm_UEAU's GBA operation (TS 29.503).

use gba::{AkaVector, DigestVector, Refusal, Resync, Vector};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::json::{Hex, HexString};

/// Nhss_gbaUEAU's `AuthenticationInfoRequest`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AuthenticationInfoRequest {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authentication_scheme: Option<AuthenticationScheme>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resynchronization_info: Option<ResynchronizationInfo>,
}

/// Nudm_UEAU's `GbaAuthenticationInfoRequest`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct GbaAuthenticationInfoRequest {
    pub auth_type: AuthenticationScheme,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resynchronization_info: Option<ResynchronizationInfo>,
}

/// An `AuthenticationScheme`; a `GbaAuthType` has the first value only.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum AuthenticationScheme {
    #[serde(rename = "DIGEST_AKAV1_MD5")]
    Aka,
    #[serde(rename = "DIGEST_HTTP")]
    Digest,
}

/// A `ResynchronizationInfo`.
#[derive(Serialize, Deserialize)]
pub struct ResynchronizationInfo {
    pub rand: Hex<16>,
    pub auts: Hex<14>,
}

/// An `AuthenticationInfoResult`; a `GbaAuthenticationInfoResult` has the AKA vector only.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AuthenticationInfoResult {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub impi: Option<String>,
    #[serde(rename = "3gAkaAv", skip_serializing_if = "Option::is_none")]
    pub aka: Option<AkaAv>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digest_auth: Option<DigestAuthentication>,
}

/// A `3GAkaAv`.
#[derive(Serialize, Deserialize)]
pub struct AkaAv {
    pub rand: Hex<16>,
    pub xres: HexString,
    pub autn: Hex<16>,
    pub ck: Hex<16>,
    pub ik: Hex<16>,
}

/// A `DigestAuthentication`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DigestAuthentication {
    pub digest_realm: String,
    pub digest_algorithm: String,
    pub digest_qop: String,
    pub ha1: Hex<16>,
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
    pub fn vector(&self, asked: Option<AuthenticationScheme>) -> Result<Vector, Refusal> {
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
