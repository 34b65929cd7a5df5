//! The BSF's processing of a GPI request (TS 33.223 §5.1.3).

use crate::gpi::GpiOctets;
use crate::identity::gpi_text;
use crate::{
    Denial, Derivation, Field, GpiContent, GpiLengths, Grant, Gsids, Guss, Impi, MncDigits, Mode, NafId, NafPolicy,
    Ptid, PublicId, Refusal, Resync, UeId, UiccType, Vector,
};

const MAX_SECURITY_FEATURES: usize = 1024;

/// The BSF's settings that bear on a push.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PushSettings {
    /// The longest life that a NAF may ask for a key, in seconds.
    pub max_key_lifetime: u64,
    /// Whether the GPI's length octets are encrypted.
    pub lengths: GpiLengths,
    /// How to read a bare IMSI.
    pub mnc_digits: MncDigits,
}

impl Default for PushSettings {
    fn default() -> Self {
        Self { max_key_lifetime: 7 * 86_400, lengths: GpiLengths::default(), mnc_digits: MncDigits::default() }
    }
}

/// UE_Id_Type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum UeIdType {
    /// An IMPI or a bare IMSI.
    #[default]
    Private,
    /// An IMPU or an MSISDN.
    Public,
}

/// What a Push-NAF asks for (table 5.1.2.1), unchecked and borrowed from its message.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct PushRequest<'a> {
    /// UE_Id.
    pub ue_id: &'a [u8],
    /// UE_Id_Type.
    pub ue_id_type: UeIdType,
    /// App_Lbl; empty if absent.
    pub app_label: &'a [u8],
    /// NAF_Id: the FQDN and five octets.
    pub naf_id: &'a [u8],
    /// P-TID.
    pub ptid: &'a [u8],
    /// U/M.
    pub mode: Mode,
    /// Key_LT: when the key is to expire, in Unix seconds.
    pub expiry: i64,
    /// Priv_Id: whether the NAF asks for the IMPI.
    pub wants_impi: bool,
    /// Whether the NAF says that it is aware of GBA_U.
    pub gba_u_aware: bool,
    /// GSID_List.
    pub gsids: Gsids,
    /// RAND and AUTS, if the card refused the last GPI.
    pub resync: Option<Resync>,
    /// The security features that the NAF asks about, joined by `;`.
    pub security_features: Option<&'a [u8]>,
}

impl<'a> PushRequest<'a> {
    /// A GBA_ME request for a private identity, with nothing optional.
    pub fn new(ue_id: &'a [u8], naf_id: &'a [u8], ptid: &'a [u8], expiry: i64) -> Self {
        Self { ue_id, naf_id, ptid, expiry, ..Self::default() }
    }
}

/// Step 1: makes every check that needs no HSS, so that no vector is spent on a request that must fail.
///
/// `policy` is that of the NAF that asks, if it has one; `now` is in Unix seconds.
pub fn authorise<'a>(
    request: PushRequest<'a>,
    policy: Option<&'a NafPolicy>,
    settings: &PushSettings,
    now: i64,
) -> Result<AuthorisedPush<'a>, Refusal> {
    let policy = policy.ok_or(Denial::NoPolicy)?;
    policy.check_push()?;
    let content =
        GpiContent::new(NafId::parse(request.naf_id)?, request.expiry, Ptid::new(request.ptid)?, settings.lengths);
    let lifetime = request.expiry.saturating_sub(now);
    // A date too far off for a GPI is, before that, over the maximum.
    let over_maximum = u64::try_from(lifetime).is_ok_and(|lifetime| lifetime > settings.max_key_lifetime);
    let too_long = Denial::Lifetime(settings.max_key_lifetime);
    let content = match content {
        Err(invalid) if invalid.field == Field::Lifetime && over_maximum => return Err(too_long.into()),
        content => content?,
    };
    policy.check_fqdn(&content.naf_id)?;
    if lifetime <= 0 {
        return Err(Field::Lifetime.invalid("is in the past: it is the instant of expiry, not a duration").into());
    }
    if over_maximum {
        return Err(too_long.into());
    }
    if request.security_features.is_some_and(|names| names.len() > MAX_SECURITY_FEATURES) {
        return Err(Field::SecurityFeatures.invalid("is longer than 1024 octets").into());
    }
    Ok(AuthorisedPush {
        policy,
        ue_id: match request.ue_id_type {
            UeIdType::Private => UeId::Private(Impi::from_private_id(request.ue_id, settings.mnc_digits)?),
            UeIdType::Public => UeId::Public(PublicId::new(request.ue_id)?),
        },
        app_label: gpi_text(request.app_label, Field::AppLabel)?,
        content,
        mnc_digits: settings.mnc_digits,
        mode: request.mode,
        wants_impi: request.wants_impi,
        gba_u_aware: request.gba_u_aware,
        gsids: request.gsids,
        resync: request.resync,
        security_features: request.security_features,
    })
}

/// A request that passed [`authorise`] and waits for its vector.
#[derive(Debug)]
pub struct AuthorisedPush<'a> {
    policy: &'a NafPolicy,
    ue_id: UeId<'a>,
    app_label: &'a str,
    content: GpiContent<'a>,
    mnc_digits: MncDigits,
    mode: Mode,
    wants_impi: bool,
    gba_u_aware: bool,
    gsids: Gsids,
    resync: Option<Resync>,
    security_features: Option<&'a [u8]>,
}

impl<'a> AuthorisedPush<'a> {
    /// Whom to ask the HSS about.
    pub fn ue_id(&self) -> &UeId<'a> {
        &self.ue_id
    }

    /// What to tell the HSS if the card is out of step.
    pub fn resync(&self) -> Option<&Resync> {
        self.resync.as_ref()
    }

    /// The NAF_Id that the key will be bound to.
    pub fn naf_id(&self) -> &NafId<'a> {
        &self.content.naf_id
    }

    /// GBA_ME or GBA_U.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Steps 5 to 8: makes the keys and the GPI from the HSS's answer, and erases Ks.
    ///
    /// `impi` is the private identity in that answer; it counts only if the NAF gave a public one.
    pub fn complete(self, vector: Vector, impi: Option<&[u8]>, guss: Option<&[u8]>) -> Result<PushGrant, Refusal> {
        let Vector::Aka(vector) = vector else { return Err(Denial::PushNeedsAka.into()) };
        let (impi, release_impi) = match self.ue_id {
            UeId::Private(impi) => (impi, false),
            UeId::Public(_) => {
                let impi = impi.and_then(|impi| Impi::from_private_id(impi, self.mnc_digits).ok());
                let impi = impi.ok_or(Refusal::UnusableVector("it names no valid IMPI for the public identity"))?;
                (impi, self.wants_impi && self.policy.send_impi)
            }
        };
        let parsed = guss.map(Guss::parse);
        let guss = parsed.as_ref().map(|parsed| parsed.as_ref().map_err(Clone::clone)).transpose()?;
        let gba_u = self.mode == Mode::Uicc;
        if gba_u && guss.map(Guss::uicc_type) != Some(UiccType::GbaU) {
            return Err(Denial::UiccNotCapable.into());
        }
        let usses = self.policy.release_usses(guss, &self.gsids)?;
        let common_features = |asked| guss.map(|guss| guss.common_security_features(asked)).unwrap_or_default();

        let keys = Derivation::gba_me(&vector.ks, &vector.rand, &impi);
        let internal_key = || Derivation::gba_u(&vector.ks, &vector.rand, &impi).naf_key(&self.content.naf_id);
        let autn = if gba_u { vector.autn_star() } else { vector.autn };
        let room = Box::new_uninit();
        let granted = Granted {
            gpi: self.content.seal(&keys, self.mode, &vector.rand, &autn, self.app_label),
            mode: self.mode,
            security_features: self.security_features.map(common_features),
            grant: Grant {
                me_key: keys.naf_key(&self.content.naf_id),
                uicc_key: (gba_u && self.gba_u_aware).then(internal_key),
                expiry: self.content.expiry,
                usses,
                impi,
                release_impi,
            },
        };
        Ok(PushGrant(Box::write(room, granted)))
    }
}

/// What the NAF gets (table 5.1.3.1).
#[derive(Debug)]
// Made in its box: each move of it would cost time, and leave a copy of the keys behind.
pub struct PushGrant(Box<Granted>);

#[derive(Debug)]
struct Granted {
    grant: Grant,
    gpi: GpiOctets,
    mode: Mode,
    security_features: Option<String>,
}

impl std::ops::Deref for PushGrant {
    type Target = Grant;

    fn deref(&self) -> &Grant {
        &self.0.grant
    }
}

impl PushGrant {
    /// The GPI for the UE.
    pub fn gpi(&self) -> &[u8] {
        &self.0.gpi
    }

    /// If the NAF asked about security features: those that the card has too, joined by `;`. It may be empty.
    pub fn security_features(&self) -> Option<&str> {
        self.0.security_features.as_deref()
    }

    /// Step 5: whether the BSF must invalidate the subscriber's stored Ks before it answers, as the card will lose it.
    pub fn invalidates_ks(&self) -> bool {
        self.0.mode == Mode::Uicc
    }
}
