//! The key derivation function of TS 33.220 annex B.

use crate::hmac::{Hmac, Message};
use crate::{Impi, Ks, NafId, NafKey, Rand, Secret};

/// §B.3: the FC of every NAF-specific derivation.
const FC: u8 = 0x01;

/// HMAC-SHA-256 part-way through the string S = FC ‖ P0 ‖ L0 ‖ P1 ‖ L1 ‖ … (§B.2.0).
pub(crate) struct Kdf(Hmac);

impl Kdf {
    #[inline(always)]
    pub(crate) fn new(key: &[u8], fc: u8) -> Self {
        let mut hmac = Hmac::new(key);
        hmac.message.append(&[fc]);
        Self(hmac)
    }

    /// Appends one parameter, given in pieces.
    #[inline(always)]
    pub(crate) fn parameter(&mut self, pieces: &[&[u8]]) {
        append_parameter(&mut self.0.message, pieces);
    }

    pub(crate) fn finish(self) -> Secret<32> {
        self.0.finish()
    }
}

/// Appends Pi ‖ Li. Callers bound what they pass to 65,535 octets.
#[inline(always)]
fn append_parameter(message: &mut Message, pieces: &[&[u8]]) {
    let mut length = 0;
    for piece in pieces {
        message.append(piece);
        length += piece.len();
    }
    debug_assert!(length <= usize::from(u16::MAX));
    message.append(&(length as u16).to_be_bytes());
}

/// The derivations from one Ks that differ only in NAF_Id (§B.3). The key and the common prefix are hashed once.
pub struct Derivation(Kdf);

impl Derivation {
    /// For Ks_NAF, Ks_ext_NAF, and the keys that protect a GPI.
    pub fn gba_me(ks: &Ks, rand: &Rand, impi: &Impi) -> Self {
        Self::new(ks, b"gba-me", rand, impi)
    }

    /// For Ks_int_NAF.
    pub fn gba_u(ks: &Ks, rand: &Rand, impi: &Impi) -> Self {
        Self::new(ks, b"gba-u", rand, impi)
    }

    #[inline(always)]
    pub(crate) fn new(ks: &Ks, p0: &[u8], p1: &[u8], impi: &Impi) -> Self {
        let mut kdf = Kdf::new(ks.0.expose(), FC);
        kdf.parameter(&[p0]);
        kdf.parameter(&[p1]);
        kdf.parameter(&[&impi.normalised()]);
        Self(kdf)
    }

    /// The key for this NAF.
    pub fn naf_key(&self, naf_id: &NafId<'_>) -> NafKey {
        self.derive(&[naf_id.fqdn().as_bytes(), naf_id.ua()])
    }

    /// The key for any P3, given in pieces.
    pub(crate) fn derive(&self, p3: &[&[u8]]) -> Secret<32> {
        let [key] = self.derive_each([p3]);
        key
    }

    /// The keys for several P3s at once, which is faster than one after the other.
    #[inline(always)]
    pub(crate) fn derive_each<const N: usize>(&self, p3s: [&[&[u8]]; N]) -> [Secret<32>; N] {
        self.0.0.finish_each(|number, message| append_parameter(message, p3s[number]))
    }
}
