//! The key derivation function of TS 33.220 annex B.

use crate::mac::Hmac;
use crate::{Impi, Ks, NafId, NafKey, Rand, Secret};

/// §B.3: the FC of every NAF-specific derivation.
const FC: u8 = 0x01;

/// HMAC-SHA-256 part-way through the string S = FC ‖ P0 ‖ L0 ‖ P1 ‖ L1 ‖ … (§B.2.0).
#[derive(Clone)]
pub(crate) struct Kdf(Hmac);

impl Kdf {
    #[inline(always)]
    pub(crate) fn new(key: &[u8], fc: u8) -> Self {
        let mut kdf = Self(Hmac::new(key));
        kdf.0.update(&[fc]);
        kdf
    }

    /// Appends Pi ‖ Li, with Pi given in pieces. Callers bound what they pass to 65,535 octets.
    #[inline(always)]
    pub(crate) fn parameter(&mut self, pieces: &[&[u8]]) {
        let length: usize = pieces.iter().map(|piece| piece.len()).sum();
        debug_assert!(length <= usize::from(u16::MAX));
        pieces.iter().for_each(|piece| self.0.update(piece));
        self.0.update(&(length as u16).to_be_bytes());
    }

    /// This uses it up: drop it next.
    #[inline(always)]
    pub(crate) fn finish(&mut self) -> Secret<32> {
        self.0.finish()
    }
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
    #[inline(always)]
    pub(crate) fn derive(&self, p3: &[&[u8]]) -> Secret<32> {
        let mut kdf = self.0.clone();
        kdf.parameter(p3);
        kdf.finish()
    }

    /// The keys for several P3s. All are written before any is hashed, so that no hash waits for its input.
    #[inline(always)]
    pub(crate) fn derive_each(&self, p3s: [&[u8]; 3]) -> [Secret<32>; 3] {
        let [first, second, third] = &mut [self.0.clone(), self.0.clone(), self.0.clone()];
        first.parameter(&[p3s[0]]);
        second.parameter(&[p3s[1]]);
        third.parameter(&[p3s[2]]);
        [first.finish(), second.finish(), third.finish()]
    }
}
