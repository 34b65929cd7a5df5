//! Giving a NAF its keys from a bootstrap (§4.5.3, §5.3.3, §I.5.3, §M.6.4), on Zn and on Nbsp.

use std::fmt;

use super::keys::Master;
use super::packed::PackedGuss;
use crate::{Btid, Denial, GbaType, Grant, Gsids, Guss, Impi, NafId, NafPolicy, Refusal};

/// What the BSF keeps of a bootstrap until it expires or is superseded.
pub struct Bootstrap {
    pub(super) master: Master,
    pub(super) created: i64,
    pub(super) expiry: i64,
    pub(super) guss: PackedGuss,
}

impl Bootstrap {
    /// The subscriber.
    pub fn impi(&self) -> &Impi {
        &self.master.impi
    }

    /// When Ks expires, in Unix seconds.
    pub fn expiry(&self) -> i64 {
        self.expiry
    }

    /// How the subscriber authenticated.
    pub fn gba_type(&self) -> GbaType {
        self.master.variant.gba_type()
    }
}

impl fmt::Debug for Bootstrap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bootstrap").field("variant", &self.master.variant).finish_non_exhaustive()
    }
}

/// What a NAF asks for, unchecked and borrowed from its message.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct KeyRequest<'a> {
    /// The B-TID that the UE gave the NAF.
    pub btid: &'a [u8],
    /// NAF_Id: the FQDN and five octets.
    pub naf_id: &'a [u8],
    /// Whether the NAF says that it is aware of GBA_U.
    pub gba_u_aware: bool,
    /// The services whose USSs it wants.
    pub gsids: Gsids,
}

impl<'a> KeyRequest<'a> {
    /// A request with nothing optional.
    pub fn new(btid: &'a [u8], naf_id: &'a [u8]) -> Self {
        Self { btid, naf_id, ..Self::default() }
    }
}

/// Makes every check that needs no bootstrap, so that a NAF without the right cannot learn which B-TIDs exist.
///
/// `policy` is that of the NAF that asks, if it has one.
pub fn authorise_key<'a>(request: KeyRequest<'a>, policy: Option<&'a NafPolicy>) -> Result<AuthorisedKey<'a>, Refusal> {
    let policy = policy.ok_or(Denial::NoPolicy)?;
    let naf_id = NafId::parse(request.naf_id)?;
    policy.check_fqdn(&naf_id)?;
    // The NAF passes on what a UE gave it, and on this refusal tells the UE to bootstrap again.
    let btid = Btid::parse(request.btid).map_err(|_| Refusal::UnknownBtid)?;
    Ok(AuthorisedKey { policy, btid, naf_id, gba_u_aware: request.gba_u_aware, gsids: request.gsids })
}

/// A request that passed [`authorise_key`] and waits for its bootstrap.
#[derive(Debug)]
pub struct AuthorisedKey<'a> {
    policy: &'a NafPolicy,
    btid: Btid,
    naf_id: NafId<'a>,
    gba_u_aware: bool,
    gsids: Gsids,
}

impl<'a> AuthorisedKey<'a> {
    /// The bootstrap to look up.
    pub fn btid(&self) -> &Btid {
        &self.btid
    }

    /// The NAF_Id that the keys will be bound to.
    pub fn naf_id(&self) -> &NafId<'a> {
        &self.naf_id
    }

    /// Makes the checks that depend on the subscriber, and derives the keys. `now` is in Unix seconds.
    pub fn release(&self, bootstrap: Bootstrap, now: i64) -> Result<KeyGrant, Refusal> {
        if bootstrap.expiry <= now {
            return Err(Refusal::UnknownBtid);
        }
        self.policy.check_gba_type(bootstrap.gba_type())?;
        let needs_guss = !self.gsids.as_slice().is_empty() || !self.policy.require_gsids.is_empty();
        let release = |guss: Option<&Guss<'_>>| self.policy.release_usses(guss, &self.gsids);
        let usses = if needs_guss { bootstrap.guss.with_usses(release)?? } else { None };
        Ok(KeyGrant {
            created: bootstrap.created,
            gba_type: bootstrap.gba_type(),
            grant: Grant {
                me_key: bootstrap.master.me_key(&self.naf_id),
                uicc_key: if self.gba_u_aware { bootstrap.master.uicc_key(&self.naf_id) } else { None },
                expiry: bootstrap.expiry,
                usses,
                impi: bootstrap.master.impi,
                release_impi: self.policy.send_impi,
            },
        })
    }
}

/// What the NAF gets.
#[derive(Debug)]
pub struct KeyGrant {
    grant: Grant,
    created: i64,
    gba_type: GbaType,
}

impl std::ops::Deref for KeyGrant {
    type Target = Grant;

    fn deref(&self) -> &Grant {
        &self.grant
    }
}

impl KeyGrant {
    /// When the UE bootstrapped, in Unix seconds.
    pub fn created(&self) -> i64 {
        self.created
    }

    /// How the subscriber authenticated.
    pub fn gba_type(&self) -> GbaType {
        self.gba_type
    }
}
