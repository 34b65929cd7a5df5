//! Keys that zeroise, compare in constant time and never print.

use std::fmt;

use subtle::ConstantTimeEq;
use zeroize::optimization_barrier;

/// `N` secret octets.
#[derive(Clone)]
pub struct Secret<const N: usize>([u8; N]);

/// Ks_NAF, Ks_ext_NAF or Ks_int_NAF.
pub type NafKey = Secret<32>;

impl<const N: usize> Secret<N> {
    /// Guards these octets.
    pub fn new(octets: [u8; N]) -> Self {
        Self(octets)
    }

    /// Guards a copy of `octets`, if there are exactly `N`.
    pub fn from_slice(octets: &[u8]) -> Option<Self> {
        octets.try_into().ok().map(Self)
    }

    /// Guards what `write` puts in its place, so that no copy stands outside.
    #[inline(always)]
    pub(crate) fn written_by(write: impl FnOnce(&mut [u8; N])) -> Self {
        let mut secret = Self([0; N]);
        write(&mut secret.0);
        secret
    }

    /// The octets themselves. Each call is a place where a key can leave.
    pub fn expose(&self) -> &[u8; N] {
        &self.0
    }
}

impl<const N: usize> PartialEq for Secret<N> {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl<const N: usize> Eq for Secret<N> {}

impl<const N: usize> fmt::Debug for Secret<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Secret({N} octets)")
    }
}

impl<const N: usize> Drop for Secret<N> {
    fn drop(&mut self) {
        // `Zeroize` would write the octets one by one.
        self.0 = [0; N];
        optimization_barrier(&self.0);
    }
}

/// The master key of one bootstrap or push. Its octets cannot be read from outside this crate.
#[derive(Debug, PartialEq, Eq)]
pub struct Ks(pub(crate) Secret<32>);

impl Ks {
    /// Ks = CK ‖ IK (TS 33.220 §4.5.2).
    pub fn new(ck: &Secret<16>, ik: &Secret<16>) -> Self {
        let mut ks = Secret([0; 32]);
        ks.0[..16].copy_from_slice(&ck.0);
        ks.0[16..].copy_from_slice(&ik.0);
        Self(ks)
    }

    pub(crate) fn ik(&self) -> &[u8] {
        &self.0.0[16..]
    }
}
