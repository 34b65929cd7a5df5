//! What a NAF gets, from a push and from a bootstrap alike.

use crate::{Impi, NafKey, UssList};

/// A NAF's keys and what goes with them. [`PushGrant`](crate::PushGrant) and [`KeyGrant`](crate::ub::KeyGrant)
/// dereference to it.
#[derive(Debug)]
pub struct Grant {
    pub(crate) me_key: NafKey,
    pub(crate) uicc_key: Option<NafKey>,
    pub(crate) expiry: i64,
    pub(crate) usses: Option<UssList>,
    pub(crate) impi: Impi,
    pub(crate) release_impi: bool,
}

impl Grant {
    /// Ks_NAF, or Ks_ext_NAF for GBA_U.
    pub fn me_key(&self) -> &NafKey {
        &self.me_key
    }

    /// Ks_int_NAF: only for GBA_U, and only for a NAF that is aware of it.
    pub fn uicc_key(&self) -> Option<&NafKey> {
        self.uicc_key.as_ref()
    }

    /// When the keys expire, in Unix seconds: the very time that the UE is told (TS 33.220 §4.4.6).
    pub fn expiry(&self) -> i64 {
        self.expiry
    }

    /// The USSs for this NAF, if there are any.
    pub fn usses(&self) -> Option<&UssList> {
        self.usses.as_ref()
    }

    /// The IMPI, if it is to be sent to the NAF.
    pub fn impi_for_naf(&self) -> Option<&Impi> {
        self.release_impi.then_some(&self.impi)
    }

    /// The subscriber, for the BSF's own use: its store and its audit log. See [`Grant::impi_for_naf`].
    pub fn impi(&self) -> &Impi {
        &self.impi
    }
}
