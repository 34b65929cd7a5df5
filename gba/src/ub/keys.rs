//! The arithmetic that the BSF and the UE share: passwords, Ks, and all that is derived from it.

use std::fmt;

use zeroize::Zeroizing;

use crate::identity::{TMPI_PROTOCOL, in_base64_before};
use crate::kdf::Kdf;
use crate::{Derivation, GbaType, Impi, Ks, NafId, NafKey, Rand, Secret};

/// §B.4.
const TMPI_DOMAIN: &str = "@tmpi.bsf.3gppnetwork.org";

/// The password of a Digest exchange, in binary.
pub(super) type Password = Zeroizing<Vec<u8>>;

/// The way in which a Ks came about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Variant {
    Me,
    Uicc,
    Gsm,
    Digest,
}

impl Variant {
    pub fn gba_type(self) -> GbaType {
        match self {
            Self::Me | Self::Uicc => GbaType::Aka,
            Self::Gsm => GbaType::Gsm,
            Self::Digest => GbaType::Digest,
        }
    }

    /// §5.3.2: in GBA_U the last bit of RES is flipped, so that an ME which holds CK and IK cannot pass for the card.
    pub fn aka_password(self, res: &[u8]) -> Password {
        let mut password = Password::new(res.to_vec());
        if let (Self::Uicc, Some(last)) = (self, password.last_mut()) {
            *last ^= 1;
        }
        password
    }
}

fn kdf(key: &[u8], parameters: &[&[u8]]) -> Secret<32> {
    let mut kdf = Kdf::new(key, 0x01);
    parameters.iter().for_each(|parameter| kdf.parameter(&[parameter]));
    kdf.finish()
}

/// RES and Ks of 2G GBA (§I.5.2, steps 2 and 7).
pub(super) fn gsm(rand: &Rand, sres: &Secret<4>, kc: &Secret<8>, ks_input: &[u8]) -> (Password, Ks) {
    let key = Zeroizing::new([&kc.expose()[..], kc.expose(), rand].concat());
    let res = kdf(&key, &[b"3gpp-gba-res", sres.expose()]);
    (res.expose()[..16].to_vec().into(), Ks(kdf(&key, &[ks_input, b"3gpp-gba-ks", sres.expose()])))
}

/// What stands in AUTN's place in a 2G nonce, between RAND and Ks-input (TS 24.109 §H.2).
pub(super) const GSM_AUTN: [u8; 16] = [0; 16];

/// The secrets of GBA_Digest (§B.5). That H(A1) and RESP enter as their text, and passwd is binary, is unconfirmed.
pub(super) struct DigestSecrets<'a> {
    pub ha1: &'a [u8],
    pub tls_export: &'a [u8],
}

impl DigestSecrets<'_> {
    pub fn password(&self) -> Password {
        kdf(self.ha1, &[b"GBA_Digest_RESP", self.tls_export]).expose().to_vec().into()
    }

    pub fn ks(&self, response: &str) -> Ks {
        Ks(kdf(self.ha1, &[b"GBA_Digest_Ks", self.tls_export, response.as_bytes()]))
    }
}

/// Ks, with all that enters a derivation beside it.
#[derive(Debug)]
pub(super) struct Master {
    pub variant: Variant,
    pub ks: Ks,
    /// RAND; for GBA_Digest, the text of the nonce (§B.6). That it is the text is unconfirmed.
    pub challenge: Vec<u8>,
    pub impi: Impi,
}

impl Master {
    fn derivation(&self, label: &[u8]) -> Derivation {
        Derivation::new(&self.ks, label, &self.challenge, &self.impi)
    }

    /// Ks_NAF or Ks_ext_NAF.
    pub fn me_key(&self, naf_id: &NafId<'_>) -> NafKey {
        self.derivation(if self.variant == Variant::Digest { b"gba-digest" } else { b"gba-me" }).naf_key(naf_id)
    }

    /// Ks_int_NAF, which only GBA_U has.
    pub fn uicc_key(&self, naf_id: &NafId<'_>) -> Option<NafKey> {
        (self.variant == Variant::Uicc).then(|| self.derivation(b"gba-u").naf_key(naf_id))
    }

    /// §B.4. It names RAND, which GBA_Digest lacks; that the nonce takes its place is unconfirmed.
    pub fn tmpi(&self, bsf_name: &str) -> Tmpi {
        Tmpi::derive(&self.derivation(b"gba-me"), bsf_name)
    }
}

/// A temporary identity, which stands for the IMPI in the UE's next bootstrap (§4.4.13).
#[derive(Clone, PartialEq, Eq)]
pub struct Tmpi(String);

impl Tmpi {
    /// The TMPI of a bootstrap, from its [`Derivation::gba_me`] and the name in its B-TID (§B.4).
    pub fn derive(keys: &Derivation, bsf_name: &str) -> Self {
        let key = keys.derive(&[bsf_name.as_bytes(), &TMPI_PROTOCOL]);
        Self(in_base64_before(&key.expose()[..24], &[TMPI_DOMAIN]))
    }

    /// `None` if the name is not in the domain of TMPIs.
    pub fn parse(username: &str) -> Option<Self> {
        let (user, domain) = username.split_at_checked(username.len().checked_sub(TMPI_DOMAIN.len())?)?;
        domain.eq_ignore_ascii_case(TMPI_DOMAIN).then(|| Self([user, TMPI_DOMAIN].concat()))
    }

    /// The TMPI, with its domain in lower case.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Tmpi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tmpi(..)")
    }
}
