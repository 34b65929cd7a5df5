//! What the operator decides about Ub.

use super::RecordFormat;
use super::{Rejection, Request};
use crate::GbaType;

/// Ten years. The expiry must stay within what Diameter's Time can hold.
const MAX_KEY_LIFETIME: u32 = 3653 * 86_400;

/// The BSF's settings that bear on Ub.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Settings<'a> {
    /// The BSF's DNS name: the realm of its AKA challenges, and the domain of its B-TIDs.
    pub name: &'a str,
    /// The lifetime of Ks in seconds, where the GUSS gives none, or gives 0.
    pub key_lifetime: u32,
    /// The longest lifetime of Ks in seconds, whatever the GUSS gives. Ten years are never passed.
    pub max_key_lifetime: u32,
    /// More names of the BSF, since a USIM and an ISIM derive different ones (TS 23.003 §16.2). A UE that names one as
    /// its realm is challenged with it. Its B-TID, and so its TMPI (TS 33.220 §B.4), still has [`name`](Self::name).
    pub other_names: &'a [String],
    /// Whether a SIM may bootstrap (TS 24.109 §H.2).
    pub allow_2g: bool,
    /// Whether a password may bootstrap (TS 24.109 §I.2).
    pub allow_digest: bool,
    /// The format of new challenges. A bootstrap has that of its challenge.
    pub record_format: RecordFormat,
}

impl<'a> Settings<'a> {
    /// The settings of the BSF of this name, which allows every kind of GBA.
    pub const fn new(name: &'a str, key_lifetime: u32) -> Self {
        let max_key_lifetime = MAX_KEY_LIFETIME;
        Self {
            name,
            key_lifetime,
            max_key_lifetime,
            other_names: &[],
            allow_2g: true,
            allow_digest: true,
            record_format: RecordFormat::V1,
        }
    }

    /// Refuses what the request alone shows to be switched off, so that the HSS need not be asked.
    pub fn admit(&self, request: &Request<'_>) -> Result<(), Rejection> {
        if request.wants_digest()? { self.check_gba_type(GbaType::Digest) } else { Ok(()) }
    }

    pub(super) fn check_gba_type(&self, gba_type: GbaType) -> Result<(), Rejection> {
        match gba_type {
            GbaType::Gsm if !self.allow_2g => Err(Rejection::Failed("this BSF does not allow 2G GBA")),
            GbaType::Digest if !self.allow_digest => Err(Rejection::Failed("this BSF does not allow GBA_Digest")),
            _ => Ok(()),
        }
    }

    /// TS 24.109 §4.2: the realm of an AKA challenge is the BSF's address as the UE derived it.
    pub(super) fn realm(&self, request: &Request<'_>) -> &'a str {
        let asked = request.header.get("realm").unwrap_or_default();
        self.other_names.iter().find(|name| name.eq_ignore_ascii_case(asked)).map_or(self.name, String::as_str)
    }

    /// The lifetime of a key for which this much is wished. None is dead on arrival.
    pub(super) fn lifetime(&self, wished: Option<u32>) -> u32 {
        let wished = wished.filter(|seconds| *seconds > 0).unwrap_or(self.key_lifetime);
        wished.min(self.max_key_lifetime).clamp(1, MAX_KEY_LIFETIME)
    }
}
